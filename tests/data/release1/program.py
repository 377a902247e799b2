"""A program written against the first release. Never edit it: every later release must print its numbers.

Commit 1b2f7ab ran it as a script, which wrote numbers.json and fits.pickle.gz beside it.
"""

import gzip
import json
import pickle
import warnings
from pathlib import Path

import numpy as np

import fmcure_core as fm
import simstudy

TIMES = [0.01, 1.0, 50.0, 5000.0]


def data():
    scenario = simstudy.Scenario(m=120, theta=1.0, alpha=(1.0, -0.8, 0, 0.6), beta=(-1.0, 0.7, 0))
    frame = simstudy.simulate(scenario, 3)
    return frame.assign(arm=np.array(["a", "b", "c"])[frame["id"] % 3])


def fits():
    def fit(frame, **options):
        usual = {"incidence": ["x1", "x2", "x3"], "latency": ["x1", "x2", "x3"]}
        return fm.fit(frame, time="gap", event="event", subject="id", **usual | options)

    frame = data()
    with warnings.catch_warnings(action="ignore"):
        made = {
            "reml": fit(frame),
            "ml": fit(frame, estimator="ml", tail="zero"),
            "ar1": fit(frame, frailty="ar1"),
            "formula": fit(frame, incidence="x1 + arm", latency="center(x1) * x2 + arm", prior_sd=2.5),
            "marginal": fit(frame, estimator="marginal"),
            "weibull": fit(frame, estimator="marginal", tail="weibull", prior_sd=2.5),
            "no frailty": fit(frame, estimator="marginal", frailty="none"),
            "no cure": fit(frame, estimator="marginal", incidence=None),
        }
        made["scad"] = made["reml"].select("scad")
        made["alasso"] = made["marginal"].select("alasso")
        made["bootstrap"] = made["scad"].bootstrap(10, seed=1)
    return made


def numbers(fit):
    rows = data().drop_duplicates("id").head(3)
    found = {
        "coefficients": fit.coefficients[["estimate", "se", "lower", "upper", "p_value"]],
        "covariance": fit.covariance,
        "counts": [fit.n_subjects, fit.n_gaps, fit.n_events, fit.n_dropped, fit.converged],
        "frailty": [fit.theta, fit.rho or 0, fit.frailty_variance, fit.theta_se or 0],
        "theta_interval": fit.theta_interval or [],
        "theta_test": fit.theta_test or [],
        "log_likelihood": getattr(fit, "log_likelihood", None) or 0,
        "cure_fraction": fit.cure_fraction,
        "frailties": fit.frailties["frailty"].head(10),
        "baseline": fit.baseline_survival.iloc[::25],
        "survival": fit.predict_survival(rows, TIMES),
        "uncured": fit.predict_survival(rows, TIMES, "uncured", "average"),
    }
    if fit.cure_fraction:
        found["cure"] = fit.predict_cure(rows, frailty="average")
    if isinstance(fit, fm.Selection):
        found |= {"kappa": fit.kappa, "path": fit.path[["kappa", "bic", "estimate"]].iloc[::40]}
    return {name: np.asarray(values, dtype=float).ravel().tolist() for name, values in found.items()}


if __name__ == "__main__":
    here, made = Path(__file__).parent, fits()
    (here / "numbers.json").write_text(json.dumps({name: numbers(fit) for name, fit in made.items()}) + "\n")
    with warnings.catch_warnings(action="ignore"):
        rounded = data().assign(gap=lambda frame: np.ceil(frame["gap"] / 0.01) * 0.01)
        made["tied"] = fm.fit(
            rounded, time="gap", event="event", subject="id", latency=["x1"], estimator="marginal"
        )
    stored = {name: (fit, numbers(fit)) for name, fit in made.items()}
    (here / "fits.pickle.gz").write_bytes(gzip.compress(pickle.dumps(stored), mtime=0))
