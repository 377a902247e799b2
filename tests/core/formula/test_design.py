import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from formulaic import Formula
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.formulas import AS_IN_R, DATA, FORMULAIC, RNG, a, b, learn


@pytest.mark.parametrize("formula", FORMULAIC)
def test_names_and_values_are_formulaics(formula):
    design, matrix = learn(formula)
    expected = Formula(formula).get_model_matrix(DATA.astype({"g": object})).iloc[:, 1:]
    assert design.names == tuple(expected.columns)
    assert_allclose(matrix, expected.to_numpy(float))


@pytest.mark.parametrize("formula", AS_IN_R)
def test_a_formula_means_what_it_does_in_r(formula):
    assert_allclose(learn(formula)[1], np.asarray(AS_IN_R[formula], float).reshape(60, -1))


def test_natural_splines_are_those_of_r():
    design, _ = learn("splines::ns(x, df=3)", pd.DataFrame({"x": [1, 2, 4, 7, 8, 11, 15, 16]}))
    # predict(ns(x, df=3), c(0, 5, 20))
    expected = [
        [0.062664158, -0.177548449, 0.11488429],
        [-0.072387242, 0.540899656, -0.349993895],
        [-0.901345291, 0.553811659, 1.347533632],
    ]
    assert_allclose(design.encode(pd.DataFrame({"x": [0, 5, 20]})), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("age-50", "I(age - 50)"),
        ("age > 50", "I(age > 50)"),
        ("a:strata(g)", "top level of the latency formula"),
        ("I(offset(a))", "top level of the latency formula"),
        ("a + frailty(g)", "ids in subject"),
        ("a:cluster(g)", "a term of its own"),
        ("cr(a, df=3)", "cr(a, df=3, constraints='center')"),
        ("relevel(g, ref='v')", "contr.treatment"),
        ("I(g %in% c('u'))", "isin"),
        ("pspline(a)", "ns(age, df=4)"),
        ("logit(a)", "no function logit()"),
        ("log(a", "never closed"),
        ("a, b", "join terms with '+'"),
        ("as.numeric(h)", "factor's codes"),
        ("I(g * 1000000000)", "needs numbers"),
    ],
)
def test_a_refusal_says_what_to_write(formula, advice):
    with pytest.raises(ValueError, match=re.escape(advice)):
        learn(formula)


def test_a_dot_is_all_the_other_columns():
    design, _ = learn(". - center - h + a:b", reserved=("age", "yes"))
    assert design.columns == ("a", "b", "dose mg", "g")
    assert design.groups == {"a": (0,), "b": (1,), "dose mg": (2,), "g": (3, 4), "a:b": (5,)}


def test_a_listed_column_may_have_any_name():
    design, matrix = learn(["it`s", 7], DATA.rename(columns={"g": "it`s", "a": 7}))
    assert design.names == ("it`s[T.v]", "it`s[T.w]", "7")
    assert_array_equal(matrix[:, 2], a)


@pytest.mark.parametrize("terms", ["dose", ["dose"], "dose + a"])
def test_a_decimal_column_is_a_number(terms):
    design, matrix = learn(terms, DATA.assign(dose=[Decimal("0.5"), Decimal("10.0"), Decimal("2.5")] * 20))
    assert design.names[0] == "dose"
    assert matrix[:3, 0].tolist() == [0.5, 10, 2.5]


def test_negative_numbers_in_brackets_make_no_factor():
    with pytest.raises(ValueError, match=r"'x' looks like numbers.*\(1\.5\)"):
        learn("x", pd.DataFrame({"x": ["1", *(f"({k}.5)" for k in range(1, 40))]}))


def test_reference_levels():
    assert learn("g + h + C(center)")[0].references == {"g": "u", "h": "2", "C(center)": "1"}
    references = learn("C(g, contr.treatment('w')) + C(h, contr.sum)")[0].references
    assert list(references.values()) == ["w"]
    assert learn("a:g")[0].references == {}


@pytest.mark.parametrize(
    ("rare", "times", "doubt"),
    [("Male.", 1, "'Male' and 'Male.'"), ("Other", 1, "only one row")],
)
def test_levels_that_look_like_slips(rare, times, doubt):
    [said] = learn("sex", pd.DataFrame({"sex": ["Male", "Female"] * 30 + [rare] * times}))[0].cautions
    assert doubt in said


@pytest.mark.parametrize(
    "levels",
    [("Female", "Male"), ("ER+", "ER-"), ("Stage III", "Stage II"), ("<5", ">5"), ("typical", "atypical")],
)
def test_levels_that_truly_differ(levels):
    assert learn("x", pd.DataFrame({"x": [levels[0]] * 50 + [levels[1]] * 2}))[0].cautions == ()


WIDE = [f"v{k}" for k in range(25)]


@pytest.mark.parametrize(
    "formula",
    [
        f"({'+'.join(WIDE[:10])})**8",
        f"({'+'.join(WIDE)})**1000000000",
        "*".join(WIDE),
        ":".join(f"C({name} > 0)" for name in WIDE),
        "bs(v0, df=100000)",
        "poly(v0, 10**9)",
        "ns(v0, 200):ns(v1, 200)",
    ],
)
def test_the_term_limit_acts_before_the_work(formula):
    with pytest.raises(ValueError, match=r"the limit is 300.*fm\.select"):
        learn(formula, pd.DataFrame(RNG.normal(size=(50, 25)), columns=WIDE))


def test_thousands_of_columns():
    names = [f"HLA-{k}x" for k in range(3000)]
    data = pd.DataFrame(RNG.normal(size=(60, 3000)), columns=names).assign(g=DATA["g"])
    for terms in (".", [*names, "g"], " + ".join([*names, "g"])):
        design, matrix = learn(terms, data, most=20_000)
        assert design.groups["g"] == (3000, 3001)
        assert_array_equal(matrix[:, :3000], data[names])


@pytest.mark.parametrize(
    ("formula", "count"),
    [
        ("g * age", 2),
        ("g / b", 0),
        ("g * center(age)", 0),
        ("yes:g + age", 0),
        ("yes * poly(age, 2)", 0),
        ("yes * bs(age, df=3)", 3),
        ("I(ifelse(a > 0, 50, 60)):b", 1),
    ],
)
def test_a_product_is_off_centre_by_the_values_of_its_parts(formula, count):
    assert len(learn(formula, DATA.assign(b=b - b.mean()))[0].off_centre) == count


@pytest.mark.parametrize("levels", ["[True, False]", "c(TRUE, FALSE)", "[1, 0]"])
def test_a_logicals_levels_may_be_spelt_either_way(levels):
    assert_array_equal(learn(f"C(yes, levels={levels})")[1][:, 0], ~DATA["yes"])
    assert_array_equal(learn(f"C(a > 0, levels={levels})")[1][:, 0], a <= 0)
