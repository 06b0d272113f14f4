"""A fit from Python: what it leaves on disk, and how it resumes."""

import signal
import warnings

import arviz_stats
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from problems import small_config

import hpcgsm
from hpcgsm.fitting import plan
from hpcgsm.mcmc.sampler import Sampler
from hpcgsm.store.files import open_hdf5

SCALARS = ["gamma", "range", "ratio", "tau", "tau_mu"]


def fit(directory, run=None, **sections):
    return hpcgsm.fit(small_config(run={"directory": directory, **(run or {})}, **sections), quiet=True)


def interrupt(monkeypatch, iteration, action):
    """Do something once, in the middle of an iteration."""
    advance = Sampler.advance

    def interrupted(self, *place):
        if place == (1, iteration):
            monkeypatch.setattr(Sampler, "advance", advance)
            action()
        return advance(self, *place)

    monkeypatch.setattr(Sampler, "advance", interrupted)


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return fit(tmp_path_factory.mktemp("unbroken"))


def test_arviz_reads_the_posterior_and_agrees_with_the_summary(tmp_path):
    fit(tmp_path, inference={"draws": 40}, margins={"covariates": ["elev"]})
    tree = xr.load_datatree(tmp_path / "posterior.nc")
    assert all(tree.posterior[name].sizes == {"chain": 2, "draw": 40} for name in SCALARS)
    assert tree.posterior["mu"].dims == ("chain", "draw", "site")
    assert list(tree.posterior["site"].values) == [f"s{i}" for i in range(6)]
    ours = pd.read_csv(tmp_path / "summary.csv", index_col="parameter")
    assert list(ours.columns) == ["estimate", "sd", "lower", "upper", "ess_bulk", "ess_tail", "rhat"]
    theirs = arviz_stats.summary(tree, round_to="none").loc[ours.index]
    np.testing.assert_allclose(ours[["estimate", "ess_bulk", "rhat"]], theirs[["mean", "ess_bulk", "r_hat"]])
    for name in SCALARS:
        draws = tree.posterior[name].values
        expected = [draws.std(ddof=1), *np.percentile(draws, [2.5, 97.5])]
        np.testing.assert_allclose(ours.loc[name, ["sd", "lower", "upper"]], expected)
    pd.testing.assert_frame_equal(hpcgsm.open_run(tmp_path).summary, ours)


def test_arviz_itself_opens_the_posterior(unbroken):
    with warnings.catch_warnings(action="ignore"):
        import arviz
    opened = arviz.from_netcdf(unbroken.directory / "posterior.nc")
    np.testing.assert_array_equal(opened.posterior["mu"], unbroken.posterior["mu"])


def test_chains_and_seeds_differ(unbroken, tmp_path):
    ours, other = unbroken.posterior["tau"].values, fit(tmp_path, inference={"seed": 2}).posterior["tau"].values
    assert len({*ours[:, -1], *other[:, -1]}) == 4


def test_a_chain_does_not_depend_on_how_many_others_there_are(unbroken, tmp_path):
    xr.testing.assert_equal(fit(tmp_path, inference={"chains": 1}).posterior, unbroken.posterior.isel(chain=[0]))


@pytest.mark.parametrize("iteration", [1, 3, 4, 7])
def test_a_stopped_fit_resumes_to_the_same_draws(unbroken, tmp_path, monkeypatch, iteration):
    interrupt(monkeypatch, iteration, lambda: signal.raise_signal(signal.SIGUSR1))
    with pytest.raises(hpcgsm.StoppedError, match="SIGUSR1"):
        fit(tmp_path)
    status = hpcgsm.open_run(tmp_path).status()
    assert (status["state"], status["iterations_done"]) == ("stopped", iteration)
    xr.testing.assert_equal(fit(tmp_path).posterior, unbroken.posterior)


