"""The return levels as a reader sees them: the headline, each site's curve, and the tables."""

from typing import Any

import numpy as np
import pandas as pd

from hpcgsm.analysis.climate import climate_of, record_in
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.return_levels import PERIODS
from hpcgsm.analysis.site_levels import DISAGREES, SEASONAL
from hpcgsm.base.arrays import Array, evenly_chosen
from hpcgsm.data.calendar import ALL_YEAR
from hpcgsm.reporting.style import with_units

CURVE_PERIODS = (1, 2, 5, 10, 20, 50, 100, 200, 500)
MOST_LISTED_SITES, MOST_POINTS = 1000, 60


def with_interval(estimate: float, lower: float, upper: float) -> str:
    """It is rounded to the first digit of the interval's width."""
    if not np.isfinite([estimate, lower, upper]).all():
        return "" if np.isnan(estimate) else f"{estimate:.3g} ({lower:.3g} to {upper:.3g})"
    places = max(0, -int(np.floor(np.log10(max(upper - lower, 1e-4 * abs(estimate), 1e-30) / 3))))
    return "{} ({} to {})".format(*(f"{own:,.{places}f}" for own in (estimate, lower, upper)))


def intervals_of(table: pd.DataFrame) -> list[str]:
    return [with_interval(row.estimate, row.lower, row.upper) for row in table.itertuples()]


def conditions(levels: pd.DataFrame) -> str:
    """Says in which units, season and climate they hold."""
    first = levels.iloc[0]
    kind = "robust" if first["intervals"] == "robust" else "the model's own"
    season = "" if first["season"] in ("", ALL_YEAR) else f" They are the levels of {first['season']} alone."
    climate = f" They are for the climate of {first['climate']}." if "climate" in first else ""
    return f"In {first['units'] or 'the units of the data'}, with {kind} 95% intervals in brackets.{season}{climate}"


def headline(levels: pd.DataFrame) -> pd.DataFrame:
    """Gives the lowest, the middle and the highest site for each period."""
    rows = []
    for period, own in levels[levels["period"].isin(PERIODS)].groupby("period"):
        three = own.sort_values("estimate", kind="mergesort").iloc[[0, len(own) // 2, -1]]
        rows.append([f"{period:g} year" + "s" * (period != 1), *intervals_of(three), three["site"].iloc[-1]])
    return pd.DataFrame(rows, columns=["once in", "lowest site", "middle site", "highest site", "which is"])


def by_site(levels: pd.DataFrame) -> pd.DataFrame:
    levels = levels[levels["period"].isin(PERIODS)]
    periods, sites = (
        [f"{period:g}-year" for period in levels["period"].unique()],
        levels["site"].unique()[:MOST_LISTED_SITES],
    )
    cells = intervals_of(levels[: len(sites) * len(periods)])
    return pd.DataFrame(np.reshape(cells, (-1, len(periods))), pd.Index(sites, name="site"), periods).reset_index()


def record_points(values: Array, sign: int, rows_a_year: float, shortest: float) -> Array:
    """Gives a site's most extreme values with their periods, as (points, 2), by Weibull's plotting positions."""
    ordered = -sign * np.sort(-sign * values[~np.isnan(values)])
    periods = (len(ordered) + 1) / rows_a_year / np.arange(1, len(ordered) + 1)
    ranks = np.unique(np.geomspace(1, max(int(np.sum(periods >= shortest)), 1), MOST_POINTS).round().astype(int)) - 1
    return np.column_stack([periods[ranks], ordered[ranks]])[periods[ranks] >= shortest]


def _short(numbers: Any) -> list[Any]:
    return np.vectorize(lambda own: float(f"{own:.6g}"), [float])(np.nan_to_num(numbers)).tolist()


def curves(fitted: Fitted, levels: pd.DataFrame) -> dict[str, Any]:
    """Gives what the page needs to draw each site's curve."""
    dataset, periods, year = fitted.problem.dataset, levels["period"].unique(), fitted.days_per_year()
    record, found = record_in(fitted.problem, climate_of(fitted.problem, None)), []
    for site in evenly_chosen(len(dataset.sites.ids), MOST_LISTED_SITES):
        rows, points = (
            levels[site * len(periods) : (site + 1) * len(periods)],
            record_points(record[:, site], fitted.sign, year, periods[0]),
        )
        found.append(
            {
                "name": dataset.sites.ids[site],
                "flag": next((own for own in rows["flag"] if own in (DISAGREES, SEASONAL)), ""),
                "record": _short(points[points[:, 0] <= periods[-1]]),
                **{name: _short(rows[name]) for name in ("estimate", "lower", "upper")},
            }
        )
    return {"periods": periods.tolist(), "label": with_units("level", dataset.units), "sites": found}
