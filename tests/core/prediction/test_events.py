import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from fmcure_core.prediction.kaplan_meier import mean_events
from tests.helpers import fit
from tests.support.histories import READMISSION_TERMS, WITH_DEATH, fit_trial, r_values, readmission, trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    "options", [{}, {"cure": "once"}, {"clock": "calendar"}, {"clock": "calendar", "cure": "once"}]
)
def test_expected_events_are_the_mean_of_a_plain_loop(options):
    result = fit_trial(
        trial(200), death=WITH_DEATH, baseline="weibull", frailty=fm.Frailty(incidence_loading=0.5), **options
    )
    predictor, row, rng, m = (
        result._predictor,
        pd.DataFrame({"arm": [1], "age": [0.5]}),
        np.random.default_rng(0),
        40_000,
    )
    linear, (events, deaths), u = (
        predictor.profiles_of(row).linear,
        predictor.curves,
        rng.normal(0, result.theta**0.5, m),
    )
    death = deaths.time_at(
        rng.exponential(size=m) / np.exp(linear["death"] + result.loadings["estimate"][0] * u), False
    )
    now, going, counts, times = np.zeros(m), np.arange(m), np.zeros((m, 3)), np.array([50, 500, 1500])
    for gap in range(10_000):
        if not gap or options.get("cure") != "once":
            going = going[rng.logistic(size=len(going)) < linear["incidence"] + 0.5 * u[going]]
        origin = now[going] * ("clock" not in options)
        level = events.hazard(now[going] - origin) + rng.exponential(size=len(going)) / np.exp(
            linear["latency"] + u[going]
        )
        now[going] = origin + events.time_at(level, False)
        if not len(going := going[now[going] < np.minimum(death[going], 1500)]):
            break
        counts[going] += now[going, None] <= times
    errors = counts.std(axis=0) / np.sqrt(m)
    assert (
        np.abs(result.predict_events(row, times).to_numpy()[0] - counts.mean(axis=0)) < 3.5 * errors
    ).all()
    assert_allclose(
        result.predict_survival(row, times, "death", "average").iloc[0],
        (death > times[:, None]).mean(axis=1),
        atol=0.01,
    )


def test_the_mean_is_mets_and_the_models_lies_within_its_errors():
    known, rows = r_values("marginal_mean_readmission"), readmission()
    times, columns = (
        np.array([500, 1000, 1500]),
        (rows["t.stop"], rows["event"] == 1, rows["death"] == 1, rows["t.start"]),
    )
    at, means = mean_events(
        *(each.to_numpy() for each in columns), rows["t.start"].to_numpy(), np.ones(len(rows))
    )
    assert_allclose(
        means[at.searchsorted(times, side="right") - 1], list(known["estimate"].values()), atol=3e-3
    )
    options = {
        "incidence": None,
        "latency": READMISSION_TERMS,
        "death": fm.Death("death", terms=READMISSION_TERMS),
    }
    model = (
        fit(rows, time="time", estimator="marginal", **options)
        .predict_events(rows.drop_duplicates("id"), times)
        .mean()
    )
    assert (np.abs(model - list(known["estimate"].values())) < 2 * np.array(list(known["se"].values()))).all()


def monthly(chance=0.4, m=400, months=6):
    """In each month a subject has one event, with this chance, or none."""
    rng, rows = np.random.default_rng(1), []
    for subject in range(m):
        start = 0
        for month in range(1, months + 1):
            if (event := rng.random() < chance) or month == months:
                rows.append((subject, start, month, int(event), subject % 2))
                start = month
    return pd.DataFrame(rows, columns=["id", "start", "stop", "event", "x"])


PLAIN = {"time": None, "start": "start", "stop": "stop", "incidence": None, "latency": "x", "frailty": "none"}


@pytest.mark.parametrize("baseline", ["jumps", "weibull"])
@pytest.mark.parametrize("clock", ["gap", "calendar"])
def test_rounded_times_give_the_mean_that_was_seen_whatever_other_times_are_asked_for(
    baseline, clock, tmp_path
):
    rows, arms = monthly(), pd.DataFrame({"x": [0, 1]})
    result = fit(rows, estimator="marginal", baseline=baseline, clock=clock, **PLAIN)
    assert result.predict_events(arms, [6]).mean().item() == pytest.approx(
        rows["event"].sum() / 400, rel=0.01
    )
    together = result.predict_events(arms, [0.5, 1, 2, 2.5, 6])
    if baseline == "jumps":
        assert (together[0.5] == 0).all()
        assert_allclose(together[2.5], together[2], rtol=1e-9)
    for time in (1, 2):
        assert_allclose(together[time], result.predict_events(arms, [time])[time], rtol=1e-4)
    result.save(tmp_path / "fit.json")
    assert_allclose(fm.load(tmp_path / "fit.json").predict_events(arms, together.columns), together)


@pytest.mark.parametrize("clock", ["gap", "calendar"])
@pytest.mark.parametrize("unit", [120, 2])
def test_rounded_events_with_cure_and_death_are_the_mean_of_simulated_histories(clock, unit):
    rows = trial(200, time_unit=unit)
    result = fit_trial(rows, death=WITH_DEATH, baseline="weibull", clock=clock)
    counts = [
        new["event"].where(new["stop"] <= 960, 0).groupby(new["id"]).sum()
        for new in (result.simulate(seed=seed) for seed in range(60))
    ]
    drawn, expected = (
        pd.concat(counts),
        result.predict_events(rows.drop_duplicates("id"), [960]).mean().item(),
    )
    assert expected == pytest.approx(drawn.mean(), abs=3.5 * drawn.sem())


def test_the_drawn_mean_allows_for_breaks_in_follow_up():
    rows = monthly().query("not (start == 1 and x == 0)")
    result = fit(rows, estimator="marginal", clock="calendar", **PLAIN)
    times, means = fm.plot_events(result).axes[0].lines[0].get_data()
    rises = [
        rows.query(f"stop == {t}")["event"].sum() / len(rows.query(f"start < {t} <= stop")) for t in times[1:]
    ]
    assert_allclose(means[1:], np.cumsum(rises))


def test_events_are_refused_for_one_event_a_subject_and_cautioned_under_changing_strata():
    rows = monthly()
    single = fit(rows.drop_duplicates("id"), subject=None, **PLAIN)
    with pytest.raises(ValueError, match="one event a subject"):
        single.predict_events(rows, [3])
    numbered = fit(rows.assign(later=rows["start"] > 0), estimator="marginal", strata="later", **PLAIN)
    assert [note.code for note in numbered.contrast("x", "events", [3]).attrs["notes"]] == ["first-row-held"]
    assert not fit(rows, estimator="marginal", **PLAIN).contrast("x", "events", [3]).attrs["notes"]


def test_a_stated_rounding_never_hides_events_that_survival_shows():
    rows, arm = monthly(), pd.DataFrame({"x": [0]})
    jumps = fit(rows, estimator="marginal", rounding=3, **PLAIN)
    assert jumps.predict_events(arm, [1]).iloc[0, 0] == pytest.approx(
        1 - jumps.predict_survival(arm, [1]).iloc[0, 0]
    )
    smooth = fit(rows, estimator="marginal", baseline="weibull", **PLAIN)
    assert_allclose(smooth.predict_events(arm, [0.96]), smooth.predict_events(arm, [1]), rtol=0.05)
