"""The files of an event set, in each format."""

from hpcgsm.store.event_sets import cf, climada, oasis
from hpcgsm.store.event_sets.base import EventSet, Format, spooled

__all__ = ["FORMATS", "EventSet", "spooled"]

FORMATS = {
    name: Format(own.destination, own.write) for name, own in {"netcdf": cf, "climada": climada, "oasis": oasis}.items()
}
