import numpy as np
from numpy.testing import assert_allclose

from fmcure_core.prediction.kaplan_meier import kaplan_meier


def test_kaplan_meiers_band_under_sampling_weights_is_the_jackknifes():
    rng = np.random.default_rng(0)
    entry = rng.integers(0, 3, 60) * 1.0
    time, event, weight = entry + rng.integers(1, 9, 60), rng.random(60) < 0.6, rng.uniform(0.2, 5, 60)
    curve = kaplan_meier(time, event, entry, weight, sampled=True)
    logs = np.log(curve.survival[1:6])
    moved = [kaplan_meier(time, event, entry, weight * (1 + 1e-6 * row)).survival[1:6] for row in np.eye(60)]
    error = np.linalg.norm((np.log(moved) - logs) / 1e-6, axis=0)
    assert_allclose(curve.upper[1:6], np.exp(logs * np.exp(1.959964 * error / logs)), rtol=1e-5)


def test_kaplan_meier_in_closed_form():
    times, survival, *_ = kaplan_meier(np.array([1.0, 2, 2, 3, 4]), np.array([1, 1, 0, 1, 0], dtype=bool))
    assert_allclose([times, survival], [[0, 1, 2, 3, 4], [1, 0.8, 0.6, 0.3, 0.3]])
