"""The package installs and runs outside the checkout."""

import shutil
import subprocess
import sys
import sysconfig

import pytest
from problems import ROOT, write_small_run

pytestmark = pytest.mark.packaging


def run(*arguments, **options):
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_installs_and_fits(requirement, directory, *options):
    """The environment borrows this one's libraries, but not the path files that lead to the checkout."""
    environment = directory / "environment"
    run(sys.executable, "-m", "venv", "--without-pip", environment)
    python = environment / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", *options, requirement)
    (packages,) = environment.glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    assert run(python, "-c", "import hpcgsm._native as m; print(m.__file__)", cwd=directory).startswith(
        str(environment)
    )
    assert "compiler default" in run(environment / "bin" / "hpcgsm", "doctor", cwd=directory)
    assert "Finished" in run(environment / "bin" / "hpcgsm", "fit", write_small_run(directory), cwd=directory)


@pytest.fixture
def source(tmp_path, monkeypatch):
    """A copy of the files that a commit would hold. Its build has only the portable kernels, which tests those."""
    monkeypatch.setenv("CPPFLAGS", "-DHPCGSM_PORTABLE")
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    for name in run("git", "ls-files", cwd=ROOT).splitlines():
        (tmp_path / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / "source" / name)
    return tmp_path / "source"


def test_a_wheel_built_from_the_sdist(source, tmp_path):
    run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", source)
    shutil.rmtree(source)
    assert_installs_and_fits(*(tmp_path / "dist").glob("*.whl"), tmp_path)


def test_a_git_url_with_a_users_fast_math(source, tmp_path, monkeypatch):
    for name in ("CFLAGS", "CXXFLAGS", "LDFLAGS"):
        monkeypatch.setenv(name, "-Ofast -ffast-math")
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", "-c", "user.name=hpcgsm", "-c", "user.email=", "commit", "--no-gpg-sign", "-m", "Copy", cwd=source)
    assert_installs_and_fits(f"git+{source.as_uri()}", tmp_path)
