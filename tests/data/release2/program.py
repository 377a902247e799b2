"""A program written against the second release. Never edit it: every later release must print its numbers.

Commit 5da0991 ran it as a script, which wrote numbers.json, fits.pickle.gz and the pilot's files beside it.
"""

import gzip
import json
import pickle
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fmcure_core as fm
import simstudy

TIMES = [1.0, 4.0, 30.0]
ROLES = {"time": "gap", "event": "event", "subject": "id"}


def data():
    scenario = simstudy.Scenario(
        m=90,
        theta=0.8,
        alpha=(0.8, -0.9, 0, 0.6),
        beta=(-0.9, 0.7, 0),
        mu=0.2,
        tau=1,
        follow_up=40,
        max_gaps=3,
    )
    frame = simstudy.simulate(scenario, 5)
    number = frame["id"]
    return frame.assign(
        arm=np.array(["a", "b", "c"])[number % 3],
        site=np.where(number % 2, "north", "south"),
        count=1 + (number % 5 == 0),
        weight=1 + (number % 4) / 3,
        shift=np.sin(number) / 5,
        weeks=np.ceil(frame["gap"]),
        entry=np.where(~number.duplicated() & (number % 4 == 0), frame["gap"] / 3, 0.0),
    )


def in_pieces():
    """Start and stop rows, with a dose that changes halfway through each gap."""
    frame = data()
    stop = frame.groupby("id")["gap"].cumsum()
    start = stop.groupby(frame["id"]).shift(fill_value=0.0)
    middle = (start + stop) / 2
    first = frame.assign(start=start, stop=middle, event=0, dose=frame["x2"])
    return pd.concat([first, frame.assign(start=middle, stop=stop, dose=frame["x3"])], ignore_index=True)


def fits():
    def fit(rows, **options):
        usual = ROLES | {"incidence": "x1 + x3", "latency": "x1 + x2 + arm", "estimator": "marginal"}
        return fm.fit(rows, **usual | options)

    frame, wide = data(), ROLES | {"incidence": "x1 + x2 + x3", "latency": "x1 + x2 + x3 + arm"}
    made = {
        "marginal": fit(frame),
        "reml": fit(frame, estimator="reml"),
        "exact": fit(frame, time="weeks", weights="count", strata="site", offset="shift", prior_sd=2.5),
        "formula": fit(frame, latency="ns(x1, df=2) + C(arm, contr.treatment('b')):x2 + strata(site)"),
        "sampled": fit(frame, weights="weight"),
        "entry": fit(frame, entry="entry", prior_sd=2.5),
        "ar1": fit(frame, frailty="ar1", incidence=None),
        "pieces": fit(in_pieces(), time=None, start="start", stop="stop", latency="x1 + dose"),
        "direct": fm.select(frame, **wide, keep={"latency": "x2"}),
        "cv": fm.select(frame, **wide, penalty="lasso", criterion="cv", seed=2),
    }
    made["averaged"] = made["marginal"].average(keep=["x1"])
    made["mcp"] = made["marginal"].select("mcp", keep="x2", whole_terms=True, criterion="aic")
    made["kappa"] = made["reml"].select("lasso", kappa=(0.01, 0.02))
    made["refit"] = made["mcp"].refit()
    for name in ("marginal", "averaged", "direct"):
        made[f"{name} bootstrap"] = made[name].bootstrap(6, seed=1)
    with tempfile.TemporaryDirectory() as folder:
        for name in ("exact", "marginal bootstrap"):
            made[name].save(Path(folder, "fit.json"))
            made[f"{name} loaded"] = fm.load(Path(folder, "fit.json"))
    return made


def numbers(name, fit):
    frame = in_pieces() if name == "pieces" else data()
    rows, has_cure = frame.drop_duplicates("id").head(3), bool(fit.cure_fraction)
    found = {
        "coefficients": fit.coefficients.select_dtypes(["number", "bool"]),
        "facts": [fit.n_subjects, fit.n_gaps, fit.n_events, fit.theta, fit.rho or 0, fit.cure_fraction],
        "survival": fit.predict_survival(rows, TIMES, frailty="average"),
        "median": fit.predict_median(rows),
    }
    if name != "entry":
        found["score"] = fit.score(frame, horizon=12)
    has_intervals = name not in ("reml", "direct", "cv", "averaged", "mcp", "kappa")
    if has_intervals:
        found["band"] = fit.predict_survival(rows, TIMES, "uncured", "average", interval=True).iloc[:, 2:]
    if has_intervals and has_cure:
        found["cure"] = fit.predict_cure(rows, interval=True)
    if "loaded" not in name:
        found["residuals"] = fit.residuals["martingale"].head(10)
        found["frailty"] = [fit.rho_se or 0, *(fit.rho_interval or ()), fit.median_time or 0]
        if has_intervals:
            found["test"] = fit.test("x1")[["statistic", "df", "p_value"]]
    if name in ("marginal", "exact", "mcp"):
        found["hazards"] = fit.test_hazards()[["statistic", "df", "p_value"]]
        found["simulated"] = fit.simulate(seed=1, subjects=20)[["id", "event"]]
    if isinstance(fit, fm.Selection):
        found |= {"kappa": fit.kappa, "path": fit.path[["kappa", "estimate"]].iloc[::25]}
    return {key: np.asarray(values, dtype=float).ravel().tolist() for key, values in found.items()}


if __name__ == "__main__":
    here = Path(__file__).parent
    with warnings.catch_warnings(action="ignore"):
        made = fits()
        found = {name: numbers(name, fit) for name, fit in made.items()}
        for fit in made.values():  # A result that has been used holds more.
            repr(fit)
    (here / "numbers.json").write_text(json.dumps(found) + "\n")
    stored = made | {"scenario": simstudy.Scenario(m=50, binary=(1,), noise=2)}
    (here / "fits.pickle.gz").write_bytes(gzip.compress(pickle.dumps(stored), mtime=0))
    data()[["id", "weeks", "event", "x1", "arm"]].round(4).to_csv(here / "pilot/patients.csv", index=False)
