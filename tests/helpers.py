"""What tests of both packages share."""

import os
import warnings
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import fmcure_core as fm
from simstudy import Scenario, simulate

ROOT = Path(__file__).parents[1]
TERMS = ["x1", "x2", "x3"]
HOSTILE = "=a<b>&_%$x^2#{"


def small_data(seed=0, **changes):
    settings = {"m": 120, "theta": 1.0, "alpha": (1.0, -0.8, 0, 0.6), "beta": (-1.0, 0.7, 0)} | changes
    return simulate(Scenario(**settings), seed)


def fit(data, **changes):
    options = {
        "time": "gap",
        "event": "event",
        "subject": "id",
        "incidence": TERMS,
        "latency": TERMS,
    } | changes
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return fm.fit(data, **options)


def real_file(name):
    """Data whose licences keep them out of the project. docs/fitting.md gives their sources."""
    path = Path(os.environ.get("SIMSTUDY_TEST_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"{name} is not shipped; set SIMSTUDY_TEST_DATA to a folder that holds it")
    return path


def real_data(name):
    return pd.read_csv(real_file(name), na_values=".")


def invoke(main, *arguments, status=0):
    """Runs a command in this process. An exception, which a user would see as a traceback, fails the test."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def require(available, what):
    """CI installs every tool, so there a missing one is a failure."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
