"""Every ordinary way of saving a table gives the same data, and an unclear one a message that says what to set."""

import gzip
import io
import re
import unicodedata
from functools import partial

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook
from problems import SHARED_DATA, needs_shared_data
from reading import load, read_texts

from hpcgsm.base.errors import InputError
from hpcgsm.data.readers import records

VALUES = "date,007,Sóller,c\n2000-01-13,1.5,,0\n2000-01-14,NA,2,0.25\n2000-01-15,-3,4e1,7\n"
SITES = "site,x,y,elev\nc,0,2.5,30\nunused,9,9,\n007,0,0,10\nSóller,1,0,20\n"
LONG = (
    "station,date,rain\n007,2000-01-15,-3\n007,2000-01-13,1.5\nSóller,2000-01-14,2\nSóller,2000-01-15,4e1\n"
    "c,2000-01-13,0\nc,2000-01-14,0.25\nc,2000-01-15,7\n007,2000-01-14,NA\n"
)
NUMBERS = np.array([[1.5, np.nan, 0], [np.nan, 2, 0.25], [-3, 40, 7]])
PLACES = np.array([[0, 0], [1, 0], [0, 2.5]])
IDS, DATES = ["007", "Sóller", "c"], ["2000-01-13", "2000-01-14", "2000-01-15"]


@pytest.fixture
def read(tmp_path):
    return lambda values=VALUES, sites=SITES, **settings: read_texts(tmp_path, values, sites, **settings)


def assert_clean(dataset, dates=DATES):
    np.testing.assert_array_equal(dataset.values, NUMBERS)
    np.testing.assert_array_equal(dataset.sites.coordinates, PLACES)
    assert (dataset.sites.ids, dataset.dates) == (IDS, dates)


def each_line(text, change):
    return "".join(change(number, line) + "\n" for number, line in enumerate(text.splitlines()))


def workbook(text, sheets=1):
    def typed(cell):
        if re.fullmatch(r"\d{4}-\d\d-\d\d", cell):
            return pd.Timestamp(cell).to_pydatetime()
        return float(cell) if re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+|e1)?", cell) else cell or None

    book, content = Workbook(), io.BytesIO()
    for sheet in [book.active, *(book.create_sheet(f"copy {n}") for n in range(1, sheets))]:
        for line in text.splitlines():
            sheet.append(list(map(typed, line.split(","))))
    book.save(content)
    return content.getvalue()


