"""Regions from any GeoJSON that RFC 7946 allows, and from a column of the sites."""

import json

import pandas as pd
import pytest

from hpcgsm.analysis.regions import read_regions
from hpcgsm.base.errors import InputError
from hpcgsm.data.sites import Sites

SITES = Sites(pd.DataFrame({"x": [0, 1, 2], "y": 0, "basin": ["north", "NORTH", "#N/A"]}, ["a", "b", "c"]), "sites")
POINT = {"type": "Point", "coordinates": [0, 0]}


def around(x):
    corners = [[x - 0.4, -1], [x + 0.4, -1], [x + 0.4, 1], [x - 0.4, 1], [x - 0.4, -1]]
    return {"type": "Polygon", "coordinates": [corners]}


def collection(*geometries):
    return {"type": "GeometryCollection", "geometries": list(geometries)}


def feature(geometry, name=None, **members):
    return {"type": "Feature", "properties": None if name is None else {"name": name}, "geometry": geometry, **members}


@pytest.fixture
def read(tmp_path):
    def regions(*features, content=None):
        path = tmp_path / "regions.geojson"
        path.write_text(json.dumps(content or {"type": "FeatureCollection", "features": features}))
        return {name: members.sites.tolist() for name, members in read_regions(path, SITES).items()}

    return regions


@pytest.mark.parametrize(
    ("geometry", "told"),
    [
        (None, "no geometry"),
        (POINT, "a Point"),
        ({"type": "LineString", "coordinates": [[0, 0], [1, 1]]}, "a LineString"),
        ({"type": "Polygon", "coordinates": []}, "an empty Polygon"),
        ({"type": "MultiPolygon", "coordinates": [[[]]]}, "an empty Polygon"),
        (collection(), "an empty GeometryCollection"),
    ],
)
def test_what_has_no_area_is_skipped_and_told(read, capsys, geometry, told):
    assert read(feature(geometry, "odd"), feature(around(1), "east")) == {"east": [1]}
    assert f"skipped: {told} in 'odd'" in capsys.readouterr().err
    with pytest.raises(InputError, match=f"not GeoJSON of polygons: it has {told}"):
        read(feature(geometry))


def test_collections_can_be_nested_or_bare(read, capsys):
    nested = collection(around(0), collection(POINT, around(2)))
    assert read(feature(nested, "both")) == {"both": [0, 2]}
    assert "a Point in 'both'" in capsys.readouterr().err
    assert read(content=nested) == {"region 1": [0, 2]}


def test_a_ring_can_have_some_heights_and_be_left_open(read):
    polygon = around(1)
    polygon["coordinates"][0].pop()
    polygon["coordinates"][0][0].append(120)
    assert read(content=polygon) == {"region 1": [1]}


def test_names(read):
    assert read(feature(around(0), 0), feature(around(1), 7)) == {"0": [0], "7": [1]}
    assert read(feature(around(0), id=0), feature(around(1), " ", id=1)) == {"0": [0], "1": [1]}
    assert read(feature(around(0), "Río Sur"), feature(around(1), "Ri\u0301o\xa0Sur ")) == {"Río Sur": [0, 1]}
    assert read(feature(around(0)), feature(around(1), "region 1")) == {"region 1 (unnamed)": [0], "region 1": [1]}


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        ({"type": "Circle"}, "'Circle' is not a type of geometry"),
        ({"type": "Polygon"}, "a Polygon must have a list of coordinates"),
        ({"type": "Polygon", "coordinates": [[[0, 0], [1, None], [1, 1], [0, 0]]]}, "a ring must list"),
        ({"type": "Polygon", "coordinates": [[0, 0], [1, 0], [1, 1], [0, 0]]}, "a ring must list"),
    ],
)
def test_a_broken_geometry_is_refused_by_name(read, geometry, message):
    with pytest.raises(InputError, match=f"in 'bad', {message}"):
        read(feature(around(0), "good"), feature(geometry, "bad"))


def test_a_file_is_found_in_the_other_form_of_its_accent(tmp_path):
    (tmp_path / "ri\u0301o.geojson").write_text(json.dumps(around(2)))
    assert read_regions(tmp_path / "río.geojson", SITES)["region 1"].sites.tolist() == [2]


def test_doubtful_labels_in_a_column_are_told(capsys):
    assert list(read_regions("basin", SITES)) == ["north", "NORTH"]
    told = capsys.readouterr().err
    assert "'NORTH', 'north' look alike" in told
    assert "error at c" in told
