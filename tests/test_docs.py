"""The manual, followed as a reader would."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from simstudy.config.keys import defaults
from tests.helpers import ROOT, require

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RUNNERS = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"], "r": ["Rscript", "-e"]}


def examples(page):
    return [block for block in BLOCK.findall(page.read_text()) if block[0] in RUNNERS or block[1]]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run_in_an_empty_folder(page, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    session = ""
    for language, name, code in examples(page):
        if name:
            (tmp_path / name).write_text(code)
            continue
        require(shutil.which(RUNNERS[language][0]), RUNNERS[language][0])
        if language == "python":  # A page's Python blocks are one session.
            code = session = session + code
        done = subprocess.run(
            [*RUNNERS[language], code], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{code}\n{done.stderr}"
    # A study exits with 0 even when every fit of an example's method raises.
    for table in tmp_path.rglob("failures.csv"):
        assert not pd.read_csv(table)[["error", "crashed", "missing"]].any(axis=None), table


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_reference_names_every_setting():
    text = (ROOT / "docs/config.md").read_text()
    assert [key for key in defaults() if f"`{key}`" not in text] == []
