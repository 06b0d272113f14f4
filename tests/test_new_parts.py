"""A law, margins and a kernel that the package has never heard of fit together, and give answers."""

import json
import math
import signal
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from known import FIELD, correlation, layout
from problems import fit_small, interrupt
from scipy.optimize import brentq
from scipy.special import ndtr

import hpcgsm
from hpcgsm.config.priors import Normal, Uniform
from hpcgsm.mcmc.kernels.base import Kernel, StepInfo, Update
from hpcgsm.mcmc.options import SamplerOptions
from hpcgsm.mcmc.state import State
from hpcgsm.model.margins.base import Levels, Margins, pool
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.catalogue import CATALOGUE
from hpcgsm.model.mixtures.variables import Variable
from hpcgsm.model.parameters import Parameter
from hpcgsm.problem.margins import MARGINS, MarginsKind


class Lognormal(Mixture):
    """R = exp(spread xi)."""

    parameters = (Parameter("spread", Uniform(lower=0, upper=2), likely=(0.1, 1)),)

    def log_scale(self, latents, values):
        return Variable(values["spread"] * latents, values["spread"] + 0 * latents, {"spread": latents})

    def tail_limits(self, rho, values, upper):
        return 0.0, 1.0


class ExponentialMargins(Margins):
    """Y = exp(centre + X)."""

    parameters = (Parameter("centre", Normal(mean=0, sd=5), lower=-math.inf, likely=(-1, 1)),)

    def to_levels(self, observed, mixture, values):
        entries, log_base = observed.entries, np.log(observed.base)
        sites, y = (own[len(own) - len(entries.days) :] for own in (entries.sites, entries.values))
        excess = np.zeros(observed.excess.shape)
        excess.ravel()[entries.slots] = np.log(y) - log_base[sites]

        def pullback(d_base, d_excess, by_day, with_jacobian):
            return {"centre": -pool(d_base.sum(axis=1, dtype=float), by_day)}

        log_jacobian = -np.bincount(entries.days, np.log(y), len(excess))
        return Levels(log_base - values["centre"], excess, log_jacobian, pullback)

    def to_data(self, x, mixture, values):
        return np.exp(values["centre"] + x)

    def to_x(self, y, mixture, values):
        return np.log(np.where(np.isfinite(y), y, np.nan)) - values["centre"]


@dataclass(frozen=True)
class SweepInfo(StepInfo):
    coordinate: int = 0


@dataclass(frozen=True)
class Sweep(Kernel):
    """Metropolis on one coordinate at a time. Its memory is whose turn it is, and its tuning each one's step."""

    name = "sweep"
    first_step: float = 0.2

    def initial(self, model, momenta, rng):
        return 0, np.full(model.dimension, self.first_step)

    def step(self, state, target, metric, tuning, rng):
        start, turn = state
        end = target.propose(start.position + np.eye(len(tuning))[turn] * tuning * rng.standard_normal(), start)
        chance = math.exp(min(end.log_ratio(start), 0)) if end else 0.0
        return State(end if rng.random() < chance else start, (turn + 1) % len(tuning)), SweepInfo(chance, None, turn)

    def export(self, memory, tuning):
        return {"turn": memory, "steps": tuning}

    def restore(self, model, arrays):
        return int(arrays["turn"]), arrays["steps"]


def adapt_sweep(tuning, info, stage):
    surplus = np.eye(len(tuning))[info.coordinate] * (info.acceptance_probability - 0.44)
    return tuning * np.exp(stage.step_rate * surplus)


SWEEPING = SamplerOptions(updates=(Update(Sweep(), adapt_sweep),))
SITES, DAYS, TRUTH = layout(6), 400, {"spread": 0.4, "centre": 1.0}


@pytest.fixture(scope="module", autouse=True)
def registered():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(CATALOGUE, "lognormal", Lognormal)
        patch.setitem(MARGINS, "exponential", MarginsKind(lambda *_: (ExponentialMargins(), []), needs_mcmc=True))
        yield


