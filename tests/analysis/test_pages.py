"""The report and the exploration."""

import re

import numpy as np
import pytest
from known import correlation, described, known_run, layout, simulated
from problems import fit_small, small_config, small_data
from scipy import stats
from scipy.signal import lfilter

import hpcgsm

SITES = layout(12)
HOSTILE = ["<script>alert(1)</script>", "=cmd|calc", "$a^{b$", "s3", "s4", "s5"]


def words_of(path):
    return re.sub(r'src="data:[^"]*"', "", path.read_text("utf-8"))


def test_the_report_stands_alone_and_escapes_names(tmp_path):
    values, table = small_data()
    data = {"values": values.set_axis(HOSTILE, axis=1), "sites": table.set_axis(HOSTILE)}
    run = fit_small(tmp_path, data=data, field={"kind": "spde", "mesh_edge": 0.05})
    page = hpcgsm.report(run, pdf=True, quiet=True)
    text = words_of(page)
    assert page.read_text("utf-8").count("data:image/png") == 10
    assert re.findall(r"<script[^>]*>", text) == ['<script type="application/json" id="curves">', "<script>"]
    assert not re.search(r"<link|src=|href=|url\(|@import", text)
    assert "&lt;script&gt;" in text
    assert "No, so do not rely" in text
    assert all(path.read_bytes().startswith(b"%PDF") for path in (tmp_path / "figures").iterdir())
    hpcgsm.return_levels(run, [1], draws=2, quiet=True)
    assert "\n'=cmd|calc," in (tmp_path / "return_levels.csv").read_text()


def test_a_run_in_warm_up_has_a_report_and_no_answers(tmp_path):
    with pytest.raises(hpcgsm.StoppedError):
        fit_small(tmp_path, run={"walltime": "0:00:01"})
    assert "Not yet: it has no estimates. The run is stopped" in words_of(hpcgsm.report(tmp_path, quiet=True))
    with pytest.raises(hpcgsm.InputError, match="no estimates yet"):
        hpcgsm.return_levels(tmp_path)


def test_an_estimator_has_figures_too(tmp_path):
    run = fit_small(tmp_path, model={"name": "sm3"}, inference={"method": "censored", "profile": {"df": [3, 9]}})
    assert list(hpcgsm.figures(run, quiet=True)) == [
        "profiles",
        "layout",
        "tails",
        "dependence",
        "dependence_by_level",
        "neighbourhood",
        "day",
        "storms",
        "return_levels",
        "headline",
    ]


@pytest.mark.parametrize(
    ("truth", "name", "fits", "asymptotics"),
    [
        ("shot", "shot", "Yes", "Yes.*only between sites that share a knot"),
        ("sm3", "sm3", "Yes", "Yes.*at every distance"),
        ("lm1", "gaussian", "No", "No: the rarer"),
    ],
)
def test_the_verdict(tmp_path, truth, name, fits, asymptotics):
    run = known_run(tmp_path, described(name, SITES), simulated(described(truth, SITES), 3000), threshold=0.9)
    answers = re.findall(r"<dd>(.*?)</dd>", words_of(hpcgsm.report(run, quiet=True)))
    assert answers[1].startswith(fits)
    assert re.match(asymptotics, answers[2])


def explored(directory, values, sites):
    return hpcgsm.explore(
        small_config(data={"values": values, "sites": sites, "threshold": 0.9}, run={"directory": directory})
    )


def test_empirical_dependence_is_the_laws(tmp_path):
    found = explored(tmp_path, simulated(described("sm3", SITES[:2]), 40_000), SITES[:2])
    law, rho = hpcgsm.mixture("sm3", df=4), correlation(SITES[:2])[0, 1]
    rows = found.tables["dependence"].query("direction == 'all'")
    for name, exact in (("chi", law.chi), ("chibar", law.chibar)):
        errors = (rows[f"{name}_upper"] - rows[f"{name}_lower"]) / 4
        assert (abs(rows[name] - exact(rho, rows["level"])) < 4 * errors).all()
    assert found.warnings == []
    assert {path.name for path in found.page.parent.iterdir()} >= {"explore.html", "dependence.csv", "clustering.csv"}


def test_the_shape_of_pareto_data_is_stable_and_clustered_days_get_a_warning(tmp_path, rng):
    z = lfilter([0.6], [1, -0.8], rng.standard_normal((8000, 12)), axis=0)
    found = explored(tmp_path, stats.genpareto(0.2).ppf(stats.norm.cdf(z)), SITES)
    rows = found.tables["stability"]
    assert (abs(rows["shape"] - 0.2) < rows["shape_upper"] - rows["shape_lower"]).all()
    assert "far from independent" in found.warnings[0]
    first = found.tables["clustering"].iloc[0]
    assert (
        abs(first["chance"] - hpcgsm.mixture("gaussian").chi(0.8, 0.9)) < first["chance_upper"] - first["chance_lower"]
    )
    assert np.isfinite(found.tables["sites"]["threshold"]).all()
