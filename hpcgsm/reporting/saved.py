"""The further answers that a user has saved in the run directory: maps, regions, durations and attribution."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from hpcgsm.analysis.attribution_table import INTENSITY, RATIO
from hpcgsm.data.dataset import Dataset
from hpcgsm.reporting import answer_figures
from hpcgsm.reporting.levels import conditions, intervals_of
from hpcgsm.store import names
from hpcgsm.store.ownership import RECOGNISERS, is_levels, is_ours, is_shares

TEXTS = ("site", "region", "flag", "units", "season", "statistic")
MOST_ROWS = 200


class Saved(NamedTuple):
    path: Path
    title: str
    caption: str
    figure: Figure | None = None
    table: pd.DataFrame | None = None


def _read(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, converters=dict.fromkeys(TEXTS, str))
    return table.assign(
        **{
            name: table[name].str.replace(r"^'(?=\s*[=+@-])", "", regex=True)
            for name in ("site", "region")
            if name in table
        }
    )


def _shown(table: pd.DataFrame, labels: list[str], heading: str) -> pd.DataFrame:
    table = table.head(MOST_ROWS)
    return table.filter(labels).assign(**{heading: intervals_of(table), "take care": table["flag"]})


def _of_levels(path: Path, table: pd.DataFrame, dataset: Dataset) -> Saved | None:
    """The daily levels at the fitted sites are the report's own."""
    of_what = f" of the {table['statistic'][0]}" if "statistic" in table else ""
    if "region" in table:
        shown = _shown(table, ["region", "period"], "level")
        return Saved(path, f"Regions: return levels{of_what or ' of the mean'}", conditions(table), table=shown)
    is_new = "interpolation_sd" in table
    if not (is_new or of_what):
        return None
    title = f"{'Map of the return' if is_new else 'Return'} levels{of_what}"
    caption = conditions(table).replace(" in brackets", "") + " The dots are the fitted sites." * is_new
    return Saved(path, title, caption, answer_figures.levels(table, dataset.sites, is_new))


def _of_shares(path: Path, table: pd.DataFrame) -> Saved:
    passing = "the level" if "level" in table else "their own levels of that period"
    when = f"on {table['statistic'][0]} in a row" if "statistic" in table else "at once"
    caption = f"The {table['units'][0]} that at least this share of a region's sites pass {passing} {when}."
    return Saved(
        path,
        "Regions: how much is extreme at once",
        caption,
        table=_shown(table, ["region", "period", "level", "share"], "chance"),
    )


def _of_attribution(path: Path, table: pd.DataFrame, dataset: Dataset) -> Saved:
    is_site, first = table[dataset.sites.axes[0]].notna(), table.iloc[0]
    of_what = f" The event is of the {first['statistic']}." if "statistic" in table else ""
    climates = f"at {first['factual']} than at {first['counterfactual']}"
    caption = f"How much likelier, and how much more intense, the event is {climates}.{of_what}"
    regions = table[~is_site].replace({"quantity": {RATIO: "times as likely", INTENSITY: "change in intensity"}})
    shown = (
        _shown(regions.rename(columns={"site": "region"}), ["region", "quantity"], "estimate") if len(regions) else None
    )
    return Saved(path, "Attribution", caption, answer_figures.attribution(table[is_site], dataset), shown)


def saved_answers(directory: Path, dataset: Dataset, notes: list[str]) -> Iterator[Saved]:
    """It takes the CSV files that hpcgsm wrote there, whatever their names. One that was edited is noted."""
    for path in sorted(directory.glob("*.csv")):
        is_attribution, found = is_ours(path, RECOGNISERS[names.ATTRIBUTION]), None
        if not (is_attribution or is_ours(path, is_levels) or is_ours(path, is_shares)):
            continue
        try:
            table = _read(path)
            if is_attribution:
                found = _of_attribution(path, table, dataset)
            else:
                found = _of_shares(path, table) if "share" in table else _of_levels(path, table, dataset)
        except (KeyError, IndexError, TypeError, ValueError):
            notes.append(f"{path.name} is left out, since it is not as this version writes it. Make it again.")
        if found:
            yield found._replace(caption=f"{found.caption} From {path.name}.")
