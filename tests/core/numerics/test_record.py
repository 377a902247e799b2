"""Ties, pieces, entry, strata, weights and offsets: against R, against brute force, and by invariance."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fmcure_core as fm
from fmcure_core.numerics.baselines.tails import WeibullTail
from fmcure_core.numerics.marginal import layout
from fmcure_core.numerics.marginal.information import Information
from fmcure_core.numerics.marginal.start import start
from fmcure_core.numerics.risk_sets import EventTimes
from tests.brute_force import log_likelihood
from tests.helpers import analysis_of, fit, real_data, real_file, recorded_data, small_data

MARGINAL = {"estimator": "marginal"}
ENDS = {"time": None, "start": "start", "stop": "stop"}
EVERYTHING = MARGINAL | ENDS | {"incidence": "x1", "latency": "x1 + dose", "entry": "entry"}
EVERYTHING |= {"strata": "centre", "weights": "w", "offset": "shift"}


def r_case(name):
    plain = {"frailty": "none", "incidence": None, "ties": "breslow"}
    pieces = {"time": None, "start": "tstart", "stop": "tstop"}
    if name == "heart":
        return real_data("heart.csv"), plain | ENDS | {"latency": "age + year + surgery + transplant"}
    if name == "channing":
        roles = {"time": "exit", "entry": "entry", "event": "cens", "subject": None}
        return real_data("channing.csv").query("exit > entry"), plain | roles | {"latency": "sex"}
    if name == "rossi_exact":
        roles = {"event": "arrest", "event_value": "yes", "ties": "auto", "latency": "fin + age + prio + emp"}
        return real_data("rossi.csv"), plain | pieces | roles
    if name == "changing":
        model = {"event": "status", "incidence": "x.1 + x.2", "latency": "z.1 + z.2", "tail": "zero"}
        return real_data("changing.csv"), plain | pieces | model
    data = real_data("readmission.csv")
    data = data.assign(male=1 * (data["sex"] == "Male"), treated=1 * (data["chemo"] == "Treated"))
    if name == "readmission_strata":
        latency = "male + treated + strata(pmin(enum, 3)) + offset(0.5 * (dukes == 'D'))"
        return data.assign(w=1 + data["id"] % 3), plain | {"time": "time", "latency": latency, "weights": "w"}
    periods = np.ceil(data["time"] / 182)
    data = data.assign(gap=periods.clip(upper=8), event=data["event"] * (periods <= 8))
    return data, {"incidence": None, "latency": "male + treated"}


@pytest.mark.parametrize(
    "name", ["heart", "channing", "readmission_strata", "rossi_exact", "readmission_exact", "changing"]
)
def test_agrees_with_r(name):
    expected = json.loads(real_file("r_values_recorded.json").read_text())[name]
    data, options = r_case(name)
    result = fit(data, **options, **MARGINAL)
    estimates = expected.get("estimate") or expected["incidence"] | expected["latency"]
    assert result.status == "converged"
    assert_allclose(result.coefficients["estimate"], list(estimates.values()), atol=1e-3)
    if "se" in expected:
        assert_allclose(result.coefficients["se"], list(expected["se"].values()), atol=1e-3)
    if "theta" in expected:
        assert_allclose(
            [result.theta, result.log_likelihood], [expected["theta"], expected["log_likelihood"]], atol=1e-3
        )


def at_a_rough_point(data, frailty, ties, **changes):
    """The likelihood away from its maximum, where no term of the score or the information vanishes."""
    analysis = analysis_of(fit(data, **EVERYTHING | changes, frailty=frailty, ties=ties, max_iterations=1))
    model = analysis.model.likelihood(analysis.problem)
    state = np.minimum(start(model), 0.5)
    state += np.random.default_rng(0).normal(0, 0.2, len(state))
    return analysis, model, state, model.adapted(state, 41).rules


@pytest.mark.parametrize("tail", ["exponential", "zero", None])
@pytest.mark.parametrize("ties", ["exact", "breslow"])
@pytest.mark.parametrize("frailty", ["none", "constant", "ar1"])
def test_everything_together_agrees_with_brute_force_and_finite_differences(frailty, ties, tail, monkeypatch):
    monkeypatch.setattr(layout, "_BATCH_GAPS", 40)
    data = recorded_data(m=40)
    cure = {"tail": tail} if tail else {"incidence": None}
    analysis, model, state, rules = at_a_rough_point(data, frailty, ties, **cure)
    at = model.at(state, rules)
    assert len(model.layout.batches) > 1
    assert at.log_likelihood == pytest.approx(log_likelihood(data, analysis, state), abs=1e-5)

    def score(point):
        return np.r_[point.score, point.baseline_scores.observed - point.baseline_scores.expected]

    pairs = [[model.at(state + sign * step, rules) for sign in (1, -1)] for step in 1e-5 * np.eye(len(state))]
    assert_allclose(score(at), [(up.objective - down.objective) / 2e-5 for up, down in pairs], atol=1e-5)
    hessian = np.array([(score(up) - score(down)) / 2e-5 for up, down in pairs])
    assert_allclose(Information(model, at, 100).observed, -hessian, atol=1e-5)


def same_fit(one, other, atol=1e-4):
    assert one.converged
    assert_allclose(one.coefficients[["estimate", "se"]], other.coefficients[["estimate", "se"]], atol=atol)
    assert_allclose([one.theta, one.cure_fraction], [other.theta, other.cure_fraction], atol=atol)


@pytest.mark.parametrize("frailty", ["none", "constant", "ar1"])
def test_a_weight_of_two_is_a_copy(frailty):
    data, options = recorded_data(), EVERYTHING | {"frailty": frailty, "prior_sd": 2.5}
    copies = pd.concat([data, data[data["w"] == 2].assign(id=lambda rows: -rows["id"])])
    weighted, copied = fit(data, **options), fit(copies, **options | {"weights": None})
    same_fit(weighted, copied)
    assert weighted.log_likelihood == pytest.approx(copied.log_likelihood, abs=0.01)
    assert_allclose(weighted.cure_fraction_interval, copied.cure_fraction_interval, atol=1e-3)


def test_copies_make_ties_as_weights_do():
    data = small_data().assign(w=lambda rows: 1 + rows["id"] % 2)
    assert (fit(data, **MARGINAL).ties, fit(data, **MARGINAL, weights="w").ties) == ("breslow", "exact")


def test_sampling_weights_get_the_sandwich():
    """Its meat is the spread of the estimates' derivatives in the log weights."""
    data = recorded_data(m=30, seed=1).assign(w=lambda rows: 0.5 + rows["id"] % 4)
    options = EVERYTHING | {"incidence": None, "strata": None, "latency": "dose", "tolerance": 1e-10}
    result = fit(data, **options)
    nudged = [
        fit(data.assign(w=data["w"] * (1 + 1e-3 * (data["id"] == each))), **options)
        for each in set(data["id"])
    ]
    slopes = (
        np.array([each.coefficients["estimate"][0] for each in nudged]) - result.coefficients["estimate"][0]
    ) / 1e-3
    assert result.coefficients["se"][0] == pytest.approx(np.linalg.norm(slopes), rel=0.02)
    same_fit(result, fit(data.assign(w=data["w"] * 1000.1), **options), atol=1e-7)
    assert result.theta_test is None


