import numpy as np
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from tests.helpers import drawn_curves, fit, small_data
from tests.support.fits import MARGINAL

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("frailty", ["constant", "ar1"])
@pytest.mark.slow
def test_the_fitted_curve_lies_on_kaplan_meier_under_a_large_frailty(frailty):
    data = small_data(
        m=1500, theta=1.5 if frailty == "constant" else 1.0, frailty=frailty, rho=0.6, time_unit=0.01
    )
    observed, fitted = drawn_curves(fm.plot_survival(fit(data, frailty=frailty, **MARGINAL)))
    at = np.searchsorted(observed.get_xdata(), fitted.get_xdata(), side="right") - 1
    assert_allclose(fitted.get_ydata(), observed.get_ydata()[at], atol=0.008)
