"""The check of proportional hazards, for terms that act in only some periods."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from fmcure_core.inference.hazards import effects_by_period
from tests.helpers import analysis_of, fit

MARGINAL = {"estimator": "marginal"}


def early_and_late(share):
    """One arm's effect before and after the time by which this share of the events has happened."""
    rng, m = np.random.default_rng(31), 400
    arm = np.arange(m) % 2
    wait = rng.exponential(np.exp(-0.4 * arm))
    cut = np.quantile(wait, share, method="inverted_cdf")
    data = pd.DataFrame({"id": np.arange(m), "arm": arm, "start": 0.0, "stop": wait, "event": 1})
    before = data.assign(stop=np.minimum(wait, cut), event=(wait <= cut) * 1, early=arm, late=0)
    return pd.concat([before, data[wait > cut].assign(start=cut, early=0, late=lambda rows: rows["arm"])])


COX_IN_PIECES = {
    "time": None,
    "start": "start",
    "stop": "stop",
    "incidence": None,
    "frailty": "none",
} | MARGINAL


@pytest.mark.parametrize("ties", ["breslow", "exact"])
def test_a_period_that_says_nothing_of_a_term_is_blank_and_spoils_no_other(ties):
    def drawn(latency):
        result = fit(early_and_late(0.2), latency=latency, ties=ties, **COX_IN_PIECES)
        return np.log([axes.lines[0].get_ydata() for axes in fm.plot_hazards(result).axes])

    (early, late), [whole] = drawn("early + late"), drawn("arm")
    assert np.isnan(np.r_[early[1:], late[0]]).all()
    # Each is one step, from another start, towards the same maximum.
    assert_allclose(np.r_[early[0], late[1:]], whole, atol=0.02)
    assert np.isnan(drawn("arm + late")[0]).tolist() == [False, True, True, True, True]


def test_a_term_confined_to_one_period_has_no_test_of_a_trend():
    tests = fit(early_and_late(0.1), latency="early + late", **COX_IN_PIECES).test_hazards()
    assert tests["df"].tolist() == [0, 1, 1]
    assert tests["p_value"].isna().tolist() == [True, False, False]
    alone = fit(early_and_late(0.1), latency="early", **COX_IN_PIECES)
    assert "none is possible" in fm.plot_hazards(alone).axes[0].get_title("left")


def test_the_effects_by_period_are_those_of_a_fit_with_a_term_for_each():
    rng, m = np.random.default_rng(0), 600
    arm = np.arange(m) % 2
    wait = rng.exponential(size=m) ** np.where(arm, 0.4, 1.5)
    data = pd.DataFrame({"id": np.arange(m), "arm": arm, "start": 0.0, "stop": wait, "event": 1})
    drawn = effects_by_period(analysis_of(fit(data, latency="arm", **COX_IN_PIECES)), np.array([0]))
    pieces = pd.concat(
        data[wait > row.begin].assign(
            start=row.begin,
            stop=lambda rows, end=row.end: rows["stop"].clip(upper=end),
            event=1 * (wait[wait > row.begin] <= row.end),
            period=f"p{row.Index}",
        )
        for row in drawn.itertuples()
    )
    terms = {name: pieces["arm"] * (pieces["period"] == name) for name in pieces["period"].unique()}
    refit = fit(pieces.assign(**terms), latency=list(terms), **COX_IN_PIECES).coefficients
    assert np.ptp(refit["estimate"]) > 2
    assert_allclose(drawn["estimate"], refit["estimate"], atol=5e-3)
