"""A site can be called SUM or Mean, and real totals are still left out."""

import numpy as np
import pytest
from reading import read_texts

from hpcgsm.config.schema import DataSection
from hpcgsm.data.inputs import load_sites
from hpcgsm.data.readers.tables.sites import read_places

WIDE = "date,a,b,NAME\n2000-01-13,1,2,7\n2000-01-14,3,5,0.5\n"
LONG = "station,date,rain\n" + "".join(
    f"{site},2000-01-{day},{value}\n"
    for day, row in ((13, (1, 2, 7)), (14, (3, 5, 0.5)))
    for site, value in zip(("a", "b", "NAME"), row, strict=True)
)
SITES = "site,x,y\na,0,4\nb,6,0\nNAME,9,11\n"
NUMBERS = [[1, 2, 7], [3, 5, 0.5]]


def read(folder, values, sites, name):
    dataset = read_texts(folder, values.replace("NAME", name), sites and sites.replace("NAME", name))
    assert (dataset.sites.ids, dataset.values.tolist()) == (["a", "b", name], NUMBERS)
    return dataset


@pytest.mark.parametrize("values", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize("name", ["SUM", "Mean", "Total (2)"])
@pytest.mark.parametrize("place", ["9,11", "6,4"], ids=["anywhere", "at the sum of the others"])
def test_a_site_can_be_named_like_a_total(tmp_path, values, name, place):
    assert read(tmp_path, values, SITES.replace("9,11", place), name).warnings == []


def test_a_long_table_can_give_such_a_site_its_place(tmp_path):
    places = {"station": "x,y", "a": "0,4", "b": "6,0", "NAME": "9,11"}
    values = "".join(f"{line},{places[line.split(',')[0]]}\n" for line in LONG.splitlines())
    assert "line 8: 'Total'" in read(tmp_path, values + "Total,2000-01-13,10,,\n", None, "SUM").warnings[0]


@pytest.mark.parametrize("name", ["c", "SUM"])
@pytest.mark.parametrize(
    ("values", "sites"),
    [
        (WIDE + "SUM,4,7,7.5\n", SITES),
        (WIDE + "Total,18.5\n", SITES),
        ("date,a,b,NAME,Total\n2000-01-13,1,2,7,10\n2000-01-14,3,5,0.5,8.5\n", SITES),
        (LONG + "SUM,,18.5\n", SITES),
        (LONG + "SUM,January,18.5\n", SITES),
        (LONG + "a,Total,4\nb,Total,7\n", SITES),
        (LONG + "Total,2000-01-13,10\nTotal,2000-01-14,8.5\n", SITES),
        (WIDE, SITES + "SUM,,\n"),
        (WIDE, SITES + "SUM,15,15\n"),
        (WIDE, SITES + "Mean,5,5\nMean,3,2\n"),
    ],
)
def test_real_totals_are_left_out_with_a_warning(tmp_path, values, sites, name):
    (warning,) = read(tmp_path, values, sites, name).warnings
    assert "left out" in warning


def test_means_in_both_files_are_not_a_site(tmp_path):
    values = LONG + "Mean,2000-01-13,3.33\nMean,2000-01-14,2.83\n"
    assert "'Mean' are taken for totals" in read(tmp_path, values, SITES + "Mean,5,5\n", "c").warnings[0]


def test_a_variable_can_be_called_mean(tmp_path):
    values = "".join(f"{'mean' if n else 'element'},{line}\n" for n, line in enumerate(LONG.splitlines()))
    assert read(tmp_path, values.replace("rain", "value"), SITES, "c").warnings == []


def test_places_with_no_values_are_judged_by_their_coordinates(tmp_path, capsys):
    path = tmp_path / "places.csv"
    path.write_text(SITES.replace("NAME", "SUM") + "Mean,5,5\nTotal,,\n")
    assert list(load_sites(path, DataSection())[0].index) == ["a", "b", "SUM"]
    assert "'Mean' is taken for a total" in capsys.readouterr().err
    path.write_text("x,y\n0,4\nTotal,4\n6,0\n")
    np.testing.assert_array_equal(read_places(path, DataSection(), None, []).astype(float), [[0, 4], [6, 0]])
