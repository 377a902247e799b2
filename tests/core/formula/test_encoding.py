import pytest

from tests.helpers import fit, small_data
from tests.support.selections import kept

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_an_interaction_is_found_in_either_order():
    full = fit(small_data(), latency="x1 * x2", estimator="marginal")
    assert ("latency", "x1:x2") not in kept(full.select("scad"))
    assert ("latency", "x1:x2") in kept(full.select("scad", keep="x2:x1"))
    curved = fit(small_data(), latency="ns(x1, df=2) * x2", estimator="marginal")
    assert curved.test("x2:x1")["df"].tolist() == [2]


@pytest.mark.parametrize(
    ("latency", "df"),
    [("I(x1 / 10)", 1), ("ns(exp(x1), df=2)", 2), ("I(x1 > 0) + I(x1 ** 2)", 2), ("x1 + I(x1 ** 2)", 1)],
)
def test_a_column_finds_the_terms_made_from_it_alone(latency, df):
    result = fit(small_data(), incidence="x1", latency=f"{latency} + I(x1 * x2)", estimator="marginal")
    assert result.test("x1")["df"].tolist() == [1, df, 1 + df]
