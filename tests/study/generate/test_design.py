"""A part that cannot be drawn from is refused by its key."""

import re

import pytest

from simstudy import Scenario

RATE = {"kind": "exponential", "rate": 1}
LEVELS = {"kind": "factor", "shares": dict.fromkeys(map(str, range(100)), 0.01)}
NAMED = {"variables": {"a": {"kind": "normal"}, "b": {"kind": "normal"}}, "cure": "none"}


def variable(**values):
    return {"variables": {"a": values}, "cure": "none"}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"baseline": {"kind": "weibul"}}, "scenario.baseline.kind"),
        ({"baseline": {"kind": "weibull", "mu": 1}}, "scenario.baseline.tau is needed"),
        ({"baseline": RATE | {"mu": 1}}, "no setting scenario.baseline.mu"),
        ({"baseline": RATE | {"rate": -1}}, "scenario.baseline.rate"),
        ({"baseline": RATE | {"rate": True}}, "scenario.baseline.rate"),
        ({"baseline": "weibull"}, "scenario.baseline must be a mapping"),
        ({"baseline": RATE, "tau": 2}, "tau has no effect"),
        ({"baseline": {"kind": "piecewise", "cuts": [2, 1], "rates": [1, 1, 1]}}, "scenario.baseline.cuts"),
        ({"baseline": {"kind": "piecewise", "cuts": [1], "rates": [1]}}, "scenario.baseline.rates"),
        ({"baseline": {"kind": "mixture", "components": [RATE], "shares": [0.5]}}, "baseline.shares"),
        ({"death": {"rate": 1}}, "no setting scenario.death.rate"),
        ({"death": {"baseline": RATE, "effects": {"arm": 1}}}, "scenario.death.effects.arm"),
        ({"death": {"baseline": RATE, "loading": 1}, "frailty": "ar1"}, "scenario.death.loading"),
        ({"dropout": {"baseline": {"kind": "gompertz", "rate": 1, "growth": -1}}}, "scenario.end is needed"),
        ({"accrual": 1}, "scenario.accrual needs"),
        ({"accrual": 3, "end": 2}, "scenario.accrual"),
        ({"end": 5, "follow_up": 5}, "follow_up has no effect"),
        ({"members": [1, 5], "end": 5}, "scenario.members"),
        ({"members": [3, 2]}, "scenario.members"),
        ({"centres": {"count": 201, "variance": 1}}, "scenario.centres.count"),
        ({"cure": "never"}, "scenario.cure"),
        ({"cure": "none", "incidence": {"Intercept": 1}}, "scenario.incidence has no effect"),
        ({"clock": "calendar", "baseline": {"kind": "uniform", "high": 2}}, "scenario.baseline.high"),
        (NAMED | {"cure": "each"}, "scenario.incidence.Intercept"),
        (NAMED | {"latency": {"c": 1}}, "scenario.latency.c"),
        (NAMED | {"latency": {"Intercept": 1}}, "scenario.latency.Intercept"),
        (NAMED | {"latency": {"a": float("nan")}}, "scenario.latency.a"),
        (NAMED | {"correlations": [["a", "c", 0.1]]}, "scenario.correlations"),
        (NAMED | {"correlations": [["a", "b", 1]]}, "scenario.correlations"),
        (NAMED | {"correlations": [["a", "b", 0.1], ["b", "a", 0.5]]}, "scenario.correlations"),
        ({"variables": {"event": {"kind": "normal"}}}, "scenario.variables.event"),
        (variable(kind="factor", shares={"I": 0.5, "II": 0.4}), "scenario.variables.a.shares"),
        (variable(kind="randomised", per="centre"), "scenario.variables.a.per"),
        (variable(kind="normal", count=10**9), "scenario.variables.a.count"),
        ({"variables": {f"f{place}": LEVELS for place in range(31)}}, "3,000 columns"),
        (variable(kind="normal", every=1e-9), "every makes up to"),
        (variable(kind="normal", count=300) | {"m": 4_000_000}, "scenario.m"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        Scenario(**settings)