def cut(data, share):
    middle = data["start"] + share * (data["stop"] - data["start"])
    return pd.concat([data.assign(start=middle), data.assign(stop=middle, event=0)])


@given(st.floats(0.05, 0.95), st.sampled_from(["reml", "marginal"]))
@pytest.mark.slow
def test_cutting_gaps_into_pieces_changes_nothing(share, estimator):
    data = recorded_data(changing=estimator == "marginal")
    options = EVERYTHING if estimator == "marginal" else ENDS | {"incidence": "x1", "latency": "center(x1)"}
    whole, pieces = fit(data, **options), fit(cut(data, share), **options)
    same_fit(whole, pieces, atol=1e-9)
    assert (pieces.n_gaps, pieces.n_dropped, pieces.notes) == (whole.n_gaps, 0, whole.notes)


def test_pieces_that_cannot_be_joined_add_up_too():
    data = recorded_data()
    pieces = cut(data, 0.5).assign(shift=lambda rows: rows["shift"] + 1e-12 * np.arange(len(rows)))
    same_fit(fit(data, **EVERYTHING), fit(pieces, **EVERYTHING), atol=1e-6)


def test_reml_keeps_its_warning_when_a_covariate_changes_within_a_gap():
    result = fit(recorded_data(), **ENDS, incidence="x1", latency="dose")
    assert "straight on after a censored row" in " ".join(result.notes)


