"""No cell of a workbook loses its value in silence."""

import io
import re
import zipfile

import numpy as np
import pytest
from openpyxl import Workbook
from reading import read_texts

from hpcgsm.base.errors import InputError
from hpcgsm.config.schema import DataSection
from hpcgsm.data.inputs import load_sites

VALUES = [["date", "a", "b"], ["2000-01-13", 1, 2], ["2000-01-14", 3, 4], ["2000-01-15", 5, 6]]
SITES = [["site", "x", "y", "elev"], ["a", 0, 0, 10], ["b", 1, 2, 20]]


def workbook(rows, other_sheet=(), **cells):
    book, content = Workbook(), io.BytesIO()
    for sheet, own in ((book.active, rows), (book.create_sheet("other"), other_sheet)):
        for row in own:
            sheet.append(row)
    for place, cell in cells.items():
        book.active[place] = cell
    book.save(content)
    return content.getvalue()


def with_results(content, value, kind):
    """As a program leaves it that stores this result for each formula."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        for name in old.namelist():
            stored = rf' t="{kind}">\1<v>{value}</v>'
            new.writestr(name, re.sub(r">(<f>[^<]*</f>)(<v ?/>|<v></v>)", stored, old.read(name).decode()))
    return result.getvalue()


@pytest.mark.parametrize(
    ("cell", "told"), [("=B2*4", "no value is stored for the formula in C3.*recalculate"), ("#N/A", r"C3 \(#N/A\)")]
)
def test_a_lost_value_is_told(tmp_path, cell, told):
    dataset = read_texts(tmp_path, workbook(VALUES, C3=cell), workbook(SITES))
    np.testing.assert_array_equal(dataset.values[:, 1], [2, np.nan, 6])
    assert re.search(f"values.csv, sheet 'Sheet'.*{told}", *dataset.warnings)


@pytest.mark.parametrize(("value", "kind", "number"), [("4.5", "n", 4.5), ("", "str", np.nan)])
def test_a_stored_result_is_read_without_a_warning(tmp_path, value, kind, number):
    dataset = read_texts(tmp_path, with_results(workbook(VALUES, C3="=B2"), value, kind), workbook(SITES))
    np.testing.assert_equal((dataset.values[1, 1], dataset.warnings), (number, []))


def test_zeros_that_stand_in_for_results_are_told(tmp_path):
    values = with_results(workbook(VALUES, C3="=B2"), "0", "n")
    assert "0 is stored for every formula, in C3" in read_texts(tmp_path, values, workbook(SITES)).warnings[0]


@pytest.mark.parametrize("cell", ["=D2*2", "#REF!"])
def test_the_sites_sheet_is_checked_too(tmp_path, capsys, cell):
    assert " D3" in read_texts(tmp_path, workbook(VALUES), workbook(SITES, D3=cell)).warnings[0]
    load_sites(tmp_path / "sites.csv", DataSection())
    assert " D3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("values", "sites", "place"),
    [
        ({"A3": "=A2+1"}, {}, "A3"),
        ({}, {"B3": "=B2+1"}, "B3"),
        ({f"{column}{row}": "=1+1" for column in "BC" for row in (2, 3, 4)}, {}, "B2"),
    ],
    ids=["date", "coordinate", "every value"],
)
def test_an_error_that_a_formula_causes_names_it(tmp_path, values, sites, place):
    with pytest.raises(InputError, match=f"no value is stored for the formula in {place}"):
        read_texts(tmp_path, workbook(VALUES, **values), workbook(SITES, **sites))


def test_a_sheet_of_formulas_is_not_passed_over_in_silence(tmp_path):
    values = workbook(VALUES, other_sheet=[["=Sheet!A1", "=Sheet!B1"], ["=Sheet!A2", "=Sheet!B2*25.4"]])
    assert "'Sheet' is read, and not 'other'" in read_texts(tmp_path, values, workbook(SITES)).warnings[0]
