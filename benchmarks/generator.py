"""Prints the median seconds to generate a trial with deaths, centres and 50 covariates, and to fit it."""

import json

import fmcure_core as fm
from benchmarks.timing import seconds
from simstudy import Scenario, simulate

TRIAL = Scenario(
    m=1000,
    variables={
        "arm": {"kind": "randomised"},
        "gene": {"kind": "normal", "count": 49, "correlation": 0.5, "structure": "ar1"},
    },
    incidence={"Intercept": 0.8, "arm": -0.6},
    latency={"arm": -0.5, "gene": 0, "gene1": 1},
    baseline={"kind": "weibull", "mu": 0.02, "tau": 0.8},
    max_gaps=40,
    accrual=365,
    end=1500,
    dropout={"baseline": {"kind": "exponential", "rate": 0.0003}},
    death={"baseline": {"kind": "exponential", "rate": 0.0005}, "effects": {"arm": -0.5}, "loading": 1},
    centres={"count": 30, "variance": 0.25},
)

if __name__ == "__main__":
    data, terms = simulate(TRIAL, 0), {name: TRIAL.terms(name) for name in ("incidence", "latency")}

    def fit() -> object:
        return fm.fit(
            data, time="gap", event="event", subject="id", estimator="marginal", **terms
        ).coefficients

    print(json.dumps({"generate": seconds(lambda: simulate(TRIAL, 0), 9), "fit": seconds(fit, 9)}))
