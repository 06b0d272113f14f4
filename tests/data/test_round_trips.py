"""Tables of any content, written in any mixture of styles, come back as they were."""

import csv
import datetime
import io

import numpy as np
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from reading import read_texts

NAMES = st.text("abcXYZ0189éñü -,;'.", min_size=1, max_size=8).map(lambda name: f"{name.strip()}q")
CELLS = st.none() | st.integers(-8000, 90_000).map(lambda hundredths: hundredths / 100)
STYLES = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from(",;\t "),
        "mark": st.sampled_from(".,"),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "ending": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "missing": st.sampled_from(["NA", "NaN", "-9999"]),
        "date": st.sampled_from(["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y"]),
        "title": st.sampled_from([[], [["Rainfall"], []]]),
    }
)


def written(rows, style):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=style["delimiter"], lineterminator=style["ending"], quoting=style["quoting"])
    writer.writerows([*style["title"], *rows])
    return text.getvalue().encode(style["encoding"])


@settings(max_examples=400, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(st.data(), st.lists(NAMES, min_size=2, max_size=5, unique=True), STYLES, STYLES, st.booleans())
def test_round_trip(tmp_path_factory, data, ids, style, of_sites, is_long):
    dates = data.draw(
        st.lists(st.dates(datetime.date(1850, 1, 1), datetime.date(2100, 1, 1)), min_size=1, max_size=6, unique=True)
    )
    rows = {date: data.draw(st.lists(CELLS, min_size=len(ids), max_size=len(ids))) for date in dates}
    rows[datetime.date(1849, 12, 31)] = [0.5] * len(ids)  # it settles the order of the day and the month

    def cell(number, style):
        return style["missing"] if number is None else f"{number:.2f}".replace(".", style["mark"])

    table = [
        ["date", *ids],
        *([date.strftime(style["date"]), *(cell(own, style) for own in row)] for date, row in rows.items()),
    ]
    if is_long:
        table = [
            ["Station", "Date", "Value"],
            *([site, row[0], row[i + 1]] for i, site in enumerate(ids) for row in table[1:]),
        ]
    places = [[site, cell(i + 0.25, of_sites), cell(i * i, of_sites)] for i, site in enumerate(ids)]
    sites = written([["site", "x", "y"], *data.draw(st.permutations(places))], of_sites)
    dataset = read_texts(tmp_path_factory.mktemp("trip"), written(table, style), sites, missing=[-9999.0])
    assert (dataset.sites.ids, dataset.dates) == (ids, list(map(str, sorted(rows))))
    np.testing.assert_array_equal(dataset.values, np.array([rows[date] for date in sorted(rows)], float))
    np.testing.assert_array_equal(dataset.sites.coordinates, [[i + 0.25, i * i] for i in range(len(ids))])
