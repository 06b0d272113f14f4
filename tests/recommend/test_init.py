import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from known import described, layout, simulated
from problems import SHARED_DATA, needs_shared_data
from processes import command
from scipy import stats
from seasons import SHORT_CHAIN, dates_of, seasons

import hpcgsm
from hpcgsm.data.blocks import cut_blocks
from hpcgsm.data.observations import Observations
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config
from hpcgsm.recommend.decay import smoothness_by_distance
from hpcgsm.recommend.smoothness import lacks_a_nugget
from hpcgsm.recommend.threshold import discrepancies


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def advice(values, sites, **options):
    values.to_csv("values.csv")
    sites.to_csv("sites.csv")
    path = hpcgsm.init("values.csv", "sites.csv", **options)
    build_problem(load_config(path))
    return tomllib.loads(path.read_text("utf-8"))


def test_a_newcomer_gets_from_a_file_to_return_levels(rng):
    values, sites, _ = seasons(rng, sites=10, reach=0.1)
    Path("my data").mkdir()
    values.round(1).to_csv("my data/values.csv")
    sites.to_csv("my data/sites.csv")
    short = [f"--set=inference.{key}={value}" for key, value in SHORT_CHAIN.items()]
    done = command("init", "my data/values.csv", "--sites", "my data/sites.csv", *short, "--output", "work/run.toml")
    assert done.returncode == 0, done.stderr
    text = Path("work/run.toml").read_text()
    settings, lines = tomllib.loads(text), text.splitlines()
    assert (settings["data"]["resolution"], settings["model"]["name"], settings["run"]) == (
        0.1,
        "shot",
        {"directory": "run"},
    )
    assert (settings["margins"]["kind"], settings["margins"]["joint"], settings["inference"]["method"]) == (
        "gpd",
        False,
        "mcmc",
    )
    for key in ("resolution", "threshold", "name", "knots", "kind", "covariates", "joint", "site_effects", "method"):
        assert all(lines[row - 1].startswith("# ") for row, line in enumerate(lines) if line.startswith(f"{key} = "))
    run = hpcgsm.fit("work/run.toml", quiet=True)
    assert run.directory == Path("work/run").absolute()
    assert (hpcgsm.return_levels(run, draws=4, quiet=True).sites["intervals"] == "robust").all()


@pytest.mark.parametrize("start", [0.9, 0.97])
def test_the_threshold_is_where_the_pareto_tail_starts(start, rng):
    uniforms = rng.uniform(size=(10_000, 30))
    values = np.where(uniforms < start, uniforms / start, 1 + stats.genpareto.isf((1 - uniforms) / (1 - start), 0.1))
    found = discrepancies(values, None, cut_blocks([], len(values)))
    assert start <= min(found, key=found.get) <= start + 0.02


def test_the_threshold_stays_above_the_dry_days(rng):
    values, sites, _ = seasons(rng, years=60)
    assert advice((values - values.quantile(0.955)).clip(0), sites)["data"]["threshold"] > 0.955


def test_it_takes_a_covariate_that_matters_and_no_other(rng):
    values, sites, law = seasons(rng, sites=40, years=10)
    sites = sites.assign(
        elev=np.log(law.args[2]), noise=rng.uniform(size=40), name="x", east=2 * sites["x"], code=np.arange(40) % 3
    )
    assert advice(values, sites)["margins"]["covariates"] == ["elev"]


def test_the_sites_share_a_shape_unless_theirs_differ(rng):
    values, sites, law = seasons(rng, sites=12, years=40, days=100, persistence=0.6)
    assert advice(values, sites)["margins"]["constant"] == ["shape"]
    values[:] = stats.genpareto.isf(law.sf(values), np.linspace(-0.3, 0.3, 12))
    assert advice(values, sites)["margins"]["site_effects"] == ["scale", "shape"]


def test_events_that_cover_the_region_get_one_scale(rng):
    settings = advice(*seasons(rng, sites=12, reach=30)[:2])["model"]
    assert settings == {"name": "hot"}


def test_yearly_maxima_get_the_gev_law(rng):
    values, sites, _ = seasons(rng, sites=10, years=40)
    settings = advice(values.groupby(values.index.year.rename("year")).max().round(), sites)
    assert (settings["margins"]["kind"], settings["data"]["threshold"], settings["data"]["resolution"]) == (
        "gev",
        "none",
        1,
    )


def test_minima_get_the_mirror_of_the_advice(rng):
    values, sites, _ = seasons(rng)
    upper, lower = advice(values, sites), advice(-values, sites, set=["data.tail=lower"])
    assert lower["data"].pop("tail") == "lower"
    assert upper == lower


