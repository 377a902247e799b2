import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fmcure_core.results.estimate import inner
from fmcure_core.selection.path import solve_path
from fmcure_core.selection.penalties import PENALTIES
from tests.helpers import TERMS, fit, small_data

both_penalties = pytest.mark.parametrize("penalty", ["alasso", "scad"])


def derivative(penalty, b, unpenalized, kappa):
    if penalty == "alasso":
        return kappa / np.abs(unpenalized)
    return np.where(np.abs(b) <= kappa, kappa, np.maximum(3.7 * kappa - np.abs(b), 0) / 2.7)


def assert_optimal(gradient, b, slope):
    slack = 1e-7 * (1 + slope)
    assert (np.where(b == 0, np.abs(gradient) - slope, np.abs(gradient + np.sign(b) * slope)) <= slack).all()


@both_penalties
@given(seed=st.integers(0, 10_000), size=st.integers(1, 12))
def test_paths_are_optimal_and_run_from_no_terms_to_all(penalty, seed, size):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(size + 3, size)) + rng.normal(size=(size + 3, 1))
    curvature, unpenalized = design.T @ design / 10 ** rng.uniform(0, 3), rng.normal(size=size)
    kappas = np.geomspace(*PENALTIES[penalty].kappa_range(curvature, unpenalized), 25)
    path = solve_path(PENALTIES[penalty], curvature, unpenalized, kappas)
    assert not path[0].any()
    assert path[-1].all()
    for kappa, b in zip(kappas, path, strict=True):
        assert_optimal(curvature @ (b - unpenalized), b, derivative(penalty, b, unpenalized, kappa))


def test_scad_in_an_orthogonal_design_is_fan_and_lis_threshold():
    z = np.array([0.5, -1.5, 3.0, -5.0])
    path = solve_path(PENALTIES["scad"], np.eye(4), z, np.array([1.0]))
    assert_allclose(path[0], [0, -0.5, (2.7 * 3 - 3.7) / 1.7, -5], atol=1e-9)


@both_penalties
@pytest.mark.parametrize("estimator", ["reml", "marginal"])
def test_choice_is_optimal_with_the_least_bic_and_sandwich_errors(penalty, estimator):
    data = small_data(m=200)
    data[TERMS] = (data[TERMS] - data[TERMS].mean()) / data[TERMS].std(ddof=0)
    full = fit(data, estimator=estimator)
    sparse, n = full.select(penalty), len(data)
    start, b, v = (
        full.coefficients["estimate"].to_numpy(),
        sparse.coefficients["estimate"].to_numpy(),
        full.covariance.to_numpy(),
    )
    assert 0 < (b == 0).sum() < 6
    for block, kappa, penalized in (
        (slice(4), sparse.kappa.incidence, [0, 1, 1, 1]),
        (slice(4, 7), sparse.kappa.latency, [1] * 3),
    ):
        h, own = np.linalg.inv(v[block, block]), b[block]
        slope = derivative(penalty, own, start[block], kappa) * penalized
        assert_optimal(h @ (own - start[block]) / n, own, slope)
        kept = own != 0
        h, size = h[np.ix_(kept, kept)], np.abs(own[kept])
        bread = np.linalg.inv(h + np.diag(n * slope[kept] / size))
        filling = h + np.diag(np.array(penalized)[kept] / size**2)
        se = sparse.coefficients["se"].to_numpy()[block]
        assert_allclose(
            se[kept] ** 2, np.diag(bread @ filling @ np.linalg.inv(h) @ filling @ bread), rtol=1e-6
        )
        assert not se[~kept].any()

    def bic(point):
        return (point - start) @ np.linalg.solve(v, point - start) + np.log(n) * np.count_nonzero(point)

    first, second = (path.coefficients for path in inner(sparse).choice.paths)
    assert bic(b) == pytest.approx(min(bic(np.r_[one, other]) for one in first for other in second))


@both_penalties
@given(seed=st.integers(0, 1000), power=st.floats(-9, 9))
def test_units_do_not_change_what_is_selected(penalty, seed, power):
    data = small_data(seed)
    plain = fit(data).select(penalty).coefficients
    scaled = fit(data.assign(x2=data["x2"] * 10**power)).select(penalty).coefficients
    factor = np.where(plain["term"] == "x2", 10**power, 1.0)
    assert ((plain["estimate"] == 0) == (scaled["estimate"] == 0)).all()
    assert_allclose(scaled[["estimate", "se"]].T * factor, plain[["estimate", "se"]].T, atol=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        {"frailty": "ar1"},
        {"frailty": "none"},
        {"incidence": None},
        {"incidence": "1"},
        {"latency": None},
        {"tail": "weibull"},
    ],
)
def test_every_model_selects(model):
    data = small_data(m=400, beta=(-1.0, 0.7, 0) if "latency" not in model else ())
    table = fit(data, **model).select("scad").coefficients.set_index(["submodel", "term"])["estimate"]
    truths = {("incidence", "x1"): -1, ("incidence", "x2"): 0, ("latency", "x1"): -1, ("latency", "x2"): 1}
    checked = [np.sign(table[term]) == sign for term, sign in truths.items() if term in table]
    assert checked
    assert all(checked)
