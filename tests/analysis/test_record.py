"""The check of the return levels against the record."""

import numpy as np
import pytest
from scipy import stats
from seasons import FIRST, config_of, seasons

import hpcgsm
from hpcgsm.analysis import record
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config


def test_the_p_values_are_the_negative_binomials():
    counts, law = np.array([0.0, 3, 20, 45]), stats.nbinom(20 / 1.5, 1 / 2.5)
    assert (law.mean(), law.var()) == pytest.approx((20, 50))
    expected = np.minimum(2 * np.minimum(law.cdf(counts), law.sf(counts - 1)), 1)
    np.testing.assert_allclose(record._p_value(counts, np.full(4, 20.0), 2.5), expected)


def test_true_levels_of_clustered_days_are_seldom_flagged_and_would_be_if_clusters_were_ignored(monkeypatch):
    """These margins are the truth and have not seen the data, which is the hardest case."""
    fits = []
    for seed in range(60):
        values, sites, law = seasons(np.random.default_rng(seed), sites=12, years=30, persistence=0.9)
        config = config_of(values * 0 + law.cdf(values), sites, margins={"kind": "uniform"})
        fits.append(Fitted(build_problem(load_config(config)), {}, None))
    assert sum(bool(record.check_record(own).warnings) for own in fits) <= stats.binom.ppf(0.999, 60, 0.06)
    monkeypatch.setattr(record, "_dispersions", lambda *_: (1, 1))
    assert sum(bool(record.check_record(own).warnings) for own in fits) > 30


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """One site has twice the others' scale, which only a site effect can follow."""
    values, sites, _ = seasons(np.random.default_rng(0), sites=8, years=30, roughness=0)
    values["s3"] *= 2
    values.iloc[:100, 0], folder = np.nan, tmp_path_factory.mktemp("record")
    margins = {"own": FIRST, "shared": {"kind": "gpd", "joint": False}}
    return {name: config_of(values, sites, folder / name, margins=own) for name, own in margins.items()}


def test_every_command_tells_of_a_site_that_disagrees_and_gives_the_cure(runs, capsys):
    run = hpcgsm.fit(runs["shared"], quiet=True)
    (warning,) = [text for text in run.warnings if "own record" in text]
    assert "beyond chance: s3" in warning
    assert 'add "scale" to margins.site_effects' in warning
    assert warning in capsys.readouterr().err
    table = hpcgsm.return_levels(run, [100], draws=4, quiet=True).sites
    assert warning in capsys.readouterr().err
    assert "disagrees" in table.set_index("site")["flag"]["s3"]
    hpcgsm.simulate(run, 2, quiet=True)
    assert warning in capsys.readouterr().err
    hpcgsm.predict(run, "1990-04-02", samples=50, quiet=True)
    assert warning in capsys.readouterr().err


def test_the_cure_works_and_the_table_counts_the_passes(runs, capsys):
    run, values = hpcgsm.fit(runs["own"], quiet=True), runs["own"]["data"]["values"]
    table = hpcgsm.return_levels(run, [1, 10], draws=4, quiet=True).sites
    assert "pass" not in capsys.readouterr().err
    assert (table["flag"] == "").all()
    for row in table.itertuples():
        assert row.observed == (values[row.site] > row.estimate).sum()
        assert row.expected == pytest.approx(values[row.site].count() / (60 * row.period))
    np.testing.assert_array_equal(table[["x", "y"]][::2], runs["own"]["data"]["sites"])


def test_a_gauge_that_lacks_a_month_is_flagged(rng, tmp_path):
    values, sites, _ = seasons(rng, sites=4, years=12, days=90)
    values.loc[values.index.month == 5, "s2"] = np.nan
    values.loc[values.index.year < 1990, "s1"] = np.nan
    run = hpcgsm.fit(config_of(values, sites, tmp_path), quiet=True)
    assert "hardly any values at s2, so" in run.warnings[-1]
    assert list(hpcgsm.return_levels(run, [5], draws=4, quiet=True).sites["flag"]) == [
        "",
        "",
        "site lacks some months",
        "",
    ]


def test_compare_shows_it_beside_the_score(runs):
    table = hpcgsm.compare(*(hpcgsm.fit(own, quiet=True) for own in runs.values()), days=30, quiet=True)
    table.index = [path.rpartition("/")[2] for path in table["run"]]
    assert table["calibrated"].to_dict() == {"own": True, "shared": False}
    assert table["flagged_sites"]["own"] == 0 < table["flagged_sites"]["shared"]
    np.testing.assert_allclose(table["expected_passes"], 8 * 30 - 100 / 60)
