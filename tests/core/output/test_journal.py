import re

import pytest
from scipy import stats

from tests.support.histories import WITH_DEATH, fit_trial, trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def interval(text, name):
    ends = re.search(rf"{name} = [-\d.]+, 80% interval (\S+) to ([-\d.]*\d)", text)
    return [float(end) for end in ends.groups()]


def test_the_level_holds_for_theta_and_a_loading():
    result = fit_trial(trial(400), death=WITH_DEATH)
    text, loading, sigma = result.to_markdown(level=0.8), result.loadings.iloc[0], result.theta**0.5
    of_sigma = stats.norm.interval(0.8, sigma, result.theta_se / (2 * sigma))
    assert "95%" not in text
    assert interval(text, "theta") == pytest.approx([end**2 for end in of_sigma], abs=1e-3)
    assert interval(text, "death") == pytest.approx(
        stats.norm.interval(0.8, loading["estimate"], loading["se"]), abs=1e-3
    )


def test_a_profiled_interval_of_theta_leaves_zero_at_the_level_of_its_test():
    result = fit_trial(trial(60, death=None, theta=0.15))
    level = 1 - 2 * result.theta_test.p_value
    assert 0.6 < level < 0.999
    lower = [result._analysis.frailty_intervals(1 - (1 - level) * each)[0][0] for each in (1.1, 0.9)]
    assert lower[0] > 0
    assert lower[1] == 0
