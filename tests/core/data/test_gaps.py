import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from tests.helpers import fit, small_data


def estimates(data, **options):
    return fit(data, **options).coefficients["estimate"]


def test_formulas_equal_columns_made_by_hand():
    data = small_data()
    data["dose mg"], data["t.stage"] = np.exp(data["x2"]), np.where(data["x3"] > 0, "late", "early")
    by_hand = data.assign(late=data["x3"] > 0, both=(data["x3"] > 0) * data["x1"])
    formula = fit(data, latency="x1 * t.stage + log(dose mg)").coefficients
    assert_allclose(formula["estimate"], estimates(by_hand, latency=["x1", "late", "x2", "both"]), atol=1e-7)
    assert formula["term"][0] == "Intercept"


@pytest.mark.parametrize(
    "relabel", [lambda n: f"P-{n}", lambda n: n / 7, lambda n: (n, "a"), lambda n: n if n % 2 else str(n)]
)
def test_ids_of_any_type(relabel):
    data = small_data()
    assert_allclose(estimates(data.assign(id=[relabel(n) for n in data["id"]])), estimates(data), atol=1e-7)


def test_start_and_stop_keep_ties_that_subtraction_would_break():
    data = small_data().assign(gap=lambda rows: np.ceil(rows["gap"] * 10) / 10)
    stop = data.groupby("id")["gap"].cumsum()
    intervals = data.assign(stop=stop, start=stop.groupby(data["id"]).shift(fill_value=0))
    assert_allclose(estimates(intervals, time=None, start="start", stop="stop"), estimates(data), atol=1e-7)


def test_dropped_rows_are_announced():
    data = small_data()
    data.loc[3, "x1"], data.loc[8, "gap"] = np.nan, 0.0
    with pytest.warns(fm.DataWarning) as caught:
        result = fm.fit(data, time="gap", event="event", subject="id", latency=["x1"])
    assert "(row 3) with missing values in 'x1'" in str(caught[0].message)
    assert "(row 8) with a gap of length zero" in str(caught[1].message)
    assert result.n_dropped == 2
    assert "Dropped 1 of" in result.summary()
    assert_allclose(
        result.coefficients["estimate"], estimates(data.drop([3, 8]), incidence=None, latency=["x1"])
    )


@pytest.mark.parametrize(("slip", "rows"), [("about 2", 1), ("<1", 4), ("inf", 40), ("#DIV/0!", 40)])
def test_a_slip_among_few_numbers_does_not_make_a_factor(slip, rows):
    data = small_data()
    data["size"] = (data["id"] % 4).astype(str).mask(data.index < rows, slip)
    with pytest.raises(ValueError, match=f"'size' looks like numbers.*{slip}"):
        fit(data, latency="size")


def test_levels_that_are_partly_numbers_make_a_factor():
    data = small_data().assign(score=lambda rows: np.array(["0", "1-2", "3"])[rows["id"] % 3])
    terms = fit(data, incidence=None, latency="score").coefficients["term"]
    assert terms.tolist() == ["score[T.1-2]", "score[T.3]"]


@pytest.mark.parametrize(
    ("edit", "options", "message"),
    [
        ({"event": 0}, {}, "No events.*'event'"),
        ({"event": 1}, {}, "No gap is censored"),
        ({"event": lambda d: d["event"] + 1}, {}, "codes 1, 2.*event_value"),
        ({}, {"event_value": "dead"}, "never has the event value 'dead'"),
        ({"gap": lambda d: d["gap"].mask(d.index == 5, -1)}, {}, "'gap' has negative times in row 5"),
        ({"x2": lambda d: d["x2"].mask(d.index == 7, np.inf)}, {}, r"'x2' must hold finite.*row 7"),
        ({"x2": 3.0}, {}, "'x2' is constant"),
        ({"x3": lambda d: d["x1"] - 2 * d["x2"]}, {}, "'x1', 'x2', 'x3' are collinear"),
        ({"event": lambda d: (d.index < 5) * 1}, {}, "7 terms but the data only 5 events"),
        ({"zero": 0.0}, {"time": None, "start": "zero", "stop": "gap"}, "overlap within a subject"),
        ({"when": pd.Timestamp(0)}, {"time": "when"}, "'when' holds datetime"),
        ({}, {"latency": "x1 + x9"}, "no column 'x9'"),
        ({}, {"latency": ["x1", "x1"]}, "listed twice"),
        ({}, {"latency": "log(x1)"}, "not finite in rows"),
        ({}, {"latency": "x1 +* x2"}, "formula .* cannot be used"),
        ({}, {"subject": None}, "A frailty needs subject"),
        ({}, {"start": "x1"}, "either time"),
        ({}, {"tail": "flat"}, "tail must be one of"),
        ({}, {"incidence": None, "tail": "zero"}, "this model has no cure"),
        ({"x1-x2": 1.0}, {"latency": "x3 + x1-x2"}, "one column or an operation"),
        ({}, {"prior_sd": -1}, "prior_sd must be"),
    ],
)
def test_bad_input_names_its_cause(edit, options, message):
    with pytest.raises(ValueError, match=message):
        fit(small_data().assign(**edit), **options)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x1 + (1 | id)", "name the column of ids"),
        ("gap ~ x1", "right-hand side"),
        ("x1 + x1^2", r"I\(age\*\*2\)"),
        ("x1 + I(x1^2)", r"I\(age\*\*2\)"),
        ("as.factor(arm)", r"C\(stage\)"),
        ("C(arm, levels=[0, 1])", "fewer levels"),
        ("weight", "'weight' looks like numbers"),
    ],
)
def test_formulas_that_would_be_misread(formula, message):
    data = small_data().assign(
        arm=lambda rows: rows["id"] % 3, weight=lambda rows: rows["id"].map("{} kg".format)
    )
    with pytest.raises(ValueError, match=message):
        fit(data, latency=formula)