SPELLINGS = {
    "plain": str,
    "gzip": lambda text: gzip.compress(text.encode()),
    **{name: partial(str.encode, encoding=name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "decomposed accents": partial(unicodedata.normalize, "NFD"),
    "windows": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "old mac": lambda text: text.replace("\n", "\r"),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', text),
    "declared separator": lambda text: "sep=|\n" + text.replace(",", "|"),
    "tabs": lambda text: text.replace(",", "\t"),
    "aligned by spaces": lambda text: re.sub(r",(?=[,\n])", ",NA", text).replace(",", "    "),
    "a separator at each end of line": lambda text: text.replace("\n", ",\n"),
    "first column last": lambda text: re.sub(r"(?m)^([^,\n]*),(.*)$", r"\2,\1", text),
    "spaces and empty lines": lambda text: "\n" + text.replace(",", " , ").replace("\n", "\n\n"),
    "hard spaces": lambda text: text.replace(",", "\xa0,"),
    "a title": lambda text: "Daily rain, in mm\n# Station data\n\n" + text,
    "a padded title": lambda text: "Rain,,,\n,,,\n" + text,
    "a footer": lambda text: text + "\nSource: the weather service\n",
    "a column of remarks": partial(each_line, change=lambda n, line: f"{line},{'checked' if n else 'Remarks'}"),
    "a row of units": lambda text: text.replace("\n", "\n" + ",(mm)" * text.partition("\n")[0].count(",") + "\n", 1),
    "the header again": lambda text: text + text.partition("\n")[0],
    "R's write.csv": partial(each_line, change=lambda n, line: f'"{n or ""}",{line}'),
    "R's write.table": partial(each_line, change=lambda n, line: f'"{n}",{line}' if n else line),
    "capitals": lambda text: re.sub(r"^(date|site,x,y|station,date)", lambda found: found[0].upper(), text),
    "a typeset minus": lambda text: text.replace(",-3", ",\u22123"),
    "xlsx": workbook,
}


@pytest.mark.parametrize("values", [VALUES, LONG], ids=["wide", "long"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_ordinary_files_give_what_clean_ones_do(read, spelling, values):
    assert_clean(read(SPELLINGS[spelling](values), SPELLINGS[spelling](SITES)))


DATE_FORMS = ["%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%d-%b-%Y", '"%B %d, %Y"', "%d%b%Y"]


@pytest.mark.parametrize("form", [*DATE_FORMS, "%Y-%m-%dT09:00:00Z", "%m/%d/%Y 12:00 AM", "%a %d %B %Y"])
def test_dates_in_usual_forms(read, form):
    assert_clean(read(re.sub(r"2000-01-\d\d", lambda found: pd.Timestamp(found[0]).strftime(form), VALUES)))


def test_dates_in_columns_of_their_own_or_none(read):
    assert_clean(read(VALUES.replace("date", "Year,Month,Day").replace("2000-01-", "2000,1,")))
    assert_clean(read(VALUES.replace("date", "year").replace("2000-01-", "19")), ["1913", "1914", "1915"])
    assert_clean(
        read(VALUES.replace("2000-01-13", "36538").replace("2000-01-14", "36539").replace("2000-01-15", "36540"))
    )
    assert_clean(read(re.sub(r"(?m)^[^,]*,", "", VALUES)), [])
    assert_clean(read(VALUES.replace("date", "day").replace("2000-01-", "")), [])


def test_an_unclear_order_of_day_and_month_must_be_given(read):
    text = (
        VALUES.replace("2000-01-13", "01/02/2000")
        .replace("2000-01-14", "02/02/2000")
        .replace("2000-01-15", "03/02/2000")
    )
    with pytest.raises(InputError, match=r"'01/02/2000'.*data.date_order"):
        read(text)
    assert_clean(read(text, date_order="day-first"), ["2000-02-01", "2000-02-02", "2000-02-03"])
    assert_clean(read(text, date_order="month-first"), ["2000-01-02", "2000-02-02", "2000-03-02"])


def test_an_unclear_decimal_mark_must_be_given(read):
    text = "date;007;c\n2000-01-01;1,234;5\n2000-01-02;2,500;7\n"
    with pytest.raises(InputError, match=r"'1,234'.*data.decimal"):
        read(text)
    assert read(text, decimal=",").values[0, 0] == 1.234
    assert read(text, decimal=".").values[0, 0] == read(text.replace(";7", ";7.5")).values[0, 0] == 1234
    assert read(text.replace(",", ".").replace(";7", ";7,5")).values[0, 0] == 1234


@pytest.mark.parametrize("code", ["-9999", "-99.9", "-999.0", "9999.9", "1e20", "NaN", "#N/A", "M", "-"])
def test_codes_for_no_value_are_never_data(read, code):
    assert_clean(read(VALUES.replace("NA", code)))


def test_a_code_among_its_neighbours_is_a_datum_and_an_unclear_one_is_refused(rng):
    pressure = rng.normal(1005, 8, (500, 3)).round(1)
    pressure[3, 1] = 999.9
    assert load(pressure, PLACES).values[3, 1] == 999.9
    pressure[::4, 1] = pressure[::3, 0] = 9999
    assert np.isnan(load(pressure, PLACES).values[4, 1])
    rain = (150 * rng.exponential(size=(500, 3))).round(1)
    rain[:20, 0] = 999.9
    with pytest.raises(InputError, match=r"999.9 at site 0 in row 1.*data.missing"):
        load(rain, PLACES)
    assert np.isnan(load(rain, PLACES, missing=[999.9]).values[0, 0])
    assert load(rain, PLACES, missing=[]).values[0, 0] == rain[0, 0] == 999.9


def test_a_lone_negative_value_in_rain_is_refused(rng):
    rain = rng.exponential(size=(50, 3)).round()
    rain[::9, 2] = -1
    with pytest.raises(InputError, match=r"-1 at site 2 in row 1.*data.missing = \[-1\]"):
        load(rain, PLACES)


def test_traces_follow_the_stated_rule(read):
    dataset = read(VALUES.replace(",0\n", ",T\n"))
    assert_clean(dataset)
    assert "traces (T) are read as 0" in dataset.warnings[0]
    assert read(VALUES.replace(",0\n", ",T\n"), trace=0.05).values[0, 2] == 0.05


NOAA = """\
"STATION","NAME","LATITUDE","LONGITUDE","ELEVATION","DATE","PRCP","PRCP_ATTRIBUTES","TMAX"
"US1","BAILEY, CO US","39.4","-105.5","2362.8","2001-06-01","1.5",",,7,0700","20"
"US1","BAILEY, CO US","39.4","-105.5","2362.8","2001-06-02","0.0","T,,7","21"
"US2","ANTERO, CO US","38.9","-105.9","2718.8","2001-06-02","3.1",",,7",""
"US2","ANTERO, CO US","38.9","-105.9","2718.8","2001-06-03","",,"19"
"""


def test_a_noaa_export_brings_its_own_sites(read):
    with pytest.raises(InputError, match=r"data.variable.*PRCP, TMAX"):
        read(NOAA, None)
    dataset = read(NOAA, None, variable="prcp")
    np.testing.assert_array_equal(dataset.values, [[1.5, np.nan], [0, 3.1], [np.nan, np.nan]])
    np.testing.assert_array_equal(dataset.sites.as_given(dataset.sites.table, ""), [[-105.5, 39.4], [-105.9, 38.9]])
    np.testing.assert_array_equal(dataset.sites.covariates_as_given(["elevation"]), [[2362.8, 2718.8]])


def test_one_element_of_a_long_table(read):
    text = each_line(LONG, lambda n, line: f"{line},{'PRCP' if n else 'element'}") + "c,2000-01-13,55,TMAX\n"
    assert_clean(read(text, variable="PRCP"))
    with pytest.raises(InputError, match="PRCP, TMAX"):
        read(text)


def test_several_files_are_joined_and_must_agree_where_they_overlap(tmp_path):
    header, *lines = LONG.splitlines(keepends=True)
    for number, part in enumerate((lines[:3], lines[3:])):
        (tmp_path / f"part{number}.csv").write_text(header + "".join(part), "utf-8")
    (tmp_path / "sites.csv").write_text(SITES, "utf-8")
    assert_clean(load(tmp_path / "part*.csv", tmp_path / "sites.csv"))
    (tmp_path / "part2.csv").write_text(header + "".join(lines[2:5]).replace("4e1", "-9999"), "utf-8")
    assert_clean(load(tmp_path / "part*.csv", tmp_path / "sites.csv"))
    (tmp_path / "part2.csv").write_text(header + "".join(lines[2:5]).replace("4e1", "41"), "utf-8")
    with pytest.raises(InputError, match=r"repeats the date '2000-01-15' .* with 41 for 40"):
        load(tmp_path / "part*.csv", tmp_path / "sites.csv")


@pytest.mark.parametrize(
    "header", ["Station ID,Longitude,Latitude", "STN,LON,LAT", "id,long,lat", "name,Lon (°E),Lat (°N)"]
)
def test_usual_headers_of_sites(read, header):
    sites = read(sites=SITES.replace("site,x,y", header)).sites
    np.testing.assert_array_equal(sites.as_given(sites.table, ""), PLACES)
    assert sites.projection


@pytest.mark.parametrize("mangled", ["7", "X007"])
def test_an_id_that_a_program_has_mangled_is_matched_with_a_warning(read, mangled):
    dataset = read(VALUES.replace("007", mangled))
    assert_clean(dataset)
    assert f"'{mangled}' is to '007'" in dataset.warnings[0]


def test_another_code_page_can_be_named(read):
    both = [text.replace("Sóller", "Łódź").encode("cp1250") for text in (VALUES, SITES)]
    assert "data.encoding" in read(*both).warnings[0]
    assert read(*both, encoding="cp1250").sites.ids[1] == "Łódź"


def test_a_sheet_that_was_not_asked_for_is_never_read(read):
    with pytest.raises(InputError, match="no table in a sheet 'rain'"):
        read(workbook(VALUES), sheet="rain")


def test_an_excluded_column_need_not_hold_numbers(read):
    values = VALUES.replace("\n", ",cloudy\n").replace("cloudy", "sky", 1)
    with pytest.raises(InputError, match="column sky"):
        read(values)
    assert_clean(read(values, exclude=["sky"]))
    assert_clean(read(values, exclude=["sky"], missing=["NA", -9]))


def test_a_sheet_must_be_named_if_there_are_several(read):
    with pytest.raises(InputError, match=r"several sheets.*data.sheet"):
        read(workbook(VALUES, sheets=2))
    assert_clean(read(workbook(VALUES, sheets=2), sheet="copy 1"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.5", "wet", "line 2, column 007: 'wet' is not a number.*data.missing"),
        (",7\n", ',"7,5"\n', "line 4, column c: '7,5' is not a number.*decimal mark"),
        ("1.5", "1_5", "not a number"),
        ("1.5", "inf", "at site 007 on 2000-01-13 is infinite"),
        ("1.5,", "", "line 2: 3 cells"),
        ("01-14", "01-13", "repeats the date '2000-01-13'"),
        ("01-15", "02-31", "no such date as '2000-02-31'"),
        ("2000-01-15", "soon", "'soon' is not a date"),
        ("2000-01-15", "", "line 4: the date is missing"),
        (",Sóller,", ",c,", "repeats the site 'c'"),
        (",Sóller,", ",d,", "not sites of .*'d'"),
        (VALUES, "", "is empty"),
        (VALUES, "date,007,c\n", "at least 2 days"),
        (VALUES, LONG + "c,2000-01-13,5\n", "line 10: c repeats the date"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_bad_values_are_explained(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(values=VALUES.replace(old, new))


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        (SITES.replace("site", "what"), "data.site_column"),
        (SITES.replace("x,y", "e,n"), "lon and lat, or x and y"),
        (SITES.replace("r,1", "r,"), "x is missing at Sóller"),
        (SITES.replace("unused", "c"), "repeats the site"),
        (gzip.compress(SITES.encode())[:-12], "Cannot read"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a text file"),
        (SITES.encode().replace(b"unused", b"\xff"), "partly UTF-8"),
        (b"PK\x03\x04junk", "not an xlsx workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_sites_are_explained(read, sites, message):
    with pytest.raises(InputError, match=message):
        read(sites=sites)


@pytest.mark.parametrize("quoted", [r"\g<0>", r'"\g<0>"'], ids=["bare", "quoted"])
def test_a_name_that_starts_with_a_comma_does_not_make_decimal_commas_separators(read, quoted):
    values = re.sub(r"\S+", quoted, "date ,a b\n2000-01-13 -2,01 3,4\n2000-01-14 0,5 0,25\n")
    assert read(values, 'site,x,y\n",a",0,0\nb,1,1\n').values.tolist() == [[-2.01, 3.4], [0.5, 0.25]]


def test_a_very_wide_table(read):
    ids = [f"site{number:05d}" for number in range(20_000)]
    values = ",".join(["date", *ids]) + "".join(f"\n2000-01-0{day}" + f",{day}.5" * len(ids) for day in (1, 2))
    sites = "site,x,y" + "".join(f"\n{site},{number % 100},{number // 100}" for number, site in enumerate(ids))
    assert read(values, sites).values.sum() == 4 * len(ids)


def test_too_much_is_refused_before_it_has_all_been_read(read, monkeypatch):
    monkeypatch.setattr(records, "MOST_VALUES", 5)
    with pytest.raises(InputError, match=r"2 days or more.*data.box"):
        read(VALUES + "never reached,,,oops\n")


@needs_shared_data
@pytest.mark.parametrize("name", ["colorado_precip", "balearic_precip", "ushcn_summer_tmax", "ireland_wind"])
def test_real_data_are_read_as_pandas_reads_them(name):
    (values,) = (SHARED_DATA / name).glob("values.csv*")
    dataset, expected = load(values, SHARED_DATA / name / "sites.csv"), pd.read_csv(values, index_col=0)
    np.testing.assert_array_equal(dataset.values, expected)
    assert (dataset.dates, dataset.warnings) == (list(expected.index), [])
