"""What a fit's data say of asymptotic dependence. docs/answers.md gives the rules."""

from typing import Any, Literal, NamedTuple

import numpy as np

from hpcgsm.analysis.fitted import Fitted
from hpcgsm.base.arrays import Array, Mask, Values, evenly_chosen
from hpcgsm.mcmc.diagnostics import diagnostics
from hpcgsm.model.parameters import Parameter

DRAWS, PRIOR_POINTS = 1000, 2000
FEWEST_EFFECTIVE_DRAWS = FEWEST_REPLICATES = 30
SURE = 0.9  # the chance from which an answer is given
LEVEL = 0.05  # of a test
LEAST_LIKELIHOOD = np.exp(-1.92)  # relative to its peak, at the ends of a 95% interval
CLOSE = 0.5  # to the boundary, in the units of hot's beta. At 2 the scale's tail is as light as a normal one.
NEAREST_SHARE = 0.1  # of the draws, that stand for the boundary

Answer = Literal["yes", "no", "in places", "unknown"]


class Evidence(NamedTuple):
    answer: Answer
    reason: str
    values: Values | None = None
    """These are typical parameters under which the dependence is asymptotic, unless the answer is no."""


def _medians(fitted: Fitted, draws: Any) -> dict[str, Any]:
    return {**fitted.model.fixed, **{name: np.median(own[draws], axis=0) for name, own in fitted.parameters.items()}}


def _prior_density(parameter: Parameter, points: Array) -> Array:
    """Gives the prior's density at the points, up to a constant."""
    logs = np.array([parameter.prior.log_density(point)[0] for point in points])
    return np.exp(logs - logs.max())


def relative_likelihood(draws: Array, parameter: Parameter) -> float:
    """Gives the marginal likelihood at the parameter's lower limit over that at its peak, from draws (draws,).

    The likelihood is the posterior's density over the prior's. Each value is a mean over a window of half a standard
    deviation, which errs towards keeping the limit.
    """
    ordered = np.sort(draws)
    mass = np.append(0, np.cumsum(1 / np.maximum(_prior_density(parameter, ordered), 1e-12)))
    starts = np.append(parameter.lower, ordered[: int(SURE * len(ordered))])  # the last few can have huge weights
    windows = mass[np.searchsorted(ordered, starts + draws.std() / 2, "right")] - mass[np.searchsorted(ordered, starts)]
    return float(windows[0] / windows.max())


def _rejects_boundary(fitted: Fitted, parameter: Parameter, criteria: dict[str, Any]) -> tuple[bool | None, str]:
    """Tells whether the data rule out the lower limit, or gives None if the fit cannot tell. It adds the grounds."""
    name, draws = parameter.name, fitted.parameters[parameter.name]
    if (p_value := criteria.get(f"{name}_zero_p_value")) is not None:
        return p_value <= LEVEL, f"A test of that has p = {p_value:.2g}."
    if f"{name}_zero_log_likelihood" in criteria:
        return None, "Set inference.null_bootstrap to test that."
    if criteria:
        if criteria["uncertainty"] != "bootstrap" or len(draws) < FEWEST_REPLICATES:
            return None, f"Set inference.bootstrap to {FEWEST_REPLICATES} or more to test that."
        share = np.mean(draws == parameter.lower)
        return bool(share < LEVEL / 2), f"{share:.0%} of the bootstrap's estimates are there."
    near, further = _prior_density(parameter, parameter.lower + np.array([1e-9, 1e-3]))
    if not 0.5 < near / max(further, 1e-300) < 2:
        return None, f"The prior of {name} vanishes or is infinite there, so the draws cannot weigh it."
    ratio = relative_likelihood(draws, parameter)
    amount = "less than 1%" if ratio < 0.01 else f"{ratio:.0%}"
    return ratio < LEAST_LIKELIHOOD, f"The likelihood there is {amount} of its peak."


def _at_a_boundary(fitted: Fitted, parameter: Parameter, criteria: dict[str, Any]) -> Evidence:
    """No draw of a chain lies exactly on the limit, so the share of the draws that do says nothing."""
    name, draws = parameter.name, fitted.parameters[parameter.name]
    is_rejected, grounds = _rejects_boundary(fitted, parameter, criteria)
    reason = f"Only {name} = {parameter.lower:g} gives it. {grounds}"
    if is_rejected:
        return Evidence("no", f"{reason} {name} is about {np.median(draws):.2g}.")
    values = _medians(fitted, draws <= np.quantile(draws, NEAREST_SHARE)) | {name: parameter.lower}
    if is_rejected is None:
        return Evidence("unknown", reason, values)
    has_spread = criteria.get("uncertainty") == "bootstrap" or np.ptp(draws) > 0  # an estimate on a limit has none
    if not has_spread or len(draws) < FEWEST_REPLICATES:
        cure = f"Set inference.bootstrap to {FEWEST_REPLICATES} or more to see how large {name} could be."
        return Evidence("unknown", f"{reason} {cure}", values)
    most = float(np.quantile(draws, 1 - LEVEL))
    if most >= parameter.lower + CLOSE:
        return Evidence("unknown", f"{reason} But the data allow {name} up to {most:.2g} as well.", values)
    if parameter.support[1] < parameter.lower + 2 * CLOSE:
        return Evidence("unknown", f"{reason} But the prior allows {name} no value far from there.", values)
    return Evidence("yes", f"{reason} The data put {name} below {most:.2g}, which is close to it.", values)


