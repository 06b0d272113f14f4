import numpy as np
import pytest
from problems import small_problem

from hpcgsm.likelihood.options import TileOptions
from hpcgsm.likelihood.tiles import cut_tiles


@pytest.mark.parametrize(
    ("is_sparse", "wanted", "count"),
    [(False, None, 4), (False, 1, 1), (False, 20, 20), (True, None, 13), (True, 50, 50)],
)
def test_every_day_is_in_one_tile(is_sparse, wanted, count):
    tiles = cut_tiles(small_problem(sites=13, days=200).censored.observed, is_sparse, TileOptions(wanted))
    assert len(tiles) == count
    assert np.array_equal(np.sort(np.concatenate([tile.days for tile in tiles])), np.arange(200))
