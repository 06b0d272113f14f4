import json
import sys

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from climates import warming_record
from compliance_checker.runner import CheckSuite, ComplianceChecker
from rasterio.warp import transform
from scipy.spatial.distance import cdist
from seasons import FIRST, config_of, seasons

import hpcgsm
from hpcgsm.analysis.kriging import Kriging

ASKED = {"draws": 20, "quiet": True}


def terrain(lon, lat):
    return 1000 + 500 * np.sin(3 * lon) * np.cos(4 * lat)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Its levels rise with the terrain, and to the east."""
    values, table, _ = seasons(np.random.default_rng(0), sites=30, roughness=0)
    table = pd.DataFrame({"lon": -105 + 2 * table["x"], "lat": 39 + table["y"]})
    table["elev"] = terrain(table["lon"], table["lat"])
    values *= np.exp(table["elev"] / 1000 + (table["lon"] + 104) / 2)
    sections = {"margins": FIRST | {"covariates": ["elev"]}, "data": {"units": "mm"}}
    return hpcgsm.fit(config_of(values, table, tmp_path_factory.mktemp("run"), **sections), quiet=True)


def assert_conforms(path):
    CheckSuite.load_all_available_checkers()
    report = path.with_suffix(".txt")
    passed, has_errors = ComplianceChecker.run_checker(str(path), ["cf:1.8"], 0, "normal", output_filename=str(report))
    assert (passed, has_errors) == (True, False), report.read_text()


def sampled(source, table):
    """GDAL reads the first band at the table's places."""
    with rasterio.open(source) as image:
        x, y = transform(4326, image.crs or 4326, (table["lon"].to_numpy() + 180) % 360 - 180, table["lat"].to_numpy())
        return np.array([own[0] for own in image.sample(zip(x, y, strict=True))])


def write_terrain(path):
    """It is on a UTM grid, with its north-west corner empty."""
    x, y = np.meshgrid(490e3 + 5e3 * (np.arange(40) + 0.5), 4440e3 - 5e3 * (np.arange(26) + 0.5))
    heights = terrain(*np.reshape(transform(32613, 4326, x.ravel(), y.ravel()), (2, *x.shape)))
    heights[:5, :5] = -9999
    place = rasterio.Affine(5e3, 0, 490e3, 0, -5e3, 4440e3)
    with rasterio.open(path, "w", "GTiff", 40, 26, 1, "EPSG:32613", place, "float32", -9999) as image:
        image.write(heights, 1)
    return path


def test_krigings_errors_have_the_size_that_it_states(rng):
    scores = []
    for _ in range(40):
        places, design = rng.random((90, 2)), np.column_stack([np.ones(90), rng.standard_normal(90)])
        root = np.linalg.cholesky(0.8 * np.exp(-cdist(places, places) / 0.3) + 0.2 * np.eye(90))
        values = root @ rng.standard_normal((90, 2)) * [1, 50] + design @ [[3, 0], [2, 70]]
        found = Kriging(places[:60], design[:60], values[:60]).at(places[60:], design[60:])
        scores.append(np.mean(((found.mean - values[60:]) / found.sd) ** 2, axis=0))
    # A variance that is estimated from 58 degrees of freedom makes the mean square 58 / 56.
    np.testing.assert_allclose(np.mean(scores, axis=0), 58 / 56, atol=4 * np.std(scores) / np.sqrt(40))


