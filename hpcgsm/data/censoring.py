"""Standardises each site's values and censors them at its threshold."""

from dataclasses import dataclass

import numpy as np

from hpcgsm.base.arrays import Array, Mask
from hpcgsm.base.errors import InputError, listing
from hpcgsm.data.dataset import Dataset
from hpcgsm.data.observations import Observations

FEW_EXCEEDANCES = 10


@dataclass(frozen=True)
class Censored:
    observed: Observations
    centre: Array
    spread: Array
    """A value as read is centre + spread * the value in `observed`."""
    warnings: list[str]


def censor(dataset: Dataset, quantile: float | None, by_median_and_iqr: bool, least: float = -np.inf) -> Censored:
    """No threshold is below `least`."""
    values = dataset.values
    count = values.shape[1]

    def names(sites: Mask | np.bool_) -> str:
        return listing(np.array(dataset.sites.ids)[sites])

    if (constant := np.nanmin(values, axis=0) == np.nanmax(values, axis=0)).any():
        raise InputError(f"The values never change at {names(constant)}. Add these sites to data.exclude.")

    threshold = np.full(count, -np.inf) if quantile is None else np.nanquantile(values, quantile, axis=0)
    threshold = np.maximum(threshold, least)
    exceedances = (values > threshold).sum(axis=0)
    if (exceedances == 0).any():
        raise InputError(f"No value exceeds the threshold at {names(exceedances == 0)}. Lower data.threshold.")
    warnings = []
    if (few := exceedances < FEW_EXCEEDANCES).any():
        warnings.append(f"Fewer than {FEW_EXCEEDANCES} values exceed the threshold at {names(few)}.")
    has_zeros = np.sum(values == 0, axis=0) > 0.05 * len(values)
    if (among := has_zeros & (threshold == 0)).any():
        warnings.append(
            f"The threshold falls among the zeros at {names(among)}, so all else exceeds it. Raise data.threshold."
        )
    if (dry := has_zeros & (threshold < 0)).any():
        warnings.append(f"Many values are exactly zero and not censored at {names(dry)}. Set data.threshold higher.")

    centre, spread = np.zeros(count), np.ones(count)
    if by_median_and_iqr:
        quartiles = [
            np.quantile(site[site > 0], [0.25, 0.5, 0.75]) if any(site > 0) else np.zeros(3) for site in values.T
        ]
        lower, centre, upper = np.transpose(quartiles)
        spread = upper - lower
        if (spread == 0).any():
            raise InputError(
                f"data.standardize: the positive values at {names(spread == 0)} have no interquartile range."
            )
    return Censored(Observations((values - centre) / spread, (threshold - centre) / spread), centre, spread, warnings)
