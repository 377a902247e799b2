"""What tests of both packages share."""

import os
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.special import expit

import fmcure_core as fm
from fmcure_core.results.estimate import inner
from simstudy import Scenario, simulate

ROOT = Path(__file__).parents[1]
TERMS = ["x1", "x2", "x3"]
HOSTILE = "=a<b>&_%$x^2#{"


def small_data(seed=0, **changes):
    settings = {"m": 120, "theta": 1.0, "alpha": (1.0, -0.8, 0, 0.6), "beta": (-1.0, 0.7, 0)} | changes
    return simulate(Scenario(**settings), seed)


def recorded_data(m=150, seed=0, changing=True, rho=0.7):
    """Rounded start/stop rows with late entry, strata, weights, an offset, and a dose that may change."""
    rng, rows = np.random.default_rng(seed), []
    for number in range(1, m + 1):
        x1, x2, u = rng.normal(size=3)
        fixed = {"id": number, "x1": x1, "x2": x2, "w": 1 + (number % 3 == 0), "shift": rng.normal(0, 0.3)}
        now, entry = 0, int(rng.integers(3))
        for _ in range(4):
            centre, doses, switch = rng.choice(["a", "b"]), rng.normal(size=2), entry + rng.integers(1, 4)
            dose = np.where((np.arange(1, 13) > switch) & changing, doses[1], doses[0])
            hazard = (0.2 if centre == "a" else 0.35) * np.exp(-0.6 * x1 + 0.5 * dose + fixed["shift"] + u)
            wait = np.searchsorted(hazard.cumsum(), rng.exponential()) + 1
            wait = wait if rng.random() < expit(1.5 - 0.7 * x1 + u) else 99
            end = min(wait, int(rng.integers(4, 13)))
            if end <= entry:
                break
            cuts = [entry, *[switch] * bool(changing and switch < end), end]
            for begin, stop in pairwise(cuts):
                ends = {"start": now + begin - entry, "stop": now + stop - entry, "entry": entry}
                rows.append(
                    fixed | ends | {"event": int(stop == wait), "dose": dose[begin], "centre": str(centre)}
                )
            if end < wait:
                break
            now, entry, u = now + end - entry, 0, rho * u + np.sqrt(1 - rho**2) * rng.normal()
    return pd.DataFrame(rows)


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


def analysis_of(result):
    return inner(result).analysis


def drawn_curves(figure):
    lines = {line.get_gid(): line for line in figure.axes[0].lines}
    return lines["observed"], lines["fitted"]


def real_file(name):
    """Data whose licences keep them out of the project. docs/architecture.md gives their sources."""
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