def test_a_map_is_exact_at_the_sites_and_less_sure_away_from_them(run):
    own = hpcgsm.return_levels(run, [10, 100], output=False, **ASKED).sites
    places = own[::2].set_index("site")[["lon", "lat"]].assign(elev=lambda table: terrain(table["lon"], table["lat"]))
    again = hpcgsm.return_levels(run, [10, 100], sites=places, output=False, **ASKED).sites
    columns = ["estimate", "sd", "lower", "upper"]
    np.testing.assert_allclose(again[columns], own[columns], rtol=1e-5)
    further = pd.DataFrame({"lon": [-104, -100, -104], "lat": 39.5, "elev": [1000, 1000, 3000]}, ["in", "far", "high"])
    found = hpcgsm.return_levels(run, [10], sites=further, output=False, **ASKED).sites.set_index("site")
    assert list(found["flag"]) == ["", "far from the sites", "covariates unlike the sites'"]
    assert (
        found.loc["in", "interpolation_sd"] / found.loc["in", "estimate"]
        < found.loc["far", "interpolation_sd"] / found.loc["far", "estimate"]
    )
    assert not list(run.directory.glob("return_levels*"))


@pytest.mark.parametrize("places", [{"grid": 7}, {"sites": True}, {"sites": True, "grid": 7}])
def test_gdal_finds_each_value_at_its_place(run, tmp_path, places):
    places = places | ({"sites": write_terrain(tmp_path / "dem.tif")} if "sites" in places else {})
    for name in ("a.tif", "a.nc", "a.geojson"):
        table = hpcgsm.return_levels(run, [10], output=tmp_path / name, **places, **ASKED).sites
    for source in (tmp_path / "a.tif", f"netcdf:{tmp_path / 'a.nc'}:estimate"):
        np.testing.assert_allclose(sampled(source, table), table["estimate"], rtol=1e-6)
    assert_conforms(tmp_path / "a.nc")
    features = json.loads((tmp_path / "a.geojson").read_text())["features"]
    found = [[*own["geometry"]["coordinates"], own["properties"]["upper_10y"]] for own in features]
    np.testing.assert_allclose(found, table[["lon", "lat", "upper"]])
    if "sites" in places:
        truth = terrain(table["lon"], table["lat"]) / 1000 + table["lon"] / 2
        assert np.corrcoef(np.log(table["estimate"]), truth)[0, 1] > 0.95
        assert (sampled(places["sites"], table) > 0).all()


def test_a_netcdf_raster_gives_covariates_and_a_mask_to_every_command(run, tmp_path):
    lon, lat = np.arange(255.05, 257, 0.1), np.arange(39.95, 39, -0.1)
    heights = xr.DataArray(terrain(lon[:, None] - 360, lat), {"longitude": lon, "latitude": lat})
    xr.Dataset({"ELEV": heights, "slope": 0 * heights, "mask": 1 * (heights > 800)}).to_netcdf(tmp_path / "dem.nc")
    table = hpcgsm.return_levels(run, [10], sites=tmp_path / "dem.nc", output=tmp_path / "a.nc", **ASKED).sites
    found = xr.load_dataset(tmp_path / "a.nc")["estimate"].squeeze("period")
    np.testing.assert_array_equal(found.notnull().values, (heights > 800).T.values[::-1])
    assert hpcgsm.simulate(run, 5, sites=tmp_path / "dem.nc", quiet=True).sizes["site"] == len(table)
    xr.Dataset({"a": heights, "b": heights}).to_netcdf(tmp_path / "other.nc")
    with pytest.raises(hpcgsm.InputError, match="has no elev, which the fit takes"):
        hpcgsm.return_levels(run, sites=tmp_path / "other.nc")


