import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad
from scipy.special import expit

from simstudy import Scenario, simulate
from simstudy.generate.built_in import draw
from simstudy.generate.censoring import meet_target
from simstudy.generate.design import Design
from simstudy.generate.generators import generator_of


def test_gap_times_and_censoring_in_closed_form():
    scenario = Scenario(
        m=100_000, theta=0, alpha=(0.5,), beta=(), mu=0.02, tau=0.8, follow_up=300, max_gaps=1
    )
    data = simulate(scenario, 0)

    def survival(time):
        return 1 - expit(0.5) * (1 - np.exp(-0.02 * time**0.8))

    assert stats.kstest(data["gap"], lambda time: 1 - survival(time) * (1 - time / 300)).pvalue > 0.001
    assert 1 - data["event"].mean() == pytest.approx(quad(survival, 0, 300)[0] / 300, abs=0.006)


@given(st.integers(0, 1000), st.integers(1, 8), st.integers(0, 5), st.integers(0, 5))
def test_a_subject_stops_at_its_first_censored_gap(seed, most, n_alpha, n_beta):
    data = simulate(Scenario(m=30, max_gaps=most, alpha=[1.0] * (n_alpha + 1), beta=[0.5] * n_beta), seed)
    assert data.shape[1] == 3 + max(n_alpha, n_beta)
    assert data["id"].nunique() == 30
    for _, events in data.groupby("id")["event"]:
        assert events.iloc[:-1].all()
        assert len(events) == most or (len(events) < most and events.iloc[-1] == 0)


@pytest.mark.parametrize(
    ("kind", "first_row"),
    [("exchangeable", [1, 0.5, 0.5]), ("ar1", [1, 0.5, 0.25]), ("independent", [1, 0, 0])],
)
def test_covariates_have_the_covariance_that_the_mse_uses(kind, first_row):
    scenario = Scenario(m=200_000, covariates=kind, binary=(4, 5), max_gaps=1)
    assert_allclose(scenario.covariance[0, :3], first_row)
    assert_allclose(simulate(scenario, 0)[scenario.columns].cov(), scenario.covariance, atol=0.012)


def test_a_censoring_target_is_met_or_refused():
    data = simulate(meet_target(Scenario(m=100_000, target=0.4)), 1)
    assert 1 - data["event"].mean() == pytest.approx(0.4, abs=0.005)
    with pytest.raises(ValueError, match=r"reachable range is 0\.2\d\d to 0\.999"):
        meet_target(Scenario(target=0.1))


def test_streams_depend_on_values_and_not_on_their_spelling():
    def first(scenario, seed=1, replication=1):
        return scenario.stream(seed, replication).random()

    assert first(Scenario(theta=2, beta=[1, -0.0])) == first(Scenario(theta=2.0, beta=(1.0, 0)))
    assert (
        len(
            {
                first(Scenario()),
                first(Scenario(m=201)),
                first(Scenario(), seed=2),
                first(Scenario(), replication=2),
            }
        )
        == 4
    )


def test_a_censoring_target_allows_for_the_rounding():
    data = simulate(meet_target(Scenario(m=100_000, target=0.6, time_unit=365)), 1)
    assert 1 - data["event"].mean() == pytest.approx(0.6, abs=0.005)


def exponential(rate):
    return {"kind": "exponential", "rate": rate}


def plain(**changes):
    """No covariates, frailty or cure, unless they are asked for."""
    return Scenario(**{"m": 20_000, "beta": (), "frailty": "none", "cure": "none"} | changes)


def follows(values, cdf):
    return stats.kstest(values, cdf).pvalue > 0.001


def test_accrual_dropout_and_death_give_one_follow_up():
    exits = {"dropout": {"baseline": exponential(0.1)}, "death": {"baseline": exponential(0.3)}}
    data = simulate(plain(baseline=exponential(0.5), accrual=2, end=5, max_gaps=40, **exits), 0)
    last = data.drop_duplicates("id", keep="last")

    def followed(time):
        return np.exp(-0.4 * time) * np.clip((5 - time) / 2, 0, 1)

    mean = quad(followed, 0, 5)[0]
    assert follows(last["stop"], lambda time: 1 - followed(time))
    assert last["death"].sum() == data["death"].sum() == pytest.approx(20_000 * 0.3 * mean, rel=0.025)
    assert data["event"].sum() == pytest.approx(20_000 * 0.5 * mean, rel=0.03)
    assert not last["event"].any()
    assert_allclose(data["start"], data.groupby("id")["stop"].shift(fill_value=0))
    assert_allclose(data["gap"], data["stop"] - data["start"], atol=1e-12)


def test_death_takes_its_effects_and_a_gamma_frailty():
    death = {"baseline": exponential(0.3), "effects": {"arm": -0.7}, "loading": 1}
    frailty = {"frailty": "constant", "frailty_distribution": "gamma", "theta": 0.5}
    named = {"variables": {"arm": {"kind": "randomised"}}, "baseline": exponential(1e-20)}
    data = simulate(Scenario(m=20_000, cure="none", death=death, **frailty, **named), 0)
    assert follows(data["stop"] * 0.3 * np.exp(-0.7 * data["arm"]), lambda level: 1 - (1 + level / 2) ** -2)


