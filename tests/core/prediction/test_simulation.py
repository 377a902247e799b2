import numpy as np
import pandas as pd
import pytest

import fmcure_core as fm
from tests.helpers import fit, recorded_data, small_data
from tests.support.fits import BLADDER, MARGINAL

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def bladder():
    return fit(fm.load_bladder(), **BLADDER)


def test_simulated_data_is_like_the_real_and_ready_for_the_same_call(bladder):
    real, new = fm.load_bladder(), bladder.simulate(seed=1)
    assert list(new) == list(real)
    assert new.equals(bladder.simulate(seed=1))
    assert not new.equals(bladder.simulate(seed=2))
    assert set(new["status"]) == {0, 1}
    assert new["stop"].dtype == real["stop"].dtype
    assert new["recur"].equals(real.groupby("id")["recur"].first()[new["id"]].reset_index(drop=True))
    assert new["enum"].isna().all()
    followed = real.groupby("id")["stop"].max()
    assert (new.groupby("id")["stop"].max() == followed[followed > 0]).mean() > 0.9
    assert new.groupby("id").size().max() <= real.groupby("id").size().max()
    assert fit(bladder.simulate(subjects=300), **BLADDER).n_subjects == 300


@pytest.mark.parametrize("design", [{"time_unit": 0.1}, {}, {"max_gaps": 1, "frailty": "none"}])
def test_a_large_simulation_refits_to_the_fit(design):
    options = MARGINAL | {"frailty": design.get("frailty", "constant")}
    result = fit(small_data(m=300, **design), **options)
    again = fit(result.simulate(subjects=6000), **options)
    assert again.ties == result.ties
    assert (
        abs(again.coefficients["estimate"] - result.coefficients["estimate"]) < 3.5 * again.coefficients["se"]
    ).all()
    assert again.theta == pytest.approx(result.theta, abs=3.5 * (again.theta_se or 0))


def test_dates_are_simulated_as_durations_in_the_same_unit():
    data, day = recorded_data(changing=False).query("entry == 0 and start == 0"), pd.Timestamp("2020-01-01")
    data = data.assign(**{name: day + pd.to_timedelta(7 * data[name], "D") for name in ("start", "stop")})
    options = {
        "time": None,
        "start": "start",
        "stop": "stop",
        "time_unit": "weeks",
        "incidence": None,
        "latency": "x1",
        "frailty": "none",
    }
    times = [
        fit(each, **options).baseline_survival["time"]
        for each in (data, fit(data, **options).simulate(subjects=2000))
    ]
    assert set(times[1].round(6)) <= set(range(1, 13))
    assert times[1].max() == times[0].max()


