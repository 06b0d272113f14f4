"""What Intel MPI is told before it starts. A stand-in takes its place, and folders take that of SLURM's files."""

import os
from types import SimpleNamespace

import pytest

from hpcgsm.parallel import library, world

VARIABLE = "I_MPI_PMI_LIBRARY"
UNDER_SRUN = {"PMI_JOBID": "7.0", "PMI_RANK": "0"}


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives the variable's value at the moment when MPI starts."""
    files = {"bin/srun": b"", "lib64/libpmi2.so": b"PMI2_Init PMIx_Init", "lib/libpmi2.so.0": b"PMI2_Init"}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_bytes(content)
        (tmp_path / name).chmod(0o755)

    def start(vendor, variables):
        seen = []
        mpi = SimpleNamespace(
            get_vendor=lambda: (vendor, (2021, 9, 0)),
            THREAD_FUNNELED=1,
            Init_thread=lambda _: seen.append(os.environ.get(VARIABLE)),
        )
        monkeypatch.setattr(library, "import_mpi", lambda: mpi)
        monkeypatch.setattr(os, "environ", {"PATH": str(tmp_path / "bin"), **variables})
        world._start(mpi)
        return seen[0]

    return start


def test_under_srun_it_is_given_the_library_of_slurm_and_not_that_of_pmix(start, tmp_path):
    assert start("Intel MPI", UNDER_SRUN) == str(tmp_path / "lib" / "libpmi2.so.0")
    assert library.srun_kind() == "pmi2"
    assert VARIABLE in world._advice()


@pytest.mark.parametrize(
    ("vendor", "variables"),
    [("MPICH", UNDER_SRUN), ("Intel MPI", UNDER_SRUN | {"MPI_LOCALNRANKS": "2"}), ("Intel MPI", {})],
)
def test_other_libraries_and_other_launchers_are_left_alone(start, vendor, variables):
    assert start(vendor, variables) is None


@pytest.mark.parametrize(("name", "kind"), [("libpmi2.so", "pmi2"), ("libpmix.so.2", "pmix"), ("libpmi.so", None)])
def test_a_library_that_the_site_has_named_stays_and_decides_the_kind(start, name, kind):
    assert start("Intel MPI", UNDER_SRUN | {VARIABLE: f"/site/{name}"}) == f"/site/{name}"
    assert library.srun_kind() == kind
