"""An event set as the tables of an Oasis model: footprints and occurrences, with their dictionaries."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError
from hpcgsm.store.destinations import Destinations, Output
from hpcgsm.store.event_sets.base import EventSet
from hpcgsm.store.files import replacing
from hpcgsm.store.names import OASIS
from hpcgsm.store.ownership import starting_with
from hpcgsm.store.tables import write_table

FEWEST_BINS = 100
FOOTPRINT, RULE = "footprint.csv", "rule.txt"
TABLES = (FOOTPRINT, "events.csv", "occurrence.csv", "intensity_bin_dict.csv", "areaperil_dict.csv")
_is_rule = starting_with("Written by hpcgsm events")


def destination(destinations: Destinations, output: Output, directory: Path, outline: xr.Dataset) -> Path:
    """A user's own model has tables of the same names. So they are replaced only beside our statement of the rule."""
    folder = Path(output) if output else directory / OASIS
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and Oasis's tables need a folder.")
    has_rule = destinations.implied(folder / RULE, _is_rule, "name another folder").exists()
    for name in TABLES:
        destinations.implied(folder / name, lambda _: has_rule, "name another folder")
    return folder


def _edges(lowest: float, highest: float) -> Array:
    """The bins are of one round width."""
    widest = (highest - lowest or 1.0) / FEWEST_BINS
    unit = 10.0 ** math.floor(math.log10(widest))
    width = unit * max(own for own in (1, 2, 5) if own * unit <= widest * (1 + 1e-9))
    return np.round(width * np.arange(math.floor(lowest / width), math.floor(highest / width) + 2), 12)


def _write_footprints(path: Path, events: EventSet, edges: Array) -> None:
    with replacing(path) as scratch, scratch.open("w") as file:
        file.write("event_id,areaperil_id,intensity_bin_id,probability\n")
        for first, footprints in events.parts():
            bins = np.clip(np.searchsorted(edges, footprints, "right"), 1, len(edges) - 1)
            for event, row in enumerate(bins.tolist(), start=first + 1):
                file.writelines(f"{event},{site},{own},1\n" for site, own in enumerate(row, start=1))


def write(folder: Path, events: EventSet) -> None:
    with replacing(folder / RULE) as scratch:
        scratch.write_text(
            f"Written by hpcgsm events, for {events.years} periods of one year.\n{events.rule}\n", "utf-8"
        )
    edges, table = _edges(float(events.footprints.min()), float(events.footprints.max())), events.table
    _write_footprints(folder / FOOTPRINT, events, edges)
    dates = events.gregorian("start")
    occurrences = {"event_id": table["event_id"], "period_no": table["year"], "occ_year": events.dates("start")[0]}
    occurrences |= {"occ_month": [own.month for own in dates], "occ_day": [own.day for own in dates]}
    bins = {"bin_index": np.arange(1, len(edges)), "bin_from": edges[:-1], "bin_to": edges[1:]}
    bins |= {"interpolation": np.round((edges[:-1] + edges[1:]) / 2, 12)}
    places = events.outline.to_dataframe().reset_index()
    places.insert(0, "areaperil_id", np.arange(len(places)) + 1)
    tables = table[["event_id"]], pd.DataFrame(occurrences), pd.DataFrame(bins), places
    for name, own in zip(TABLES[1:], tables, strict=True):
        write_table(folder / name, own)
