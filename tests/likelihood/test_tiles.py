import numpy as np
import pytest
from problems import small_problem

from hpcgsm.likelihood.options import TileOptions
from hpcgsm.likelihood.tiles import cut_tiles


@pytest.mark.parametrize(
    ("algebra", "wanted", "count"),
    [
        *(("dense", None, 4), ("dense", 1, 1), ("dense", 20, 20), ("sparse", None, 13), ("sparse", 50, 50)),
        *(("sequential", None, 4), ("sequential", 1, 1), ("sequential", 5, 5), ("sequential", 20, 20)),
    ],
)
def test_every_day_is_in_one_tile(algebra, wanted, count):
    tiles = cut_tiles(small_problem(sites=13, days=200).censored.observed, algebra, TileOptions(wanted))
    assert len(tiles) == count
    assert np.array_equal(np.sort(np.concatenate(tiles)), np.arange(200))