def _prior_chance(fitted: Fitted, parameter: Parameter) -> float:
    lower, upper = parameter.support
    draws = fitted.parameters[parameter.name]
    reach = 100 * np.abs(draws).max()
    edges = np.linspace(max(lower, -reach), min(upper, reach), PRIOR_POINTS + 1)
    points, values = (edges[1:] + edges[:-1]) / 2, fitted.draw(0)
    is_dependent = [np.all(fitted.model.mixture.is_dependent({**values, parameter.name: own})) for own in points]
    return float(np.average(is_dependent, weights=_prior_density(parameter, points)))


def _is_sure(chance: Array, prior: float) -> Mask:
    """Requires a high probability both under the fit's prior and from even odds, so that the prior cannot decide."""
    from_even_odds = chance * (1 - prior) / (chance * (1 - prior) + (1 - chance) * prior)
    return np.minimum(chance, from_even_odds) > SURE


def _by_share_of_draws(fitted: Fitted, parameter: Parameter | None, criteria: dict[str, Any]) -> Evidence:
    """`parameter` is None where a surface decides it, whose prior is even."""
    chosen, mixture = evenly_chosen(fitted.size, DRAWS), fitted.model.mixture
    by_site = np.array([np.atleast_1d(mixture.is_dependent(fitted.draw(index))) for index in chosen])
    values = _medians(fitted, chosen[by_site.any(axis=1)]) if by_site.any() else None
    prior = _prior_chance(fitted, parameter) if parameter else 0.5
    if prior in (0, 1):
        return Evidence("yes" if prior else "no", "The prior assumes this, and the data did not decide it.", values)
    if fitted.size < FEWEST_REPLICATES:
        cure = f"Set inference.bootstrap to {FEWEST_REPLICATES} or more."
        return Evidence("unknown", f"The fit has no standard errors, or too few replicates for them. {cure}", values)
    if not criteria and parameter and parameter.divide is not None:
        where = f"{parameter.name} = {parameter.divide:g}"
        return Evidence(
            "unknown", f"It turns on the side of {where}, which chains cannot cross. Fit each side.", values
        )
    chance, prior = by_site.mean(axis=0), 0.5 if criteria else prior
    holds, fails = _is_sure(chance, prior), _is_sure(1 - chance, 1 - prior)
    if len(np.unique(chance)) > 1:
        reason = f"It holds at {holds.sum():,} of the {len(chance):,} sites and fails at {fails.sum():,}, each with a "
        reason += f"chance above {SURE:.0%}."
    else:
        reason = f"Its chance is {chance[0]:.0%}" + ("." if criteria else f", and was {prior:.0%} before the data.")
    answer: Answer = "yes" if holds.all() else "no" if fails.all() else "in places" if holds.any() else "unknown"
    return Evidence(answer, reason, values)


def weigh(fitted: Fitted, criteria: dict[str, Any]) -> Evidence:
    """`criteria` are those of a likelihood estimator, and are empty for MCMC."""
    mixture, name = fitted.model.mixture, fitted.model.mixture.tail_parameter
    if name is None or name not in fitted.parameters:
        values = _medians(fitted, slice(None))
        found = np.asarray(mixture.is_dependent(values))
        answer: Answer = "yes" if found.all() else "in places" if found.any() else "no"
        return Evidence(answer, "The model assumes this, and the data did not decide it.", values)
    if criteria and not criteria["converged"]:
        return Evidence("unknown", "The fit has not converged.")
    if not criteria:
        means = fitted.parameters[name].reshape(fitted.size, -1).mean(axis=1)
        if not diagnostics(means.reshape(fitted.problem.config.inference.chains, -1))[0] >= FEWEST_EFFECTIVE_DRAWS:
            return Evidence("unknown", f"{name} decides it, and has too few effective draws so far.")
    parameter = next((own for own in fitted.model.scalars if own.name == name), None)
    has_boundary = parameter and parameter.includes_lower and parameter.support[0] == parameter.lower
    if parameter and has_boundary and np.all(mixture.is_dependent({**fitted.draw(0), name: parameter.lower})):
        return _at_a_boundary(fitted, parameter, criteria)
    return _by_share_of_draws(fitted, parameter, criteria)
