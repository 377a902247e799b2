import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fmcure_core.prediction.scores import _ordered_pairs
from tests.helpers import fit, small_data
from tests.support.fits import MARGINAL

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def marginal():
    return fit(small_data(m=200), **MARGINAL)


@given(st.integers(0, 10**6))
def test_pairs_are_counted_as_a_double_loop_would(seed):
    rng = np.random.default_rng(seed)
    time, risk, event, (first, second) = (
        rng.integers(6, size=30),
        rng.integers(9, size=30),
        rng.random(30) < 0.6,
        rng.random((2, 30)),
    )
    later = (time[:, None] < time) | ((time[:, None] == time) & ~event)
    weight = event[:, None] * later * np.outer(first, second)
    expected = (weight * (np.sign(risk[:, None] - risk) + 1) / 2).sum(), weight.sum()
    assert_allclose(_ordered_pairs(time, event, risk, first, second), expected)


def test_censoring_weights_recover_the_uncensored_scores(marginal):
    complete = small_data(1, m=6000, max_gaps=1, follow_up=1e9)
    limit = np.random.default_rng(0).uniform(0, 60, len(complete))
    censored = complete.assign(
        gap=np.minimum(complete["gap"], limit), event=complete["event"] * (complete["gap"] <= limit)
    )
    survived = complete["gap"] > 20
    brier = ((survived - marginal.predict_survival(complete, [20], frailty="average")[20]) ** 2).mean()
    assert marginal.score(complete, horizon=20)["brier"] == pytest.approx(brier)
    assert marginal.score(censored, horizon=20)["brier"] == pytest.approx(brier, abs=0.005)
    cure, event = marginal.predict_cure(complete).to_numpy(), complete["event"] == 1
    assert marginal.score(complete, horizon=1e4)["auc"] == pytest.approx(
        (cure[event, None] < cure[~event]).mean(), abs=1e-3
    )


def test_equal_rows_tie_in_the_scores_wherever_they_stand():
    data = small_data(m=200).assign(
        f=lambda rows: (rows["id"] % 3).astype(str), z=lambda rows: rows["id"] % 2
    )
    result, rng = fit(data, incidence="z + f", latency="z + f", prior_sd=2.5), np.random.default_rng(0)
    rows, horizon = data.drop_duplicates("id")[:43], data["gap"].median()
    scores = [result.score(rows.assign(id=rng.permutation(43)), horizon=horizon) for _ in range(8)]
    assert np.ptp(scores, axis=0).max() < 1e-12
