"""A fit from Python: what it leaves on disk, and when it ends."""

import warnings

import arviz_stats
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from problems import fit_small as fit

import hpcgsm
from hpcgsm.fitting import plan
from hpcgsm.likelihood.tile import TileLikelihood
from hpcgsm.mcmc.diagnostics import components, summarize
from hpcgsm.mcmc.shard import Shard
from hpcgsm.mcmc.stages import WarmupSchedule
from hpcgsm.store.checkpoints import list_checkpoints, read_chain

SCALARS = ["gamma", "range", "ratio", "tau", "tau_mu"]


def test_arviz_reads_the_posterior_and_agrees_with_the_summary(tmp_path):
    fit(tmp_path, inference={"draws": 40}, margins={"covariates": ["elev"]})
    tree = xr.load_datatree(tmp_path / "posterior.nc")
    assert all(tree.posterior[name].sizes == {"chain": 2, "draw": 40} for name in SCALARS)
    assert tree.posterior["mu"].dims == ("chain", "draw", "site")
    assert list(tree.posterior["site"].values) == [f"s{i}" for i in range(6)]
    ours = pd.read_csv(tmp_path / "summary.csv", index_col="parameter")
    assert list(ours.columns[:7]) == ["estimate", "sd", "lower", "upper", "ess_bulk", "ess_tail", "rhat"]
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


@pytest.mark.parametrize(
    ("algebra", "kinds"), [("dense", ["field", "noise", "mixture"]), ("sequential", ["field", "mixture"])]
)
def test_adaptation_ends_with_the_warm_up(tmp_path, algebra, kinds):
    states = []
    for draws in (1, 5):
        fit(tmp_path, inference={"draws": draws}, model={"estimate": ["smoothness"]}, field={"algebra": algebra})
        states.append(read_chain(list_checkpoints(tmp_path)[0], 0))
    changed = {name for name in states[0] if not np.array_equal(states[0][name], states[1][name])}
    latents = {f"days.{name}{end}" for name in kinds for end in ("", "_momentum")}
    assert {name for name in changed if not name.startswith("scores.")} == {"position", "momentum", *latents}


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


def test_a_fit_stops_at_the_first_review_that_meets_its_target(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "FEWEST_DRAWS", 25)
    posterior = fit(tmp_path, inference={"draws": 500, "target_ess": 25, "target_rhat": 1.2}).posterior

    def meets(draws):
        scalars = summarize(components(posterior.isel(draw=slice(draws)))).loc[SCALARS]
        return scalars["ess_bulk"].min() > 25 and scalars["rhat"].max() < 1.2

    assert [draws for draws in range(25, posterior.sizes["draw"] + 1, 25) if meets(draws)] == [posterior.sizes["draw"]]
    assert posterior.sizes["draw"] < 500


def test_proposals_that_are_not_finite_are_rejected_and_counted(tmp_path, monkeypatch):
    propose, integrate, failures = Shard.propose, TileLikelihood.integrate, {"shared": 0, "days": 0}

    def failing_propose(self, number, values, step, portions):
        sums = propose(self, number, values, step, portions)
        if step is not None and step[2] > 0:
            failures["shared"] += 1
            sums[0, 0] = np.nan
        return sums

    def failing_integrate(self, *arguments):
        end = integrate(self, *arguments)
        end.latents.mixing_latents[0] = np.nan
        failures["days"] += 1
        return end

    monkeypatch.setattr(Shard, "propose", failing_propose)
    monkeypatch.setattr(TileLikelihood, "integrate", failing_integrate)
    run = fit(tmp_path)
    assert all(np.isfinite(draws).all() for draws in run.posterior.values())
    assert np.isfinite(read_chain(list_checkpoints(tmp_path)[0], 0)["days.mixture"]).all()
    assert run.status()["nonfinite_proposals"] == failures["shared"] > 0
    assert run.status()["nonfinite_day_proposals"] == failures["days"] - 2 * WarmupSchedule.settling_moves > 0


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
