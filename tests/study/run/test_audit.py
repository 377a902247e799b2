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


def assert_same_rows(found, expected, **tolerances):
    """Released tables sorted their scenarios, which now keep the user's order."""
    frames = (each.sort_values("scenario", kind="stable", ignore_index=True) for each in (found, expected))
    assert_frame_equal(*(each[expected.columns] for each in frames), check_dtype=False, **tolerances)


def test_opens_whole(out):
    expected = pd.read_csv(RELEASED / "replications.csv").fillna({"message": ""})
    assert_same_rows(simstudy.load(out), expected, rtol=1e-12, atol=0)
    selection = pd.read_csv(RELEASED / "selection.csv")
    assert_same_rows(summary(out).tables["selection"], selection)
    assert "0 missing" in invoke(main, "status", out).stdout


def test_its_command_still_names_the_same_cells_and_draws_the_same_data(out):
    files, study = result_files(out), f"study={RELEASED / 'study.yaml'}"
    assert result_files(compute(out, study)) == files
    assert len(contents(out).cells) == 3
    again = simstudy.load(compute(out / "again", study))
    columns = ["scenario", "method", "term", "gaps", "events", "status", "estimate", "se"]
    assert_frame_equal(again[columns], simstudy.load(out)[columns], atol=1e-5)


def test_format_2_opens_whole_and_extends(tmp_path, capsys):
    released = ROOT / "tests/data/format2"
    shutil.copytree(released / "store", tmp_path / "store")
    expected = pd.read_csv(released / "replications.csv")
    names = ["scenario", "method", "replication", "term", "truth", "estimate", "se", "lower", "status"]
    assert_same_rows(simstudy.load(tmp_path), expected[names], rtol=1e-12, atol=0)
    # Its method by AIC has the paper's standard errors, which have been corrected.
    study = f"study={released / 'study.yaml'}", "replications=2"
    with pytest.raises(ValueError, match=r"'AIC'.*never pooled"):
        compute(tmp_path, *study)
    invoke(main, "discard", tmp_path, "--method=AIC")
    compute(tmp_path, *study)
    assert "8 fits to compute, 4 already stored" in capsys.readouterr().err


def extend(name, tmp_path):
    released = ROOT / "tests/data/format1_own"
    shutil.copytree(released / name / "store", tmp_path / "store")
    return compute(tmp_path, f"study={released / name}.yaml", "replications=3")


def test_an_old_study_of_untied_data_extends_without_recomputing(tmp_path, capsys):
    extend("untied", tmp_path)
    assert "2 fits to compute, 4 already stored" in capsys.readouterr().err


def test_old_fits_of_tied_data_are_not_pooled_with_corrected_ones(tmp_path):
    with pytest.raises(ValueError, match=r"'marginal_oracle' from an earlier release.*never pooled"):
        extend("tied", tmp_path)
    assert len(simstudy.load(tmp_path).groupby(["method", "replication"])) == 4
    invoke(main, "discard", tmp_path, "--method=marginal_oracle")
    compute(tmp_path, f"study={ROOT / 'tests/data/format1_own/tied.yaml'}", "replications=3")
    assert contents(tmp_path).count("counted") == 6


def test_a_pilots_store_opens_whole_and_extends_with_the_same_data(tmp_path, capsys):
    released = ROOT / "tests/data/release2/pilot"
    shutil.copytree(released / "store", tmp_path / "store")
    expected = pd.read_csv(released / "replications.csv")
    names = ["scenario", "method", "replication", "term", "truth", "estimate", "se", "status", "events"]
    assert_same_rows(simstudy.load(tmp_path), expected[names], rtol=1e-12, atol=0)
    study = f"study={released / 'study.yaml'}"
    compute(tmp_path, study, "replications=3")
    assert "2 fits to compute, 4 already stored" in capsys.readouterr().err
    again = simstudy.load(compute(tmp_path / "again", study))
    assert_frame_equal(again[names], expected[names], check_dtype=False, atol=1e-3)
