"""The steps of sequential algebra in plain NumPy, from a Cholesky factor of the field's whole correlation.

Only the order of the sites and the look-aheads are taken from the program, since any must do.
"""

import numpy as np
from scipy import stats
from scipy.special import log_ndtr, ndtri_exp


def steps(model, algebra, plan, values):
    """Yields each site in turn, its standard deviation, its parents with their slopes, and its look-ahead.

    That takes Z as it stands and the regression's mean, and gives the shift and the narrowing.
    """
    order, sites = model.field.ordering.order, model.field.sites
    lower = np.linalg.cholesky(model.field.whole_correlation(values)[np.ix_(order, order)])
    slopes = np.eye(sites) - np.diag(lower)[:, None] * np.linalg.inv(lower)
    layers = np.append(1, algebra.covariance.chart.offsets(values, dict(plan.reference))[0])
    table = plan.lookaheads.table(algebra.covariance.ordering)
    (day, steered, read), (weight, log_narrowing) = table[:, :3].T.astype(int), np.hsplit(table[:, 3:], 2)
    for position, site in enumerate(order):
        own = steered == site

        def look_ahead(z, mean, own=own):
            terms = weight[own] @ layers * np.column_stack([z, mean])[day[own], read[own]]
            narrowing = np.ones(len(z))
            narrowing[day[own]] = np.exp(log_narrowing[own] @ layers)
            return np.bincount(day[own], terms, len(z)), narrowing

        yield site, lower[position, position], (order[:position], slopes[position, :position]), look_ahead


def bounds_and_jacobians(model, observed, values, mixing_latents):
    """The scores of the exceedances and the thresholds, and each day's sum of log |dz/dy|."""
    x = model.margins.to_x(np.maximum(observed.values, observed.threshold), model.mixture, values)
    x = np.nan_to_num(x)
    nudge = 1e-4 * np.abs(x) + 1e-6
    here, up, down = (model.mixture.unmix(mixing_latents, x + own, values) for own in (0, nudge, -nudge))
    with np.errstate(invalid="ignore"):
        of_mixture = np.sum(np.log((up - down) / (2 * nudge)), axis=1, where=observed.exceeds)
    return here, of_mixture + model.margins.to_levels(observed, model.mixture, values).log_jacobian


def log_likelihood(case, values, latents):
    """Gives each day's value given its latents, and Z. The value is the density of Z over that of its draws."""
    observed = case.observed
    z, value = bounds_and_jacobians(case.model, observed, values, latents.mixing_latents)
    for site, sd, (parents, slopes), look_ahead in steps(case.model, case.algebra, case.plan, values):
        mean, exceeds = z[:, parents] @ slopes, observed.exceeds[:, site]
        shift, narrowing = look_ahead(z, mean)
        log_chance = np.where(observed.censored[:, site], log_ndtr((z[:, site] - mean - shift) / (narrowing * sd)), 0)
        drawn = ndtri_exp(log_chance + log_ndtr(latents.field_noise[:, site]))
        z[:, site] = np.where(exceeds, z[:, site], mean + shift + narrowing * sd * drawn)
        value = value + stats.norm.logpdf(z[:, site], mean, sd)
        value -= np.where(exceeds, 0, stats.norm.logpdf(drawn) - np.log(narrowing * sd) - log_chance)
    return value, z


def noise_behind(model, algebra, plan, values, z, bounds, observed, rng):
    """Gives the w that the steps take to this Z. It is idle at the exceedances."""
    noise = rng.standard_normal(z.shape)
    for site, sd, (parents, slopes), look_ahead in steps(model, algebra, plan, values):
        mean = z[:, parents] @ slopes
        shift, narrowing = look_ahead(z, mean)
        drawn, bound = ((own[:, site] - mean - shift) / (narrowing * sd) for own in (z, bounds))
        share = log_ndtr(drawn) - np.where(observed.censored[:, site], log_ndtr(bound), 0)
        noise[:, site] = np.where(observed.exceeds[:, site], noise[:, site], ndtri_exp(share))
    return noise
