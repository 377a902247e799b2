"""Stores written by released versions. Never regenerate them: add one for each new format."""

import shutil

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import simstudy
from simstudy.cli.main import main
from tests.helpers import ROOT, invoke
from tests.study.running import compute, contents, result_files, summary

RELEASED = ROOT / "tests/data/format1"


@pytest.fixture
def out(tmp_path):
    shutil.copytree(RELEASED / "store", tmp_path / "store")
    return tmp_path


def test_opens_whole(out):
    expected = pd.read_csv(RELEASED / "replications.csv").fillna({"message": ""})
    assert_frame_equal(simstudy.load(out)[expected.columns], expected, check_dtype=False, rtol=1e-12, atol=0)
    selection = pd.read_csv(RELEASED / "selection.csv")
    assert_frame_equal(summary(out).tables["selection"][selection.columns], selection, check_dtype=False)
    assert "0 missing" in invoke(main, "status", out).stdout


def test_its_command_still_names_the_same_cells_and_draws_the_same_data(out):
    files, study = result_files(out), f"study={RELEASED / 'study.yaml'}"
    assert result_files(compute(out, study)) == files
    assert len(contents(out).cells) == 3
    again = simstudy.load(compute(out / "again", study))
    columns = ["scenario", "method", "term", "gaps", "events", "status", "estimate", "se"]
    assert_frame_equal(again[columns], simstudy.load(out)[columns], atol=1e-5)
