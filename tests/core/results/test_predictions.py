import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from tests.helpers import fit, small_data
from tests.support.fits import MARGINAL

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def marginal():
    return fit(small_data(m=200), **MARGINAL)


def test_the_median_is_where_the_curve_reaches_a_half(marginal):
    rows = pd.DataFrame({"x1": [0.0, 9.0], "x2": 0.0, "x3": 0.0})
    with pytest.warns(fm.DataWarning, match="not reached by the last event in row 1"):
        medians = marginal.predict_median(rows)
    before, at = marginal.predict_survival(rows, [medians[0] * (1 - 1e-6), medians[0]], of="uncured").iloc[0]
    assert before > 0.5 >= at
    assert np.isnan(medians[1])
    assert "is not reached" in fit(small_data(alpha=(-1.5, 0, 0, 0)), incidence=None).summary()


@pytest.mark.parametrize(("origin", "kind"), [(1, float), (60.1, "float32"), (0, "float32")])
def test_a_prediction_at_a_recorded_time_includes_its_events(origin, kind):
    data = small_data(max_gaps=1, frailty="none").assign(
        gap=lambda rows: np.array([0.3, 0.6, 0.7, 1.2])[rows["id"] % 4]
    )
    options = {"incidence": None, "frailty": "none"} | MARGINAL
    dated = data.assign(start=origin, stop=origin + data["gap"]).astype({"start": kind, "stop": kind})
    plain, other = fit(data, **options), fit(dated, time=None, start="start", stop="stop", **options)
    times = np.array([0.3, 0.6, 0.7, 1.2])
    assert_allclose(
        other.predict_survival(data, times.astype(kind)), plain.predict_survival(data, times), atol=1e-6
    )
    assert_allclose(other.score(dated, 0.6), plain.score(data, 0.6), atol=1e-6)


def test_codes_read_as_numbers_find_their_levels_and_strata():
    data = small_data().assign(site=lambda rows: np.array(["01", "2", "X3"])[rows["id"] % 3])
    result, rows = fit(data, incidence="site", strata="site", **MARGINAL), data[data["site"] != "X3"]
    for kind in (int, float):
        assert result.predict_survival(rows.astype({"site": kind}), [1]).equals(
            result.predict_survival(rows, [1])
        )
    with pytest.raises(ValueError, match="never saw"):
        result.predict_cure(rows.assign(site=10))


@pytest.mark.parametrize("later", [[9, 9, 12, 12, 12], None])
def test_survival_of_exactly_a_half_is_the_median(later):
    data = pd.DataFrame(
        {"gap": [1, 1, 2, 2, 3, *(later or [12] * 5)], "event": [1] * 5 + [bool(later) * 1] * 5}
    )
    result = fm.fit(data, time="gap", event="event", frailty="none", estimator="marginal")
    assert result.median_time == 3
    assert np.ravel(result.predict_median(data[:1])).tolist() == [3]