@pytest.mark.parametrize("lon", [np.arange(10.0, 15), np.arange(200.0, 205), np.array([358.0, 359, 0, 1, 2])])
def test_a_grids_answers_are_on_that_grid(tmp_path, rng, lon):
    values, lat = seasons(rng, sites=20, years=10)[0], np.array([53.0, 52, 51, 50])
    cube = xr.DataArray(values.to_numpy().reshape(-1, 4, 5), {"time": values.index.to_numpy(), "lat": lat, "lon": lon})
    cube = cube.where(cube["lat"] < 53).where((cube["lat"] != 51) | (cube["lon"] != lon[1])).assign_attrs(units="mm")
    run = hpcgsm.fit(config_of(cube.rename("rain"), None, tmp_path / "run"), quiet=True)
    for name in ("a.nc", "a.tif"):
        table = hpcgsm.return_levels(run.directory, [10, 50], output=tmp_path / name, **ASKED).sites
    found = xr.load_dataset(tmp_path / "a.nc")
    assert found["estimate"].dims == ("period", "lat", "lon")
    np.testing.assert_array_equal(found["lon"] % 360, lon)
    np.testing.assert_array_equal(found["estimate"][0, ::-1].isnull(), cube[0].isnull())
    np.testing.assert_allclose(sampled(tmp_path / "a.tif", table[::2]), table["estimate"][::2], rtol=1e-6)
    assert_conforms(tmp_path / "a.nc")
    assert hpcgsm.figures(run, quiet=True)["headline"].axes[0].collections[0].get_array().shape == (3, 5)


def test_tables_and_events_follow_the_conventions_too(run, tmp_path):
    hpcgsm.return_levels(run, [10], output=tmp_path / "a.nc", **ASKED)
    hpcgsm.events(run, 5, output=tmp_path / "b.nc", quiet=True)
    assert_conforms(tmp_path / "a.nc")
    assert_conforms(tmp_path / "b.nc")


def test_attribution_is_mapped_and_reaches_the_report(tmp_path, rng):
    values, table, covariates, _ = warming_record(rng, shift=3.0, scatter=0, sites=12)
    table = pd.DataFrame({"lon": 2 + table["x"], "lat": 39 + table["y"], "basin": "all"})
    sections = {"data": {"time_covariates": covariates}, "margins": FIRST | {"trend": ["warming"], "change": "shift"}}
    run, climates = (
        hpcgsm.fit(config_of(values, table, tmp_path, **sections), quiet=True),
        ({"warming": 1}, {"warming": 0}),
    )
    asked = {"period": 5, "draws": 40, "grid": 20, "quiet": True}
    found = hpcgsm.attribute(run, *climates, output=tmp_path / "a.nc", **asked)
    changes = found[found["quantity"] == "intensity_change"]
    assert ((changes["estimate"] - 3).abs() < changes["upper"] - changes["lower"]).all()
    np.testing.assert_allclose(
        xr.load_dataset(tmp_path / "a.nc")["intensity_change_estimate"].values.ravel(), changes["estimate"]
    )
    assert_conforms(tmp_path / "a.nc")
    assert list(hpcgsm.attribute(run, *climates, regions="basin", **asked)["site"][-4::2]) == [
        "all",
        "all: 50% of its sites",
    ]
    page = hpcgsm.report(run, quiet=True).read_text()
    assert all(words in page for words in ("<h2>Attribution", "<h2>The trend", "<td>times as likely"))
    with pytest.raises(hpcgsm.InputError, match="could not hold the regions' rows"):
        hpcgsm.attribute(run, *climates, regions="basin", output=tmp_path / "a.tif", **asked)


def test_what_cannot_be_mapped_is_refused_before_any_work(run, tmp_path, monkeypatch):
    (tmp_path / "text.tif").write_text("no image")
    (tmp_path / "text.nc").write_text("no image")
    for options, message in (
        ({"output": tmp_path / "a.tif"}, "Add --grid"),
        ({"output": tmp_path / "a.png"}, r"must end in \.csv, \.nc, \.tif or \.geojson"),
        ({"grid": 0}, "spacing must be above 0"),
        *(({"sites": tmp_path / name}, "Cannot read") for name in ("text.tif", "text.nc", "absent.tif")),
        ({"sites": (dem := write_terrain(tmp_path / "dem.tif")), "output": dem}, "is an input"),
    ):
        with pytest.raises(hpcgsm.InputError, match=message):
            hpcgsm.return_levels(run, **options)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(hpcgsm.InputError, match=r'pip install "\.\[geotiff\]"'):
        hpcgsm.return_levels(run, grid=10, output=tmp_path / "a.tif")