@pytest.mark.parametrize(
    ("changing", "options", "cause"),
    [
        (True, {"latency": "dose"}, "change within a gap"),
        (False, {"entry": "entry"}, "delayed entry"),
        (False, {"latency": "dose"}, r"from gap to gap \('dose'\)"),
        (False, {"weights": "part"}, "sampling weights"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(changing, options, cause):
    data = recorded_data(changing=changing).assign(part=lambda rows: rows["w"] / 3)
    plain = {"time": None, "start": "start", "stop": "stop", "incidence": None, "latency": "x1"} | MARGINAL
    with pytest.raises(ValueError, match=cause):
        fit(data, **plain | options).simulate()


@pytest.mark.parametrize("options", [{"latency": "x1 + id"}, {"latency": "1", "strata": "id"}])
def test_an_id_that_is_also_a_covariate_is_never_renumbered(options):
    data = small_data().query("event == 1")
    result = fit(data, incidence=None, frailty="none", **MARGINAL, **options)
    assert set(result.simulate()["id"]) == set(data["id"])
    with pytest.raises(ValueError, match="their id 'id' is also a covariate"):
        result.simulate(subjects=50)


def test_one_interrupted_history_does_not_turn_recurrent_events_into_clusters():
    data = small_data(tau=1.0, mu=0.003)
    data.loc[data["event"].idxmax(), "event"] = 0
    drawn = fit(data, **MARGINAL).simulate()
    assert drawn.groupby("id")["gap"].sum().max() <= data.groupby("id")["gap"].sum().max() * (1 + 1e-9)
    assert drawn.loc[drawn["id"].duplicated(keep="last"), "event"].all()


@pytest.mark.parametrize("follow_up", [20.0, 2000.0])
def test_a_few_pairs_among_singletons_stay_pairs(follow_up):
    data = small_data(m=600, max_gaps=1, tau=1.0, mu=0.01, follow_up=follow_up)
    data["id"] = np.where(data["id"] <= 40, (data["id"] + 1) // 2, data["id"])
    drawn = fit(data, incidence=None, frailty="none", **MARGINAL).simulate()
    assert drawn["id"].tolist() == data["id"].tolist()


@pytest.mark.parametrize("follow_up", [50.0, 2000.0])
def test_one_pair_of_events_does_not_turn_singletons_into_histories(follow_up):
    data = small_data(m=300, max_gaps=1, tau=1.0, mu=0.01, follow_up=follow_up)
    data.loc[data.query("event == 1").index[:2], "id"] = 0
    result = fit(data, incidence=None, frailty="none", **MARGINAL)
    drawn = [result.simulate(seed) for seed in range(10)]
    assert {len(each) for each in drawn} == {300}
    assert np.mean([each["event"].sum() for each in drawn]) == pytest.approx(data["event"].sum(), rel=0.1)


def test_histories_that_end_in_an_event_at_the_last_visit_stay_histories():
    seen = np.random.default_rng(0).random((400, 4)) < 0.35
    subject, visit = np.nonzero(seen | [False, False, False, True])
    data = pd.DataFrame({"id": subject, "event": seen[subject, visit] * 1, "stop": visit + 1})
    data["gap"] = data["stop"] - data.groupby("id")["stop"].shift(fill_value=0)
    drawn = fit(data, incidence=None, latency="1", frailty="none", **MARGINAL).simulate()
    assert drawn.groupby("id")["gap"].sum().max() == 4


def test_each_stratum_keeps_its_own_follow_up():
    data = small_data(m=400, max_gaps=1, tau=1.0, mu=0.01).assign(centre=lambda rows: rows["id"] % 2)
    end = np.where(data["centre"], 50.0, 2000.0)
    data = data.assign(event=data["event"] * (data["gap"] <= end), gap=np.minimum(data["gap"], end))
    drawn = fit(data, frailty="none", strata="centre", tail="zero", **MARGINAL).simulate()
    assert drawn.groupby("centre")["gap"].max().gt(50).tolist() == [True, False]


def test_huge_counts_are_simulated_from_without_being_spelt_out():
    result = fit(small_data(max_gaps=1).assign(w=10**7), frailty="none", weights="w", **MARGINAL)
    assert len(result.simulate(subjects=100)) == 100
    with pytest.raises(ValueError, match="Ask for fewer subjects"):
        result.simulate()


def test_simulated_gaps_stay_apart_after_a_censored_one():
    data = small_data().assign(event=lambda rows: rows["event"] * (rows.index % 3 > 0))
    stop = (data["gap"] + 1e4).groupby(data["id"]).cumsum()
    roles = {"time": None, "start": "start", "stop": "stop", "incidence": None}
    drawn = fit(data.assign(start=stop - data["gap"], stop=stop), **roles).simulate(1)
    assert (drawn.groupby("id")["event"].shift() == 0).any()
    assert fit(drawn, **roles).n_gaps == len(drawn)


@pytest.mark.parametrize(("frailty", "unit"), [("constant", 1e-9), ("none", 0.25)])
def test_the_papers_estimator_simulates_as_many_events_as_there_were(frailty, unit):
    rng = np.random.default_rng(0)
    u = 1.2 * rng.normal(size=1000).repeat(3) * (frailty != "none")
    wait = np.ceil(rng.exponential(np.exp(-u)) / unit) * unit
    data = pd.DataFrame({"id": np.arange(3000) // 3, "gap": wait.clip(None, 0.5), "event": wait <= 0.5})
    drawn = fit(data, incidence=None, latency="1", frailty=frailty).simulate(1, subjects=20_000)
    assert drawn["event"].mean() == pytest.approx(data["event"].mean(), rel=0.02)


def test_simulated_events_fall_on_the_scheduled_visits():
    visits, data = np.array([3, 6, 12, 24, 36]), small_data(m=400, max_gaps=1, frailty="none")
    data = data.assign(gap=visits[data["id"] % 5])
    drawn = fit(data, incidence=None, frailty="none", **MARGINAL).simulate(1)
    assert set(drawn["gap"]) == set(visits)
    counts = data.value_counts(["gap", "event"]).reset_index()
    result = fit(
        counts, incidence=None, latency=None, subject=None, frailty="none", weights="count", **MARGINAL
    )
    assert set(result.simulate(1)["gap"]) == set(visits)
