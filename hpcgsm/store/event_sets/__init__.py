"""The files of an event set, in each format."""

from hpcgsm.store.event_sets import climada, netcdf, oasis
from hpcgsm.store.event_sets.base import EventSet, Format, spooled

__all__ = ["FORMATS", "EventSet", "spooled"]

FORMATS = {
    name: Format(own.destination, own.write)
    for name, own in {"netcdf": netcdf, "climada": climada, "oasis": oasis}.items()
}
