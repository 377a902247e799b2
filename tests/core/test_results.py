import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import expit
from scipy.stats import norm

import fmcure_core as fm
from fmcure_core.output.style import render
from fmcure_core.results.pooled import kaplan_meier
from tests.helpers import HOSTILE, TERMS, drawn_curves, fit, small_data

ROW = pd.DataFrame({"x1": [0.5], "x2": [-1.0], "x3": [2.0]})


@pytest.mark.parametrize("estimator", ["reml", "marginal"])
@pytest.mark.parametrize("penalty", [None, "alasso"])
def test_predictions_follow_from_the_coefficients_and_the_baseline(estimator, penalty):
    result = fit(small_data(), estimator=estimator)
    result = result.select(penalty) if penalty else result
    b, x = result.coefficients["estimate"].to_numpy(), ROW.iloc[0].to_numpy()
    time, hazard, _ = result.baseline_survival.iloc[100]

    def population(u):
        chance = expit(b[0] + x @ b[1:4] + u)
        return np.array([1 - chance, 1 - chance + chance * np.exp(-hazard * np.exp(x @ b[4:] + u))])

    average = [
        quad(lambda u, k=k: population(u)[k] * norm.pdf(u, 0, result.theta**0.5), -12, 12)[0] for k in (0, 1)
    ]
    for frailty, (cured, surviving) in {"zero": population(0), "average": average}.items():
        assert result.predict_cure(ROW, frailty).item() == pytest.approx(cured)
        assert_allclose(result.predict_survival(ROW, [0, time], frailty=frailty), [[1, surviving]], rtol=1e-6)
        uncured = result.predict_survival(ROW, time, of="uncured", frailty=frailty)
        assert_allclose(uncured, (surviving - cured) / (1 - cured), rtol=1e-6)


@pytest.mark.parametrize(("tail", "stretch"), [("zero", np.inf), ("exponential", 1.5), ("weibull", 1.5**2)])
def test_tails(tail, stretch):
    result = fit(small_data(m=3000, tau=2.0, follow_up=20.0, frailty="none"), tail=tail, frailty="none")
    last = result.baseline_survival["time"].iloc[-1]
    at_last, later = result.predict_survival(ROW, [last, 1.5 * last], of="uncured").iloc[0]
    assert (
        later == 0 if tail == "zero" else np.log(later) / np.log(at_last) == pytest.approx(stretch, rel=0.05)
    )


def test_results_pickle_and_cannot_be_changed():
    data = small_data().assign(arm=lambda rows: np.where(rows["x3"] > 0, "a", "b"))
    result = fit(data, latency="arm + log(abs(x1))").select("scad")
    copy = pickle.loads(pickle.dumps(result))
    table = result.coefficients
    table["estimate"] = 0.0
    with pytest.raises(AttributeError):
        result.theta = 1.0
    assert copy.summary() == result.summary()
    assert copy.predict_survival(data.head(), [1.0]).equals(result.predict_survival(data.head(), [1.0]))
    with pytest.raises(ValueError, match="level 'c'"):
        result.predict_survival(ROW.assign(arm="c"), [1.0])


def test_summary_says_what_an_analyst_needs():
    data = small_data()
    result = fit(data)
    text = " ".join(result.summary().split())
    ratio, lower, upper = np.exp(result.coefficients.loc[1, ["estimate", "lower", "upper"]].astype(float))
    cured = result.predict_cure(data.groupby("id").first(), "average").mean()
    counts = f"120 subjects, {len(data)} gaps, {data['event'].sum()} events"
    for part in (
        "NOT being cured",
        counts,
        f"{ratio:.3f} {lower:.3f} to {upper:.3f}",
        f"{cured:.1%}",
        "docs/estimators.md",
    ):
        assert part in text


def test_bootstrap_refits_resampled_subjects():
    data = small_data()
    result = fit(data).select("scad")
    first = result.bootstrap(6, seed=4)
    drawn = np.random.default_rng([4, 0]).integers(120, size=120) + 1
    by_hand = pd.concat(data[data["id"] == old].assign(id=new) for new, old in enumerate(drawn))
    assert_allclose(first.resamples.iloc[0], fit(by_hand).select("scad").coefficients["estimate"], atol=1e-7)
    assert_allclose(first.coefficients["se"], first.resamples.std())
    assert first.coefficients["estimate"].equals(result.coefficients["estimate"])
    assert not first.resamples.equals(result.bootstrap(6, seed=5).resamples)


