import numpy as np
import pandas as pd
import pytest

import hpcgsm
from hpcgsm.config.schema import DataSection
from hpcgsm.data.time_covariates import covariate, joined, read_time_table

DAYS = ["2000-12-31", "2001-01-01", "2001-02-01"]


def column(tmp_path, text, dates=DAYS, months=(), **settings):
    (tmp_path / "table.csv").write_text(text)
    table = read_time_table(tmp_path / "table.csv", DataSection(**settings), [])
    return covariate("enso", joined(table, dates, months), dates).tolist()


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("year,enso\n2001,2\n2000,-1.5\n", [-1.5, 2, 2]),
        ("Year;enso;source\n2000;-1,5;NOAA\n2001;2,25;NOAA\n", [-1.5, 2.25, 2.25]),
        ("month,enso\n2000-12,1\n2001-01,2\n2001-02,3\n", [1, 2, 3]),
        ("year,month,enso\n2000,12,1\n2001,1,2\n2001,2,3\n", [1, 2, 3]),
        ("date,enso\n2000-12-31,1\n2001-01-01,2\n2001-01-02,9\n2001-02-01,3\n", [1, 2, 3]),
        ("date,enso\n2000-12-01,1\n2001-01-01,2\n2001-02-01,3\n", [1, 2, 3]),
        ("date,enso\n2000-07-01,1\n2001-07-01,2\n", [1, 2, 2]),
    ],
)
def test_each_day_gets_its_own_period(tmp_path, text, wanted):
    assert column(tmp_path, text) == wanted


def test_a_yearly_row_gets_the_mean_of_its_own_months(tmp_path):
    text = "year,month,enso\n" + "".join(f"{y},{m},{m + y % 2}\n" for y in (2000, 2001) for m in range(1, 13))
    assert column(tmp_path, text, ["2000", "2001"]) == [6.5, 7.5]
    assert column(tmp_path, text, ["2000", "2001"], months=[6, 7, 8]) == [7, 8]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,enso\n2000,1\n", "no enso for 2001-01-01 to 2001-02-01"),
        ("year,enso\n2000,\n2001,1\n", "no enso for 2000-12-31[.]"),
        ("year,enso\n2000,-99.99\n2001,1\n", "no enso for 2000-12-31[.]"),
        ("year,enso\n2000,1\n2000,2\n2001,1\n", "2000"),
        ("year,enso\n2000,1\n2001,high\n", "column enso"),
        ("when,enso\n2000,1\n", "year, month or date"),
        ("month,enso\n1,1\n2,2\n", "no year or date"),
    ],
)
def test_a_faulty_table_is_explained(tmp_path, text, message):
    with pytest.raises(hpcgsm.InputError, match=message):
        column(tmp_path, text)


def test_a_series_may_have_its_dates_or_years_as_its_index():
    for index in ([2000, 2001], pd.to_datetime(["2000-01-01", "2001-01-01"])):
        table = read_time_table(pd.Series([1.0, 2.0], index, name="enso"), DataSection(), [])
        np.testing.assert_array_equal(joined(table, DAYS)["enso"], [1, 2, 2])


@pytest.mark.parametrize(
    ("text", "key", "value", "wanted"),
    [
        ("date,enso\n01/12/2000,1\n01/01/2001,2\n01/02/2001,3\n", "date_order", "day-first", [1, 2, 3]),
        ("year,enso\n1999,unknown\n2000,1\n2001,2\n", "missing", ["unknown"], [1, 2, 2]),
        ("year;enso\n2000;1,125\n2001;2,250\n", "decimal", ",", [1.125, 2.25, 2.25]),
    ],
)
def test_the_setting_that_a_refusal_names_settles_it(tmp_path, text, key, value, wanted):
    with pytest.raises(hpcgsm.InputError, match=f"data.{key}"):
        column(tmp_path, text)
    assert column(tmp_path, text, **{key: value}) == wanted
