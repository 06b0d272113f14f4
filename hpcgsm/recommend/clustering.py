"""Whether the extremes come in spells."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from hpcgsm.analysis.empirical import some_sites
from hpcgsm.base.arrays import Array
from hpcgsm.data.blocks import Blocks
from hpcgsm.data.timeline import Timeline
from hpcgsm.estimators.lagged import Ranked, lagged_statistics

SIGNIFICANT, LEAST_RISE = 0.005, 0.02  # in the chance of exceeding


class Clustering(NamedTuple):
    """These are a site's chances of exceeding on any day, and on the day after it has."""

    usual: float
    again: float
    is_clear: bool


def clustering(values: Array, censored_share: float | None, timeline: Timeline, blocks: Blocks) -> Clustering:
    record = Ranked.of(values[:, some_sites(values.shape[1])], censored_share)
    found, usual = lagged_statistics(record, timeline, blocks), float(record.chances.mean())
    sd = max(np.linalg.norm(blocks.centred(found.influence[:, :1])), found.least_sd[0])
    again = float(found.statistics[0])
    return Clustering(
        usual, again, bool(again - usual > max(LEAST_RISE, stdtrit(blocks.freedom, 1 - SIGNIFICANT) * sd))
    )