def test_formula_terms_mean_what_the_options_do():
    data = recorded_data()
    inline = EVERYTHING | {
        "latency": "x1 + strata(centre) + dose + offset(shift)",
        "strata": None,
        "offset": None,
    }
    one, other = fit(data, **EVERYTHING), fit(data, **inline)
    same_fit(one, other, atol=1e-12)
    row, baseline = data.head(1), one.baseline_survival
    time, hazard = baseline[baseline["stratum"] == row["centre"].item()].iloc[1][
        ["time", "cumulative_hazard"]
    ]
    risk = np.exp(row[["x1", "dose"]].to_numpy() @ one.coefficients["estimate"][2:] + row["shift"].item())
    assert_allclose(other.predict_survival(row, [time], of="uncured"), [np.exp(-hazard * risk)])
    with pytest.raises(ValueError, match="never saw the stratum 'z'"):
        one.predict_survival(row.assign(centre="z"), [1.0])


@pytest.mark.parametrize("lacking", ["dose", "event", "start", "stop", "w", "entry"])
def test_a_missing_piece_ends_its_gap(lacking):
    data = recorded_data()
    firsts = data[(data["event"] == 0) & (data["id"] == data["id"].shift(-1))].index[::4]
    holed = data.assign(**{lacking: data[lacking].mask(data.index.isin(firsts))})
    result = fit(holed.sample(frac=1, random_state=0), **EVERYTHING)
    same_fit(result, fit(data.drop([*firsts, *(firsts + 1)]), **EVERYTHING), atol=1e-7)
    assert result.n_dropped == 2 * len(firsts)


def test_a_missing_row_costs_no_other_unless_it_is_a_piece():
    whole, cut = recorded_data(changing=False), recorded_data()
    for data, lacking, warns in ((whole, "event", True), (cut, "stop", False)):
        ended = data[(data["event"] == 1) & (data["id"] == data["id"].shift(-1))].index[:5]
        holed = data.assign(**{lacking: data[lacking].mask(data.index.isin(ended))})
        result = fit(holed, **EVERYTHING)
        assert (result.n_dropped, "fitted as a new gap" in " ".join(result.notes)) == (5, warns)
    pieces = (cut["event"] == 0) & (cut["id"] == cut["id"].shift(-1))
    assert fit(cut.assign(w=cut["w"].mask(pieces)), **EVERYTHING).n_dropped == 2 * pieces.sum()
    both = pieces | pieces.shift(fill_value=False)
    assert fit(cut.assign(stop=cut["stop"].mask(both)), **EVERYTHING).n_dropped == both.sum()
    assert "cannot be placed" in " ".join(
        fit(cut.assign(id=cut["id"].mask(cut.index == 0)), **EVERYTHING).notes
    )


@pytest.mark.parametrize("ties", ["exact", "breslow"])
@pytest.mark.parametrize("shift", [-90, 90])
def test_a_constant_in_the_offset_changes_nothing(ties, shift):
    data, options = recorded_data(), EVERYTHING | {"ties": ties, "prior_sd": 2.5}
    same_fit(fit(data.assign(shift=data["shift"] + shift), **options), fit(data, **options))


