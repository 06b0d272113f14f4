"""The warm-up that lasts until the chains have settled."""

import signal
from functools import partial

import numpy as np
import pytest
import xarray as xr
from problems import fit_small, interrupt

import hpcgsm
from hpcgsm.mcmc.adaptation.length import WarmupLength
from hpcgsm.mcmc.options import SamplerOptions
from hpcgsm.mcmc.stages import WarmupSchedule


def length_for(path, rng, **settings):
    """Of four chains of white noise about `path(chain, iteration)`, and the names that never settled."""
    own, iteration, unsettled = WarmupLength(WarmupSchedule(**settings), 4, ["steady", "slow"]), 0, []
    while iteration < own.length:
        iteration += 1
        rows = [{"steady": rng.normal(), "slow": rng.normal(path(chain, iteration))} for chain in range(4)]
        unsettled = own.note(iteration, rows)
    return own.length, unsettled


def test_chains_that_arrive_early_get_the_shortest(rng):
    assert length_for(lambda _, iteration: 100 * (iteration < 30), rng) == (85, [])


def test_a_drift_that_all_chains_share_is_waited_out(rng):
    length, unsettled = length_for(lambda _, iteration: max(0, 200 - iteration) / 3, rng)
    assert 200 < length < 450
    assert not unsettled


def test_chains_that_never_agree_are_named(rng):
    assert length_for(lambda chain, _: 3 * chain, rng) == (1000, ["slow"])


def test_a_length_that_was_asked_for_is_kept(rng):
    assert length_for(lambda chain, _: 3 * chain, rng, length=50) == (50, [])


@pytest.mark.parametrize("iteration", [10, 12, 16])
def test_a_fit_stopped_while_it_grows_resumes_to_the_same_draws(tmp_path, monkeypatch, iteration):
    options = SamplerOptions(warmup=WarmupSchedule(shortest=10, longest=16, settled_rhat=0))
    fit = partial(fit_small, options=options, inference={"warmup": None})
    unbroken = fit(tmp_path / "unbroken")
    assert (unbroken.status()["warmup"], unbroken.posterior.sizes["draw"]) == (16, 6)
    assert np.ptp(step_sizes(unbroken), axis=1).max() == 0, "nothing adapts after it"

    interrupt(monkeypatch, iteration, lambda: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(hpcgsm.StoppedError):
        fit(tmp_path / "stopped")
    xr.testing.assert_equal(fit(tmp_path / "stopped").posterior, unbroken.posterior)


def step_sizes(run):
    return xr.load_dataset(run.directory / "posterior.nc", group="sample_stats")["step_size"].values