def test_a_failed_fit_resumes_past_a_damaged_checkpoint(unbroken, tmp_path, monkeypatch, capsys):
    interrupt(monkeypatch, 8, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fit(tmp_path, run={"checkpoint_seconds": 0})
    assert hpcgsm.open_run(tmp_path).status()["state"] == "failed"
    newest = max((tmp_path / "checkpoints").glob("*.h5"))
    newest.write_bytes(newest.read_bytes()[:3000])
    xr.testing.assert_equal(fit(tmp_path).posterior, unbroken.posterior)
    assert "damaged" in capsys.readouterr().err


def test_the_walltime_stops_a_fit_and_more_draws_extend_one(unbroken, tmp_path):
    with pytest.raises(hpcgsm.StoppedError, match="walltime"):
        fit(tmp_path, run={"walltime": "0:00:01"})
    assert fit(tmp_path, inference={"draws": 2}).posterior.sizes["draw"] == 2
    xr.testing.assert_equal(fit(tmp_path).posterior, unbroken.posterior)


def test_adaptation_ends_with_the_warm_up(tmp_path):
    states = []
    for draws in (1, 5):
        fit(tmp_path, inference={"draws": draws}, model={"estimate": ["smoothness"]})
        with open_hdf5(max((tmp_path / "checkpoints").glob("*.h5"))) as file:
            states.append({name: data[()] for name, data in file["chain0"].items()})
    changed = {name for name in states[0] if not np.array_equal(states[0][name], states[1][name])}
    assert changed == {"position", "momentum", "days.field", "days.noise", "days.mixture"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inference": {"seed": 2}}, "inference.seed was 1 and is now 2"),
        ({"gaps": 0.2}, "the values have changed"),
        ({"inference": {"draws": 3}}, "already holds 6"),
    ],
)
def test_another_fit_leaves_the_directory_alone(unbroken, change, message):
    before = contents(unbroken.directory)
    with pytest.raises(hpcgsm.InputError, match=message):
        fit(unbroken.directory, **change)
    assert contents(unbroken.directory) == before


def test_a_live_run_can_be_read_but_not_fitted_again(tmp_path, monkeypatch):
    seen = {}

    def look():
        run = hpcgsm.open_run(tmp_path)
        seen.update(state=run.status()["state"], draws=run.posterior.sizes["draw"])
        with pytest.raises(hpcgsm.InputError, match="Another fit is running"):
            fit(tmp_path)

    interrupt(monkeypatch, 8, look)
    fit(tmp_path, run={"checkpoint_seconds": 0})
    assert seen == {"state": "running", "draws": 3}


def test_short_chains_get_a_warning(unbroken):
    assert not unbroken.converged
    assert "have not converged" in unbroken.warnings[0]


@pytest.mark.parametrize(("length", "remedy"), [(0.01, "Lower field.mesh_edge"), (5, "Raise"), (0.5, None)])
def test_a_range_that_the_mesh_cannot_resolve_gets_a_warning(tmp_path, capsys, length, remedy):
    prior = {"distribution": "lognormal", "median": length, "log_sd": 0.01}
    fit(tmp_path, field={"kind": "spde", "mesh_edge": 0.05}, priors={"range": prior})
    said = capsys.readouterr().err
    assert remedy in said if remedy else "mesh" not in said


@pytest.mark.parametrize(("aspect", "remedy"), [(5, "times as long"), (2.5, "Lower field.mesh_edge"), (1.2, None)])
def test_so_does_a_field_too_narrow_for_the_mesh(tmp_path, aspect, remedy):
    field = {"kind": "spde", "mesh_edge": 0.05, "anisotropic": True}
    said = " ".join(fit(tmp_path, field=field, fixed={"range": 0.5, "angle": 1, "aspect": aspect}).warnings)
    assert remedy in said if remedy else "mesh" not in said


def test_without_a_number_of_draws_it_gives_up_at_the_most(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "MOST_DRAWS", 12)
    run = fit(tmp_path, inference={"draws": None})
    assert (run.posterior.sizes["draw"], run.converged) == (12, False)


@pytest.mark.parametrize(
    "sections",
    [
        {"model": {"name": "gaussian"}, "data": {"threshold": "none"}},
        {"model": {"name": "hot"}, "fixed": {"beta": 1, "mu": 3}},
        {"fixed": {"beta": 0.5, "tau": 1}, "sampler": {"leapfrog_steps": 1}},
        {"model": {"estimate": ["beta"]}, "data": {"standardize": "median-iqr"}},
        {"fixed": {"range": 0.3, "ratio": 0.5, "gamma": 3, "tau": 1, "tau_mu": 1}},
        {"model": {"name": "lsm2"}, "margins": {"kind": "gpd", "covariates": ["elev"]}},
        {"model": {"name": "student"}, "margins": {"kind": "gev", "joint": False}, "data": {"threshold": "none"}},
        {"model": {"name": "sm5"}, "margins": {"kind": "egpd"}, "transform": abs},
        {"model": {"name": "stable", "phi_knots": 2, "radius": "estimate"}},
        {"model": {"name": "lm2"}, "margins": {"kind": "identity"}},
        {"model": {"name": "hot3"}, "field": {"kind": "powered-exponential", "anisotropic": True}},
        {"sites": 2, "days": 20, "model": {"knots": 1}},
    ],
    ids=str,
)
def test_every_free_parameter_moves(tmp_path, sections):
    run = fit(tmp_path, **sections)
    assert not set(run.posterior) & set(sections.get("fixed", ()))
    assert all((draws.std("draw") > 0).all() for draws in run.posterior.values())
