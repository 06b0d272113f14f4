"""A random record that is written in any layout comes back as it was, whole or through any window."""

import archive_layouts
import array_layouts
import numpy as np
import pytest
import table_layouts
import xarray as xr
from reading import load
from weather import assert_is, weather

LAYOUTS = table_layouts.LAYOUTS | archive_layouts.LAYOUTS | array_layouts.LAYOUTS
SEEDS = range(3)


def written(name, seed, folder):
    writer, kind = LAYOUTS[name]
    record = weather([seed, *name.encode()], **kind)
    (folder := folder / str(seed)).mkdir()
    return record, writer(folder, record)


@pytest.mark.parametrize("name", LAYOUTS)
def test_round_trip(name, tmp_path):
    for seed in SEEDS:
        record, settings = written(name, seed, tmp_path)
        rain, places = record
        if name == "a_column_a_month":  # which has cells for the whole of each year
            rain = rain.reindex(xr.date_range(f"{rain.index[0].year}-01-01", f"{rain.index[-1].year}-12-31"))
        dataset = load(**settings)
        assert_is(dataset, rain, places)
        assert dataset.files

        middle = record.rain.index[len(record.rain) // 2]
        months = [middle.month, (middle.month + 1) % 12 + 1]
        box = [places.lon.nsmallest(3).max(), places.lat.min(), places.lon.max(), places.lat.max()]
        window = load(**settings, months=months, years=[middle.year] * 2, box=list(map(float, box)))
        assert_is(
            window, rain[rain.index.month.isin(months) & (rain.index.year == middle.year)], places[places.lon >= box[0]]
        )


OPENED = [
    name
    for name in array_layouts.LAYOUTS
    if name.startswith(("stamped", "in_a_zone", "unsigned", "flag", "two", "wrf"))
]
OPENED += ["default_fill_of_uint32", "range_as_text", "code_before_scaling", "named_code_before_the_offset"]
OPENED += ["contiguous_ragged", "times_by_station", "absolute"]


@pytest.mark.parametrize("decoded", [True, False], ids=["decoded", "as stored"])
@pytest.mark.parametrize("name", OPENED)
def test_an_xarray_object_is_read_by_the_rules_of_its_file(name, decoded, tmp_path):
    record, settings = written(name, 0, tmp_path)
    with xr.open_dataset(settings["values"], decode_cf=decoded) as opened:
        assert_is(load(**settings | {"values": opened}), *record)


@pytest.mark.parametrize(
    "name",
    ["ghcn_months_in_a_tar", "ghcn_by_year", "noaa_export", "ecad_zip", "meteo_france", "flag_values", "flag_masks"],
)
def test_values_that_failed_are_counted_and_can_be_kept(name, tmp_path):
    record, settings = written(name, 0, tmp_path)
    count = int(record.rain.isna().to_numpy().sum())
    assert any(own.startswith(f"{count} values are flagged as suspect") for own in load(**settings).warnings)
    assert np.sum(load(**settings, flags=[]).values == 771) == count
