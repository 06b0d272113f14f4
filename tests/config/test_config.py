"""From settings to a model, and the message for each setting that makes none."""

import numpy as np
import pytest
from problems import small_problem, write_small_run

from hpcgsm.base.errors import InputError
from hpcgsm.config.priors import Gamma, Normal, Uniform
from hpcgsm.config.schema import walltime_seconds
from hpcgsm.problem.configuration import load_config


def test_paths_are_relative_to_the_file_and_overrides_are_toml(tmp_path):
    overrides = ["inference.seed=7", 'margins.covariates=["x", "y"]', "model.name=hot", "fixed.beta = 1"]
    config = load_config(write_small_run(tmp_path), overrides)
    assert (config.data.values, config.run.directory) == (str(tmp_path / "values.csv"), str(tmp_path / "run"))
    assert (config.inference.seed, config.margins.covariates) == (7, ["x", "y"])
    assert (config.model.name, config.fixed) == ("hot", {"beta": 1})


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("data.treshold=0.9", "data.treshold: unknown key. Did you mean 'threshold'"),
        ("infrence.seed=1", "Did you mean 'inference'"),
        ("model.chains=1", "Did you mean 'inference.chains'"),
        ("data.threshold=95", "data.threshold: should be less than 1, or should be 'none'"),
        ("inference.chains=0", "inference.chains: should be greater than 0"),
        ("inference.draws=1.5", "integer"),
        ("fixed.tau=nan", "finite"),
        ("run.walltime=12h", "HH:MM:SS"),
        ("priors.tau={distribution='gamma', shape=1}", "priors.tau.rate: this is required"),
        ("priors.tau={distribution='uniform', lower=2, upper=1}", "lower must be below upper"),
        ("seed", "section.key=VALUE"),
    ],
)
def test_a_bad_key_or_value_is_named(tmp_path, override, message):
    with pytest.raises(InputError, match=message):
        load_config(write_small_run(tmp_path), [override])


def test_an_unreadable_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*absent"):
        load_config(tmp_path / "absent.toml")
    (tmp_path / "bad.toml").write_text("[data]\nvalues = v.csv\n")
    with pytest.raises(InputError, match=r"not valid TOML.*line 2"):
        load_config(tmp_path / "bad.toml")


def test_walltimes_are_read_as_slurm_reads_them():
    assert (walltime_seconds("36:00:05"), walltime_seconds("2-01:30:00")) == (129_605, 178_200)


def test_default_priors_are_the_papers():
    problem = small_problem()
    assert {parameter.name: parameter.prior for parameter in problem.model.scalars} == {
        "gamma": Uniform(lower=0, upper=50),
        "range": Uniform(lower=0, upper=2 * problem.dataset.sites.diameter),
        "ratio": Uniform(lower=0, upper=1),
        "tau": Gamma(shape=0.1, rate=0.1),
        "tau_mu": Gamma(shape=0.1, rate=0.1),
    }
    assert problem.model.margins.coefficient_prior == Normal(mean=0, sd=100)
    assert problem.model.fixed == {"beta": 0, "smoothness": 1, "radius": problem.knots.radius}


def test_shot_with_beta_above_zero_keeps_gamma_from_one():
    assert small_problem(fixed={"beta": 0.5}).model.scalars[0].support == (1, 50)


def test_knots_can_come_from_a_file(tmp_path):
    (tmp_path / "knots.csv").write_text("y,x\n0.1,0.2\n0.9,0.7\n")
    knots = small_problem(model={"knots": tmp_path / "knots.csv"}).knots
    np.testing.assert_array_equal(knots.coordinates, [[0.2, 0.1], [0.7, 0.9]])


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"model": {"name": "shoot"}}, "Did you mean 'shot'"),
        ({"model": {"name": "stable"}, "margins": {"kind": "linear"}}, 'is a copula.*"ranks"'),
        ({"model": {"name": "lm1"}, "margins": {"kind": "gpd"}, "data": {"threshold": "none"}}, '"egpd"'),
        ({"model": {"name": "lm1"}, "margins": {"kind": "uniform"}}, 'between 0 and 1.*"ranks"'),
        ({"model": {"name": "lm1"}, "margins": {"kind": "egpd"}}, "values of 0 or more"),
        ({"model": {"name": "lm1"}, "margins": {"kind": "ranks", "covariates": ["x"]}}, "no parameters"),
        ({"model": {"name": "lm1"}, "margins": {"kind": "gev", "constant": ["shap"]}}, "Did you mean 'shape'"),
        ({"model": {"name": "lm1"}, "margins": {"kind": "gev"}, "fixed": {"margin_scale": -1}}, "above 0"),
        ({"model": {"name": "hot", "radius": "estimate"}}, "no radius"),
        ({"model": {"phi_knots": 3}}, "has no phi"),
        ({"margins": {"splines": 5}}, "not linear"),
        ({"fixed": {"aspect": 2}}, "takes no 'aspect'"),
        ({"field": {"kind": "powered-exponential"}, "fixed": {"smoothness": 2.5}}, r"must lie in \(0, 2\]"),
        ({"model": {"knots": 7}}, "only 6 places"),
        ({"model": {"radius": 0.01}}, "no knot reaches"),
        ({"margins": {"covariates": ["elevation"]}}, "Did you mean 'elev'"),
        ({"fixed": {"rang": 1}}, "Did you mean 'range'"),
        ({"fixed": {"ratio": 1}}, r"must lie in \(0, 1\)"),
        ({"fixed": {"beta": -1}}, "must lie in"),
        ({"fixed": {"beta": 1, "gamma": 0.5}}, "undefined"),
        ({"fixed": {"mu": [1, 2]}}, "or 6 of them"),
        ({"fixed": {"smoothness": 2}, "field": {"kind": "spde"}}, "has smoothness 1"),
        ({"fixed": {"gamma": 2}, "model": {"name": "gaussian"}}, "takes no 'gamma'"),
        ({"priors": {"ratio": {"distribution": "uniform", "lower": 2, "upper": 3}}}, "allows no value"),
        ({"priors": {"beta": {"distribution": "uniform", "lower": 0, "upper": 3}}}, 'Add "beta" to model.estimate'),
    ],
)
def test_a_model_that_makes_no_sense_is_refused(sections, message):
    with pytest.raises(InputError, match=message):
        small_problem(**sections)
