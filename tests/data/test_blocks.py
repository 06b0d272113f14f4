import numpy as np
import pandas as pd
import pytest
from seasons import dates_of

from hpcgsm.data.blocks import cut_blocks


def blocks_of(dates):
    return cut_blocks(list(dates.strftime("%Y-%m-%d")), len(dates))


def test_a_long_record_has_whole_years_and_a_winter_stays_whole():
    for start in ("04-01", "12-01"):
        blocks = blocks_of(dates_of(15, 90, start))
        np.testing.assert_array_equal(blocks.of_day, np.repeat(np.arange(15), 90))
        assert blocks.freedom == pytest.approx(14)


def test_yearly_maxima_are_blocks_of_their_own_up_to_a_limit():
    assert len(cut_blocks([str(year) for year in range(1950, 2000)], 50)) == 50
    np.testing.assert_array_equal(cut_blocks([str(year) for year in range(1700, 2000)], 300).sizes, 3)


def test_few_years_are_cut_into_parts_whose_seasons_do_not_count_as_noise():
    dates = pd.date_range("2001-01-01", "2003-12-31")
    blocks = blocks_of(dates)
    assert blocks.freedom == pytest.approx(10, abs=0.01)
    assert pd.Series(dates.year).groupby(blocks.of_day).nunique().max() == 1
    np.testing.assert_allclose(
        blocks.centred(blocks.totals(np.cos(dates.day_of_year.to_numpy() / 58)[:, None])), 0, atol=1e-9
    )


@pytest.mark.parametrize("rows", [2, 7, 243, 5000])
def test_rows_without_dates_have_consecutive_blocks(rows):
    blocks = cut_blocks([], rows)
    assert set(np.diff(blocks.of_day)) <= {0, 1}
    assert min(rows, 12) <= len(blocks) <= 40
    assert np.ptp(blocks.sizes) <= 1


def test_the_days_in_a_year_stand_in_for_dates():
    np.testing.assert_array_equal(cut_blocks([], 1200, 100).of_day, np.repeat(np.arange(12), 100))


@pytest.mark.parametrize("end", ["2004-03-15", "2015-06-30"])
def test_centred_blocks_have_the_variance_of_the_total(end):
    """For independent days of unit variance, the mean of the sum of squares is the sum of the map's squares."""
    blocks = blocks_of(dates := pd.date_range("2001-02-10", end))
    assert np.square(blocks.centred(np.diag(np.sqrt(blocks.sizes)))).sum() == pytest.approx(len(dates))
