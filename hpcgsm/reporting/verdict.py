"""What a fit comes to, in plain words."""

from typing import Any

import numpy as np
import pandas as pd

from hpcgsm.analysis.asymptotics import weigh
from hpcgsm.analysis.fitted import STATES, Fitted
from hpcgsm.analysis.seasons.storms import REPORTED, SUBJECTS, StormChecks
from hpcgsm.base.errors import listing
from hpcgsm.mcmc.diagnostics import unconverged
from hpcgsm.reporting.reach import reach
from hpcgsm.store.run import Run

OPENINGS = {
    "yes": "Yes: however rare an event, it can strike several sites at once.",
    "no": "No: the rarer an event, the smaller its area.",
    "in places": "In places.",
    "unknown": "It is uncertain: the data cannot tell.",
}
WIDEST_TAIL_BAND = 1.0  # for the typical point, over the span of its site's checked values
WIDEST_CHI_BAND = 0.3  # on average
WORDS = "well", "roughly", "badly"
GAPS_IN_CHI = (0.03, 0.07)  # on average: up to the first is a good fit, and up to the second a rough one
SHARES_OUTSIDE = (0.12, 0.3)  # the same, of the points outside their 95% bands


def convergence(run: Run) -> str:
    state = run.status()["state"]
    unfinished = (
        "" if state == "finished" else f" The run {STATES[state]}, so this page shows what it has saved so far."
    )
    if run.summary.empty:
        return f"Not yet: it has no estimates.{unfinished}"
    if run.criteria:
        found = "Yes: the optimiser found a maximum." if run.converged else "No, so do not rely on this page."
        return found + unfinished
    ess, rhat = run.summary["ess_bulk"].min(), run.summary["rhat"].max()
    figures = (
        "" if np.isnan(ess) else f" The least effective sample size is {ess:.0f}, and the largest R-hat {rhat:.3f}."
    )
    if run.converged:
        return f"Yes: the chains agree.{figures}{unfinished}"
    return (
        "No, so do not rely on this page. "
        f"More draws are needed for {listing(unconverged(run.summary), 4)}.{figures}{unfinished}"
    )


def _of_tails(tails: pd.DataFrame, sign: int) -> tuple[int | None, str]:
    """A grade from 0 to 2, or None if the bands are too wide to fail, and its sentences."""
    outside = ((tails["observed"] < tails["lower"]) | (tails["observed"] > tails["upper"])).mean()
    grade = int(np.searchsorted(SHARES_OUTSIDE, outside))
    by_site = tails.groupby("site")["observed"]
    widths = (tails["upper"] - tails["lower"]) / (by_site.transform("max") - by_site.transform("min"))
    if grade < 2 and not np.median(widths.fillna(np.inf)) <= WIDEST_TAIL_BAND:
        return None, "The bands of the sites' own tails are wider than the values' whole span, so they test nothing."
    side = (
        "heavier" if (sign * (tails["observed"] - tails["fitted"]) < 0)[tails["order"] <= 5].mean() > 0.5 else "lighter"
    )
    leaning = f" The model's tails are mostly {side} than the data's." if grade else ""
    found = f"{outside:.0%} of the points checked lie outside their 95% bands"
    return grade, f"The sites' own tails fit {WORDS[grade]}: {found}.{leaning}"


def _of_dependence(chi: pd.DataFrame) -> tuple[int | None, str]:
    """As `_of_tails`."""
    gap = chi["fitted"] - chi["chi"]
    # What chance alone would leave is not held against the model. Its own uncertainty is no such excuse.
    error = np.minimum((chi["fitted_upper"] - chi["fitted"]) / 2, (chi["chi_upper"] - chi["chi_lower"]) / 4)
    grade = int(np.searchsorted(GAPS_IN_CHI, np.maximum(gap.abs() - error, 0).mean()))
    width = (chi["fitted_upper"] - chi["fitted_lower"]).fillna(1).mean()
    off = f"the chance of a joint exceedance is off by {gap.abs().mean():.2f} on average"
    outside = ((chi["chi"] < chi["fitted_lower"]) | (chi["chi"] > chi["fitted_upper"])).mean()
    if width > WIDEST_CHI_BAND and outside <= SHARES_OUTSIDE[1]:
        return None, f"The band of the dependence between sites is {width:.2f} wide, so it tests little, and {off}."
    leaning = f" The model has too {'much' if gap.mean() > 0 else 'little'} of it overall." if grade else ""
    return grade, f"The dependence between sites fits {WORDS[grade]}: {off}.{leaning}"


def goodness(tails: pd.DataFrame, chi: pd.DataFrame, sign: int = 1) -> str:
    """A check that cannot fail is no evidence of a fit, but the other can still show a misfit."""
    (of_tails, first), (of_chi, second) = _of_tails(tails, sign), _of_dependence(chi)
    worst = max(of_tails or 0, of_chi or 0)
    opening = "It is uncertain" if None in (of_tails, of_chi) and worst < 2 else ("Yes", "Roughly", "No")[worst]
    cures = " For the tails, start from hpcgsm init, or raise data.threshold." * bool(of_tails)
    cures += " The dependence matters for regions and events, and hpcgsm select tries other models of it." * bool(
        of_chi
    )
    return f"{opening}. {first} {second}{cures}"


def storms(checks: StormChecks, fitted: Fitted) -> str:
    made = [own for own in REPORTED if (checks.table["check"] == own).any()]
    passed = [SUBJECTS[own] for own in made if not checks.fails(own)]
    if not (failures := checks.failures(*made)):
        return f"Yes, in {listing(passed)}."
    others = f" They agree in {listing(passed)}." * bool(passed)
    return f"{'Partly' if passed else 'No'}. They differ from it in {listing(failures)}.{others} {checks.cure(fitted)}"


def asymptotics(fitted: Fitted, criteria: dict[str, Any]) -> str:
    answer, reason, values = weigh(fitted, criteria)
    extent = reach(fitted, values) if values and answer != "no" else ""
    if extent and answer == "unknown":
        extent = f"If it is, i{extent[1:]}"
    return f"{OPENINGS[answer]} {reason} {extent}".strip()
