import numpy as np
import pytest
from scipy.stats import chi2

import fmcure_core as fm
from fmcure_core.inference import hazards
from tests.helpers import fit, recorded_data, small_data
from tests.support.fits import BLADDER, MARGINAL

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def bladder():
    return fit(fm.load_bladder(), **BLADDER)


def test_a_joint_test_is_the_quadratic_form_whatever_the_reference(bladder):
    table = bladder.test("treatment").set_index("submodel")
    own = bladder.coefficients["term"].str.startswith("treatment").to_numpy()
    b, v = bladder.coefficients["estimate"].to_numpy()[own], bladder.covariance.to_numpy()[own][:, own]
    assert table["df"].to_dict() == {"incidence": 2, "latency": 2, "both": 4}
    assert table.loc["both", "p_value"] == pytest.approx(chi2.sf(b @ np.linalg.solve(v, b), 4), rel=1e-4)
    assert bladder.test("size")["df"].tolist() == [3]
    with pytest.raises(ValueError, match="no term 'age'"):
        bladder.test("age")


def test_residuals_sum_to_zero_and_a_drifting_effect_is_found():
    data = recorded_data(m=300)
    options = {
        "time": None,
        "start": "start",
        "stop": "stop",
        "entry": "entry",
        "strata": "centre",
        "offset": "shift",
    }
    result = fit(data, incidence="x1", latency="x1 + dose", prior_sd=2.5, **options, **MARGINAL)
    assert result.residuals["martingale"].sum() == pytest.approx(0, abs=1e-3)
    assert result.test_hazards()["p_value"].min() > 0.01
    crossing = small_data(m=300, tau=1.0).assign(arm=lambda rows: rows["id"] % 2)
    crossing["gap"] **= 1 + crossing["arm"]
    result = fit(crossing, latency="x1 + arm")
    assert result.test_hazards().set_index("term").loc["arm", "p_value"] < 1e-6
    ratios = fm.plot_hazards(result).axes[1].lines[0].get_ydata()
    assert ratios[0] > 1 > ratios[-1]


def test_hazards_are_tested_under_ar1_when_the_observed_information_is_indefinite(monkeypatch):
    result = fit(small_data(frailty="ar1", rho=0.6), frailty="ar1", **MARGINAL)
    usual = result.test_hazards()["statistic"]
    monkeypatch.setattr(hazards, "inverse_root", lambda matrix: None)
    assert result.test_hazards()["statistic"].between(0, 2 * usual.max()).all()
