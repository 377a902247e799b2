import numpy as np
import pytest
from scipy.stats import norm

from simstudy.cli.main import main
from simstudy.summarise.sample_size import smallest_size
from tests.helpers import invoke
from tests.study.running import SMALL, compute
from tests.support.reports import methods


def test_the_interval_of_the_smallest_size_covers_it():
    m, n, rng = np.array([100.0, 200, 400, 800]), np.full(4, 400.0), np.random.default_rng(0)
    power, truth = norm.cdf(0.16 * np.sqrt(m) - 1.96), ((1.96 + norm.ppf(0.8)) / 0.16) ** 2
    assert smallest_size(m, n * power, n, 0.8).m == pytest.approx(truth, abs=1)
    found = [smallest_size(m, rng.binomial(400, power).astype(float), n, 0.8) for _ in range(60)]
    assert sum(each.lower <= truth <= each.upper for each in found) >= 52
    assert np.median([each.upper - each.lower for each in found]) < 0.25 * truth


@pytest.mark.parametrize(("rejected", "where"), [([5, 8], "above"), ([99, 100], "below")])
def test_a_size_outside_the_grid_is_called_so(rejected, where):
    found = smallest_size(np.array([100.0, 200]), np.array(rejected, float), np.full(2, 100.0), 0.8)
    assert found.where == where


def test_one_informative_size_bounds_the_sample_size_and_no_more():
    found = smallest_size(np.array([100.0, 1000]), np.array([203.0, 400]), np.full(2, 400.0), 0.8)
    assert np.isnan(found.m)
    assert found.lower < 200 < found.upper


@pytest.mark.slow
def test_fits_that_all_failed_vouch_for_nothing(tmp_path):
    named = methods(Dead="sd:1,fails:1", Fine="sd:1")
    power = invoke(
        main, "report", compute(tmp_path / "a", "study=power", "grid={m:[20]}", "replications=12", named)
    )
    assert power.stdout.count("The type I error cannot be judged") == 1
    plain = invoke(main, "report", compute(tmp_path / "b", *SMALL, "replications=12", named))
    assert "converged fits: Dead in 1 scenario." in plain.stdout


@pytest.mark.parametrize(
    ("power", "between"),
    [
        ([40, 69, 95, 100, 0], (100, 200)),
        ([42.5, 70, 92.5, 97.5, 79], (100, 200)),
        ([34, 59, 79, 84, 83], (200, 400)),
    ],
)
def test_failures_at_large_sizes_do_not_hide_the_first_crossing(power, between):
    found = smallest_size(50 * 2.0 ** np.arange(5), 4.0 * np.array(power), np.full(5, 400.0), 0.8)
    assert between[0] < found.m < between[1]
    assert 100 <= found.lower < found.m


@pytest.mark.parametrize("are_failures", [False, True])
@pytest.mark.parametrize(
    ("rejected", "expected"),
    [
        ([160, 270, 280, 0], ("above", 800, np.nan)),
        ([370, 218, 98, 50], ("below", np.nan, 100)),
    ],
)
def test_falling_power_is_not_extrapolated(rejected, expected, are_failures):
    m, rejected = 100 * 2.0 ** np.arange(4), np.array(rejected, float)
    found = smallest_size(m, rejected, np.full(4, 400.0), 0.8, (400 - rejected) * are_failures)
    assert (found.where, found.m, found.lower, found.upper) == pytest.approx(
        (expected[0], np.nan, *expected[1:]), nan_ok=True
    )


@pytest.mark.parametrize("sizes", [(100, 400), (50, 100, 200, 400)])
def test_a_share_of_failures_is_a_ceiling_and_no_shallow_slope(sizes):
    m, n, truth = (
        np.array(sizes, float),
        np.full(len(sizes), 4000.0),
        ((1.96 + norm.ppf(0.8 / 0.92)) / 0.25) ** 2,
    )
    found = smallest_size(m, 0.92 * n * norm.cdf(0.25 * np.sqrt(m) - 1.96), n, 0.8, 0.08 * n)
    assert found.m == pytest.approx(truth, abs=1)
    assert found.lower < truth < found.upper


def test_the_interval_where_failures_alone_decide_the_size():
    """Every converged fit rejects, so the limits are where the share that converges is 1.96 errors off."""
    m, n, failed = np.array([100.0, 200, 400]), np.full(3, 2000.0), np.array([633.0, 300, 66])
    found, angles = smallest_size(m, n - failed, n, 0.8, failed), np.arcsin(np.sqrt(failed / n))
    ends = np.arcsin(np.sqrt(0.2)) + np.array([1.96, -1.96]) / (2 * np.sqrt(2000))
    expected = np.exp(np.interp(-ends, -angles, np.log(m)))
    assert [found.lower, found.upper] == pytest.approx(expected, abs=1.5)


@pytest.mark.parametrize("are_failures", [False, True])
def test_a_size_that_nearly_reaches_the_target_is_not_ruled_out(are_failures):
    m, rejected = np.array([100.0, 200, 400]), np.array([100.0, 316, 250])
    assert smallest_size(m, rejected, np.full(3, 400.0), 0.8, (400 - rejected) * are_failures).lower <= 200
