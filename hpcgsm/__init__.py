"""Gaussian location-scale mixture models of spatial extremes.

The names in `__all__` are the public interface. Each is imported on first use, so that the
command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hpcgsm.base.errors import HpcgsmError, InputError, StoppedError

if TYPE_CHECKING:
    from hpcgsm.analysis.attribute import attribute
    from hpcgsm.analysis.predict import predict
    from hpcgsm.analysis.return_levels import return_levels
    from hpcgsm.analysis.seasons.events import events
    from hpcgsm.analysis.simulate import simulate
    from hpcgsm.data.read_data import read_data
    from hpcgsm.fitting.fit import fit
    from hpcgsm.model.mixtures.catalogue import mixture
    from hpcgsm.recommend.init import init
    from hpcgsm.recommend.select import select
    from hpcgsm.reporting.compare import compare
    from hpcgsm.reporting.explore import explore
    from hpcgsm.reporting.report import figures, report
    from hpcgsm.store.run import Run, open_run

__version__ = "0.1.0"
__all__ = [
    "HpcgsmError",
    "InputError",
    "Run",
    "StoppedError",
    "attribute",
    "compare",
    "events",
    "explore",
    "figures",
    "fit",
    "init",
    "mixture",
    "open_run",
    "predict",
    "read_data",
    "report",
    "return_levels",
    "select",
    "simulate",
]

_HOMES = {
    **{name: f"analysis.{name}" for name in ("attribute", "predict", "return_levels", "simulate")},
    "compare": "reporting.compare",
    "events": "analysis.seasons.events",
    "select": "recommend.select",
    "explore": "reporting.explore",
    "figures": "reporting.report",
    "report": "reporting.report",
    "fit": "fitting.fit",
    "mixture": "model.mixtures.catalogue",
    "open_run": "store.run",
    "read_data": "data.read_data",
    "init": "recommend.init",
    "Run": "store.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hpcgsm' has no attribute {name!r}")
    return getattr(import_module(f"hpcgsm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