def visits(per_year, n=4000):
    rng = np.random.default_rng(1)
    x = rng.integers(0, 2, n)
    wait = np.where(rng.random(n) < np.where(x, 0.4, 0.6), rng.exponential(np.exp(0.5 * x)), np.inf)
    seen, limit = np.ceil(wait * per_year) / per_year, rng.integers(10, 16, n)
    return pd.DataFrame(
        {"id": np.arange(n), "x": x, "gap": np.minimum(seen, limit), "event": 1 * (seen <= limit)}
    )


@pytest.mark.parametrize("per_year", [1, 2, 4])
def test_cure_fractions_survive_visits_and_reml_names_the_remedy(per_year):
    data, options = visits(per_year), {"incidence": "x", "latency": "x", "frailty": "none"}
    exact, breslow = fit(data, **options, **MARGINAL), fit(data, **options)
    assert_allclose(exact.predict_cure(pd.DataFrame({"x": [0, 1]})), [0.4, 0.6], atol=0.02)
    assert "heavily tied" not in exact.summary()
    advice = " ".join([breslow.message, *breslow.notes])
    assert "heavily tied" in advice
    assert "estimator='marginal'" in advice
    assert "prior_sd" not in advice


def test_the_exact_likelihood_in_closed_form_with_an_infinite_last_jump():
    data = pd.DataFrame({"gap": [1, 1, 2, 2, 2, 3, 3, 1], "event": [1, 1, 1, 1, 0, 1, 1, 0]})
    result = fit(data, subject=None, frailty="none", incidence=None, latency=None, **MARGINAL)
    assert result.status == "converged"
    assert_allclose(result.baseline_survival["survival"], [6 / 8, 6 / 8 * 3 / 5, 0], atol=1e-8)


