"""Prints the measured coverage and level of what no shipped study covers, with Monte Carlo errors."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

import fmcure_core as fm
from simstudy import Scenario, simulate

TERMS = ["x1", "x2", "x3"]
TRUE = Scenario(m=600, theta=1.0, alpha=(1.0, -0.8, 0.6, 0), beta=(-0.7, 0.5, 0), mu=0.02, tau=0.8)
WEAK = Scenario(
    m=300, theta=1.0, alpha=(1, 0.4, -0.3, 0.2, 0, 0, 0, 0, 0), beta=(0.3, 0, -0.2, 0, 0.15, 0, 0, 0)
)
PROFILES = pd.DataFrame([[0, 0, 0], [1, -0.5, 0], [-1, 0.5, 1]], columns=TERMS)
TIMES = np.array([14, 98, 364])


def fit(data: pd.DataFrame, terms: object = TERMS) -> fm.Fit:
    return fm.fit(
        data, time="gap", event="event", subject="id", incidence=terms, latency=terms, estimator="marginal"
    )


def covers(table: pd.DataFrame, truth: np.ndarray, prefix: str = "") -> float:
    return float(np.mean((table[f"{prefix}lower"] <= truth) & (truth <= table[f"{prefix}upper"])))


def inference(seed: int) -> dict[str, float]:
    """Odd seeds are rounded to weeks."""
    data = simulate(replace(TRUE, time_unit=7 if seed % 2 else None), seed)
    result = fit(data.assign(stage=(data["id"] % 4).astype(str)), "x1 + x2 + x3 + C(stage)")
    z, weight = np.polynomial.hermite_e.hermegauss(40)
    rows, weight, found = PROFILES.assign(stage="0"), weight / weight.sum(), {}
    for name, u in (("zero", 0 * z), ("average", z)):
        uncured = expit((TRUE.alpha[0] + PROFILES.to_numpy() @ TRUE.alpha[1:])[:, None] + u)
        hazard = (
            np.exp(PROFILES.to_numpy() @ TRUE.beta)[:, None, None]
            * (TRUE.mu * TIMES**TRUE.tau)[:, None]
            * np.exp(u)
        )
        survival = (1 - uncured[:, None] * (1 - np.exp(-hazard))) @ weight
        found[f"Cure covered, frailty {name}"] = covers(
            result.predict_cure(rows, name, True), 1 - uncured @ weight
        )
        predicted = result.predict_survival(rows, TIMES, frailty=name, interval=True)
        found[f"Survival covered, frailty {name}"] = covers(predicted, survival.ravel())
    spread = np.sqrt(TRUE.alpha[1:] @ TRUE.covariance @ TRUE.alpha[1:] + TRUE.theta)
    lower, upper = result.cure_fraction_interval
    found["Mean cure fraction covered"] = lower <= expit(-TRUE.alpha[0] - spread * z) @ weight <= upper
    found["Joint test of a null factor rejects"] = result.test("stage")["p_value"].iloc[-1] < 0.05
    trends = result.test_hazards()["p_value"] < 0.05
    return found | {"Hazards test of a term rejects": trends[:-1].mean(), "Of all terms": trends.iloc[-1]}


def drift(seed: int) -> dict[str, float]:
    """In one arm the Weibull shape is 1.0 in place of 0.8."""
    arms = [
        simulate(replace(TRUE, m=300, tau=tau, mu=mu), [seed, arm])
        for arm, (tau, mu) in enumerate([(0.8, 0.02), (1.0, 0.009)])
    ]
    data = pd.concat(
        [arms[0].assign(arm=0), arms[1].assign(arm=1, id=arms[1]["id"] + 300)], ignore_index=True
    )
    return {
        "Hazards test finds a drifting effect": fit(data, [*TERMS, "arm"]).test_hazards()["p_value"][3] < 0.05
    }


def centring(seed: int) -> dict[str, float]:
    """Each data set gives one refit, so that the figures average over fits as well."""
    result = fit(simulate(replace(TRUE, time_unit=7 if seed % 2 else None), seed))
    again, table = fit(result.simulate(seed)), result.coefficients
    shifts = (again.coefficients["estimate"] - table["estimate"]) / table["se"]
    names = "Refit minus fit in standard errors: " + table["submodel"] + " " + table["term"]
    return dict(zip(names, shifts, strict=True)) | {
        "Of theta": (again.theta - result.theta) / result.theta_se
    }


def alarms(seed: int) -> dict[str, float]:
    scenario = [Scenario(), Scenario(m=600, theta=1.5), WEAK, replace(Scenario(), mu=0.02, tau=0.8)][seed % 4]
    notes = " ".join(fit(simulate(scenario, seed), scenario.columns).select("scad").notes)
    return {"The approximation is called broken": "broken down" in notes}


def bootstrap(seed: int) -> dict[str, float]:
    """After SCAD on the weak design, with 40 resamples."""
    table = fit(simulate(WEAK, seed), WEAK.columns).select("scad").bootstrap(40, seed).coefficients
    table = table.assign(truth=[*WEAK.alpha, *WEAK.beta]).query("truth != 0 and term != 'Intercept'")
    return {
        f"Weak {name} effects covered, {prefix or 'Wald_'}interval".replace("_", " "): covers(
            rows, rows["truth"], prefix
        )
        for name, rows in table.groupby("submodel")
        for prefix in ("", "percentile_")
    }


PARTS: dict[Callable[[int], dict[str, float]], int] = {
    inference: 400,
    drift: 100,
    centring: 200,
    alarms: 200,
    bootstrap: 60,
}


def measure(part: Callable[[int], dict[str, float]], count: int) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):
        values = pd.DataFrame(map(part, range(count))).astype(float)
    return pd.DataFrame({"mean": values.mean(), "mcse": values.sem(), "n": count})


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.validity")
    parser.add_argument(
        "parts", nargs="*", help=f"Any of {', '.join(part.__name__ for part in PARTS)}. Default: all."
    )
    chosen = parser.parse_args().parts
    for part, count in PARTS.items():
        if not chosen or part.__name__ in chosen:
            print(measure(part, count).round(3).to_string(), flush=True)
