"""The estimates of a trend and a season, against SciPy's optimisers and against the truth."""

import numpy as np
import pytest
from climates import warming_maxima, warming_record
from scipy import optimize, sparse, stats
from seasons import FIRST, config_of

import hpcgsm
from hpcgsm.analysis.climate import trend_by_site
from hpcgsm.data.blocks import cut_blocks
from hpcgsm.model.change import criteria
from hpcgsm.model.change.estimate import ChangeEstimator
from hpcgsm.model.change.pooling import pool
from hpcgsm.model.change.sitewise import SiteFits
from hpcgsm.model.margins.bulk import Bulk
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config

GEV = {"kind": "gev", "joint": False, "constant": ["shape"]}


def problem_of(record, data=(), **margins):
    values, sites, covariates, _ = record
    data = {"time_covariates": covariates, **dict(data)}
    return build_problem(
        load_config(config_of(values, sites, data=data, margins=FIRST | {"trend": ["warming"]} | margins))
    )


def estimator_of(problem):
    change = problem.change
    return ChangeEstimator(problem.dataset.values, 1, change.terms, problem.blocks, change.is_amount)


@pytest.mark.parametrize("name", ["quantile", "excesses", "maxima"])
def test_a_criterions_derivatives_are_those_of_its_total(name, rng):
    values = rng.gumbel(size=(30, 2))
    values[3, 0] = np.nan
    criterion, count = {
        "quantile": (lambda own: criteria.of_quantile(values, 0.2, np.array([0.3, 0.5]), own), 1),
        "excesses": (lambda own: criteria.of_excesses(values, own), 1),
        "maxima": (lambda own: criteria.of_maxima(values, lambda first: (np.exp(first) - 1, np.exp(first)), own), 3),
    }[name]
    predictors, direction = rng.normal(0, 0.05, (2, count, 30, 2))
    here, above, below = (criterion(predictors + step * direction) for step in (0, 1e-4, -1e-4))
    np.testing.assert_allclose((above.total - below.total) / 2e-4, (here.slopes * direction).sum(axis=(0, 1)), 1e-6)
    fall = np.einsum("jkds,jds->kds", here.curvatures, direction)
    np.testing.assert_allclose((below.slopes - above.slopes) / 2e-4, fall, rtol=1e-2, atol=1e-4)


def test_a_sites_threshold_is_that_of_exact_quantile_regression(rng):
    """That is a linear programme. Smoothing moves the estimate by a small share of its standard error."""
    problem = problem_of(warming_record(rng, shift=4, sites=3), change="shift")
    design = np.column_stack([np.ones(len(record := problem.change.terms.record)), record])
    fits = estimator_of(problem)._quantile_regression(np.full(3, 0.1), np.zeros(3), np.arange(3))
    for site, y in enumerate(problem.dataset.values.T):
        costs, eye = np.concatenate([[0, 0], np.repeat([0.9, 0.1], len(y))]), sparse.eye_array(len(y))
        bounds = [(None, None)] * 2 + [(0, None)] * 2 * len(y)
        exact = optimize.linprog(costs, A_eq=sparse.hstack([design, eye, -eye]), b_eq=y, bounds=bounds).x[1]
        assert abs(fits.estimate[1, site] - exact) < 0.6 * np.linalg.norm(fits.influence[:, 1, site])


@pytest.mark.parametrize("form", ["shift", "scale"])
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_sites_gev_trend_maximises_scipys_likelihood(form, rng):
    problem = problem_of(warming_maxima(rng, sites=3), {"threshold": None}, **GEV, change=form)
    (term,), fits = problem.change.terms.record.T, estimator_of(problem)._gev_regression(form, 1, np.arange(3))
    for site, y in enumerate(problem.dataset.values.T):

        def loss(point, y=y):
            location, slope, log_scale, shape = point
            factor, shift = (np.exp(slope * term), 0) if form == "scale" else (1, slope * term)
            law = stats.genextreme(-shape, location * factor + shift, np.exp(log_scale) * factor)
            return (shape / 0.5) ** 2 / 2 - law.logpdf(y).sum()

        best = optimize.minimize(loss, [y.mean(), 0, 0.5, 0], method="Nelder-Mead", options={"xatol": 1e-6}).x
        assert abs(fits.estimate[1, site] - best[1]) < 0.03 * np.sqrt(fits.variance[1, site])
        assert fits.estimate[0, site] == pytest.approx(best[0], abs=0.02)