@pytest.mark.parametrize(
    "given",
    [
        {
            "data.threshold": 0.8,
            "data.months": (4,),
            "model.knots": 3,
            "priors.gamma": {"distribution": "gamma", "shape": 2, "rate": 1},
        },
        {"margins.kind": "linear", "model.name": "student"},
        {"margins.kind": "ranks", "field.algebra": "sparse"},
        {"margins.joint": True, "margins.constant": ["scale"], "fixed.margin_shape": 0.0},
        {"data.threshold": "none"},
        {"inference.method": "two-step"},
        {"inference.method": "censored"},
        {"model.phi_knots": 4, "run.directory": "elsewhere", "slurm.grid": {"model.knots": [4, 5]}},
    ],
)
def test_it_respects_each_setting_and_builds_a_model_around_it(given, rng):
    settings = advice(*seasons(rng)[:2], set=given)
    for name, value in given.items():
        section, key = name.split(".")
        assert settings[section][key] == (list(value) if isinstance(value, tuple) else value)


def test_a_short_record_without_dates_is_told_what_it_lacks(rng):
    values, sites, _ = seasons(rng, sites=3, years=1, days=40)
    assert advice(values.reset_index(drop=True).rename_axis("day"), sites)["data"]["threshold"] < 0.9
    assert "data.days_per_year" in Path("run.toml").read_text()
    assert "caution" in Path("run.toml").read_text()


def test_it_replaces_only_its_own_unedited_file_unless_that_is_named(rng):
    data = seasons(rng)[:2]
    advice(*data)
    advice(*data, set=["data.months=[4]"])
    Path("run.toml").write_text(edited := Path("run.toml").read_text() + "walltime = '01:00:00'\n")
    with pytest.raises(hpcgsm.InputError, match="--output"):
        advice(*data)
    assert Path("run.toml").read_text() == edited
    assert "walltime" not in advice(*data, output="run.toml")["run"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"output": "values.csv"}, r"must end in \.toml"),
        ({"set": ["data.treshold=0.9"]}, "Did you mean"),
        ({"set": ["margins.kind=uniform"]}, "between 0 and 1"),
        ({"set": ["model.knots=50"]}, "only 8 places"),
        ({"set": ["model.name=shot", "inference.method=two-step"]}, "one scale a day"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(options, words, rng):
    with pytest.raises(hpcgsm.InputError, match=words):
        advice(*seasons(rng)[:2], **options)
    assert {path.name for path in Path().iterdir()} == {"values.csv", "sites.csv"}


def test_a_stream_that_dries_up_is_named_with_its_cure(rng):
    values, sites, _ = seasons(rng)
    values["s1"] = (values["s1"] - values["s1"].quantile(0.2)).clip(0)
    with pytest.raises(hpcgsm.InputError, match=r"At s1 .*data\.exclude"):
        advice(values, sites, set=["data.tail=lower"])
    assert advice(values, sites, set=["data.tail=lower", 'data.exclude=["s1"]'])["data"]["threshold"] >= 0.9
    assert advice(values, sites, set=["inference.method=two-step"])["margins"]["kind"] == "ranks"


def test_data_in_memory_are_refused(rng):
    with pytest.raises(hpcgsm.InputError, match="as files"):
        hpcgsm.init(pd.DataFrame(rng.uniform(size=(60, 3)), dates_of(1, 60)))


@needs_shared_data
@pytest.mark.parametrize(("name", "step"), [("colorado_precip", 0.1), ("ireland_wind", 0.01)])
def test_real_records_pass_their_own_check(name, step):
    folder = SHARED_DATA / name
    run = hpcgsm.fit(
        hpcgsm.init(next(folder.glob("values.*")), folder / "sites.csv", set={"inference": SHORT_CHAIN}), quiet=True
    )
    assert run.config["data"]["resolution"] == step
    table = hpcgsm.return_levels(run, [1, 10], draws=4, quiet=True).sites
    assert (table["flag"] == "").all()
    totals = table.groupby("period")[["observed", "expected"]].sum()
    assert (np.abs(totals["observed"] - totals["expected"]) < 3 * np.sqrt(totals["expected"])).all()


@pytest.mark.parametrize("persistence", [0, 0.4])
def test_persistence_is_set_where_extremes_come_in_spells(rng, persistence):
    settings = advice(*seasons(rng, persistence=persistence)[:2])
    assert settings["model"].get("persistence", False) == bool(persistence)


@pytest.mark.parametrize("smoothness", [0.5, 1.0, 4.0])
def test_the_smoothness_follows_the_correlations_at_all_distances(smoothness):
    sites = layout(40)
    config = described("hot", sites, beta=0.0, gamma=4.0, smoothness=smoothness, range=0.75 / smoothness, ratio=0.97)
    values = simulated(config | {"field": {"kind": "matern"}}, 2000)
    found = smoothness_by_distance(sites[["x", "y"]].to_numpy(), np.maximum(values.to_numpy(), 0.3))
    assert (found or 1) == smoothness


@pytest.mark.parametrize("ratio", [0.9, 0.99999])
def test_a_nugget_is_told_from_none(ratio):
    sites = layout(60)
    values = simulated(described("gaussian", sites, range=3.0, ratio=ratio), 1500).to_numpy()
    observed = Observations(values, np.quantile(values, 0.9, axis=0))
    assert lacks_a_nugget(sites[["x", "y"]].to_numpy(), observed, 0.5) == (ratio > 0.9)
