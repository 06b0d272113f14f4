"""Every alternative that a refusal offers leads to a problem that builds, and no refusal goes untried."""

import ast
import itertools
import sys
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from following import alternatives, followed
from problems import small_data, uniform

import hpcgsm
from hpcgsm.base.errors import InputError
from hpcgsm.config import advice
from hpcgsm.data.dataset import load_dataset
from hpcgsm.estimators import requirements
from hpcgsm.problem import geometry, suitability
from hpcgsm.problem import margins as build
from hpcgsm.problem.build import build_problem
from hpcgsm.problem.configuration import load_config

PACKAGE = Path(hpcgsm.__file__).parent
LAWS = "shot", "stable", "hot", "lsm1"
MARGINS = None, "linear", "identity", "uniform", "ranks", "gpd", "gev", "egpd"
METHODS = "mcmc", "two-step", "likelihood", "censored"
FIELDS = None, "spde", "matern", "powered-exponential"
FAR = {"distribution": "uniform", "lower": 2, "upper": 3}
MOST_CENSORED_SITES, MOST_SQUARED_SITES = 5, 6  # in place of the true limits, so that small data pass them

# `data.values` names one of the data sets below.
OPTIONS = [
    {},
    {"data.threshold": "none"},
    {"data.threshold": 0.7},
    {"data.standardize": "median-iqr"},
    *({"data.values": name} for name in ("negative", "dry", "twins", "pair", "many", "very many")),
    {"data.values": "dry", "data.threshold": "none", "inference.bootstrap": 2},
    {"data.values": "many and dry"},
    {"data.values": "twins", "fixed.ratio": 1},
    {"data.values": "line", "field.anisotropic": True},
    {"data.values": "very many", "field.algebra": "dense"},
    {"data.resolution": 0.01, "margins.smoothing": "blocks"},
    {"data.resolution": 0.01},
    {"model.knots": 9},
    {"model.knots": "empty.csv"},
    {"model.phi_knots": 9},
    {"model.radius": "estimate"},
    {"model.radius": 0.001, "model.knots": 2},
    {"model.radius": 2, "model.radius_weight": 0.5},
    {"model.radius": 2, "fixed.radius": 2},
    {"model.estimate": ["smoothness"]},
    {"model.estimate": ["beta"], "fixed.beta": 1},
    {"field.algebra": "sparse"},
    {"field.algebra": "sequential"},
    {"field.kind": "vecchia"},
    {"field.kind": "vecchia", "field.algebra": "dense"},
    {"field.mesh_edge": 1e-9},
    {"field.mesh_edge": 2e-4},
    {"field.mesh_extension": 1e30},
    {"margins.covariates": ["elev"]},
    {"margins.splines": 9},
    {"margins.constant": ["shap"], "margins.site_effects": ["kappa"]},
    {"margins.joint": True, "margins.zero_limit": 0.2},
    {"margins.joint": False},
    {"inference.resampling": "fast", "inference.bootstrap": 2},
    {"inference.null_bootstrap": 2},
    {"inference.null_bootstrap": 2, "fixed.beta": 1, "priors.beta": FAR},
    {"inference.profile": ["rang"]},
    {"inference.profile": {"range": [-1]}},
    {"fixed.ratio": 1, "fixed.smoothness": 2},
    {"fixed.range": [1, 2]},
    {"fixed.range": 1, "fixed.gamma": 2},
    {"fixed.margin_scale": -1},
    {"fixed.margin_shape": -5},
    {"priors.ratio": FAR},
    {"priors.coefficients": FAR},
]
TREND = {"margins.trend": ["year"]}
IN_TIME = [
    TREND,
    TREND | {"data.values": "undated"},
    {"margins.trend": ["year", "year"]},
    {"margins.change": "shift"},
    TREND | {"data.values": "years", "margins.change": "shift"},
    {"data.values": "years", "margins.season": 1},
    {"fixed.persistence": 1.5},
    {"model.persistence": True, "data.days_per_year": 1, "data.values": "undated"},
    TREND | {"data.values": "negative years", "margins.change": "scale", "data.threshold": 0.5},
    TREND | {"data.values": "dry years", "margins.change": "scale", "data.threshold": 0.1},
]


