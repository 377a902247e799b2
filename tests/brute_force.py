"""The marginal log-likelihood of `recorded_data`, written out row by row on a dense grid of frailties."""

import numpy as np
from scipy.special import expit
from scipy.stats import norm

Z = np.arange(-8, 8.01, 0.1)


def log_likelihood(data, analysis, state):
    """`state` is the engine's: sigma and rho's angle, scaled coefficients, then log jumps by stratum."""
    model, scaling = analysis.model, analysis.scaling
    own = {"none": 0, "constant": 1, "ar1": 2}[model.frailty]
    sigma, rho = state[0] if own else 0.0, np.sin(state[1]) if own == 2 else 1.0
    scaled, log_jumps = np.split(state[own:], [len(scaling.scale)])
    user = scaling.to_user(scaled)
    alpha, beta = user[:-2], user[-2:]
    data = data.assign(
        number=(data["event"].shift(fill_value=1).astype(bool) | (data["id"].diff() != 0)).cumsum()
    )
    origin = (data["start"] - data["entry"]).groupby(data["number"]).transform("first")
    risk = np.exp((data[["x1", "dose"]] - scaling.centre[-2:]) @ beta + data["shift"])
    data = data.assign(end=data["stop"] - origin, risk=risk)
    times = {centre: np.unique(rows["end"]) for centre, rows in data[data["event"] == 1].groupby("centre")}
    jumps = dict(zip(times, np.split(np.exp(log_jumps), [len(times["a"])]), strict=True))
    power = {"exponential": 1.0, "zero": np.inf}[model.tail] if len(alpha) else 0.0

    def cumulative(centre, time):
        later = max(time / times[centre][-1], 1.0)
        return jumps[centre][times[centre] <= time].sum() * min(later**power, 1e50)

    def of_gap(rows, until, event):
        centre, frailty = rows["centre"].iloc[0], np.exp(sigma * Z)
        levels = [cumulative(centre, min(end, until)) for end in [0, *rows["end"]]]
        hazard = frailty * (rows["risk"] @ np.diff(levels))
        uncured = expit(alpha[0] + alpha[1] * rows["x1"].iloc[0] + sigma * Z) if len(alpha) else 1.0
        if not event:
            return 1 - uncured + uncured * np.exp(-hazard)
        jump = frailty * rows["risk"].iloc[-1] * jumps[centre][times[centre] == until].item()
        if model.ties == "exact":
            return uncured * (np.exp(np.minimum(jump - hazard, 0)) - np.exp(-hazard))
        return uncured * jump * np.exp(-hazard)

    prior = 0.1 * norm.pdf(Z)
    step = np.eye(len(Z)) if rho == 1 else 0.1 * norm.pdf(Z, rho * Z[:, None], np.sqrt(1 - rho**2))
    total = 0.0
    for _, history in data.groupby("id"):
        gaps, mass = [rows for _, rows in history.groupby("number")], prior
        for rows in gaps:
            mass = (mass * of_gap(rows, rows["end"].iloc[-1], rows["event"].iloc[-1])) @ step
        seen = prior @ of_gap(gaps[0], history["entry"].iloc[0], False)
        total += history["w"].iloc[0] * np.log(mass.sum() / seen)
    return total
