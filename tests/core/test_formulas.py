import gzip
import json
import pickle
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from formulaic import Formula
from numpy.testing import assert_allclose, assert_array_equal

from fmcure_core.data.data_only import ALLOWED, METHODS, require_data_only
from fmcure_core.data.formulas import Design
from fmcure_core.data.saved_design import design_from_json, design_to_json
from tests.data.release1 import program
from tests.helpers import ROOT

RNG = np.random.default_rng(1)
DATA = pd.DataFrame(
    {
        "a": RNG.normal(size=60),
        "b": RNG.normal(size=60),
        "age": RNG.integers(30, 80, 60),
        "dose mg": RNG.uniform(1, 9, 60),
        "g": np.tile(["u", "v", "w"], 20),
        "h": pd.Categorical(np.repeat([2, 1], 30), categories=[2, 1]),
        "yes": RNG.random(60) < 0.5,
        "center": RNG.integers(1, 4, 60),
    }
)
a, b, age, dose = (DATA[name].to_numpy() for name in ("a", "b", "age", "dose mg"))


def learn(terms, data=DATA, **options):
    return Design.parse(terms, data, "latency", **options).learn(data)


FORMULAIC = [
    "a + g + b",
    "g:a + h",
    "a*g*h - a:g:h",
    "(a + b + g)**2",
    "(a + b + g + h)^3",
    "g/a + (a + b)/h",
    "g:h",
    "C(age // 20) + 2:a",
    "C(g, contr.treatment('v')):a + C(g, contr.sum)",
    "C(g, levels=['w', 'u', 'v'])",
    "bs(a, df=4)*h + poly(b, 2)",
    "cr(a, df=3, constraints='center') + scale(b)",
    "{a*b} + log(`dose mg`) + I((a>0)&(b>0)) + np.maximum(a,0)",
    "C((a > 0) * (b > 0)) + standardize(age)",
]


@pytest.mark.parametrize("formula", FORMULAIC)
def test_names_and_values_are_formulaics(formula):
    design, matrix = learn(formula)
    expected = Formula(formula).get_model_matrix(DATA.astype({"g": object})).iloc[:, 1:]
    assert design.names == tuple(expected.columns)
    assert_allclose(matrix, expected.to_numpy(float))


AS_IN_R = {
    "I((a > 0) + (b > 0))": (a > 0) * 1 + (b > 0),
    "I((a > 0) - (b > 0))": (a > 0) * 1 - (b > 0),
    "I(-(a > 0))": -1 * (a > 0),
    "I(a > 0 & b > 0)": (a > 0) & (b > 0),
    "I(age > 50 & center)": age > 50,
    "I(yes & a > 0 | !(g == 'u'))": DATA["yes"] & (a > 0) | (DATA["g"] != "u"),
    "I(yes == TRUE)": DATA["yes"],
    "I(age**12)": age.astype(float) ** 12,
    "log(dose mg, 2)": np.log2(dose),
    "log(dose mg, base=10)": np.log10(dose),
    "exp(a > 0)": np.where(a > 0, np.e, 1),
    "exp10(a)": 10**a,
    "poly(a, 2, raw=TRUE)": np.c_[a, a**2],
    "ifelse(a > 0, b, 0)": (a > 0) * b,
    "ifelse(a > 0, 'y', 'n')": a > 0,
    "pmin(a, b, 0)": np.minimum(np.minimum(a, b), 0),
    "as.numeric(g.isin(c('u', 'v')))": DATA["g"] != "w",
    "cut(age, c(0, 50, 60, Inf))": np.c_[(age > 50) & (age <= 60), age > 60],
    "a %in% g": pd.get_dummies(DATA["g"]).to_numpy() * a[:, None],
    "center + center(a)": np.c_[DATA["center"], a - a.mean()],
}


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
        ("a + cluster(g)", "ids in subject"),
        ("a + frailty(g)", "ids in subject"),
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
    assert learn("g + h + C(center)")[0].references == {"g": "u", "h": "2", "center": "1"}
    assert learn("C(g, contr.treatment('w')) + C(h, contr.sum)")[0].references == {"g": "w"}
    assert learn("a:g")[0].references == {}


