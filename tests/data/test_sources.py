"""What is said of the files that are read, the extras that they need, and the memory that a window takes."""

import subprocess
import sys
import tracemalloc
import zipfile

import archive_layouts
import array_layouts
import pandas as pd
import pytest
import table_layouts
from problems import SHARED_DATA, needs_shared_data
from reading import load
from weather import assert_is, listed, weather

from hpcgsm.base.errors import InputError
from hpcgsm.config.load import read_config
from hpcgsm.store.destinations import Destinations, inputs_of


@pytest.mark.parametrize(
    ("writer", "module", "extra"),
    [
        (array_layouts.zarr_3, "zarr", "zarr"),
        (array_layouts.grib_of_totals_and_temperatures, "cfgrib", "grib"),
        (table_layouts.parquet_in_a_folder_by_station, "pyarrow", "parquet"),
    ],
)
def test_a_missing_extra_is_named_with_its_command(tmp_path, monkeypatch, writer, module, extra):
    settings = writer(tmp_path, weather(0, grid=True))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf'needs {module}.*pip install "\.\[{extra}\]"'):
        load(**settings)


def test_check_and_init_say_what_the_files_are(tmp_path):
    record = weather(6, "{}")
    rain = pd.concat([record.rain] * 12)
    record = record._replace(rain=rain.set_axis(pd.date_range("2001", periods=len(rain))))
    archive = archive_layouts.ecad_zip(tmp_path, record)["values"]
    said = f"and {len(record.ids) - 2} more: ECA&D, with the values of RR in 0.1 mm"
    for command in (["init", archive, "--sites", archive], ["check", "run.toml"]):
        result = subprocess.run(
            [sys.executable, "-m", "hpcgsm", *command], cwd=tmp_path, capture_output=True, text=True
        )
        assert said in " ".join(result.stdout.replace("# ", "").split()), result.stderr
        assert f"{rain.isna().sum(axis=None)} values are flagged" in result.stderr


def test_a_fault_in_one_member_of_a_zip_is_not_passed_over(tmp_path):
    record = weather(7)
    with zipfile.ZipFile(tmp_path / "v.zip", "w") as archive:
        for site in record.ids:
            archive.writestr(
                f"{site}.csv",
                record.rain[site].rename("rain").to_csv(index_label="date")
                + "2031-01-01,wet\n" * (site == record.ids[2]),
            )
    with pytest.raises(InputError, match=rf"v.zip/{record.ids[2]}.csv, line \d+, column rain: 'wet'"):
        load(tmp_path / "v.zip", record.places)


def test_a_warning_that_every_file_earns_is_given_once(tmp_path):
    record = weather(8)
    for site in record.ids:
        record.rain[site].astype(object).replace(0, "T").rename("rain").to_csv(
            tmp_path / f"{site}.txt", index_label="date"
        )
    (warning,) = load(tmp_path / "*.txt", record.places).warnings
    assert warning.endswith(f"The same holds in {len(record.ids) - 1} more files.")


def test_a_member_is_never_unpacked_under_its_own_name(tmp_path):
    record = weather(9)
    with zipfile.ZipFile(tmp_path / "v.zip", "w") as archive:
        archive.writestr(str(tmp_path / "rain.csv"), record.rain.to_csv(index_label="date"))
    assert_is(load(tmp_path / "v.zip", record.places), *record)
    assert [own.name for own in tmp_path.iterdir()] == ["v.zip"]


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_the_memory_of_a_window_does_not_grow_with_the_table(tmp_path, layout):
    """Each date is remembered, so the tables differ in their sites."""
    peaks = []
    for count in (100, 400):
        places = pd.DataFrame({"lon": range(count), "lat": [0, 1] * (count // 2)}, [f"s{n}" for n in range(count)]) / 10
        rain = pd.DataFrame(
            1, pd.date_range("2001", periods=3000 if layout == "wide" else 600, name="date"), places.index
        )
        rain.iloc[::2] = 2
        (rain if layout == "wide" else rain.rename_axis(columns="site").stack().rename("rain")).to_csv(
            tmp_path / "v.csv"
        )
        sites = listed(tmp_path, weather(0)._replace(places=places.rename_axis("site")))
        tracemalloc.start()
        dataset = load(tmp_path / "v.csv", **sites, years=[2002, 2002], months=[6], box=[0, 0, 0.9, 1])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert dataset.values.shape == (30, 10)
    assert peaks[1] - peaks[0] < 0.5 * 8 * rain.size * 3 / 4 + 1.2e6 * (layout == "wide")


@needs_shared_data
def test_the_shared_cases():
    cases = SHARED_DATA.parent / "cases"
    result = subprocess.run(
        [sys.executable, cases / "compare.py", *(cases / "files").iterdir()], capture_output=True, text=True
    )
    assert result.stdout.count(": same data") == len(list((cases / "files").iterdir())), result.stdout


def test_a_file_in_a_folder_of_values_is_not_written_over_and_a_run_in_it_is_not_read(tmp_path):
    record = weather(10)
    settings = table_layouts.a_file_a_station_with_its_id_above(tmp_path, record)
    destinations = Destinations(inputs_of(read_config({"data": settings})))
    with pytest.raises(InputError, match=r"export \(0\).csv"):
        destinations.named(tmp_path / "exports" / "export (0).csv", (".csv",))
    table_layouts.wide(tmp_path / "exports" / "run", weather(11))
    assert_is(load(**settings), *record)
