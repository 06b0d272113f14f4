"""Turns minima into maxima, standardises each site's values, and censors them at its threshold."""

from dataclasses import dataclass

import numpy as np

from hpcgsm.base.arrays import Array, Mask
from hpcgsm.base.errors import InputError, listing
from hpcgsm.data.dataset import Dataset
from hpcgsm.data.observations import Observations
from hpcgsm.data.rounding import steps_and_edges, steps_by_site, whole_share

FEW_EXCEEDANCES = 10
FLOORED = 0.05  # of a site's lowest values
AT_A_FLOOR = (
    "No tail describes a site that often sits at its floor, as a stream that dries up does. Add it to data.exclude."
)
FEW_WHOLE = 0.5  # of the values that agree with the resolution


@dataclass(frozen=True)
class Censored:
    observed: Observations
    centre: Array
    spread: Array
    """A value as read is centre + spread * the value in `observed`. For minima the spread is negative."""
    warnings: list[str]


def _names(dataset: Dataset, sites: Mask | np.bool_) -> str:
    return listing(np.array(dataset.sites.ids)[sites])


def _doubts(dataset: Dataset, values: Array, threshold: Array, sign: int) -> list[str]:
    """Refuses a threshold that nothing exceeds, and warns of one that suits the values badly."""
    exceedances, warnings = (values > threshold).sum(axis=0), []
    if (none := exceedances == 0).any():
        if sign < 0:
            raise InputError(f"No value lies below the threshold at {_names(dataset, none)}. {AT_A_FLOOR}")
        raise InputError(f"No value exceeds the threshold at {_names(dataset, none)}. Lower data.threshold.")
    if (few := exceedances < FEW_EXCEEDANCES).any():
        verb = (
            ("exceed" if sign > 0 else "lie below") + " the threshold" if np.isfinite(threshold).any() else "are given"
        )
        warnings.append(f"Fewer than {FEW_EXCEEDANCES} values {verb} at {_names(dataset, few)}.")
    if sign < 0:
        is_floored = (np.nanmax(values, axis=0) == 0) & (np.sum(values == 0, axis=0) > FLOORED * exceedances + 1)
        text = f"Many of the lowest values are exactly zero at {_names(dataset, is_floored)}. {AT_A_FLOOR}"
        return [*warnings, text] if is_floored.any() else warnings
    has_zeros = np.sum(values == 0, axis=0) > 0.05 * len(values)
    if (among := has_zeros & (threshold == 0)).any():
        warnings.append(
            f"The threshold falls among the zeros at {_names(dataset, among)}, so all else exceeds it. "
            "Raise data.threshold."
        )
    if (dry := has_zeros & (threshold < 0)).any():
        warnings.append(
            f"Many values are exactly zero and not censored at {_names(dataset, dry)}. Set data.threshold higher."
        )
    return warnings


def _median_and_iqr(dataset: Dataset, values: Array, sign: int) -> tuple[Array, Array]:
    """Of the positive values, and for minima of all but the zeros."""
    kept = [site[site > 0] if sign > 0 else site[np.abs(site) > 0] for site in values.T]
    lower, centre, upper = np.transpose([np.quantile(own, [0.25, 0.5, 0.75]) if len(own) else [0] * 3 for own in kept])
    if (flat := upper == lower).any():
        kind = "positive values" if sign > 0 else "values"
        raise InputError(f"data.standardize: the {kind} at {_names(dataset, flat)} have no interquartile range.")
    return centre, upper - lower


def censor(
    dataset: Dataset,
    quantile: float | None,
    by_median_and_iqr: bool,
    least: float = -np.inf,
    *,
    sign: int = 1,
    mirror: float = 0.0,
    resolution: float | None = None,
    steady: Array | None = None,
) -> Censored:
    """No threshold is below `least`. With a `sign` of -1, each value is first taken from `mirror`.

    `steady` has the values with their trend and season taken out, which then stand in their place.
    """
    as_read = dataset.values if sign > 0 else mirror - dataset.values
    values = as_read if steady is None else sign * steady
    count = values.shape[1]
    if (constant := np.nanmin(values, axis=0) == np.nanmax(values, axis=0)).any():
        raise InputError(f"The values never change at {_names(dataset, constant)}. Add these sites to data.exclude.")

    threshold = np.full(count, -np.inf) if quantile is None else np.nanquantile(values, quantile, axis=0)
    threshold = np.maximum(threshold, least)
    warnings = _doubts(dataset, values, threshold, sign)
    steps = None
    if resolution:
        if steady is None:
            steps, threshold = steps_and_edges(threshold, values, resolution)
        else:
            steps = steps_by_site(as_read, resolution)
        if (share := whole_share(as_read, resolution)) < FEW_WHOLE:
            warnings.append(
                f"Only {share:.0%} of the values lie whole steps of {resolution:g} apart. Check data.resolution."
            )
    centre, spread = _median_and_iqr(dataset, values, sign) if by_median_and_iqr else (np.zeros(count), np.ones(count))
    steps = None if steps is None else steps / spread
    observed = Observations((values - centre) / spread, (threshold - centre) / spread, steps, sign)
    return Censored(observed, centre if sign > 0 else mirror - centre, sign * spread, warnings)
