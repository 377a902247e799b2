import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.support.histories import WITH_DEATH, fit_trial, trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def result():
    return fit_trial(trial(1500, death=None))


def test_a_first_gap_that_goes_on_is_survival_given_no_event(result):
    row = pd.DataFrame({"id": [7], "start": 0.0, "stop": 300.0, "event": 0, "arm": 1, "age": 0.2})
    given = result.predict_survival(row, [100, 500, 1e6], frailty="average", event_free=300).to_numpy()[0]
    plain = result.predict_survival(row, [300, 500], frailty="average").to_numpy()[0]
    assert_allclose(given[:2], [1, plain[1] / plain[0]])
    assert_allclose(result.predict_next(row, [200]).loc[7], given[[2, 1]], atol=1e-6)
    limits = (
        result.predict_survival(row, [500], event_free=1e-9, interval=True),
        result.predict_survival(row, [500], interval=True),
    )
    assert_allclose(*(each[["lower", "upper"]] for each in limits), atol=0.004)


@pytest.mark.parametrize("count", [1, 2, 4])
def test_it_is_calibrated_by_the_number_of_past_events(result, count):
    new = trial(6000, seed=1, death=None, end=1e6, accrual=None, max_gaps=5)
    number = new.groupby("id").cumcount()
    following = new[number == count].set_index("id")
    predicted = result.predict_next(new[(number < count) & new["id"].isin(following.index)], [200])
    assert predicted["cure"].mean() == pytest.approx(1 - following["event"].mean(), abs=0.03)
    assert predicted[200].mean() == pytest.approx((following["gap"] > 200).mean(), abs=0.03)


def test_outliving_others_lowers_the_frailty_and_the_dead_have_no_next_gap():
    data = trial(300)
    joint = fit_trial(data, death=WITH_DEATH, baseline="weibull")
    assert (
        joint.predict_next(data, [100])["cure"].isna().tolist()
        == (data.groupby("id")["death"].max() == 1).tolist()
    )
    row = pd.DataFrame(
        {"id": [1], "start": 0.0, "stop": 1500.0, "event": 0, "death": 0, "arm": 0, "age": 2.0}
    )
    ignoring = joint.predict_survival(row, [1600], frailty="average", event_free=1500).iloc[0, 0]
    assert np.isfinite(own := joint.predict_next(row, [100]).iloc[0, 1])
    assert own != pytest.approx(ignoring, abs=1e-6)


def test_cure_given_a_time_without_an_event_is_that_of_such_a_history():
    result, row = fit_trial(trial(200, death=None)), pd.DataFrame({"id": [1], "arm": [1], "age": [0.5]})
    given = result.predict_cure(row, "average", interval=True, event_free=300).iloc[0]
    history = row.assign(start=0.0, stop=300.0, event=0)
    assert given["estimate"] == pytest.approx(result.predict_next(history)["cure"].item(), abs=1e-4)
    assert given["lower"] < given["estimate"] < given["upper"]
    with pytest.raises(ValueError, match="has any follow-up"):
        result.predict_next(history.assign(stop=0.0))


def test_a_missing_value_early_in_a_history_does_not_hide_its_death():
    rows = trial(200)
    result, dead = (
        fit_trial(rows, death=WITH_DEATH),
        rows[rows["death"].eq(1) & rows["start"].gt(0)]["id"].iloc[0],
    )
    history = rows[rows["id"] == dead]
    assert (
        result.predict_next(history.assign(age=history["age"].where(history["start"] > 0)))["cure"]
        .isna()
        .all()
    )


@pytest.mark.parametrize("column", ["age", "event"])
def test_a_missing_value_in_the_row_of_a_death_does_not_hide_it(column):
    rows = trial(200)
    result, is_death = fit_trial(rows, death=WITH_DEATH), rows["death"] == 1
    predicted = result.predict_next(rows.assign(**{column: rows[column].mask(is_death)}))["cure"]
    assert predicted.isna().any()
    assert predicted.isna().tolist() == predicted.index.isin(rows["id"][is_death]).tolist()
