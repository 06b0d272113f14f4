"""The manual's pages, and the examples in them."""

import re

from problems import ROOT

PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page, *languages):
    return [(language, text) for language, text in FENCE.findall(PAGES[page].read_text()) if language in languages]


def prose(path):
    return FENCE.sub("", path.read_text())
