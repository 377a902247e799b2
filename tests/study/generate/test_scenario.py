import numpy as np
import pytest
from numpy.testing import assert_allclose

import simstudy
from simstudy.generate import censoring
from tests.study.running import SMALL, compute

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_times_are_rounded_up():
    drawn, rounded = (
        simstudy.simulate(simstudy.Scenario(max_gaps=1, time_unit=unit), 0) for unit in (None, 30)
    )
    assert_allclose(rounded["gap"], 30 * np.ceil(drawn["gap"] / 30))


def test_noise_joins_both_submodels_with_no_effect():
    scenario = simstudy.Scenario(alpha=(1, 0.5), beta=(1, 0, -1), noise=2, m=5000, covariates="ar1")
    assert [each.truth for each in scenario.truths[:-1]] == [1, 0.5, 0, 0, 0, 0, 1, 0, -1, 0, 0]
    first = simstudy.simulate(scenario, 0).drop_duplicates("id")[scenario.columns]
    assert_allclose(first.cov(), scenario.covariance_of("latency"), atol=0.06)


def test_fits_under_another_solved_baseline_are_not_pooled(tmp_path, monkeypatch):
    study = *SMALL, "methods=[reml_oracle]", "censoring.target=0.5"
    compute(tmp_path, *study, "replications=1")
    monkeypatch.setattr(censoring, "_solved", {key: 2 * mu for key, mu in censoring._solved.items()})
    with pytest.raises(ValueError, match="never pooled"):
        compute(tmp_path, *study, "replications=2")
