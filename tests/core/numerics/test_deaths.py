"""Death, loadings, cure once and the calendar clock, against brute force and R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from tests.helpers import fit, real_data
from tests.support.histories import (
    READMISSION_TERMS,
    TERMS,
    WITH_DEATH,
    assert_derivatives,
    fit_trial,
    plain_log_likelihood,
    r_values,
    readmission,
    trial,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ({}, {"frailty": fm.Frailty(incidence_loading="free")}),
        ({"cure": "once"}, {"cure": "once", "frailty": fm.Frailty(incidence_loading=0.5)}),
        (
            {"clock": "calendar", "time_unit": 30},
            {"clock": "calendar", "death": fm.Death("death", 1, TERMS, 2)},
        ),
        (
            {"time_unit": 7},
            {"frailty": fm.Frailty(distribution="gamma", incidence_loading="free"), "baseline": "spline"},
        ),
    ],
)
def test_the_likelihood_and_its_derivatives_are_the_plain_ones(design, options):
    data = trial(100, **design)
    result = fit_trial(data, **{"death": WITH_DEATH, "baseline": "weibull"} | options)
    assert result.status == "converged"
    assert result.log_likelihood == pytest.approx(
        plain_log_likelihood(result, data, design.get("time_unit", 0)), abs=0.01
    )
    assert_derivatives(result)


def test_jumps_under_exact_ties_have_the_plain_likelihood():
    result = fit_trial(data := trial(100, time_unit=100), death=WITH_DEATH, tail="zero")
    assert result.log_likelihood == pytest.approx(plain_log_likelihood(result, data, 100), abs=0.01)


def test_without_a_loading_death_is_a_cox_model_of_its_own():
    data = trial(variables={"arm": {"kind": "randomised"}, "age": {"kind": "normal", "every": 400}})
    joint = fit_trial(data, death=fm.Death("death", terms=TERMS, loading=0))
    apart = [fit_trial(data), fit_trial(data, event="death", incidence=None, frailty="none")]
    assert joint.log_likelihood == pytest.approx(sum(each.log_likelihood for each in apart), abs=5e-3)
    both = pd.concat([each.coefficients for each in apart])
    assert_allclose(joint.coefficients["estimate"], both["estimate"], atol=1e-3)
    assert_allclose(joint.coefficients["se"], both["se"], rtol=0.02)


def test_frailtypacks_joint_model():
    known = r_values("joint_weibull_logn_readmission_years")
    result = fit(
        readmission(),
        incidence=None,
        latency=READMISSION_TERMS,
        estimator="marginal",
        baseline="weibull",
        ties="breslow",
        death=fm.Death("death", terms=READMISSION_TERMS),
    )
    names = [*READMISSION_TERMS, *(f"death_{name}" for name in READMISSION_TERMS), "alpha"]
    ours = pd.concat([result.coefficients, result.loadings])
    assert_allclose(ours["estimate"], [known["estimate"][name] for name in names], atol=3e-3)
    assert_allclose(ours["se"], [known["se"][name] for name in names], atol=5e-3)
    assert result.theta == pytest.approx(known["estimate"]["variance"], abs=3e-3)


def test_whole_weights_are_copies():
    data = trial(80).assign(w=lambda rows: 1 + rows["id"] % 2)
    copies = pd.concat([data, data.query("w == 2").assign(id=lambda rows: rows["id"] + 1000)])
    weighted, copied = fit_trial(data, death=WITH_DEATH, weights="w"), fit_trial(copies, death=WITH_DEATH)
    assert_allclose(
        weighted.coefficients[["estimate", "se"]], copied.coefficients[["estimate", "se"]], atol=2e-3
    )


@pytest.mark.parametrize("incidence", [None, "1"])
@pytest.mark.parametrize("name", ["readmission.csv", "bladder1.csv", "hfaction.csv"])
@pytest.mark.slow
def test_real_files_end_in_estimates_or_show_no_cure(name, incidence):
    rows, options = real_data(name), {"event": "status", "event_value": 1}
    if name == "hfaction.csv":
        rows = rows.assign(stop=rows["time"], start=rows.groupby("id")["time"].shift(fill_value=0.0))
        term, death = "trt", fm.Death(value=2, terms="trt")
    elif name == "bladder1.csv":
        term, death = "treatment", fm.Death(value=[2, 3], terms="treatment")
    else:
        term, death, options = (
            "dukes",
            fm.Death("death", terms="dukes"),
            {"start": "t.start", "stop": "t.stop"},
        )
    result = fit_trial(rows, incidence=incidence, latency=term, death=death, **options)
    if incidence and name != "bladder1.csv":
        assert (result.status, result.cure_fraction_interval[0]) == ("separation", 0)
    else:
        assert result.converged
    assert np.isfinite(result.coefficients["se"]).all()


@pytest.mark.slow
def test_a_loading_that_the_data_cannot_tell_is_no_firm_number():
    for design, options in (
        ({"theta": 0.01}, {"death": WITH_DEATH}),
        ({"cure": "once"}, {"cure": "once", "frailty": fm.Frailty(incidence_loading="free")}),
    ):
        result = fit_trial(trial(**design), **options)
        assert not result.converged or "weak-loading" in [note.code for note in result.notes]
    assert "weak-loading" not in [note.code for note in fit_trial(trial(400), death=WITH_DEATH).notes]


def test_a_missing_value_ends_a_history_so_that_no_time_is_immortal():
    rows = trial(300)
    lacking = (rows["arm"] == 1) & (np.random.default_rng(0).random(len(rows)) < 0.3)
    rows["dose"] = (rows["id"] % 3).mask(lacking)
    options = {"time": None, "start": "start", "stop": "stop", "latency": "arm + dose", "death": WITH_DEATH}
    result, before = (
        fit_trial(rows, **options),
        fit_trial(rows[~lacking.groupby(rows["id"]).cummax()], **options),
    )
    assert_allclose(result.coefficients["estimate"], before.coefficients["estimate"], atol=1e-8)
    assert "breaks-in-follow-up" not in [note.code for note in result.notes]
    assert "breaks-in-follow-up" in [note.code for note in fit_trial(rows.dropna(), **options).notes]
    with pytest.raises(ValueError, match="may hide a death"):
        fit_trial(rows.assign(stop=rows["stop"].mask(lacking)), **options)


def test_simulate_keeps_an_event_at_the_time_of_death_where_one_column_codes_both():
    rows = trial(200, time_unit=120).query("not (event == 1 and death == 1)")
    rows["status"] = rows["event"] + 2 * rows["death"]
    shared = {"event": "status", "event_value": 1, "death": fm.Death(value=2, terms=WITH_DEATH.terms)}
    one, two = fit_trial(rows, **shared).simulate(seed=0), fit_trial(rows, death=WITH_DEATH).simulate(seed=0)
    assert (two["event"] & two["death"]).any()
    refit = fit_trial(one, **shared)
    assert refit.n_dropped == 0
    assert refit.log_likelihood == pytest.approx(fit_trial(two, death=WITH_DEATH).log_likelihood)


def test_a_note_counts_the_deaths_in_dropped_rows():
    rows = trial(200)
    dead = rows["id"][rows["death"] == 1]
    lacking = rows["id"].isin(dead[:7]) & (rows["start"] == 0)
    result = fit_trial(rows.assign(age=rows["age"].mask(lacking)), death=WITH_DEATH)
    assert result.n_deaths == len(dead) - 7
    assert f"The dropped rows hold 7 of the {len(dead)} deaths." in result.notes