@pytest.mark.parametrize(("truth", "form"), [({"shift": 3}, "shift"), ({"growth": 0.3}, "scale")])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("resolution", [None, 1.0])
def test_the_slopes_are_within_their_errors_of_the_truth(truth, form, sign, resolution, rng):
    values, sites, covariates, known = warming_record(rng, **truth, years=60)
    values = sign * (values.round() if resolution else values).mask(rng.random(values.shape) < 0.1)
    values.iloc[: len(values) // 2, 0] = np.nan
    data = {"tail": "upper" if sign > 0 else "lower", "resolution": resolution}
    found = trend_by_site(problem_of((values, sites, covariates, known), data, change=form)).squeeze()
    errors = (found["trend"] - (sign * known.shift + known.growth)) / found["trend_sd"]
    assert np.abs(errors).max() < 3.5
    assert found["trend_sd"].max() < 0.3 * max(truth.values())
    np.testing.assert_array_equal(found["trend_of_log_scale"], found["trend"] * (form == "scale"))


def test_the_form_follows_the_values_unless_the_tail_plainly_says_otherwise(rng):
    def form_of(offset, **truth):
        values, *rest = warming_record(rng, **truth, years=60)
        return problem_of((values + offset, *rest)).change.form

    assert [form_of(0, growth=0.3), form_of(-20, shift=2), form_of(-20, growth=0.7)] == ["scale", "shift", "free"]


@pytest.mark.parametrize("margins", [{"change": "scale"}, {"change": "free"}, {"kind": "egpd"}])
def test_steady_values_lead_back_to_the_data_and_a_dry_day_stays_dry(margins, rng):
    values, *rest = warming_record(rng, growth=0.3, years=12, days=365, sites=3)
    wet = values * (1.5 + np.sin(2 * np.pi * values.index.day_of_year.to_numpy()[:, None] / 365))
    problem = problem_of((wet.mask(rng.random(wet.shape) < 0.5, 0), *rest), season=2, **margins)
    steady, change = problem.steady_values, problem.change
    np.testing.assert_allclose(change.from_steady(steady, change.terms.record), problem.dataset.values)
    np.testing.assert_array_equal(np.sign(steady), np.sign(problem.dataset.values))
    by_quarter = [
        own.mean() for own in np.array_split(problem.censored.observed.exceeds.reshape(12, 365, 3), 4, axis=1)
    ]
    np.testing.assert_allclose(by_quarter, 0.1, atol=4 * np.sqrt(0.1 * 0.9 / (12 * 91)))


@pytest.mark.parametrize("spread", [0.0, 5.0])
def test_pooling_shrinks_noise_and_keeps_real_differences(spread, rng):
    truth, scores = spread * rng.standard_normal(60), rng.standard_normal((30, 1, 60)) / np.sqrt(30)
    own = truth + scores.sum(axis=0)
    pooled = pool(SiteFits(own, scores, np.ones((1, 60))), cut_blocks([], 3000))
    error, alone = (np.sqrt(np.mean(np.square(found - truth))) for found in (pooled.estimate, own))
    assert error < (1.1 if spread else 0.5) * alone


def test_the_bulk_is_the_records_own_law(rng):
    observed = problem_of(warming_record(rng, sites=3)).censored.observed
    bulk, shares = Bulk.of(observed), np.outer([0.03, 0.5, 0.97], np.ones(3))
    found = [(np.sum(observed.values <= own, axis=0) / observed.censored.sum(axis=0)) for own in bulk.quantiles(shares)]
    np.testing.assert_allclose(found, shares, atol=0.005)
    np.testing.assert_allclose(bulk.shares(bulk.quantiles(shares)), shares)


@pytest.mark.parametrize(
    ("margins", "change", "message"),
    [
        ({"trend": ["warmth"]}, None, "Did you mean 'warming'"),
        ({"trend": ["year", "year"]}, None, "twice"),
        ({"trend": [], "change": "shift"}, None, "there is none"),
        ({"change": "scale"}, lambda own: own - 5, "both signs"),
        ({"change": "scale"}, lambda own: own.where(own > 40, 0).add(np.eye(*own.shape)), "threshold is 0"),
        ({}, lambda own: own.iloc[:360], "at least 5 years"),
        ({"kind": "egpd", "change": "shift"}, None, "can only scale"),
    ],
)
def test_what_the_data_cannot_show_is_refused(margins, change, message, rng):
    values, *rest = warming_record(rng, years=8, sites=3)
    with pytest.raises(hpcgsm.InputError, match=message):
        problem_of((change(values) if change else values, *rest), **margins)
