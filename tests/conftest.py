import os

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  (loads its BLAS, so that the limit below reaches it)
from problems import fit_small, write_tiled_run
from threadpoolctl import threadpool_limits

import hpcgsm
from hpcgsm import _native


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    return fit_small(tmp_path_factory.mktemp("unbroken"))


@pytest.fixture(scope="session")
def alone(tmp_path_factory):
    """The posterior of `write_tiled_run`, with more draws than any test on several ranks makes."""
    return hpcgsm.fit(write_tiled_run(tmp_path_factory.mktemp("alone"), draws=120), quiet=True).posterior


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=_native.instruction_sets())
def every_instruction_set(request):
    """Of those that this processor has, the portable fallback included."""
    best = _native.instruction_set()
    _native.use_instruction_set(request.param)
    yield
    _native.use_instruction_set(best)


@pytest.fixture(params=["cholmod", "scipy"])
def backend(request, monkeypatch):
    if request.param == "cholmod" and not os.environ.get("CI"):
        pytest.importorskip("sksparse.cholmod")
    monkeypatch.setenv("HPCGSM_CHOLESKY", request.param)
    return request.param
