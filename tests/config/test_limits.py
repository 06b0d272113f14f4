"""Every count has a limit, which the manual states and which is enforced before any work."""

import re
import typing
from types import SimpleNamespace

import pytest
from problems import ROOT, small_problem

from hpcgsm.base.errors import InputError
from hpcgsm.config.limits import MOST
from hpcgsm.config.schema import Config, FieldSection
from hpcgsm.model.fields.mesh import build_mesh
from hpcgsm.problem import geometry
from hpcgsm.problem.configuration import load_config


def takes_a_whole_number(annotation):
    parts = () if typing.get_origin(annotation) in (list, dict) else typing.get_args(annotation)
    return annotation is int or any(map(takes_a_whole_number, parts))


COUNTS = [
    f"{name}.{key}"
    for name, section in Config.model_fields.items()
    for key, field in getattr(section.annotation, "model_fields", {}).items()
    if takes_a_whole_number(field.annotation)
]


def with_count(name, value):
    section, key = name.split(".")
    settings = {"data": {}, "model": {"name": "hot"}, "margins": {"kind": "gev"}, "inference": {"method": "likelihood"}}
    if section == "model":
        settings = {"data": {}, "model": {"name": "stable"}}
    return settings | {section: settings.get(section, {}) | {key: value}}


@pytest.mark.parametrize("name", COUNTS)
def test_every_count_is_refused_when_huge_but_can_be_read_from_a_stored_run(name):
    with pytest.raises(InputError, match=rf"{name} (can be at most|must be below) \d"):
        load_config(with_count(name, 10**200))
    Config.model_validate(with_count(name, 10**200))


@pytest.mark.parametrize(("name", "most"), MOST.items())
def test_a_limit_is_where_the_manual_says(name, most):
    limits = (ROOT / "docs" / "configuration.md").read_text().partition("## Limits")[2]
    assert re.search(rf"^\| {most:,} \|.*`{name}`", limits, re.MULTILINE)
    load_config(with_count(name, most))
    with pytest.raises(InputError, match=f"{name} can be at most {most:,}"):
        load_config(with_count(name, most + 1))


def test_a_long_profile_and_a_large_grid_are_refused():
    with pytest.raises(InputError, match="at most 100,000 values"):
        load_config(with_count("inference.profile", {"gamma": [1.0] * 60_000, "range": [1.0] * 60_000}))
    with pytest.raises(InputError, match="at most 100,000 cells"):
        load_config(with_count("slurm.grid", {f"fixed.{name}": list(range(100)) for name in "abcde"}))


def test_a_huge_mesh_is_refused_before_it_is_built(monkeypatch, rng):
    monkeypatch.setattr(geometry, "build_mesh", None)
    places = rng.random((60_000, 2))
    sites = SimpleNamespace(coordinates=places, ids=range(len(places)), diameter=2**0.5)
    with pytest.raises(InputError, match="at most 10,000,000"):
        geometry.make_mesh(FieldSection(mesh_edge=1.5e-4), sites)


@pytest.mark.parametrize("key", ["mesh_edge", "mesh_extension"])
def test_a_mesh_of_absurd_lengths_is_refused(key):
    with pytest.raises(InputError, match=f"field.{key} can be at most"):
        small_problem(field={"kind": "spde", key: 1e12})


@pytest.mark.parametrize(("sites", "edge"), [(5, 1e-4), (60, 2e-3), (3000, 1e-2)])
def test_the_size_of_a_mesh_is_foreseen_within_a_factor_of_two(rng, sites, edge):
    places = rng.random((sites, 2))
    assert 0.5 < geometry.expected_vertices(places, edge, 2) / build_mesh(places, edge, 2).triangulation.nvertices < 2
