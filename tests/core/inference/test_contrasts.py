import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

import fmcure_core as fm
from fmcure_core.inference import contrasts
from tests.helpers import fit, real_data
from tests.support.histories import fit_trial, trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = trial(200, death=None)


@pytest.mark.parametrize("baseline", ["jumps", "spline"])
@pytest.mark.slow
def test_a_contrast_is_the_mean_of_predictions_with_every_subject_set_to_each_level(baseline):
    result, grid = fit_trial(DATA, baseline=baseline), np.linspace(0, 600, 1201)
    arms = [DATA.drop_duplicates("id").assign(arm=arm) for arm in (0, 1)]
    curves = [result.predict_survival(rows, grid, frailty="average").mean().to_numpy() for rows in arms]
    means = {
        "cure": [result.predict_cure(rows, "average").mean() for rows in arms],
        "survival": [each[-1] for each in curves],
        "rmst": [trapezoid(each, grid) for each in curves],
        "events": [result.predict_events(rows, [600]).mean().item() for rows in arms],
    }
    for outcome, (first, second) in means.items():
        table = result.contrast("arm", outcome, None if outcome == "cure" else [600])
        assert table["kind"].tolist() == ["mean", "mean", "difference", "ratio"]
        assert_allclose(table["estimate"], [first, second, second - first, second / first], rtol=2e-3)
        assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()


def test_with_only_the_arm_the_errors_are_those_of_a_prediction():
    result = fit_trial(
        DATA, incidence="arm", latency="arm", baseline="weibull", frailty=fm.Frailty(incidence_loading="free")
    )
    rows = DATA.drop_duplicates("arm").sort_values("arm")
    limits = result.contrast("arm", level=0.9)[["lower", "upper"]][:2]
    assert_allclose(
        limits, result.predict_cure(rows, "average", True, level=0.9)[["lower", "upper"]], rtol=1e-3
    )


def test_a_bootstraps_errors_are_close_to_the_delta_methods():
    result = fit_trial(DATA, baseline="weibull", frailty="none", cluster="id")
    errors = (each.contrast("arm", "rmst", [600])["se"] for each in (result, result.bootstrap(60)))
    assert_allclose(*errors, rtol=0.3)


def test_a_barely_identified_cure_fraction_says_so():
    result = fit(
        real_data("e1684.csv").dropna(),
        time="FAILTIME",
        event="FAILCENS",
        subject=None,
        incidence="TRT",
        latency="TRT",
        frailty="none",
        estimator="marginal",
        baseline="spline",
    )
    with pytest.warns(fm.DataWarning, match="barely identified"):
        result.contrast("TRT")
    assert result.contrast("TRT", "rmst", [5]).attrs["notes"] == []
    assert result.contrast("TRT", "survival", [50]).attrs["notes"][0].code == "past-follow-up"


def test_errors_from_groups_of_subjects_are_those_from_every_subject(monkeypatch):
    rng, m = np.random.default_rng(1), 900
    rows = pd.DataFrame(rng.normal(size=(m, 10))).add_prefix("x").assign(arm=np.arange(m) % 2, id=range(m))
    wait = rng.exponential(np.exp(0.3 * rows["arm"] - 0.7 * rows["x0"]))
    terms = rows.columns[:-1].tolist()
    rows = rows.assign(gap=wait.clip(max=3), event=wait < 3, site=rng.integers(30, size=m))
    options = {"frailty": "none", "estimator": "marginal", "baseline": "weibull", "strata": "site"}
    result = fit(rows, incidence=None, latency=terms, **options)
    grouped = result.contrast("arm", "survival", [1])["se"]
    monkeypatch.setattr(contrasts, "_ROUGH_GROUPS", 10 * m)
    assert_allclose(grouped, result.contrast("arm", "survival", [1])["se"], rtol=0.02)


def test_a_column_with_no_effect_on_the_outcome_is_refused():
    with pytest.raises(ValueError, match="not among the incidence terms"):
        fit_trial(DATA, incidence="age").contrast("arm", "cure")
