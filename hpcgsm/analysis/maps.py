"""Carries a table of answers from the fitted sites to new places, with the error of doing so."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import stdtrit

from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.kriging import Kriging, Prediction
from hpcgsm.analysis.places import BARE_GRID, Places, new_places
from hpcgsm.base.arrays import Array, Mask
from hpcgsm.base.errors import InputError, listing, warn
from hpcgsm.data.sites import AXES
from hpcgsm.store.maps import MapFile

FAR, UNLIKE = "far from the sites", "covariates unlike the sites'"
FAR_SPACINGS, LEEWAY = 1.5, 0.1  # times a wide gap between the sites, and a share of a covariate's range
SPARE_SITES = 4  # beyond the terms of the regression, from which the error is measured
LARGEST_RATIO = 1000.0
OF_THE_RECORD = ["observed", "expected"]


class Scale(NamedTuple):
    """An answer is interpolated on this scale."""

    there: Callable[[Array], Array]
    back: Callable[[Array], Array]


PLAIN, LOGARITHMIC = Scale(np.positive, np.positive), Scale(lambda y: np.log(np.maximum(y, 1e-3 * y.mean())), np.exp)
OF_RATIOS = Scale(lambda ratio: np.log(np.clip(ratio, 1 / LARGEST_RATIO, LARGEST_RATIO)), np.exp)


class Mapper:
    def __init__(self, fitted: Fitted, places: Places) -> None:
        """It refuses places that it could not serve, so make it before any long work."""
        self.places, self._sites, covariates = (
            places,
            fitted.problem.dataset.sites,
            fitted.problem.config.margins.covariates,
        )
        if places.source == BARE_GRID and (lacking := [own for own in covariates if own not in AXES]):
            warn(
                f"The grid has no {listing(lacking)}, so the map follows the sites' places alone, and is less sure. "
                "--sites can name a raster that has it."
            )
            covariates = [own for own in covariates if own in AXES]
        self._coordinates = self._sites.locate(places.table, places.source)
        self._designs = self._sites.design(covariates), self._sites.design(covariates, places.table, places.source)
        self._require_enough(len(self._sites.ids))

    def _require_enough(self, sites: int) -> None:
        if sites < (fewest := self._designs[0].shape[1] + SPARE_SITES):
            raise InputError(f"The error of a map is measured from the sites, and that takes {fewest}, not {sites}.")

    def _flags(self, nearest: Array) -> Array:
        tree, (known, new) = KDTree(self._sites.coordinates), self._designs
        gap = np.quantile(tree.query(self._sites.coordinates, [2])[0], 0.95)
        low, high = (
            known.min(axis=0) - LEEWAY * np.ptp(known, axis=0),
            known.max(axis=0) + LEEWAY * np.ptp(known, axis=0),
        )
        causes = [tree.query(self._coordinates)[0] > FAR_SPACINGS * gap, ((new < low) | (new > high)).any(axis=1)]
        return np.select([own[:, None] for own in causes], [FAR, UNLIKE], nearest)

    def _kriged(self, values: Array, kept: Mask) -> tuple[Prediction, float]:
        """Also gives the multiple of its standard deviation that a 95% interval reaches."""
        self._require_enough(kept.sum())
        kriging = Kriging(self._sites.coordinates[kept], self._designs[0][kept], values)
        return kriging.at(self._coordinates, self._designs[1]), stdtrit(kriging.freedom / 2, 0.975)

    def carried(self, table: pd.DataFrame, scale: Scale) -> pd.DataFrame:
        """The table has the same rows for each fitted site in turn. A site with no estimate is passed over.

        An interval reaches as far as those of the neighbours do, and further by the error of the kriging.
        """
        table, count = table.drop(columns=OF_THE_RECORD, errors="ignore"), len(table) // len(self._sites.ids)
        kept = table["estimate"].notna().to_numpy().reshape(-1, count).all(axis=1)
        by_site = {name: own.to_numpy().reshape(-1, count)[kept] for name, own in table.items()}
        columns = {}
        for prefix in [own for own in ("yearly_", "") if f"{own}estimate" in table]:
            estimate, lower, upper = (scale.there(by_site[prefix + own]) for own in ("estimate", "lower", "upper"))
            found, multiple = self._kriged(estimate, kept)
            columns[f"{prefix}estimate"] = scale.back(found.mean)
            for name, side, reach in (("lower", -1, estimate - lower), ("upper", 1, upper - estimate)):
                end = scale.back(found.mean + side * np.hypot(found.average(reach), multiple * found.sd))
                is_open = found.average(np.isinf(by_site[prefix + name]) * 1.0) > 0.5
                columns[prefix + name] = np.where(is_open, side * np.inf, end)
        for name in by_site.keys() - {*columns, *self._sites.axes}:
            is_by_site = by_site[name].dtype.kind == "f" and (by_site[name] != by_site[name][0]).any()
            columns[name] = found.average(by_site[name]) if is_by_site else by_site[name][found.neighbours[:, 0]]
        if "sd" in table:
            error = (scale.back(found.mean + found.sd) - scale.back(found.mean - found.sd)) / 2
            columns |= {"sd": np.hypot(columns["sd"], error), "interpolation_sd": error}
        points = self._sites.as_given(self.places.table, self.places.source).T
        of_places = {"site": self.places.table.index, **dict(zip(self._sites.axes, points, strict=True))}
        flat = {name: np.ravel(own) for name, own in (columns | {"flag": self._flags(columns["flag"])}).items()}
        flat |= {name: np.repeat(own, count) for name, own in of_places.items()}
        return pd.DataFrame(flat)[[*table.columns, *["interpolation_sd"] * ("sd" in table)]]


def map_file(path: Path | None, key: str, fitted: Fitted, mapper: Mapper | None) -> MapFile | None:
    if path is None:
        return None
    dataset = fitted.problem.dataset
    file = MapFile(path, key, dataset.sites.axes, mapper.places.lattice if mapper else dataset.lattice)
    file.require_possible()
    return file


def mapper_for(fitted: Fitted, sites: Any, grid: float | None) -> Mapper | None:
    places = new_places(fitted, sites, grid)
    return None if places is None else Mapper(fitted, places)
