"""Rows that do not mean what the fit takes them to draw a warning, and honest rows draw none."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fmcure_core.data.near_ties import restore_ties
from tests.helpers import analysis_of, fit, real_data, small_data

PLAIN = {"incidence": None, "latency": "x1", "frailty": "none"}
ENDS = {"time": None, "start": "start", "stop": "stop"}


def doubts(data, **options):
    return " ".join(
        each
        for each in analysis_of(fit(data, **PLAIN | options)).gaps.cautions
        if each.code != "rows-dropped"
    )


@pytest.fixture(scope="module")
def days():
    data = small_data(mu=0.02, tau=0.8, time_unit=1)
    stop = data.groupby("id")["gap"].cumsum()
    return data.assign(start=stop - data["gap"], stop=stop)


@pytest.fixture(scope="module")
def yearly(days):
    pieces = days.loc[days.index.repeat(np.ceil(days["gap"] / 365))]
    start = pieces["start"] + 365 * pieces.groupby(level=0).cumcount()
    stop = np.minimum(start + 365, pieces["stop"])
    pieces = pieces.assign(
        event=pieces["event"] * (stop == pieces["stop"]), start=start, stop=stop, gap=stop - start
    )
    return pieces.reset_index(drop=True)


def test_pieces_that_cannot_be_joined(yearly):
    assert doubts(yearly, **ENDS) == ""
    assert "give start and stop in place of time" in doubts(yearly)
    later = yearly.groupby("id").cumcount()
    inclusive = yearly.assign(start=yearly["start"] + later, stop=yearly["stop"] + later)
    assert "just after a censored row" in doubts(inclusive, **ENDS)


def test_slips_in_the_times(days):
    assert "rises from row to row" in doubts(days, time="stop")
    assert "occurs twice" in doubts(pd.concat([days, days]))
    assert "occurs twice" in doubts(pd.concat([days, days]), subject=None)
    dates = {
        name: pd.Timestamp("2012-01-01") + pd.to_timedelta(days[name] + days["id"], "D")
        for name in ("start", "stop")
    }
    assert doubts(days.assign(**dates), **ENDS) == ""
    numbers = {name: values.dt.strftime("%Y%m%d").astype(int) for name, values in dates.items()}
    assert "dates written as numbers" in doubts(days.assign(**numbers), **ENDS)


def test_age_as_the_time_scale_names_entry(days):
    ages = days.drop_duplicates("id").assign(
        start=lambda rows: rows["id"], stop=lambda rows: rows["id"] + rows["gap"]
    )
    assert "entry='start'" in doubts(ages, **ENDS)
    one, other = (
        fit(ages, **PLAIN | roles, entry="start", estimator="marginal") for roles in (ENDS, {"time": "stop"})
    )
    assert one.coefficients.equals(other.coefficients)
    assert [note for note in one.notes if "entrants' covariates" not in note] == []


@pytest.mark.parametrize("kind", ["float64", "float32"])
def test_ties_that_rounding_broke_are_restored(days, kind):
    data = days.assign(gap=np.ceil(days["gap"] / 90))
    stop = (60 + data["id"] / 7 + 0.1 * data.groupby("id")["gap"].cumsum()).astype(kind)
    start = stop.groupby(data["id"]).shift().fillna((60 + data["id"] / 7).astype(kind))
    ages, expected = (
        data.assign(start=start, stop=stop, gap=stop - start),
        fit(data, **PLAIN).coefficients["estimate"],
    )
    assert ages["gap"].nunique() > data["gap"].nunique()
    for roles in ({}, ENDS):
        assert_allclose(fit(ages, **PLAIN | roles).coefficients["estimate"], expected)


@pytest.mark.slow
def test_honest_simulated_data_draws_no_doubt_and_keeps_its_times():
    designs = [{}, {"mu": 0.02, "tau": 0.8}, {"time_unit": 30}, {"max_gaps": 1, "time_unit": 1}, {"m": 20}]
    for seed in range(200):
        data = small_data(seed, **designs[seed % 5])
        assert (restore_ties(data["gap"].to_numpy()) == data["gap"]).all()
        assert doubts(data, latency=["x1"], max_iterations=1) == ""


@pytest.mark.parametrize(
    ("name", "roles"),
    [
        ("kidney.csv", {"time": "time", "event": "status"}),
        ("melanoma.csv", {"time": "time"}),
        ("readmission.csv", {"time": "time"}),
        ("nki295.csv", ENDS),
        ("heart.csv", ENDS),
    ],
)
def test_real_data_draws_no_doubt(name, roles):
    notes = fit(real_data(name), **PLAIN | roles | {"latency": None}).notes
    assert [note for note in notes if note.code != "dependent-gaps"] == []


def test_a_plain_plateau_is_not_called_too_short():
    data = small_data(m=400, max_gaps=1, frailty="none", tau=1.0)
    late = data["gap"].nlargest(2).index[-1]
    straggling = " ".join(
        fit(data.assign(event=data["event"].mask(data.index == late, 1)), frailty="none").notes
    )
    assert "too short" not in straggling
    early = data.assign(
        event=data["event"] * (data["gap"] <= 1),
        gap=data["gap"].clip(upper=data["gap"][data["gap"] <= 1].max()),
    )
    assert "too short" in " ".join(fit(early, frailty="none").notes)


@pytest.mark.parametrize("unit", [1, 365.25])
def test_times_that_are_really_distinct_stay_so_beside_an_outlier(unit):
    rng = np.random.default_rng(0)
    for times in (
        np.r_[rng.integers(600, 731, 600), 5.0],
        np.r_[rng.integers(20000, 30000, 2000), 15000.0],
        730.0 * rng.integers(1, 5, 400) + rng.integers(-7, 8, 400),
        np.r_[rng.uniform(60, 70, 1000), 20.0],
    ):
        assert (restore_ties(times / unit) == times / unit).all()


def test_an_event_before_most_have_entered_draws_a_warning():
    rng = np.random.default_rng(0)
    entry = np.r_[0.0, 0.0, rng.uniform(5, 6, 60)]
    data = pd.DataFrame({"entry": entry, "gap": np.r_[2, 3, 6 + rng.exponential(size=60)], "event": 1})
    options = PLAIN | {"latency": None, "subject": None, "entry": "entry", "estimator": "marginal"}
    assert "Raise every earlier entry to 3," in " ".join(fit(data, **options).notes)
    assert fit(data[2:], **options).notes == []


def test_months_that_lost_their_ties_draw_a_warning():
    data = small_data(m=300, max_gaps=1, mu=0.02, tau=0.8, time_unit=30).eval("months = gap // 30")
    first, last = (data["id"] % 12 + step * data["months"].astype(int) for step in (0, 1))
    start, stop = (
        pd.to_datetime({"year": 2000 + each // 12, "month": each % 12 + 1, "day": 15})
        for each in (first, last)
    )
    assert "crowd around multiples of 30.4" in doubts(data.assign(start=start, stop=stop), **ENDS)
    in_years = data.assign(start=(first / 12).round(2), stop=(last / 12).round(2))
    assert "crowd around multiples of 0.083" in doubts(in_years, **ENDS)
    assert doubts(data.assign(gap=data["months"] / 12)) == ""
    days = (stop - start).dt.days.mask(data.index == data["event"].idxmax(), 15)
    assert "crowd around multiples of 30.4" in doubts(data.assign(gap=days))


def test_a_logical_that_r_would_code_otherwise_draws_a_warning():
    data = small_data().assign(flag=lambda rows: rows["x3"] > 0)
    for part in ("flag", "I(x3 > 0)"):
        assert f"write C({part})" in doubts(data, latency=f"{part}:x1")
        assert doubts(data, latency=f"{part}*x1") == ""
        assert doubts(data, latency=f"C({part}):x1") == ""
        assert len(fit(data, **PLAIN | {"latency": f"C({part}):x1"}).coefficients) == 2


def test_a_start_at_the_clocks_origin_is_not_the_moment_of_entry(days):
    rows = days.drop_duplicates("id").assign(entry=lambda rows: rows["id"] % 50).query("gap > entry")
    options = ENDS | {"entry": "entry", "estimator": "marginal"}
    assert "the clock's origin" in doubts(rows.assign(start=0, stop=rows["gap"]), **options)
    assert doubts(rows.assign(start=0, stop=rows["gap"] - rows["entry"]), **options) == ""
    assert doubts(rows.assign(start=0, stop=rows["gap"], entry=0.5), **options) == ""


def test_counts_say_what_copies_do_of_follow_up_and_of_ties():
    data = small_data(m=2000, max_gaps=1, frailty="none", mu=0.01, tau=1.0, time_unit=20, follow_up=200)
    counts = data.groupby(["gap", "event"]).size().rename("w").reset_index()
    counts.loc[counts.index[counts["event"] == 0][2], "gap"] += 0.37
    options = {"incidence": "1", "latency": "1", "subject": None, "frailty": "none", "estimator": "marginal"}
    counted, copied = (
        fit(counts, weights="w", **options),
        fit(counts.loc[counts.index.repeat(counts["w"])], **options),
    )
    tests = [[note for note in each.notes if note.code == "short-follow-up"] for each in (counted, copied)]
    assert tests[0] == tests[1] != []
    drawn = fit(counts, weights="w", **options | {"incidence": None}).simulate(1)
    assert drawn.query("event == 1")["gap"].round(6).nunique() <= 11
