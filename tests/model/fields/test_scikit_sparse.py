"""Both interfaces of scikit-sparse are tested, and `doctor` notices one that does not work."""

import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import pytest
from problems import ROOT
from processes import IN_CI

from hpcgsm.base.errors import HpcgsmError
from hpcgsm.cli.doctor import doctor
from hpcgsm.model.fields import cholesky
from hpcgsm.model.fields.factorisers import factor_by_superlu

PYTHON_WITH_05 = Path(sys.prefix) / "scikit-sparse-0.5" / "bin" / "python"


@pytest.mark.skipif(not IN_CI, reason="outside CI, the tests' own environment may have either version, or none")
def test_the_other_tests_use_version_04():
    assert version("scikit-sparse").startswith("0.4.")


@pytest.mark.skipif(not (IN_CI or PYTHON_WITH_05.exists()), reason="scripts/setup-scikit-sparse-tests has not been run")
def test_version_05_passes_the_same_tests():
    def run(*arguments):
        variables = os.environ | {"CI": "true"}  # The tests then fail where they would skip.
        done = subprocess.run([PYTHON_WITH_05, *arguments], cwd=ROOT, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    assert run("-c", "import sksparse; print(sksparse.__version__)").startswith("0.5.")
    run("-m", "pytest", "--noconftest", "-p", "no:cacheprovider", "tests/model/fields/test_factorisers.py")


def test_doctor_passes_a_back_end_that_works(backend, capsys):
    doctor()
    assert {"cholmod": "CHOLMOD", "scipy": "SuperLU"}[backend] in capsys.readouterr().out


def test_doctor_fails_a_scikit_sparse_with_an_unknown_interface(monkeypatch, capsys):
    monkeypatch.delenv("HPCGSM_CHOLESKY", raising=False)
    monkeypatch.setattr(cholesky, "_cholmod", SimpleNamespace)
    with pytest.raises(HpcgsmError, match="set HPCGSM_CHOLESKY=scipy"):
        doctor()
    assert "FAILED" in capsys.readouterr().out
    monkeypatch.setenv("HPCGSM_CHOLESKY", "scipy")
    doctor()
    assert "FAILED" not in capsys.readouterr().out


def test_doctor_fails_a_wrong_factor(monkeypatch):
    monkeypatch.setenv("HPCGSM_CHOLESKY", "scipy")
    monkeypatch.setattr(cholesky, "factor_by_superlu", lambda matrix: factor_by_superlu(1.001 * matrix))
    with pytest.raises(HpcgsmError, match="solution of a small system was wrong"):
        doctor()
