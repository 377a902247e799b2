import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from fmcure_core.selection.penalties import PENALTIES
from tests.helpers import TERMS, fit, small_data
from tests.support.selections import ROLES, kept

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def data():
    frame = small_data(m=250)
    return frame.assign(stage=pd.cut(frame["x2"], [-9, -0.5, 0, 0.5, 9], labels=list("abcd")).astype(str))


@pytest.fixture(scope="module")
def full(data):
    return fit(data, estimator="marginal")


def test_keep_exempts_a_term_in_one_submodel_or_both(full):
    nulls = {("incidence", "x2"), ("latency", "x3")}
    assert not nulls & kept(full.select("scad"))
    assert nulls <= kept(full.select("scad", keep=["x2", "x3"]))
    assert nulls & kept(full.select("scad", keep={"latency": "x3"})) == {("latency", "x3")}
    assert_allclose(full.select("lasso", keep=TERMS).coefficients["estimate"], full.coefficients["estimate"])
    with pytest.raises(ValueError, match="'x9', which is no term"):
        full.select("scad", keep="x9")


@pytest.mark.parametrize("penalty", PENALTIES)
def test_a_fixed_kappa_is_that_point_of_the_path(full, penalty):
    chosen = full.select(penalty)
    assert_allclose(
        full.select(penalty, kappa=chosen.kappa).coefficients["estimate"], chosen.coefficients["estimate"]
    )
    both = ["estimate", "se"]
    assert_allclose(full.select(penalty, kappa=0).coefficients[both], full.coefficients[both])
    assert kept(full.select(penalty, kappa=100)) == {("incidence", "Intercept")}
    assert kept(chosen) <= kept(full.select(penalty, criterion="aic"))
    first = chosen.path.groupby("submodel").head(3)
    assert not first["estimate"].any()


@pytest.mark.parametrize("way", ["scad", "alasso", "average", "direct", "cv"])
@pytest.mark.slow
def test_with_whole_terms_the_reference_level_decides_nothing(data, way):
    def predictions(frame):
        options = {"incidence": "x1 + stage", "latency": "x1 + stage", "frailty": "none"}
        if way in ("direct", "cv"):
            result = fm.select(frame, **ROLES, **options, criterion="cv" if way == "cv" else "ebic")
        else:
            whole = fit(frame, estimator="marginal", **options)
            result = whole.average() if way == "average" else whole.select(way, whole_terms=True)
        dropped = result.coefficients[result.coefficients["term"].str.startswith("stage")]
        assert (dropped["estimate"] == 0).groupby(dropped["submodel"]).nunique().max() == 1
        return result.predict_survival(frame.head(30), [0.1, 1e3])

    assert_allclose(predictions(data), predictions(data.replace({"stage": {"a": "z"}})), atol=1e-5)


def test_refit_is_a_fit_of_the_kept_terms_and_says_so(data, full):
    again = full.select("scad").refit()
    plain = fit(data, estimator="marginal", incidence=["x1", "x3"], latency=["x1", "x2"])
    pd.testing.assert_frame_equal(again.coefficients, plain.coefficients)
    assert_allclose(again.predict_survival(data.head(), [1]), plain.predict_survival(data.head(), [1]))
    assert "were selected from 6" in " ".join(again.notes)


def test_a_dropped_term_is_printed_as_dropped_beside_the_full_interval(full):
    lower, upper = np.exp(full.coefficients.loc[2, ["lower", "upper"]].astype(float))
    assert f"x2 dropped {lower:.3f} to {upper:.3f} x3" in " ".join(full.select("scad").summary().split())


@pytest.mark.slow
def test_the_bootstrap_is_the_same_on_two_cores_and_counts_selections(full):
    sparse = full.select("scad", keep={"latency": ["x3"]})
    one, two = (sparse.bootstrap(6, seed=2, n_jobs=n) for n in (1, 2))
    assert one.resamples.equals(two.resamples)
    table = one.coefficients
    assert_allclose(table["selection_frequency"], (one.resamples != 0).mean())
    assert table["selection_frequency"].iloc[-1] == 1
    assert_allclose(table[["percentile_lower", "percentile_upper"]].T, one.resamples.quantile([0.025, 0.975]))
