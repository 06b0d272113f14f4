"""The models among which `select` chooses, and the years on which they are fitted."""

import copy
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcgsm.base.errors import InputError
from hpcgsm.config.load import PATH_KEYS, overridden
from hpcgsm.config.schema import Config
from hpcgsm.data.dataset import Dataset
from hpcgsm.data.dates import year_and_month
from hpcgsm.model.mixtures.catalogue import look_up
from hpcgsm.problem.geometry import DEFAULT_KNOTS
from hpcgsm.recommend.choices import FEWEST_KNOTS, WIDE_WEIGHT, Settings
from hpcgsm.slurm.grid import Cell, cells, toml_value

HELD_OUT, FEWEST_YEARS = 1 / 3, 3  # of the years, which are the last
SITES_PER_KNOT = 3  # for the candidate with the most
OF_THE_LAW = ("name", "knots", "radius", "radius_weight", "phi_knots")
OF_THE_DEPENDENCE = ("model.", "field.", "fixed.", "priors.")


class Candidates(NamedTuple):
    settings: Settings
    """These are what they all share, as the user wrote them."""
    overrides: dict[str, list[str]]
    """These are each one's own, by its name."""
    folder: Path
    last_year: int
    """They are fitted to the years up to this one."""

    def cells(self) -> list[Cell]:
        return [Cell(self.folder / name, own) for name, own in self.overrides.items()]

    def settings_of(self, name: str) -> Settings:
        return overridden(copy.deepcopy(self.settings), self.overrides[name])

    def for_fitting(self, config: Config) -> Settings:
        """Gives the shared settings with the years to fit, and with paths that hold from any folder."""
        settings = copy.deepcopy(self.settings)
        for section, key in PATH_KEYS:
            if key in settings.get(section, {}):
                settings[section][key] = getattr(getattr(config, section), key)
        settings["data"]["years"] = [(config.data.years or [0])[0], self.last_year]
        settings.setdefault("run", {})["directory"] = str(self.folder)
        return settings


def _last_fitted_year(dataset: Dataset) -> int:
    years = np.unique([year_and_month(date)[0] for date in dataset.dates])
    if len(years) < FEWEST_YEARS:
        raise InputError(f"To hold out some years, the data need dates in at least {FEWEST_YEARS} of them.")
    return int(years[-1 - round(HELD_OUT * len(years))])


def _without_the_law(settings: Settings, config: Config) -> list[str]:
    """Takes the settings of the mixing law out of them, and gives those as overrides."""
    model, law = settings.setdefault("model", {}), look_up(config.model.name)
    names = {"radius", "phi_logit", *(own.name for own in law.parameters)}
    taken = {f"model.{key}": getattr(config.model, key) for key in OF_THE_LAW if model.pop(key, None) is not None}
    if "estimate" in model:
        taken["model.estimate"], model["estimate"] = (
            model["estimate"],
            [own for own in model["estimate"] if own not in names],
        )
    for section in ("fixed", "priors"):
        taken |= {
            f"{section}.{name}": settings[section].pop(name) for name in sorted(names & {*settings.get(section, ())})
        }
    return [f"{key}={toml_value(own)}" for key, own in taken.items()]


def _rivals(config: Config, places: int) -> Iterator[dict[str, Any]]:
    """They run from no random scale, through one for all the sites, to many that each reach a little way."""
    yield from ({"name": "gaussian"}, {"name": "hot"})
    if config.inference.method != "mcmc":
        yield {"name": "student"}
    elif places >= 2 * FEWEST_KNOTS:
        yield {"name": "shot", "knots": FEWEST_KNOTS, "radius_weight": WIDE_WEIGHT}
        yield {"name": "shot", "knots": int(np.clip(places // SITES_PER_KNOT, FEWEST_KNOTS, DEFAULT_KNOTS))}


def _name(law: dict[str, Any], places: int) -> str:
    if not look_up(law["name"]).has_knots:
        return law["name"]
    knots = law.get("knots") or min(DEFAULT_KNOTS, places)
    return f"{law['name']}-{knots if isinstance(knots, int) else 'own'}-knots" + "-wide" * (
        (law.get("radius_weight") or 0) >= WIDE_WEIGHT
    )


def candidates_for(settings: Settings, config: Config, dataset: Dataset) -> Candidates:
    """They are the cells of `slurm.grid` if there is one, and otherwise the configuration's model and some rivals."""
    settings, folder = copy.deepcopy(settings), Path(f"{Path(config.run.directory)}-candidates")
    if config.slurm.grid:
        if other := [key for key in config.slurm.grid if not key.startswith(OF_THE_DEPENDENCE)]:
            raise InputError(f"select compares models of the dependence, so its slurm.grid cannot vary {other[0]}.")
        del settings["slurm"]["grid"]
        return Candidates(settings, {own.name: rest for own, rest in cells(config)}, folder, _last_fitted_year(dataset))
    places = len(np.unique(dataset.sites.coordinates, axis=0))
    found = {_name(dict(config.model), places): _without_the_law(settings, config)}
    for law in _rivals(config, places):
        found.setdefault(_name(law, places), [f"model.{key}={toml_value(own)}" for key, own in law.items()])
    return Candidates(settings, found, folder, _last_fitted_year(dataset))