def test_on_the_calendar_clock_counts_are_poisson():
    weibull = {"kind": "weibull", "mu": 0.5, "tau": 2}
    counts = simulate(plain(baseline=weibull, clock="calendar", end=2, max_gaps=30), 0).groupby("id")["event"]
    assert_allclose(np.bincount(counts.sum())[:6] / 20_000, stats.poisson(2).pmf(range(6)), atol=0.01)


@pytest.mark.parametrize(("cure", "shares"), [("each", [0.5, 0.25, 0.25]), ("once", [0.5, 0, 0.5])])
def test_cure_is_drawn_in_each_gap_or_once(cure, shares):
    data = simulate(plain(cure=cure, alpha=(0,), baseline=exponential(1), end=1e6, max_gaps=2), 0)
    assert_allclose(np.bincount(data.groupby("id")["event"].sum()) / 20_000, shares, atol=0.012)


@pytest.mark.parametrize("loading", [0, 2])
def test_the_cure_fraction_and_its_truth(loading):
    scenario = Scenario(
        m=20_000,
        variables={"arm": {"kind": "randomised", "share": 0.25}, "age": {"kind": "normal", "mean": 1}},
        incidence={"Intercept": 1, "arm": -1, "age": 0.5},
        incidence_loading=loading,
        centres={"count": 10_000, "variance": 0.25},
        baseline=exponential(1),
        end=1e9,
        max_gaps=1,
    )
    spread = stats.norm(scale=(0.25 + loading**2 * 0.75) ** 0.5)
    exact = spread.expect(lambda z: 0.75 * expit(-1.5 - z) + 0.25 * expit(-0.5 - z))
    assert generator_of(scenario).cure_fraction == pytest.approx(exact, abs=0.001)
    assert 1 - simulate(scenario, 0)["event"].mean() == pytest.approx(exact, abs=0.012)


def test_a_centres_subjects_share_its_effect():
    centres = {"count": 2000, "variance": 0.8}
    data = simulate(plain(baseline=exponential(1), end=1e9, max_gaps=1, centres=centres), 0)
    logs = np.log(data["gap"]).groupby(data["centre"])
    assert (logs.size() == 10).all()
    assert logs.var().mean() == pytest.approx(np.pi**2 / 6, rel=0.06)
    assert logs.mean().var() == pytest.approx(0.8 + np.pi**2 / 60, rel=0.1)


def test_members_have_their_gaps_whether_or_not_one_is_censored():
    data = simulate(plain(members=(2, 4), baseline=exponential(1), follow_up=2), 0)
    assert_allclose(np.bincount(data.groupby("id").size()) / 20_000, [0, 0, 1 / 3, 1 / 3, 1 / 3], atol=0.012)
    by_place = data.groupby(data.groupby("id").cumcount())["event"].mean()
    assert_allclose(by_place, 1 - (1 - np.exp(-2)) / 2, atol=0.02)


@pytest.mark.parametrize("clock", ["gap", "calendar"])
def test_all_the_parts_together_against_a_plain_loop(clock):
    """Each gap must gather, piece by piece, exactly the hazard that was drawn for it."""
    scenario = Scenario(
        m=60,
        variables={"age": {"kind": "normal"}, "dose": {"kind": "normal", "every": 0.7}},
        incidence={"Intercept": 1.5, "dose": 0.5},
        latency={"age": 0.4, "dose": -0.8},
        baseline={"kind": "weibull", "mu": 0.8, "tau": 1.5},
        clock=clock,
        incidence_loading=0.5,
        accrual=1,
        end=4,
        death={"baseline": exponential(0.2), "effects": {"dose": 1}, "loading": 1},
        centres={"count": 6, "variance": 0.3},
    )
    draws, data = draw(Design(scenario), 60, 6, np.random.default_rng(0)), simulate(scenario, 0)
    data["number"] = data.groupby("id")["event"].cumsum() - data["event"]
    for (subject, gap), rows in data.groupby(["id", "number"]):
        place, first, gathered = (subject - 1, gap), rows.iloc[0], 0.0
        origin, u = first.start if clock == "gap" else 0.0, draws.frailty[place]
        for row in rows.itertuples():
            rise = 0.8 * ((row.stop - origin) ** 1.5 - (row.start - origin) ** 1.5)
            gathered += rise * np.exp(0.4 * row.age - 0.8 * row.dose + u)
        is_cured = draws.cure_uniform[place] >= expit(1.5 + 0.5 * first.dose + 0.5 * u)
        if row.event:
            assert not is_cured
            assert np.log(gathered) == pytest.approx(draws.log_exponential[place])
        else:
            assert is_cured or np.log(gathered) < draws.log_exponential[place]
            assert (row.stop, row.death) == (draws.follow_up[subject - 1], draws.dies[subject - 1])
    assert data["event"].sum() > 30
    assert data["death"].sum() > 10


def test_rounded_histories_stay_on_the_grid_and_within_follow_up():
    death = {"baseline": exponential(0.5)}
    data = simulate(plain(m=2000, baseline=exponential(3), death=death, end=2, time_unit=0.1), 0)
    steps = data[["start", "stop", "gap"]] / 0.1
    assert_allclose(steps, steps.round(), atol=1e-9)
    assert (steps["gap"] > 0.5).all()
    assert data["stop"].max() == 2
    assert data.drop_duplicates("id", keep="last")["death"].sum() == data["death"].sum()
