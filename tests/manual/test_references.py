"""The manual's references and links agree with the code."""

import re
import runpy
import shutil
import subprocess
import sys
from functools import partial

import pandas as pd
import pytest
import yaml
from manual_pages import PAGES, prose
from problems import ROOT

import hpcgsm
from hpcgsm.config.schema import Config
from hpcgsm.model.mixtures.catalogue import CATALOGUE


def test_the_generated_pages_are_current():
    for path, text in runpy.run_path(str(ROOT / "scripts" / "references.py"))["pages"]().items():
        assert path.read_text() == text, "run python scripts/references.py"


def test_every_key_is_listed_with_its_default():
    manual = prose(PAGES["configuration"]) + prose(PAGES["clusters"])
    documented = dict(re.findall(r"^\| `(\w+\.\w+)` \|([^|]*)\|", manual, re.MULTILINE))
    sections = {name: getattr(field.annotation, "model_fields", {}) for name, field in Config.model_fields.items()}
    defaults = {f"{name}.{key}": own.default for name, keys in sections.items() for key, own in keys.items()}
    assert documented.keys() == defaults.keys()
    for key, default in defaults.items():
        if default not in (None, [], {}) and not key.startswith("slurm"):
            written = f"{default:g}" if type(default) is float else str(default).lower()
            assert documented[key].strip(' `"') == written, key


def test_every_law_and_its_parameters_are_listed():
    words = set(re.findall(r"`(\w+)`", prose(PAGES["models"])))
    assert {*CATALOGUE, *(parameter.name for kind in CATALOGUE.values() for parameter in kind.parameters)} <= words


def test_every_file_of_a_run_is_listed(unbroken):
    section = prose(PAGES["running"]).partition("## The run directory")[2]
    files = dict(re.findall(r"^\| `([\w.]+)/?` \|(.*)", section, re.MULTILINE))
    assert files.keys() == {path.name for path in unbroken.directory.iterdir()}
    assert re.findall(r"`(\w+)`", files["summary.csv"]) == list(pd.read_csv(unbroken.directory / "summary.csv"))


@pytest.mark.parametrize("page", PAGES)
def test_links_and_paths_lead_somewhere(page):
    text = prose(PAGES[page])
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        target = PAGES[page].parent / name if name else PAGES[page]
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", own).lower().replace(" ", "-") for own in headings], anchor
    for name in re.findall(r"\b(?:benchmarks|hpcgsm|jobs|native|scripts|tests)/[\w./-]*\w", PAGES[page].read_text()):
        assert (ROOT / name).exists() or name == "benchmarks/runs", name


def test_the_readme_is_short_and_leads_to_every_page():
    readme = PAGES["README"].read_text()
    assert readme.count("\n") < 150
    assert {*re.findall(r"\(docs/(\w+)\.md", readme), "README"} == PAGES.keys()


def test_the_manual_builds_as_a_site_with_no_broken_link(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    shutil.copy(ROOT / "mkdocs.yml", tmp_path)
    build = partial(
        subprocess.run, [sys.executable, "-m", "mkdocs", "build"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done := build()).returncode == 0, done.stderr
    assert "<table>" in (tmp_path / "build/site/maps/index.html").read_text()
    (tmp_path / "docs/index.md").write_text("[Gone](maps.md#gone)")
    assert build().returncode


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == hpcgsm.__version__
