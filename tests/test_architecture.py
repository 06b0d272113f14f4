"""The rules of docs/architecture.md that can be read off the source."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from likelihoods import CASES
from problems import ROOT, small_problem

import hpcgsm
from hpcgsm.model.margins.base import Margins
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.catalogue import CATALOGUE
from hpcgsm.problem.margins import MARGINS

PACKAGE = Path(hpcgsm.__file__).parent
LAYERS = [
    *("base", "parallel", "config", "data", "model", "likelihood", "mcmc", "estimators"),
    *("problem", "store", "robust", "analysis", "slurm", "fitting", "recommend", "reporting", "cli"),
]
SOURCES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for path in PACKAGE.glob("*/**/*.py")
}


def imported(tree):
    """The package's modules that it imports anywhere, inside functions and for type checking too."""
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "A relative import would pass unseen."
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return {name.removeprefix("hpcgsm.") for name in names if name.startswith("hpcgsm.")} & SOURCES.keys()


IMPORTS = {name: imported(tree) - {name} for name, tree in SOURCES.items()}


def layer(module):
    return LAYERS.index(module.partition(".")[0])


def test_imports_point_one_way():
    assert "model.model" in IMPORTS["mcmc.chain"]
    assert [(name, other) for name, own in IMPORTS.items() for other in own if layer(other) > layer(name)] == []


def test_no_modules_import_each_other_in_a_circle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == SOURCES.keys()


def test_the_manual_lists_the_folders_in_that_order():
    rows = re.findall(r"^\| `hpcgsm/(\w+)/`", (ROOT / "docs" / "architecture.md").read_text("utf-8"), re.MULTILINE)
    assert rows == LAYERS


@pytest.mark.parametrize("folder", ["hpcgsm", "native", "benchmarks"])
def test_no_source_lies_loose(folder):
    loose = [path.name for path in (ROOT / folder).iterdir() if path.suffix in (".py", ".cpp", ".hpp")]
    assert set(loose) <= {"__init__.py", "__main__.py"}


def subclasses(base):
    return {own for child in base.__subclasses__() for own in (child, *subclasses(child))}


@pytest.fixture(scope="module")
def names_of_parts():
    """Those of every kind of margins, every law and every parameter, and of their classes."""
    models = [small_problem(**sections).model for sections in CASES.values()]
    parts = [part for model in models for part in (model.mixture, model.field, model.margins)]
    declared = [
        own for part in (*parts, *CATALOGUE.values()) for own in (*part.parameters, *getattr(part, "vectors", ()))
    ]
    classes = {own.__name__ for own in subclasses(Margins) | subclasses(Mixture) if own.__module__.startswith("hpcgsm")}
    return {*CATALOGUE, *MARGINS, *classes, *(own.name for own in declared)}


def knowledge(tree, names):
    """The lines that use one of those classes, or have one of those names as a string."""
    words = [(node, getattr(node, "id", getattr(node, "value", None))) for node in ast.walk(tree)]
    return [
        (node.lineno, word)
        for node, word in words
        if isinstance(word, str) and word in names and (isinstance(node, ast.Constant) or word[0].isupper())
    ]


def test_that_search_finds_each_kind_of_knowledge(names_of_parts):
    code = 'isinstance(margins, LinearMargins)\nname == "shot"\nvalues["mu"]\nkind in ("gpd",)\nrange(tau)'
    assert sorted(line for line, _ in knowledge(ast.parse(code), names_of_parts)) == [1, 2, 3, 4]


def test_the_sampler_and_the_answers_know_no_part_by_name(names_of_parts):
    general = [
        name for name in SOURCES if name.partition(".")[0] in ("likelihood", "mcmc", "robust", "analysis", "reporting")
    ]
    assert {name: found for name in general if (found := knowledge(SOURCES[name], names_of_parts))} == {}
