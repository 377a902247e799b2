"""The manual, followed as a reader would."""

import re
import shutil
import subprocess
import sys

import pytest

from docs.refresh import BLOCK, PAGES, agree, excerpt, is_example
from fmcure_core.cautions import CODES
from simstudy.config.keys import defaults
from tests.helpers import ROOT, require


def examples(page):
    return [block for block in BLOCK.finditer(page.read_text()) if is_example(block)]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run_and_print_what_the_page_shows(page):
    if any(block["language"] == "r" for block in examples(page)):
        require(shutil.which("Rscript"), "Rscript")
    command = [sys.executable, ROOT / "docs/refresh.py", "--check", page]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("printed", "is_fresh"),
    [
        ("theta 0.395, 28 deaths, 15 iterations", True),
        ("theta  0.396, 28 deaths, 17 iterations", True),
        ("theta 0.398, 28 deaths, 15 iterations", False),
        ("theta -0.395, 28 deaths, 15 iterations", False),
        ("theta 0.395, 29 deaths, 15 iterations", False),
        ("rho 0.395, 28 deaths, 15 iterations", False),
        ("", False),
    ],
)
def test_an_output_is_stale_only_beyond_rounding(printed, is_fresh):
    assert agree("theta 0.395, 28 deaths, 15 iterations", printed) == is_fresh


def test_an_excerpt_marks_what_it_leaves_out():
    assert excerpt("a\nb\nc\nd\ne\n", "output lines=1,3-4") == "a\n...\nc\nd\n...\n"


def test_edge_cases_stand_under_codes_that_exist():
    assert anchors(ROOT / "docs/cautions.md") - {"cautions"} <= set(CODES)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_reference_names_every_setting():
    text = (ROOT / "docs/config.md").read_text()
    assert [key for key in defaults() if f"`{key}`" not in text] == []
