import numpy as np
import pytest
from scipy import stats

import fmcure_core as fm
from tests.support.histories import WITH_DEATH, fit_trial, trial

DATA = trial(120)


def weibull(**options):
    return fit_trial(DATA, **{"baseline": "weibull"} | options)


@pytest.mark.parametrize(
    ("small", "large", "df", "reference"),
    [
        ({"latency": "arm"}, {"latency": "arm + bs(age, df=3)"}, 3, "chi-squared(3)"),
        ({"latency": "age"}, {"latency": "bs(age, df=3)"}, 2, "chi-squared(2)"),
        ({}, {"baseline": "spline"}, 2, "chi-squared(2)"),
        ({}, {"frailty": fm.Frailty(incidence_loading="free")}, 1, "chi-squared(1)"),
        ({"frailty": "none"}, {}, 1, "mixture of chi-squared(0) and (1)"),
        ({"incidence": None}, {"incidence": "1"}, 1, "mixture of chi-squared(0) and (1)"),
        ({"incidence": None}, {}, 3, "none: some parameters have no meaning under the smaller model"),
        ({"latency": "arm", "cluster": "id"}, {"cluster": "id"}, 1, "none: clusters or sampling weights"),
    ],
)
def test_nested_fits_get_the_right_reference(small, large, df, reference):
    fits = {"small": weibull(**small), "large": weibull(**large)}
    row = fm.compare(fits).loc["large"]
    statistic = 2 * (fits["large"].log_likelihood - fits["small"].log_likelihood)
    share = {"c": 1, "m": 0.5, "n": np.nan}[reference[0]]
    assert (row["against"], row["df"], row["reference"]) == ("small", df, reference)
    assert row["p_value"] == pytest.approx(share * stats.chi2.sf(statistic, df), nan_ok=True)


def test_fits_that_are_not_nested_have_only_their_criteria():
    each, once = weibull(), weibull(cure="once", latency="arm")
    table = fm.compare([each, once])
    assert table["against"].isna().all()
    assert table["parameters"].tolist() == [8, 7]
    assert (each.aic, each.bic) == pytest.approx(
        (16 - 2 * each.log_likelihood, 8 * np.log(120) - 2 * each.log_likelihood)
    )


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (lambda: fit_trial(DATA[DATA["id"] > 1]), "other rows"),
        (weibull, "jumps, and the other a smooth one"),
        (lambda: fit_trial(DATA, death=WITH_DEATH), "the same deaths"),
        (lambda: fit_trial(DATA, clock="calendar"), "jump at other times"),
        (lambda: fit_trial(DATA, estimator="reml"), "no likelihood"),
    ],
)
def test_likelihoods_that_cannot_be_compared_are_refused(other, cause):
    with pytest.raises(ValueError, match=cause):
        fm.compare({"a": fit_trial(DATA), "b": other()})


def test_strata_include_a_common_weibull_but_not_a_common_spline():
    for baseline, is_tested in (("weibull", True), ("spline", False)):
        fits = [weibull(baseline=baseline, latency="age", **more) for more in ({}, {"strata": "arm"})]
        assert fm.compare(fits)["p_value"].notna().any() == is_tested


def test_sampling_weights_give_no_criterion_that_their_scale_would_change():
    rows = DATA.assign(w=1.5 + DATA["id"] % 3)
    fits = [fit_trial(rows, weights="w", latency=terms) for terms in ("arm", "arm + age")]
    assert (fits[0].aic, fits[0].bic) == (None, None)
    assert "AIC" not in fits[0].summary()
    assert fm.compare(fits)[["aic", "bic", "delta_aic"]].isna().all(axis=None)
