"""An event set as NetCDF that follows the CF conventions."""

from pathlib import Path

import cftime
import numpy as np
import xarray as xr

from hpcgsm.store import cf
from hpcgsm.store.destinations import Destinations, Output
from hpcgsm.store.event_sets.base import EventSet
from hpcgsm.store.names import EVENTS
from hpcgsm.store.tables import write_in_parts

TIME_UNITS = "days since 0001-01-01"


def destination(destinations: Destinations, output: Output, directory: Path, outline: xr.Dataset) -> Path:
    return destinations.named_or(output, directory / EVENTS, (".nc",))


def _times(events: EventSet) -> dict[str, xr.Variable]:
    dates = {name: events.dates(name) for name in ("start", "end")}
    has_360_days = any(((month == 2) & (day > 28)).any() for _, month, day in dates.values())
    calendar, found = "360_day" if has_360_days else "noleap", {}
    for name, own in dates.items():
        days = cftime.date2num(
            [cftime.datetime(year, month, day, calendar=calendar) for year, month, day in own.T.tolist()], TIME_UNITS
        )
        attributes = {"standard_name": "time", "long_name": f"{name} of the event", "units": TIME_UNITS}
        found[name] = xr.Variable("event", np.array(days, float), attributes | {"calendar": calendar})
    return found


def write(path: Path, events: EventSet) -> None:
    outline, table = events.outline, events.table
    units = {"units": outline.attrs["units"]} if "units" in outline.attrs else {}
    coordinates = {name: ("site", outline[name].values, own) for name, own in cf.POINTS.items() if name in outline}
    coordinates |= {
        "site_id": ("site", outline["site"].values, {"long_name": "id of the site"}),
        "event_id": ("event", table["event_id"].to_numpy(np.int32), {"long_name": "id of the event"}),
    }
    variables = {
        "year": ("event", table["year"].to_numpy(np.int32), {"long_name": "simulated year or season"}),
        **_times(events),
        "length": ("event", table["length"].to_numpy(np.int32), {"long_name": "rows of the data in the event"}),
        "frequency": ("event", table["frequency"].to_numpy(), {"long_name": "events a year", "units": "year-1"}),
        "level": ("site", outline["level"].values, {"long_name": "level that starts an event", **units}),
    }
    about = {key: own for key, own in outline.attrs.items() if key != "units"}
    about |= {"rule": events.rule, "years": np.int32(events.years)}
    content = cf.conforming(xr.Dataset(variables, coordinates, about), "Simulated events")
    attributes = {"long_name": f"most extreme {events.statistic}", "coordinates": " ".join(coordinates), **units}
    write_in_parts(
        path, content, "footprint", {"event": len(table)}, attributes, ({"footprint": own} for _, own in events.parts())
    )
