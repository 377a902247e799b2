import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import expit
from scipy.stats import norm

from tests.helpers import fit, small_data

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
