import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from simstudy.generate.distributions import DISTRIBUTIONS, read_distribution

EXPONENTIAL, LOGNORMAL = (
    {"kind": "exponential", "rate": 0.7},
    {"kind": "lognormal", "median": 2, "sigma": 0.6},
)
#: Each with its survival function.
KNOWN = [
    (EXPONENTIAL, stats.expon(scale=1 / 0.7).sf),
    ({"kind": "weibull", "mu": 0.5, "tau": 1.5}, stats.weibull_min(1.5, scale=0.5 ** (-1 / 1.5)).sf),
    ({"kind": "gompertz", "rate": 0.2, "growth": 0.4}, stats.gompertz(0.2 / 0.4, scale=1 / 0.4).sf),
    ({"kind": "gompertz", "rate": 0.2, "growth": 0}, stats.expon(scale=5).sf),
    ({"kind": "gompertz", "rate": 1, "growth": -0.5}, lambda t: np.exp(-2 * (1 - np.exp(-t / 2)))),
    ({"kind": "loglogistic", "median": 2, "sigma": 0.6}, stats.fisk(1 / 0.6, scale=2).sf),
    (LOGNORMAL, stats.lognorm(0.6, scale=2).sf),
    ({"kind": "uniform", "high": 8}, stats.uniform(0, 8).sf),
    (
        {"kind": "piecewise", "cuts": [1, 2.5], "rates": [0.5, 0.1, 2]},
        lambda t: np.exp(-0.5 * np.minimum(t, 1) - 0.1 * np.clip(t - 1, 0, 1.5) - 2 * np.maximum(t - 2.5, 0)),
    ),
    (
        {"kind": "mixture", "components": [EXPONENTIAL, LOGNORMAL], "shares": [0.3, 0.7]},
        lambda t: 0.3 * np.exp(-0.7 * t) + 0.7 * stats.lognorm(0.6, scale=2).sf(t),
    ),
]
TIMES = np.linspace(0.1, 4.9, 14)


def test_every_kind_has_a_closed_form_here():
    assert {values["kind"] for values, _ in KNOWN} == set(DISTRIBUTIONS)


@pytest.mark.parametrize("high", [None, 5])
@pytest.mark.parametrize(("values", "survival"), KNOWN, ids=[values["kind"] for values, _ in KNOWN])
def test_the_cumulative_hazard_and_its_inverse(values, survival, high):
    beyond = survival(high) if high else 0.0
    expected = -np.log((survival(TIMES) - beyond) / (1 - beyond))
    distribution = read_distribution("key", values | ({"high": high} if high else {}))
    assert_allclose(distribution.cumulative(TIMES), expected, rtol=1e-7)
    assert_allclose(distribution.time_at(np.log(expected)), TIMES, rtol=1e-7)


@pytest.mark.parametrize(
    "values",
    [{"kind": "gompertz", "rate": 1, "growth": -0.5}, {"kind": "piecewise", "cuts": [2], "rates": [1, 0]}],
)
def test_a_hazard_that_dies_out_leaves_some_without_an_event(values):
    distribution = read_distribution("key", values)
    with np.errstate(divide="ignore"):
        assert list(np.isinf(distribution.time_at(np.log([1.9, 2.1])))) == [False, True]
    assert not distribution.always_ends


def test_no_time_falls_where_the_hazard_is_zero():
    paused = read_distribution("key", {"kind": "piecewise", "cuts": [1, 2, 3], "rates": [0, 1, 0, 1]})
    assert_allclose(paused.time_at(np.log([0.25, 1.25])), [1.25, 3.25])