def test_kaplan_meiers_band_under_sampling_weights_is_the_jackknifes():
    rng = np.random.default_rng(0)
    entry = rng.integers(0, 3, 60) * 1.0
    time, event, weight = entry + rng.integers(1, 9, 60), rng.random(60) < 0.6, rng.uniform(0.2, 5, 60)
    curve = kaplan_meier(time, event, entry, weight, sampled=True)
    logs = np.log(curve.survival[1:6])
    moved = [kaplan_meier(time, event, entry, weight * (1 + 1e-6 * row)).survival[1:6] for row in np.eye(60)]
    error = np.linalg.norm((np.log(moved) - logs) / 1e-6, axis=0)
    assert_allclose(curve.upper[1:6], np.exp(logs * np.exp(1.959964 * error / logs)), rtol=1e-5)


def test_kaplan_meier_in_closed_form():
    times, survival, *_ = kaplan_meier(np.array([1.0, 2, 2, 3, 4]), np.array([1, 1, 0, 1, 0], dtype=bool))
    assert_allclose([times, survival], [[0, 1, 2, 3, 4], [1, 0.8, 0.6, 0.3, 0.3]])


@pytest.mark.parametrize("options", [{}, {"tail": "zero"}, {"incidence": None}])
def test_the_fitted_curve_follows_kaplan_meier_when_censoring_depends_on_risk(options):
    data = small_data(m=1500, theta=0.0, tau=1.0)
    limit = np.where(data["x1"] < 0, 0.2, 30.0)
    data = data.assign(event=data["event"] * (data["gap"] <= limit), gap=np.minimum(data["gap"], limit))
    observed, fitted = drawn_curves(fm.plot_survival(fit(data, frailty="none", **options)))
    at = np.searchsorted(observed.get_xdata(), fitted.get_xdata(), side="right") - 1
    assert_allclose(fitted.get_ydata(), observed.get_ydata()[at], atol=0.02)


def test_plots_draw_with_awkward_names():
    data = (
        small_data()
        .rename(columns={"x1": HOSTILE})
        .assign(arm=lambda rows: np.where(rows["x3"] > 0, "$a$", "_b"))
    )
    full = fit(data, incidence=[HOSTILE, *TERMS[1:]], latency=[HOSTILE])
    sparse = full.select("alasso")
    survival = fm.plot_survival(sparse, data, by="arm")
    assert len(survival.axes[1].get_legend().get_texts()) == 3
    for figure in (survival, fm.plot_coefficients(full, sparse), fm.plot_path(sparse)):
        assert render(figure, "png", dpi=40).startswith(b"\x89PNG")


def test_groups_are_not_taken_from_a_reordered_table():
    data = small_data().assign(arm=lambda rows: rows["x1"] > 0)
    with pytest.raises(ValueError, match="same order"):
        fm.plot_survival(fit(data), data.sort_values("gap", ignore_index=True), by="arm")


def test_the_fitted_curve_does_not_lag_between_its_points():
    result = fit(small_data(m=1500, tau=1.0), incidence=None, latency="1", frailty="none")
    observed, fitted = (line.get_path().vertices for line in drawn_curves(fm.plot_survival(result)))
    assert np.abs(np.interp(observed[:, 0], *fitted.T) - observed[:, 1]).max() < 0.005


def test_the_numbers_at_risk_are_the_same_in_fractional_units():
    months = fm.load_bladder().query("stop > start")
    years = months.assign(start=months["start"] / 12, stop=months["stop"] / 12)
    roles = {"time": None, "start": "start", "stop": "stop", "event": "status", "event_value": 1}
    table = fm.plot_survival(fit(years, **roles, incidence=None, latency="1", frailty="none")).axes[1]
    gaps = months["stop"] - months["start"]
    assert len(table.texts) > 4
    for text in table.texts:
        assert int(text.get_text()) == (gaps >= round(12 * text.get_position()[0])).sum()
