"""Rounded values, each of which stands for an interval of one step about itself."""

import numpy as np

from hpcgsm.base.arrays import Array, evenly_chosen

SAMPLED_SITES, SAMPLED_ROWS = 100, 20_000
FEWEST_LEVELS = 4
ON_LATTICE = 0.95  # of the gaps between values, that must be whole steps
SLACK = 0.02  # of a step, for single precision and for the digits that a change of units dropped
FINEST = 1e-3  # of the values' standard deviation. A smaller step is only the precision of the file.
WHOLE = 1e-6
HIGH = 0.75  # the quantile above which a site's values tell its own step
COMMON, FEWEST_TIES = 0.7, 4  # the share of those on the levels that count, and the fewest on each
UNEVEN = 0.25  # of a step, by which two levels may lie further apart and still be neighbours


def _gaps(values: Array) -> tuple[Array, Array]:
    """Gives the gaps between the successive distinct values of each site, each with its rarer end's count."""
    rows, sites = evenly_chosen(len(values), SAMPLED_ROWS), evenly_chosen(values.shape[1], SAMPLED_SITES)
    found = [np.unique(own[np.isfinite(own)], return_counts=True) for own in values[np.ix_(rows, sites)].T]
    return np.concatenate([np.diff(own) for own, _ in found]), np.concatenate(
        [np.minimum(counts[1:], counts[:-1]) for _, counts in found]
    )


def _whole_share(gaps: Array, counts: Array, step: float) -> float:
    steps = gaps / step
    return float(np.average((np.abs(steps - np.round(steps)) < SLACK) & (steps > 0.5), weights=counts))


def whole_share(values: Array, resolution: float) -> float:
    """Gives the share of the values (days, sites) that lie whole steps from the next one at their site."""
    gaps, counts = _gaps(values)
    return _whole_share(gaps, counts, resolution) if len(gaps) else 1.0


def detect_resolution(values: Array) -> float | None:
    """Gives the longest step to which nearly all the values (days, sites) are rounded, or None.

    It looks at gaps, and so finds whole degrees in kelvins too, and whole knots in metres a second.
    """
    gaps, counts = _gaps(values)
    if len(gaps) < FEWEST_LEVELS:
        return None
    finest = FINEST * float(np.nanstd(values[evenly_chosen(len(values), SAMPLED_ROWS)]))
    guesses = np.unique(np.quantile(gaps, [0.5, 0.25, 0.1, 0.02, 0], weights=counts, method="inverted_cdf"))[::-1]
    for guess in guesses:
        is_near = np.abs(gaps / guess - 1) < 2 * SLACK
        step = float(np.average(gaps[is_near], weights=counts[is_near]))
        for digits in (2, 4, 6):
            tidy = float(f"{step:.{digits}g}")
            if tidy > finest and abs(tidy / step - 1) < 1e-3 and _whole_share(gaps, counts, tidy) >= ON_LATTICE:
                return tidy
    decimal = float(f"1e{np.floor(np.log10(guesses[-1]) + WHOLE):.0f}")  # no gap need be as short as the last digit
    return decimal if decimal > finest and _whole_share(gaps, counts, decimal) >= ON_LATTICE else None


def _own_lattice(column: Array, resolution: float) -> tuple[float, Array] | None:
    """Gives the step and the levels on which most of a site's high values lie, if they are plainly coarser."""
    levels, counts = np.unique(column, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    common = order[: max(int(np.searchsorted(np.cumsum(counts[order]), COMMON * len(column))) + 1, FEWEST_LEVELS)]
    if len(common) < FEWEST_LEVELS or counts[common].min() < FEWEST_TIES:
        return None
    gaps = np.diff(levels := np.sort(levels[common]))
    # A change of units can leave each level off by half of the finer step.
    step = float(gaps[gaps <= gaps.min() + (1 + SLACK) * resolution].mean())
    errors = np.abs(gaps - step * np.round(gaps / step))
    is_even = (errors <= min(resolution, step / 10) + SLACK * resolution).all()
    return (step, levels) if is_even and step > (2 - SLACK) * resolution else None


def _own_lattices(values: Array, resolution: float) -> dict[int, tuple[float, Array]]:
    highs = (own[own > least] for own, least in zip(values.T, np.nanquantile(values, HIGH, axis=0), strict=True))
    return {site: found for site, own in enumerate(highs) if (found := _own_lattice(own, resolution))}


def steps_by_site(values: Array, resolution: float) -> Array:
    """Gives each site's step (sites,). Networks are often mixed, as where some gauges read tenths of an inch."""
    steps = np.full(values.shape[1], resolution)
    for site, (step, _) in _own_lattices(values, resolution).items():
        steps[site] = step
    return steps


def steps_and_edges(threshold: Array, values: Array, resolution: float) -> tuple[Array, Array]:
    """Gives each site's step, and its threshold at the edge of an interval.

    A coarser site may have some finer values too. Its edge is that of its own levels, whichever of those it passes.
    """
    steps, edges = np.full(len(threshold), resolution), on_an_edge(threshold, values, resolution)
    for site, (step, levels) in _own_lattices(values, resolution).items():
        steps[site], nearest = step, levels[np.argmin(np.abs(levels - threshold[site]))]
        edge = nearest + step * (np.floor((threshold[site] - nearest) / step + UNEVEN) + 0.5)
        edges[site] = edge if edge < np.nanmax(values[:, site]) else edges[site]
    return steps, edges


def on_an_edge(threshold: Array, values: Array, step: Array | float) -> Array:
    """Moves each threshold (sites,) to the edge between two intervals, so that the same values exceed it."""
    above = np.min(values, axis=0, where=values > threshold, initial=np.inf)
    below = np.max(values, axis=0, where=values <= threshold, initial=-np.inf)
    is_moved = np.isfinite(above - threshold)
    empty = np.floor(np.where(is_moved, above - threshold, 0) / step - UNEVEN).clip(0)
    edge = np.maximum(above - (empty + 0.5) * step, below + np.minimum(step, above - below) / 2)
    return np.where(is_moved, edge, threshold)
