from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import beta as beta_function
from scipy.stats import multivariate_normal

from fmcure_core.inference.procedures import read_grouping
from fmcure_core.selection.averaging import average
from tests.helpers import TERMS, analysis_of, fit, small_data

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def data():
    frame = small_data(m=250)
    return frame.assign(stage=pd.cut(frame["x2"], [-9, -0.5, 0, 0.5, 9], labels=list("abcd")).astype(str))


@pytest.fixture(scope="module")
def full(data):
    return fit(data, estimator="marginal")


def test_averaging_agrees_with_the_textbook_formulas_and_their_draws(data, full):
    scale = data[TERMS].std(ddof=0).to_numpy()
    b, v = (
        full.coefficients["estimate"].to_numpy()[4:] * scale,
        full.covariance.to_numpy()[4:, 4:] * np.outer(scale, scale),
    )
    weights, means, spreads, models = [], [], [], []
    for s, model in product((0.5, 1, 2), product((0, 1), repeat=3)):
        prior = np.diag(model) * s**2
        gain = prior @ np.linalg.inv(prior + v)
        weights.append(
            beta_function(3 + sum(model), 6 - sum(model)) * multivariate_normal.pdf(b, cov=prior + v)
        )
        means.append(gain @ b), spreads.append(prior - gain @ prior), models.append(model)
    weights = np.array(weights) / sum(weights)
    table = full.average().coefficients.iloc[4:]
    assert_allclose(table["estimate"], weights @ means / scale)
    assert_allclose(table["inclusion"], weights @ models)
    rng = np.random.default_rng(0)
    parts = zip(means, spreads, rng.multinomial(200_000, weights), strict=True)
    draws = np.vstack([rng.multivariate_normal(*part) for part in parts]) / scale
    assert_allclose(table["se"], draws.std(axis=0), rtol=0.02)
    assert_allclose(table[["lower", "upper"]].T, np.quantile(draws, [0.025, 0.975], axis=0), atol=0.005)


@pytest.mark.slow
def test_sampling_agrees_with_enumeration(data):
    terms = "x1 + x2 + x3 + stage"
    analysis = analysis_of(fit(data, incidence=terms, latency=terms, estimator="marginal"))
    given = (
        analysis.problem,
        analysis.solution,
        read_grouping(analysis.gaps, {"latency": "x3"}, True),
        np.eye(13),
        0,
    )
    listed, sampled = (average(*given, sample=way) for way in (False, True))
    assert ((listed.inclusion > 0.1) & (listed.inclusion < 0.9)).any()
    for name in ("inclusion", "mean", "lower", "upper"):
        assert_allclose(getattr(sampled, name), getattr(listed, name), atol=0.03)


def test_averaging_does_not_count_the_fits_prior_twice():
    frame = small_data(m=1500)
    plain, shrunk = (fit(frame, estimator="marginal", prior_sd=sd) for sd in (None, 0.3))
    moved = (plain.coefficients["estimate"] - shrunk.coefficients["estimate"])[1:4].abs().max()
    left = (
        (plain.average().coefficients["estimate"] - shrunk.average().coefficients["estimate"])[1:4]
        .abs()
        .max()
    )
    assert left < 0.1 * moved