def test_survivors_of_an_infinite_jump_are_cured():
    data = pd.DataFrame({"gap": [1] * 10 + [2] * 30 + [9] * 60, "event": [1] * 40 + [0] * 60})
    result = fit(data, subject=None, frailty="none", incidence="1", latency=None, **MARGINAL)
    assert (result.status, result.baseline_survival["survival"].iloc[-1]) == ("converged", 0)
    assert result.cure_fraction == pytest.approx(0.6)
    assert result.coefficients["se"][0] == pytest.approx((100 * 0.6 * 0.4) ** -0.5)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            {"entry": lambda d: d["stop"] + (d.index == 3)},
            {"time": "stop", "start": None, "stop": None},
            r"Entry after exit.*row 3\b",
        ),
        ({"w": lambda d: d["w"].mask(d.index == 0, -1)}, {}, r"negative weights in row 0\b"),
        (
            {"w": lambda d: d["w"].mask(d.index == d.index[d["id"].duplicated()][0], 7)},
            {},
            r"changes within a subject \(row",
        ),
        ({"centre": lambda d: d["dose"] > 0}, {}, "stratum changes within a gap"),
        ({"entry": 0.5}, {}, "delayed in a later gap"),
        ({"dose": lambda d: 1 * (d["centre"] == "a")}, {}, "'dose' is constant within the strata"),
        ({}, {"estimator": "reml"}, "entry needs estimator='marginal'"),
        (
            {},
            {"estimator": "ml", "entry": None, "weights": None, "offset": None},
            "strata needs estimator='marginal'",
        ),
        ({}, {"estimator": "reml", "ties": "exact"}, "needs estimator='marginal'"),
        ({}, {"offset": "centre"}, "offset"),
        ({"shift": lambda d: d["shift"] + 200}, {}, "take its logarithm"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(ValueError, match=message):
        fit(recorded_data().assign(**change), **EVERYTHING | options)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_selection_and_the_bootstrap_work_with_all_of_it():
    data, options = (
        recorded_data(m=300),
        EVERYTHING | {"latency": "x1 + dose + x2", "tail": "zero", "prior_sd": 2.5},
    )
    result = fit(data, **options)
    direct = fm.select(data, event="event", subject="id", **options)
    for chosen in (result.select("scad"), direct):
        assert chosen.coefficients.query("submodel == 'latency'")["selected"].tolist() == [True, True, False]
    drawn = result.bootstrap(12, seed=1)
    # Follow-up is too short here for the incidence estimates to be near normal.
    assert_allclose(drawn.coefficients["se"][2:], result.coefficients["se"][2:], rtol=0.6)


def test_ar1_names_its_boundaries():
    at_one = next(
        each
        for seed in range(20)
        if (each := fit(data := small_data(seed), frailty="ar1", **MARGINAL)).rho == 1
    )
    constant = fit(data, **MARGINAL)
    assert (at_one.status, at_one.theta, at_one.rho_interval[1]) == ("boundary", 0, 1)
    assert "|rho| = 1" in at_one.message
    assert at_one.frailty_variance == pytest.approx(constant.theta, abs=2e-3)
    assert 0 < at_one.rho_interval[0] < 1
    assert at_one.theta_interval[0] == 0 < at_one.theta_interval[1]
    fits = (fit(small_data(seed, frailty="none"), frailty="ar1", **MARGINAL) for seed in range(30))
    at_zero = next(each for each in fits if each.frailty_variance == 0)
    assert (at_zero.status, at_zero.rho_interval) == ("boundary", (-1, 1))
    assert "theta = 0" in at_zero.message


def test_the_weibull_tail_has_no_break_at_an_infinite_jump():
    events = EventTimes(np.array([1.0, 2.0]), np.ones(2), slice(0, 2))
    shapes = [WeibullTail().shape(events, np.array([1.0, jump])) for jump in (1, 1e3, 1e9, np.inf)]
    assert shapes == sorted(shapes)


def test_strata_of_dates_are_found_when_written_as_text():
    data = small_data().assign(
        wave=lambda rows: pd.Timestamp("2020-01-01") + pd.to_timedelta(rows["id"] % 2, "D")
    )
    result, rows = fit(data, estimator="marginal", strata="wave"), data.drop_duplicates("id")[:4]
    written = rows.assign(wave=rows["wave"].dt.strftime("%Y-%m-%d"))
    assert_allclose(*(result.predict_survival(each, [data["gap"].median()]) for each in (rows, written)))


@pytest.mark.parametrize("baseline", ["jumps", "weibull"])
@pytest.mark.parametrize("extra", [{}, {"cluster": "site"}, {"frailty": "ar1"}, {"entry": "entry"}])
def test_strata_in_batches_of_their_own_give_the_same_fit(baseline, extra, monkeypatch):
    """Most strata hold whole subjects. One is shared between batches, and one has no event."""
    data = small_data(m=200).assign(site=lambda rows: rows["id"] % 20, entry=lambda rows: rows["gap"] / 9)
    data["centre"] = np.where(data.groupby("id").cumcount() == 3, 8, data["id"] % 8)
    if "entry" not in extra:
        data.loc[data.groupby("id")["event"].transform("sum").eq(0) & (data["id"] % 5 == 0), "centre"] = 9
    data.loc[data["id"].duplicated(), "entry"] = 0.0
    options = MARGINAL | {"strata": "centre", "baseline": baseline, "prior_sd": 2.5} | extra
    whole = fit(data, **options)
    monkeypatch.setattr(layout, "_BATCH_STRATA", 1)
    apart = fit(data, **options)
    analysis = analysis_of(apart)
    assert len(analysis.model.likelihood(analysis.problem).layout.batches) >= 8
    assert whole.converged
    assert apart.log_likelihood == pytest.approx(whole.log_likelihood, abs=1e-3)
    assert_allclose(apart.coefficients[["estimate", "se"]], whole.coefficients[["estimate", "se"]], atol=1e-4)