def data_sets():
    values, sites = small_data(7, 40, gaps=0)
    inside, dry = uniform(values), uniform(values).where(values > 2.5, 0)
    found = {"inside": (inside, sites, 4), "negative": (values - 3, sites, 4), "dry": (dry, sites, 4)}
    found |= {"pair": (inside, sites, 2), "many": (inside, sites, 6), "very many": (inside, sites, 7)}
    found |= {"many and dry": (dry, sites, 6), "line": (inside, sites.assign(y=sites["x"]), 4)}
    found["twins"] = inside, sites.iloc[[0, 0, 1, 2, 3]].set_axis(sites.index[:5]), 5
    found["undated"], years = (inside.reset_index(drop=True), sites, 4), pd.date_range("1971", periods=40, freq="YS")
    for name, own in {"years": inside, "negative years": values - 3, "dry years": dry}.items():
        found[name] = own.set_axis(years), sites, 4
    return {
        name: load_dataset(load_config({"data": {"values": own.iloc[:, :count], "sites": table[:count]}}).data)
        for name, (own, table, count) in found.items()
    }


def settings_of(law, margins, method, field, options):
    keys = {"data.values": "inside", "model.name": law, "inference.method": method}
    settings = {}
    for name, value in (keys | {"margins.kind": margins, "field.kind": field} | options).items():
        if value is not None:
            section, key = name.split(".")
            settings.setdefault(section, {})[key] = value
    return settings


def cases():
    """Every option with every law, margins and method. The fields take turns, and with no option all are tried."""
    for law, margins, method, field in itertools.product(LAWS, MARGINS, METHODS, FIELDS):
        yield settings_of(law, margins, method, field, {})
    for turn, options in enumerate(OPTIONS):
        for (i, law), (j, margins), (k, method) in itertools.product(*map(enumerate, (LAWS, MARGINS, METHODS))):
            yield settings_of(law, margins, method, FIELDS[(turn + i + j + k) % len(FIELDS)], options)
    for options, margins, method in itertools.product(IN_TIME, MARGINS, METHODS):
        yield settings_of("hot", margins, method, "matern", options)


class User:
    """Follows every alternative, and notes where in the source each refusal that it was shown came from."""

    def __init__(self):
        self.data = data_sets()
        self.sources = {}
        self.reached = set()
        self._outcomes = {}

    def outcome(self, settings):
        """The stage that refuses the settings and its message, or None if the problem builds."""
        key = repr(sorted((name, key, repr(own)) for name, keys in settings.items() for key, own in keys.items()))
        if key not in self._outcomes:
            stage, self.sources, self._outcomes[key] = "settings", {}, None
            try:
                config, stage = load_config(settings), "data"
                build_problem(config, self.data[settings["data"]["values"]])
            except InputError as error:
                self._outcomes[key] = stage, str(error)
                self.reached |= {source for reason, source in self.sources.items() if reason in str(error)}
        return self._outcomes[key]

    def follow(self, settings, earlier=()):
        if not (outcome := self.outcome(settings)):
            return
        stage, message = outcome
        story = settings, *earlier, message
        assert message not in earlier, story
        assert not (earlier and stage == "settings"), story
        assert alternatives(message), story
        for sentence in alternatives(message):
            self.follow(followed(settings, sentence), (*earlier, message))


