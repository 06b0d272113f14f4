"""Damaged and senseless input gives data or a clear error. Where the damage can be told, the data are right."""

import re
from contextlib import suppress
from pathlib import Path

import archive_layouts
import array_layouts
import numpy as np
import pytest
import table_layouts
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from reading import load, read_texts
from weather import assert_is, weather

from hpcgsm.base.errors import InputError
from hpcgsm.data.dates import parse_stamps
from hpcgsm.data.readers.coordinates import angle
from hpcgsm.data.readers.units import conversion

TABLES = table_layouts.LAYOUTS | archive_layouts.LAYOUTS
ROUNDS = 12
FUZZ = settings(max_examples=500, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
JUNK = [
    b"",
    b"\n",
    b",",
    b'"',
    b"\t",
    b" ",
    b"#",
    b"-",
    b"9",
    b"99999999999",
    b"\xff",
    b"\0",
    b"\xc2\xb2",
    b"nan",
    b":",
    b".",
]
WORDS = (
    "date year month day hour doy site id lon lat value unit element flag Total a b NIL T - 0 1 -1 2.5 24 99 1e400 ²"
)
WORDS += " 2001 2001-02-28 2001-03-01 20010229 2001-366 0000-01-01 01/02/03 24:00 2001-03-01T23:00Z 10°5'N in mm"
CELLS = st.sampled_from(["", *WORDS.split()])


def written(writer, kind, folder):
    record = weather(4, **kind)
    record = record._replace(rain=record.rain[: record.rain.index[0].days_in_month])
    given = writer(folder, record)
    return record, given, sorted(path for path in folder.rglob("*") if path.is_file())


def damaged(content, rng):
    place = int(rng.integers(min(len(content), rng.choice([40, 400, 10**9]))))
    lines = content.splitlines(keepends=True)
    line = int(rng.integers(min(len(lines), 6)))
    return [
        content[:place] + JUNK[rng.integers(len(JUNK))] + content[place + rng.integers(3) :],
        content[:place],
        b"".join(lines[:line] + lines[line + 1 :]),
        b"".join(lines[: line + 1] + lines[line:]),
    ][rng.choice([0, 0, 0, 1, 2, 3])]


@pytest.mark.parametrize("name", TABLES)
def test_a_damaged_table_gives_data_or_a_message(name, tmp_path, rng):
    record, given, paths = written(*TABLES[name], tmp_path)
    for _ in range(ROUNDS):
        path = paths[rng.integers(len(paths))]
        path.write_bytes(damaged(whole := path.read_bytes(), rng))
        with suppress(InputError):
            dataset = load(**given)
            found = dataset.values[~np.isnan(dataset.values)]
            # One fault can change one value, or a flag's header. It can bring no other column's values in.
            assert np.sum(~np.isin(found, record.rain) & (found != float(table_layouts.FAILED))) <= 1
        path.write_bytes(whole)


@pytest.mark.parametrize(
    "name", ["cdf5_in_gzip", "zstd", "wrf", "a_zip_of_variables_and_years", "grib_of_totals_and_temperatures"]
)
def test_a_cut_download_is_refused(name, tmp_path):
    path = Path((given := written(*array_layouts.LAYOUTS[name], tmp_path)[1])["values"])
    whole = path.read_bytes()
    for share in (0.01, 0.51, 0.98):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(InputError, match=re.escape(path.name)):
            load(**given)


def test_a_cut_cdf5_file_is_not_filled_with_zeros(tmp_path):
    record = weather(5, grid=True)
    given = array_layouts.netcdf(path := tmp_path / "v.nc", array_layouts.grid_of(record), "NETCDF3_64BIT_DATA")
    assert_is(load(**given), *record)
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(InputError, match="ends too soon"):
        load(**given)


@FUZZ
@given(
    st.integers(2, 5).flatmap(lambda width: st.lists(st.lists(CELLS, min_size=width, max_size=width), max_size=6)),
    st.data(),
)
def test_any_table_gives_data_or_a_message(tmp_path_factory, rows, data):
    text = "\n".join(map(data.draw(st.sampled_from(",; \t")).join, rows))
    options = data.draw(
        st.sampled_from([{}, {"daily": "sum"}, {"months": [3]}, {"variable": "a"}, {"box": [0.0, 0, 5, 5]}])
    )
    values, sites = data.draw(
        st.sampled_from([(text, None), (text, "site,x,y\na,0,0\nb,1,1"), ("a,b\n1,2\n3,5", text)])
    )
    with suppress(InputError):
        dataset = read_texts(tmp_path_factory.mktemp("any"), values, sites, **options)
        assert dataset.values.shape == (len(dataset.dates) or len(dataset.values), len(dataset.sites.ids))


@FUZZ
@given(st.text("0123456789-+:/. _TZNSWmd°'²e^k", max_size=20))
def test_any_text_as_a_date_an_angle_or_a_unit(text):
    with suppress(InputError):
        assert all(
            re.fullmatch(r"\d{4,5}(-\d\d){0,2}( \d\d:\d\d:\d\d)?", own)
            for own in parse_stamps([text], "date", None, "", [])
        )
    assert isinstance(angle(text), float)
    assert conversion(text, text) == (1, 0)