def simulated(rng):
    z = rng.multivariate_normal(np.zeros(len(SITES)), correlation(SITES), DAYS)
    values = np.exp(TRUTH["centre"] + rng.lognormal(0, TRUTH["spread"], (DAYS, 1)) * z)
    return pd.DataFrame(values, pd.date_range("2001", periods=DAYS), SITES.index)


VALUES = simulated(np.random.default_rng(0))


def fit(directory, options=None, **inference):
    return fit_small(
        directory,
        options=options,
        data={"values": VALUES, "sites": SITES},
        model={"name": "lognormal"},
        margins={"kind": "exponential"},
        field={"kind": "powered-exponential"},
        fixed=FIELD,
        inference=inference,
        sampler={"cycles": 4},
    )


@pytest.fixture(scope="module")
def swept(registered, tmp_path_factory):
    return fit(tmp_path_factory.mktemp("swept"), SWEEPING, warmup=60, draws=500)


def test_both_kernels_find_the_same_posterior_about_the_truth(swept, tmp_path):
    ours, usual = swept.summary, fit(tmp_path, warmup=60, draws=300).summary
    assert set(ours.index) == TRUTH.keys()
    assert min(ours["ess_bulk"].min(), usual["ess_bulk"].min()) > 50
    assert ((ours["estimate"] - pd.Series(TRUTH)).abs() < 4 * ours["sd"]).all()
    error = np.sqrt(sum(own["sd"] ** 2 / own["ess_bulk"] for own in (ours, usual)))
    assert ((ours["estimate"] - usual["estimate"]).abs() < 4 * error).all()


def test_return_levels_match_quadrature(swept):
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)

    def level(spread, centre):
        def surplus(x):
            return weights @ ndtr(-x * np.exp(-spread * nodes)) / weights.sum() - 1 / (2 * 365.25)

        return np.exp(centre + brentq(surplus, 0, 50))

    expected = np.vectorize(level)(swept.posterior["spread"], swept.posterior["centre"]).mean()
    table = hpcgsm.return_levels(swept, [2], draws=1000, quiet=True)[0]
    np.testing.assert_allclose(table["estimate"], expected, rtol=1e-3)


def test_the_other_answers(swept):
    new, days = SITES[["x", "y"]].mean().to_frame("middle").T, 4000
    logs = np.log(hpcgsm.simulate(swept, days, sites=new, quiet=True).values)
    assert abs(logs.mean() - TRUTH["centre"]) < 4 * np.hypot(logs.std() / days**0.5, swept.summary["sd"]["centre"])
    storm, calm = (f"{day:%F}" for day in (VALUES.min(axis=1).idxmax(), VALUES.max(axis=1).idxmin()))
    chances = hpcgsm.predict(swept, [storm, calm], sites=new, samples=200, quiet=True).set_index("day")
    assert chances["p_above_threshold"][calm] < 0.3 < 0.7 < chances["p_above_threshold"][storm]
    assert np.isfinite(hpcgsm.compare(swept, days=2, quiet=True)["score"]).all()
    page = hpcgsm.report(swept, quiet=True).read_text("utf-8")
    assert all(name in page for name in (*TRUTH, "No: the rarer an event"))


def test_the_run_records_the_kernel(swept):
    (recorded,) = json.loads((swept.directory / "run.json").read_text())["sampler_options"]["updates"]
    assert recorded == [{"kind": "Sweep", "first_step": 0.2}, "adapt_sweep"]


def test_a_stopped_fit_resumes_to_the_same_draws(swept, tmp_path, monkeypatch):
    interrupt(monkeypatch, 31, lambda: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(hpcgsm.StoppedError):
        fit(tmp_path, SWEEPING, warmup=60, draws=5)
    xr.testing.assert_equal(fit(tmp_path, SWEEPING, warmup=60, draws=5).posterior, swept.posterior.isel(draw=slice(5)))
