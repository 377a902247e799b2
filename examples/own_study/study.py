import fmcure_core as fm
import simstudy


def noisy_x1(scenario, rng, noise):
    data = simstudy.simulate(scenario, rng)
    error = rng.normal(0, noise, scenario.m)
    return data.assign(x1=data["x1"] + error[data["id"] - 1])


def without_cure(data, scenario, estimator):
    return fm.fit(
        data, time="gap", event="event", subject="id", latency=scenario.columns, estimator=estimator
    )
