"""The warm-up that lasts until the chains have settled."""

import signal

import numpy as np
import pytest
import xarray as xr
from problems import fit_small, interrupt

import hpcgsm
from hpcgsm.config.schema import InferenceSection
from hpcgsm.mcmc.adaptation import length as warmup
from hpcgsm.mcmc.chain import Draw


def length_for(path, rng, **settings):
    """Of four chains of white noise about `path(chain, iteration)`, and the names that never settled."""
    own, iteration, unsettled = warmup.Warmup(InferenceSection(**settings), ["steady", "slow"]), 0, []
    while iteration < own.length:
        iteration += 1
        rows = [{"steady": rng.normal(), "slow": rng.normal(path(chain, iteration))} for chain in range(4)]
        unsettled = own.note(iteration, [Draw(row, {}) for row in rows])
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
    assert length_for(lambda chain, _: 3 * chain, rng, warmup=50) == (50, [])


@pytest.mark.parametrize("iteration", [10, 12, 16])
def test_a_fit_stopped_while_it_grows_resumes_to_the_same_draws(tmp_path, monkeypatch, iteration):
    for name, value in {"FIRST_LENGTH": 10, "LONGEST": 16, "SETTLED_RHAT": 0}.items():
        monkeypatch.setattr(warmup, name, value)
    unbroken = fit_small(tmp_path / "unbroken", inference={"warmup": None})
    assert (unbroken.status()["warmup"], unbroken.posterior.sizes["draw"]) == (16, 6)
    assert np.ptp(step_sizes(unbroken), axis=1).max() == 0, "nothing adapts after it"

    interrupt(monkeypatch, iteration, lambda: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(hpcgsm.StoppedError):
        fit_small(tmp_path / "stopped", inference={"warmup": None})
    xr.testing.assert_equal(fit_small(tmp_path / "stopped", inference={"warmup": None}).posterior, unbroken.posterior)


def step_sizes(run):
    return xr.load_dataset(run.directory / "posterior.nc", group="sample_stats")["step_size"].values