def test_powers_and_crossings_keep_their_meaning():
    terms = fit(small_data(), incidence=None, latency="(x1 + x2)^2 + I((x1 > 0) | (x2 > 0)) + I(x3**2)")
    assert len(terms.coefficients) == 5


@pytest.mark.parametrize("term", ["I(x1 - x1.mean())", "I(x1 > np.median(x1))", "I(x1 / x1.max())"])
def test_a_term_that_hangs_on_other_rows_is_fitted_but_not_predicted_from(term):
    result = fit(small_data(), latency=term)
    with pytest.raises(ValueError, match="depends on the other rows"):
        result.predict_survival(small_data().head(1), [1.0])


@pytest.mark.parametrize("term", ["center(x1)", "poly(x1, 2)", "np.maximum(x1, 0)"])
def test_a_prediction_does_not_depend_on_the_other_rows(term):
    data = small_data()
    result = fit(data, latency=term)
    assert_allclose(
        result.predict_survival(data.tail(1), [1.0]), result.predict_survival(data, [1.0]).tail(1)
    )


def test_gaps_cut_into_pieces_and_twin_ids_are_pointed_out():
    data = small_data()
    data["stop"] = data.groupby("id")["gap"].cumsum()
    data["start"] = data.groupby("id")["stop"].shift(fill_value=0)
    ends = {"time": None, "start": "start", "stop": "stop"}
    assert "straight on" not in fit(data, **ends).summary()
    row = data[data["event"] == 1].nlargest(1, "gap")
    middle = row["start"] + row["gap"] / 2
    cut = pd.concat(
        [data.drop(row.index), row.assign(stop=middle, event=0), row.assign(start=middle, x1=0.0)]
    )
    assert f"straight on after a censored row (row {row.index[0]})" in fit(cut, **ends).summary()
    ids = data["id"].map("P{}".format).mask(data.index == row.index[0], "p1")
    assert "'P1' and 'p1'" in fit(data.assign(id=ids)).summary()


@pytest.mark.parametrize("latency", ["stage", ["stage"], "x1:stage", "C(stage)", "I(stage > 3)"])
@pytest.mark.parametrize("kind", [int, float, object, "Int64", "category"])
def test_new_rows_need_not_have_the_fitted_categorical_type(latency, kind):
    data = small_data()
    data["stage"] = pd.Categorical(data["id"] % 3 + 1, categories=[3, 1, 2], ordered=True)
    result, new = fit(data, latency=latency), data.query("stage != 3")
    assert_allclose(
        result.predict_survival(new.assign(stage=new["stage"].astype(int).astype(kind)), [1.0]),
        result.predict_survival(data, [1.0]).loc[new.index],
    )


@pytest.mark.parametrize("mark", ["", "  ", "NA", "."])
@pytest.mark.parametrize("name", ["id", "event", "arm"])
def test_missing_values_written_as_text(name, mark):
    data = small_data().assign(arm=lambda rows: np.where(rows["x2"] > 0, "new", "old"))
    options, holes = {"latency": "x1 + arm", "event_value": 1}, data.index % 9 == 0
    result = fit(data.assign(**{name: data[name].astype(str).mask(holes, mark)}), **options)
    assert result.n_dropped == holes.sum()
    assert_allclose(result.coefficients["estimate"], estimates(data[~holes], **options), atol=1e-7)


def test_names_with_hyphens():
    data = small_data()
    renamed = data.rename(columns={"x1": "IL-6", "x2": "mg/day"})
    options = {"incidence": "1", "latency": "IL-6 + mg/day"}
    assert_allclose(estimates(renamed, **options), estimates(data, incidence="1", latency="x1 + x2"))


def test_the_baseline_is_right_far_from_the_data():
    data = small_data().assign(year=lambda rows: 400 + rows["x1"])
    result = fit(data, latency=["year"])
    time, hazard = result.baseline_survival.iloc[20][["time", "cumulative_hazard"]]
    survival = result.predict_survival(data.head(1), [time], of="uncured").iloc[0, 0]
    linear = result.coefficients["estimate"].iloc[-1] * data["year"][0]
    assert np.log(hazard) + linear == pytest.approx(np.log(-np.log(survival)))


@pytest.mark.slow
def test_a_dropped_term_is_still_called_so_after_a_bootstrap():
    sparse = fit(small_data()).select("scad")
    resampled = sparse.bootstrap(30, seed=1)
    assert resampled.coefficients.query("estimate == 0")["se"].max() > 0
    assert resampled.summary().count("dropped") == sparse.summary().count("dropped") > 0
