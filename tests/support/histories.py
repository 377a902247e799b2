"""Trials with deaths, and a plain likelihood of them that shares no code with the library's."""

import json

import numpy as np
from scipy import stats
from scipy.special import expit, logsumexp

import fmcure_core as fm
from simstudy import Scenario, simulate
from tests.helpers import analysis_of, fit, real_data, real_file

DEATH = {
    "baseline": {"kind": "exponential", "rate": 0.0005},
    "effects": {"arm": -0.5, "age": 0.5},
    "loading": 1,
}
DESIGN = {
    "variables": {"arm": {"kind": "randomised"}, "age": {"kind": "normal"}},
    "incidence": {"Intercept": 0.8, "arm": -0.6, "age": 0.5},
    "latency": {"arm": -0.5, "age": 0.4},
    "baseline": {"kind": "weibull", "mu": 250**-1.2, "tau": 1.2},
    "theta": 1,
    "max_gaps": 40,
    "accrual": 1000,
    "end": 2000,
}
TERMS = "arm + age"
MODEL = {
    "time": None,
    "start": "start",
    "stop": "stop",
    "incidence": TERMS,
    "latency": TERMS,
    "estimator": "marginal",
}
WITH_DEATH = fm.Death("death", terms=TERMS)
READMISSION_TERMS = ["chemo", "female", "dukesC", "dukesD"]


def trial(m=150, seed=0, **changes):
    return simulate(Scenario(m=m, **DESIGN | {"death": DEATH} | changes), seed)


def fit_trial(data, **changes):
    return fit(data, **MODEL | changes)


def readmission():
    rows = real_data("readmission.csv")
    columns = (
        rows["chemo"] == "Treated",
        rows["sex"] == "Female",
        rows["dukes"] == "C",
        rows["dukes"] == "D",
    )
    return rows.assign(
        gap=rows["time"] / 365.25, **{n: 1 * c for n, c in zip(READMISSION_TERMS, columns, strict=True)}
    )


def r_values(name):
    return json.loads(real_file("r_values_histories.json").read_text())[name]


def plain_log_likelihood(result, data, unit=0.0, background=None):
    """By the trapezoid rule on a fine grid, row by row, at the fit's estimates. The terms are arm and age."""
    frailty, predictor = analysis_of(result).frailty, result._predictor
    u = np.linspace(-30, 10, 2001)
    if frailty.distribution == "gamma":
        prior = stats.gamma.logpdf(np.exp(u), 1 / result.theta, scale=result.theta) + u
    else:
        prior = stats.norm.logpdf(u, scale=np.sqrt(result.theta))
    linear, total = predictor.profiles_of(data).linear, 0.0

    def hazard(curve, time):
        return curve.hazard(np.array([max(time, 0.0)]))[0]

    def of_row(curve, risk, begin, end, event):
        """Returns the chance of surviving the row, and the factor that its event adds."""
        before = end - unit * event
        survived = np.exp(-risk * (hazard(curve, before) - hazard(curve, begin)))
        if not event:
            return survived, 0.0
        if unit:
            return survived, -np.expm1(-risk * (hazard(curve, end) - hazard(curve, before)))
        return survived, risk * (hazard(curve, end * 1.00001) - hazard(curve, end * 0.99999)) / (
            end * 0.00002
        )

    for _, rows in data.reset_index(drop=True).groupby("id"):
        logs = prior + np.log(u[1] - u[0])
        for row in rows.itertuples():
            uncured = expit(linear["incidence"][row.Index] + frailty.loadings.incidence * u)
            if predictor.roles.cure == "once" and row.start > 0:
                uncured = 1.0
            origin = 0.0 if predictor.roles.clock == "calendar" else row.start
            risk = np.exp(linear["latency"][row.Index] + u)
            survived, own = of_row(
                predictor.curves[0], risk, row.start - origin, row.stop - origin, row.event
            )
            rate = getattr(row, background) if background else 0.0
            factor = (np.expm1(rate * unit) if unit else rate) if row.event else 1.0
            logs = logs + np.log(
                factor * (1 - uncured + uncured * survived) + uncured * survived * own + 1e-300
            )
        if predictor.has_death:
            risk = np.exp(linear["death"][row.Index] + frailty.loadings.death * u)
            survived, own = of_row(predictor.curves[-1], risk, 0.0, row.stop, row.death)
            logs = logs + np.log(survived * (own if row.death else 1.0) + 1e-300)
        total += logsumexp(logs)
    return total


def assert_derivatives(result):
    """The score and the observed information are the finite differences, away from the maximum."""
    from fmcure_core.numerics.marginal.information import Information

    analysis = analysis_of(result)
    model = analysis.model.likelihood(analysis.problem)
    state = model.state_of(analysis.solution)
    state = state + np.random.default_rng(0).normal(0, 0.03, len(state))
    at = model.adapted(state, 25)

    def score(point):
        return np.r_[point.score, point.baseline_scores]

    pairs = [
        [model.at(state + sign * step, at.rules) for sign in (1, -1)] for step in 1e-5 * np.eye(len(state))
    ]
    np.testing.assert_allclose(score(at), [(a.objective - b.objective) / 2e-5 for a, b in pairs], atol=1e-4)
    second = [(score(b) - score(a)) / 2e-5 for a, b in pairs]
    np.testing.assert_allclose(Information(model, at, 32).observed, second, atol=2e-4, rtol=1e-5)