@pytest.fixture
def user(monkeypatch, tmp_path):
    def noted(self, reason, *remedies):
        caller = sys._getframe(1)
        user.sources.setdefault(reason, (Path(caller.f_code.co_filename), caller.f_lineno))
        original(self, reason, *remedies)

    user, original = User(), advice.Refusal.__init__
    monkeypatch.setattr(advice.Refusal, "__init__", noted)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty.csv").write_text("x,y\n")
    return user


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(requirements, "MOST_CENSORED_SITES", MOST_CENSORED_SITES)
    monkeypatch.setattr("hpcgsm.problem.algebra.MOST_WHOLE_SITES", MOST_SQUARED_SITES)
    monkeypatch.setattr(geometry, "MOST_VERTICES", 2600)
    monkeypatch.setattr(suitability, "MOST_SQUARED_SITES", MOST_SQUARED_SITES)


@pytest.fixture
def remembered(monkeypatch):
    """Thousands of problems share a few meshes and first fits of the margins, which take most of the time."""

    def remembering(function, key_of):
        results = {}

        def remember(*arguments):
            if (key := key_of(*arguments)) not in results:
                results[key] = function(*arguments)
            return results[key]

        return remember

    def key_of_fit(margins, observed, blocks):
        return repr((margins.terms, margins.fixed)), observed.values.tobytes(), observed.threshold.tobytes(), not blocks

    monkeypatch.setattr(build, "fit_margins", remembering(build.fit_margins, key_of_fit))
    monkeypatch.setattr(
        geometry, "build_mesh", remembering(geometry.build_mesh, lambda at, *rest: (at.tobytes(), rest))
    )
    monkeypatch.setattr(geometry, "SpdeField", remembering(geometry.SpdeField, lambda _, __, mesh, at: (id(mesh), at)))


@cache
def calls(name):
    """The file and the line of every call of this name in the package."""
    return {
        (path, node.lineno)
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == name
    }


@pytest.mark.usefixtures("small_limits", "remembered")
def test_all_advice_leads_to_a_problem_that_builds(user):
    for settings in cases():
        user.follow(settings)
    unreached = {source for source in calls("Refusal") - user.reached if source[0].name != "advice.py"}
    assert not unreached, "Add to OPTIONS the settings that these refuse."


def test_no_refusal_of_settings_gives_its_advice_in_free_text():
    guarded = [PACKAGE / "estimators" / "requirements.py", *(PACKAGE / "problem").glob("*.py")]
    guarded.remove(PACKAGE / "problem" / "given.py")  # it serves a simulation, and no fit
    lines = [path.read_text().splitlines()[line - 1] for path, line in calls("InputError") if path in guarded]
    # Two pass the refusals on, one is about a place at which to predict, and one about a misspelt name.
    exempt = "explain(", "*found", "beyond the reach", "there are no margins"
    assert [line for line in lines if not any(words in line for words in exempt)] == []


@pytest.mark.parametrize(
    ("law", "margins", "method", "options"),
    [
        ("lsm1", "egpd", "two-step", {"data.values": "dry"}),
        ("hot", "gpd", "likelihood", {}),
        ("hot", "ranks", "censored", {"data.values": "very many", "inference.bootstrap": 2}),
        ("hot", None, "likelihood", {"data.values": "twins", "fixed.ratio": 1}),
        ("stable", "linear", "two-step", {"data.threshold": 0.7, "inference.profile": ["range"]}),
    ],
)
def test_one_piece_of_advice_names_all_that_has_to_change(user, monkeypatch, law, margins, method, options):
    monkeypatch.setattr(requirements, "MOST_CENSORED_SITES", MOST_CENSORED_SITES)
    settings = settings_of(law, margins, method, None, options)
    offered = alternatives(user.outcome(settings)[1])
    assert offered
    assert [user.outcome(followed(settings, sentence)) for sentence in offered] == [None] * len(offered)


def test_the_finest_mesh_that_is_advised_is_allowed(user):
    for name in user.data:
        message = user.outcome(settings_of("hot", None, "mcmc", None, {"data.values": name, "field.mesh_edge": 1e-9}))[
            1
        ]
        finest = float(message.partition("at least ")[2].split()[0])
        assert 1 <= finest / (1e-4 * user.data[name].sites.diameter) < 1.02
