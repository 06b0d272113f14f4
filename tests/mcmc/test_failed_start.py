"""What is said of a chain whose posterior cannot be computed."""

import pytest
from problems import fit_small

import hpcgsm


def test_a_chain_that_cannot_start_is_not_given_an_iteration(tmp_path):
    with pytest.raises(hpcgsm.HpcgsmError, match=r"where chain 0 starts\."):
        fit_small(tmp_path, fixed={"gamma": 0.001})
