import tomllib

import numpy as np
import pandas as pd
import pytest
from known import described, layout
from processes import command
from seasons import dates_of

import hpcgsm
from hpcgsm.recommend.held_out import Judgement
from hpcgsm.recommend.select import conclusion, ranked
from hpcgsm.store.problem import stored_problem

TOML = """
data = { values = "values.csv", sites = "sites.csv", threshold = 0.85 }
model = { name = "lm1" }
field = { kind = "powered-exponential" }
margins = { kind = "ranks" }
fixed = { range = 0.4, smoothness = 1.0, rate = 5.0 }
inference = { chains = 2, warmup = 30 }
sampler = { tiles = 1 }
"""


def written(folder, text=TOML, years=9, sites=6):
    table = layout(sites)
    values = hpcgsm.simulate(described("hot", table, beta=0.0, gamma=1.2), years * 60, quiet=True).to_pandas()
    values.set_axis(dates_of(years, 60)).to_csv(folder / "values.csv")
    table.to_csv(folder / "sites.csv")
    (folder / "run.toml").write_text(text)
    return folder / "run.toml"


def judged(rng, **shifts):
    scores = rng.standard_normal(900)
    return {
        name: Judgement(scores + shift + 0.1 * rng.standard_normal(900), [], 50 + 10 * shift, 200 + 1000 * shift)
        for name, shift in shifts.items()
    }


def test_the_true_law_wins_on_years_that_no_fit_has_seen(tmp_path):
    table = hpcgsm.select(written(tmp_path), quiet=True).set_index("candidate")
    assert table["verdict"].to_dict() == {"hot": "selected", "lm1": "worse", "gaussian": "worse"}
    assert table.loc["hot", "years_between_storms"] != table.loc["gaussian", "years_between_storms"]
    for name in table.index:
        assert stored_problem(tmp_path / "run-candidates" / name).dataset.dates[-1] == "1986-05-30"
    selected = tomllib.loads((tmp_path / "selected.toml").read_text())
    assert (selected["model"], selected["fixed"]) == ({"name": "hot"}, {"range": 0.4, "smoothness": 1.0})
    assert selected["data"] == tomllib.loads(TOML)["data"]
    assert selected["run"] == {"directory": "run-selected"}

    first = (tmp_path / "selected.toml").read_text()
    done = command("select", tmp_path / "run.toml", ranks=2)
    assert (done.returncode, done.stdout.count("hot is selected")) == (0, 1), done.stderr
    assert (tmp_path / "selected.toml").read_text() == first
    (tmp_path / "selected.toml").write_text(f"{first}# mine\n")
    with pytest.raises(hpcgsm.InputError, match="would be replaced"):
        hpcgsm.select(tmp_path / "run.toml")


def test_nothing_is_selected_from_unconverged_fits(tmp_path):
    settings = {
        "inference.draws": 4,
        "inference.warmup": 2,
        "margins": {"kind": "gpd", "joint": False, "trend": ["year"]},
    }
    with pytest.raises(hpcgsm.HpcgsmError, match="No candidate has converged"):
        hpcgsm.select(written(tmp_path, sites=15), set=settings, quiet=True)
    table = pd.read_csv(tmp_path / "run-candidates" / "selection.csv")
    assert set(table["candidate"]) == {"lm1", "gaussian", "hot", "shot-4-knots-wide", "shot-5-knots"}
    assert np.isfinite(table["score"]).all()
    assert not (tmp_path / "selected.toml").exists()


def test_a_grid_names_the_candidates(tmp_path):
    config = written(tmp_path, TOML + 'slurm.grid = { "fixed.range" = [0.004, 0.4] }\n')
    assert list(hpcgsm.select(config, quiet=True)["candidate"]) == ["range=0.4", "range=0.004"]
    selected = tomllib.loads((tmp_path / "selected.toml").read_text())
    assert (selected["fixed"]["range"], "slurm" in selected) == (0.4, False)
    with pytest.raises(hpcgsm.InputError, match=r"cannot vary data\.threshold"):
        hpcgsm.select(config, set="slurm.grid.data.threshold=[0.8, 0.9]")


def test_convergence_comes_first_and_then_the_checks(rng):
    judgements = judged(rng, best=0.3, failing=0.2, sound=0.1, poor=0.0)
    judgements["failing"] = judgements["failing"]._replace(failed_checks=["area"])
    table = ranked(judgements, {name: name != "best" for name in judgements})
    assert list(table["candidate"]) == ["sound", "poor", "failing", "best"]
    assert list(table["verdict"]) == ["selected", "worse", "worse", "not converged"]
    assert "The score alone would prefer failing," in conclusion(table)


def test_a_tie_is_told_with_how_far_the_answers_differ(rng):
    judgements = judged(rng, first=0.0, poor=-0.1)
    noise = np.repeat([0.1, -0.1], 450) - 1e-3
    judgements["second"] = Judgement(judgements["first"].scores + noise, [], 61.0, 1860.0)
    text = conclusion(ranked(judgements, dict.fromkeys(judgements, True)))
    assert "cannot tell it from second." in text
    assert "is 50 to 61," in text
    assert "once in 200 to 1,860 years" in text


def test_too_few_years_or_no_file_are_refused(tmp_path):
    with pytest.raises(hpcgsm.InputError, match="dates in at least 3"):
        hpcgsm.select(written(tmp_path, years=2))
    with pytest.raises(hpcgsm.InputError, match="give that as a file"):
        hpcgsm.select(tomllib.loads(TOML))
