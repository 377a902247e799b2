import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from fmcure_core.selection.group_lasso import group_lasso, violations
from fmcure_core.selection.grouping import Grouping
from fmcure_core.selection.penalties import PENALTIES

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@given(st.sampled_from(sorted(PENALTIES)), st.floats(0.01, 5), st.floats(0.1, 2))
def test_a_penalty_has_its_slope(name, size, kappa):
    penalty, sizes = PENALTIES[name], np.array([size - 1e-6, size, size + 1e-6])
    values = penalty.value(sizes, np.array(kappa), np.full(3, 0.7))
    assert (values[2] - values[0]) / 2e-6 == pytest.approx(
        penalty.slope(sizes, np.array(kappa), np.full(3, 0.7))[1], abs=1e-5
    )


@given(st.integers(0, 10**6))
def test_no_general_optimiser_beats_the_group_lasso(seed):
    rng = np.random.default_rng(seed)
    grouping = Grouping(np.array([0, 0, 0, 1, 2, 2]), np.zeros(6, dtype=bool))
    design, pull = rng.normal(size=(8, 6)) + rng.normal(size=(8, 1)), 3 * rng.normal(size=6)
    curvature, weights = design.T @ design, rng.uniform(0, 4, 3)[grouping.group]

    def objective(b):
        return b @ curvature @ b / 2 - pull @ b + weights @ grouping.sizes(b)

    best = group_lasso(curvature, pull, weights, grouping, rng.normal(size=6))
    assert violations(pull - curvature @ best, best, weights, grouping).max() < 1e-8
    assert objective(best) <= minimize(objective, best + 0.1).fun + 1e-9
