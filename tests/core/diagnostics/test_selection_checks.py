import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import fmcure_core as fm
from tests.helpers import fit, real_data, require, small_data

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def data():
    frame = small_data(m=250)
    return frame.assign(stage=pd.cut(frame["x2"], [-9, -0.5, 0, 0.5, 9], labels=list("abcd")).astype(str))


@pytest.fixture(scope="module")
def full(data):
    return fit(data, estimator="marginal")


def test_a_broken_approximation_is_named(full):
    terms = "chemo + sex + dukes + charlson"
    flat = fit(
        real_data("readmission.csv"),
        time="time",
        incidence=terms,
        latency=terms,
        estimator="marginal",
        prior_sd=2.5,
    )
    with pytest.warns(fm.DataWarning, match="broken down.*fm.select"):
        assert "broken down" in " ".join(flat.select("scad").notes)
    assert "broken down" not in " ".join(full.select("scad").notes)


def test_a_standard_error_that_the_sandwich_inflates_is_named():
    full = fit(small_data(2, m=200), estimator="marginal")
    assert "exceed the full fit's" in " ".join(full.select("lasso").notes)
    assert "sandwich" not in " ".join(
        fit(small_data(m=600), latency="x1", incidence="x1").select("scad").notes
    )


@pytest.mark.parametrize(("follow_up", "is_lost"), [(2.0, True), (20.0, False)])
def test_an_average_says_when_an_effect_falls_between_the_submodels(follow_up, is_lost):
    rng = np.random.default_rng(0)
    arm = np.arange(1500) % 2
    wait = np.where(rng.random(1500) < 0.6 - 0.1 * arm, rng.exponential(np.exp(0.3 * arm)), np.inf)
    data = pd.DataFrame({"gap": wait.clip(None, follow_up), "event": wait < follow_up, "arm": arm})
    full = fit(data, subject=None, incidence="arm", latency="arm", frailty="none", estimator="marginal")
    assert full.test("arm")["p_value"].iloc[-1] < 0.01
    assert ("both understate it" in " ".join(full.average().notes)) == is_lost
    assert "both understate it" not in " ".join(full.average(keep="arm").notes)


@pytest.mark.slow
def test_an_estimate_that_ignores_the_other_submodels_drop_is_named():
    """Deaths in the colon cancer trial of Moertel et al. (1990)."""
    require(shutil.which("Rscript"), "R")
    script = "write.csv(subset(na.omit(survival::colon), etype == 2))"
    rows = pd.read_csv(io.BytesIO(subprocess.check_output(["Rscript", "-e", script])))
    options = {"time": "time", "event": "status", "frailty": "none", "estimator": "marginal"}
    full = fm.fit(rows, incidence="sex + obstruct", latency="sex + obstruct", **options)
    sparse = full.select("scad")
    assert sparse.coefficients["estimate"].iloc[-1] > sparse.refit().coefficients["upper"].iloc[-1]
    for result in sparse, full.average():
        assert "latency obstruct may be far off" in " ".join(result.notes)
    assert "far off" not in " ".join(full.select("scad", keep="obstruct").notes)


def test_levels_that_join_the_reference_are_named():
    data = small_data().assign(
        g=lambda rows: np.where(rows["x1"] > 0, "b", np.where(rows["id"] % 2, "a", "c"))
    )
    full = fit(data, incidence="1", latency="g")
    sparse, whole = full.select("scad"), full.select("scad", whole_terms=True)
    said = [
        "Some levels of latency g" in " ".join(each.notes) for each in (sparse, sparse.refit(), whole, full)
    ]
    assert said == [True, True, False, False]


@pytest.mark.slow
def test_an_unsteady_choice_of_folds_is_noted_and_repeats_mend_it():
    rows = real_data("nki70_train.csv")
    options = {name: list(rows.columns[2:]) for name in ("incidence", "latency")}
    options |= {"time": "time", "event": "event", "frailty": "none", "penalty": "lasso", "criterion": "cv"}
    once, often = (fm.select(rows, seed=0, repeats=repeats, **options) for repeats in (1, 5))
    assert "unsteady-folds" in [note.code for note in once.notes]
    assert often.coefficients["selected"].sum() > once.coefficients["selected"].sum()
