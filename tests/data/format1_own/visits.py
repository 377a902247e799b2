import numpy as np

import simstudy


def generate(scenario, rng, unit):
    data = simstudy.simulate(scenario, rng)
    return data.assign(gap=np.ceil(data["gap"] / unit) * unit) if unit else data
