import re

import pytest
from problems import fit_small, small_problem

import hpcgsm
from hpcgsm.fitting import leader
from hpcgsm.fitting.memory import MemoryNeed, memory_need, shortage
from hpcgsm.problem.sampler import sampler_options

NEED = MemoryNeed(of_leader=2e9, of_each_rank=1e9, divided=40e9)


def nodes(count, size, ranks=1):
    return [(f"node{node}", size) for node in range(count) for _ in range(ranks)]


def test_the_nodes_that_it_names_are_just_enough():
    count = int(re.search(r"take (\d+) such nodes", shortage(NEED, nodes(1, 10e9)))[1])
    assert shortage(NEED, nodes(count, 10e9)) is None
    assert "node0" in shortage(NEED, nodes(count - 1, 10e9))


def test_the_ranks_that_it_names_are_just_few_enough():
    ranks = int(re.search(r"at most (\d+) ranks", shortage(NEED, nodes(1, 48.5e9, 32)))[1])
    assert shortage(NEED, nodes(1, 48.5e9, ranks)) is None
    assert shortage(NEED, nodes(1, 48.5e9, ranks + 1))


def test_no_number_of_nodes_helps_rank_0():
    assert "On any number of ranks" in shortage(NEED, nodes(1000, 2.5e9))


def test_a_fit_too_large_is_refused_before_it_writes(monkeypatch, tmp_path):
    need = memory_need(problem := small_problem(), sampler_options(problem)).on_node(1, 1)
    monkeypatch.setattr(leader, "machine", lambda: ("small", int(0.9 * need)))
    with pytest.raises(hpcgsm.InputError, match="GB on small"):
        fit_small(tmp_path / "run")
    assert not (tmp_path / "run").exists()
