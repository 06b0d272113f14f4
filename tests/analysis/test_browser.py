"""The report, as a reader's browser shows it."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from seasons import config_of, seasons

import hpcgsm
from hpcgsm.analysis.fitted import Fitted

CHROMIUM = shutil.which("chromium")
HOSTILE = ["</script><script>window.ran = 1</script>", '"><img src=x onerror="window.ran = 1">', "<!-- &amp; $x$"]
UNITS, REGION = "<b>mm</b>", "=<i>basin</i>"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Its sites lie on Mallorca's coast, and its extremes come in spells that the fit ignores."""
    values, table, _ = seasons(np.random.default_rng(0), persistence=0.7)
    ids = pd.Index([*HOSTILE, *values.columns[3:]], name="site")
    table = pd.DataFrame({"lon": 2.2 + table["x"], "lat": 39.2 + table["y"], "basin": REGION}).set_axis(ids)
    run = hpcgsm.fit(
        config_of(values.set_axis(ids, axis=1), table, tmp_path_factory.mktemp("<u>"), data={"units": UNITS}),
        quiet=True,
    )
    hpcgsm.return_levels(run, [10], duration=2, regions="basin", draws=2, quiet=True)
    hpcgsm.return_levels(run, [10], grid=10, draws=10, output=run.directory / "map.csv", quiet=True)
    return run


@pytest.fixture(scope="module")
def page(run):
    if not (CHROMIUM or os.environ.get("CI")):
        pytest.skip("Chromium is absent: run scripts/setup-browser-tests")
    path = hpcgsm.report(run, quiet=True)
    with sync_playwright() as driver:
        page, troubles = driver.chromium.launch(executable_path=CHROMIUM).new_page(offline=True), []
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or troubles.append(request.url))
        page.on("console", lambda message: troubles.append(message.text))
        page.on("pageerror", troubles.append)
        page.goto(path.as_uri())
        yield page
        assert troubles == []


def test_the_client_gets_levels_trust_and_caveats_first(page):
    assert page.locator("h1, h2").all_inner_texts()[1:5] == [
        "The headline levels",
        "How far to trust them",
        "Caveats, and what to do about them",
        "The answers",
    ]
    assert "The days are far from independent" in " ".join(page.locator(".warning").all_inner_texts())
    assert {"Map of the return levels", "Regions: return levels of the 2-day total"} < {
        *page.locator("h2").all_inner_texts()
    }
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 500)")


def test_a_picked_site_gets_its_own_curve_and_points(page, run):
    periods = [1, 2, 5, 10, 20, 50, 100, 200, 500]
    levels = hpcgsm.return_levels(run, periods, output=False, quiet=True).sites.set_index("site")["estimate"]
    record = Fitted.of(run).problem.dataset.values
    for number in (0, 5):
        page.select_option("#site", index=number)
        name = page.locator("#site option").nth(number).text_content()
        x, y = np.array([own.split(",") for own in page.get_attribute("polyline", "points").split()], float).T
        slope, intercept = np.polyfit(y, levels[name], 1)
        np.testing.assert_allclose(slope * y + intercept, levels[name], rtol=1e-4)
        np.testing.assert_allclose((x - x[0]) / np.ptp(x), np.log(periods) / np.log(500), atol=1e-9)
        highest = slope * float(page.locator("circle").first.get_attribute("cy")) + intercept
        assert highest == pytest.approx(record[:, number].max(), rel=1e-4)


def test_users_text_stays_text(page, run):
    assert page.locator("#site option").all_text_contents()[:3] == HOSTILE
    assert all(text in page.inner_text("body") for text in (*HOSTILE, UNITS, REGION, "<u>"))
    assert (page.evaluate("window.ran"), page.locator("b, i, u").count()) == (None, 0)
    for shown in (run, hpcgsm.return_levels(run, [10], regions="basin", draws=2, output=False, quiet=True)):
        assert not any(tag in shown._repr_html_() for tag in ("<b>", "<i>", "<u>"))
        assert "estimate" in shown._repr_html_()


def test_it_fits_a_phone_and_prints(page):
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.set_viewport_size({"width": 700, "height": 900})
    page.emulate_media(media="print")
    assert page.evaluate("[...document.querySelectorAll('table, img')].every(own => own.offsetWidth <= 700)")
    assert page.pdf().count(b"/Type /Page\n") >= 3
    page.emulate_media(media="screen")


def test_maps_have_the_coast_and_a_comparison_has_every_fit(run, tmp_path):
    axes = hpcgsm.figures(run, quiet=True)["saved_map"].axes[0]
    (coasts,) = (own for own in axes.collections if own.get_gid() == "coasts")
    assert np.linalg.norm(np.vstack(coasts.get_segments()) - [3.21, 39.96], axis=1).min() < 0.03  # Cape Formentor
    assert len(axes.images) == 1
    other = shutil.copytree(run.directory, tmp_path / "_other")
    hpcgsm.compare(run, other, days=20, output=tmp_path / "a.html", quiet=True)
    assert (tmp_path / "a.html").read_text().count("<img") == 3


def test_an_edited_answer_is_left_out_and_another_output_leaves_the_report(run, tmp_path):
    copy = shutil.copytree(run.directory, tmp_path / "run")
    (copy / "report.html").unlink(missing_ok=True)
    pd.read_csv(copy / "map.csv").drop(columns="upper").to_csv(copy / "map.csv", index=False)
    assert "map.csv is left out" in hpcgsm.report(copy, output=tmp_path / "a.html", quiet=True).read_text()
    assert not (copy / "report.html").exists()