@pytest.mark.parametrize(
    ("rare", "times", "doubt"),
    [("Male.", 1, "'Male' and 'Male.'"), ("Femal", 2, "'Female' and 'Femal'"), ("Other", 1, "only one row")],
)
def test_levels_that_look_like_slips(rare, times, doubt):
    [said] = learn("sex", pd.DataFrame({"sex": ["Male", "Female"] * 30 + [rare] * times}))[0].doubts
    assert doubt in said


@pytest.mark.parametrize(
    "levels",
    [("Female", "Male"), ("ER+", "ER-"), ("Stage III", "Stage II"), ("<5", ">5"), ("typical", "atypical")],
)
def test_levels_that_truly_differ(levels):
    assert learn("x", pd.DataFrame({"x": [levels[0]] * 50 + [levels[1]] * 2}))[0].doubts == ()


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


@pytest.mark.parametrize("terms", [*FORMULAIC, *AS_IN_R, "ns(dose mg, knots=c(3, 5))", ["a", "age"], None])
def test_saved_terms_encode_as_the_fitted_ones(terms):
    require_data_only(terms)
    design, matrix = learn(terms)
    loaded = design_from_json(json.loads(json.dumps(design_to_json(design), allow_nan=False)))
    assert_allclose(loaded.encode(DATA.tail(2)), matrix[-2:], rtol=1e-13)
    assert (loaded.groups, loaded.references) == (design.groups, design.references)


def test_released_designs_have_groups_and_can_be_saved():
    fits = pickle.loads(gzip.decompress((ROOT / "tests/data/release1/fits.pickle.gz").read_bytes()))
    designs = [fit._analysis.gaps.latency for fit, _ in fits.values()]
    assert any(design.references for design in designs)
    for design in designs:
        assert sum(design.groups.values(), ()) == tuple(range(len(design.names)))
        rows = program.data().head(5)
        assert_allclose(design_from_json(design_to_json(design)).encode(rows), design.encode(rows))


@pytest.mark.parametrize(
    "damage",
    [
        {"terms": [[["a", "open('x', 'w')"]], [["g", None]]]},
        {"terms": [[["b", None]], [["g", None]]]},
        {"names": ["a"]},
        {"levels": 3},
        {"widths": None},
        {"transforms": {"odd": 1}},
    ],
)
def test_damaged_saved_terms_are_refused(damage):
    with pytest.raises(ValueError, match="saved terms cannot be used"):
        design_from_json(design_to_json(learn("a + g")[0]) | damage)


@pytest.mark.parametrize(
    ("formula", "named"),
    [
        ("a + open('x', 'w')", "open()"),
        ("{print (a)}", "print()"),
        ("I(__import__('os').getcwd())", "__import__()"),
        ("np.load('x')", "np.load()"),
        ("I(np .load('x'))", "load()"),
        ("I(a.to_csv('x'))", "a.to_csv()"),
        ("I(a.__class__)", "a.__class__"),
        ("I(`print`(a))", "a call of something other"),
        ("I(f'{a}')", "string"),
        ("I([x for x in a])", "comprehension"),
        ("I(a[0])", "indexing"),
    ],
)
def test_code_in_a_file_is_refused_by_name(formula, named):
    with pytest.raises(ValueError, match=re.escape(named)):
        require_data_only(formula)


@pytest.mark.parametrize(
    "formula",
    [
        "weight (kg)",
        "t.stage + strata(centre) + offset(log(IL-6))",
        "I(a - a.mean()) + I(1.5e-3 * `a(b)`)",
        ".",
    ],
)
def test_honest_formulas_are_data(formula):
    assert require_data_only(formula) is None


def test_the_docs_list_what_a_file_may_call():
    words = set(re.findall(r"`([\w.]+)", (ROOT / "docs/formulas.md").read_text(encoding="utf-8")))
    assert {name.removeprefix("np.") for name in ALLOWED | METHODS} <= words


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
