import cftime
import numpy as np
import pandas as pd
import pytest

from hpcgsm.data.timeline import Season, Timeline, steps_of


def written(dates, form="%Y-%m-%d"):
    return [own.strftime(form) for own in dates]


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "all_leap"])
def test_steps_count_the_days_of_any_calendar(calendar, rng):
    numbers = np.arange(3000)
    dates = cftime.num2date(numbers, "days since 1999-11-20", calendar)
    kept = (rng.random(3000) < 0.8) | [own.month == 2 and own.day > 28 for own in dates]
    np.testing.assert_array_equal(steps_of(written(dates[kept])), numbers[kept] - numbers[kept][0])


@pytest.mark.parametrize(
    ("step", "form"), [("6h", "%Y-%m-%d %H:%M:%S"), ("7D", "%Y-%m-%d"), ("MS", "%Y-%m"), ("YS", "%Y")]
)
def test_steps_count_rows_of_any_length(step, form):
    dates = pd.date_range("2001-01-01", periods=40, freq=step).delete([5, 6, 20])
    assert steps_of(written(dates, form)).tolist() == [own for own in range(40) if own not in (5, 6, 20)]


def test_no_pair_or_window_spans_a_gap_or_a_break():
    dates = ["2000-12-30", "2000-12-31", "2001-01-01", "2001-01-03", "2001-12-30", "2001-12-31"]
    timeline = Timeline.of_record(dates, 6, None)
    assert np.transpose(timeline.pairs(1)).tolist() == [[0, 1], [1, 2], [4, 5]]
    assert np.transpose(timeline.pairs(2)).tolist() == [[0, 2], [2, 3]]
    assert np.flatnonzero(timeline.ends_window(3)).tolist() == [2]
    assert timeline.years.tolist() == [0, 0, 0, 0, 1, 1]
    assert not timeline.ends_window(7).any()


@pytest.mark.parametrize(("rows_a_year", "pairs"), [(None, 729), (365, 729), (73, 720)])
def test_undated_seasons_have_breaks_and_whole_years_have_none(rows_a_year, pairs):
    assert len(Timeline.of_record([], 730, rows_a_year).pairs(1)[0]) == pairs


def test_a_summer_keeps_its_december_and_loses_its_leap_day():
    days = pd.date_range("2001-01-01", "2004-12-31")
    season = Season.of_record(written(days[days.month.isin([12, 1, 2])]), 90.25)
    assert (len(season), season.period) == (90, 365)
    assert season.dates_of(np.array([0, 31, 89, 90])) == ["0001-12-01", "0002-01-01", "0002-02-28", "0002-12-01"]
    assert len(season.repeated(3).pairs(1)[0]) == 3 * 89


def test_whole_years_run_into_one_another():
    season = Season.of_record(written(pd.date_range("2001-03-05", "2004-12-31")), 365.25)
    assert season.repeated(3).steps.tolist() == list(range(3 * 365))
    assert [own[59] for own in season.calendar.values()] == [3, 1]
