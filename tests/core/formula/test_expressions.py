import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fmcure_core.formula.saved_design import design_from_json, design_to_json
from tests.helpers import require
from tests.support.formulas import DATA, a, learn

GRADES = pd.DataFrame({"from0": [0, 1, 2] * 2, "from1": [1, 2, 3] * 2, "text": list("abcabc")})


def test_rounding_is_that_of_r():
    require(shutil.which("Rscript"), "R")
    code = """x <- c(-2000:2000 / 200, 1:999 * 5, 1:999 / 1000 + 1e13, 0.15)
    cat(sprintf("%.17g", c(x, sapply(c(-2, -1, 0, 1, 2, 1.6, 20), round, x = x))))"""
    printed = subprocess.check_output(["Rscript", "-"], input=code, text=True)
    x, *expected = np.loadtxt(io.StringIO(printed)).reshape(8, -1)
    formula = " + ".join(f"round(x, {digits})" for digits in (-2, -1, 0, 1, 2, 1.6, 20))
    assert_allclose(learn(formula, pd.DataFrame({"x": x}))[1].T, expected, rtol=3e-16)
    assert learn("I(a * 0 + round(0.15, 1))")[1][0, 0] == 0.1


@pytest.mark.parametrize(
    ("term", "reference"),
    [
        ("from1, contr.treatment(base=2)", "2"),
        ("from1, contr.SAS(3)", "3"),
        ("from0, contr.treatment(2)", "2"),
        ("from0, Treatment(1)", "1"),
        ("text, contr.treatment(base='b')", "b"),
        ("text, contr.SAS()", "c"),
    ],
)
def test_a_reference_that_r_would_not_read_otherwise(term, reference):
    assert list(learn(f"C({term})", GRADES)[0].references.values()) == [reference]


@pytest.mark.parametrize(
    ("term", "in_r"),
    [
        ("from0, contr.treatment(base=2)", "1"),
        ("from1, contr.treatment(3)", "1"),
        ("from1, contr.treatment(base=1), levels=c(3, 2, 1)", "3"),
        ("text, contr.treatment(base=2)", "'b'"),
    ],
)
def test_a_reference_that_r_reads_otherwise_is_refused(term, in_r):
    with pytest.raises(ValueError, match=f"makes {in_r} the reference"):
        learn(f"C({term})", GRADES)


def test_a_saved_fit_keeps_the_reference_that_it_was_fitted_with():
    design, matrix = learn("C(from0, Treatment(2))", GRADES)
    saved = design_to_json(design)
    saved["terms"][0][0][1] = "C(from0, contr.treatment(base=2))"
    assert_array_equal(design_from_json(saved).encode(GRADES), matrix)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("I(log(a) > 0)", "not finite"),
        ("I(!(log(a) > 0) | b > 0)", "not finite"),
        ("ifelse(sqrt(a) > 1, 1, 2)", "not finite"),
        ("ifelse(sqrt(a) > 1, 'y', 'n')", "no level in rows"),
        ("C(floor(sqrt(a)))", "no level in rows"),
        ("I(grade == 2 | a > 0)", "compares text with a number"),
        ("I(center == '2' | a > 0)", "compares text with a number"),
        ("cut(age, c(0, 50, 99), c('a', 'b'), FALSE)", "positional"),
    ],
)
def test_what_would_differ_from_r_is_refused(formula, cause):
    with pytest.raises(ValueError, match=cause):
        learn(formula, DATA.assign(grade=pd.Categorical(DATA["center"].astype(str))))


@pytest.mark.parametrize("formula", ["I(a > 0 & log(a) > 0)", "ifelse(a > 0, log(a) > 0, 0)"])
def test_an_unknown_value_that_decides_nothing_is_harmless(formula):
    assert_array_equal(learn(formula)[1][:, 0], a > 1)


def test_every_level_has_a_slope_where_r_leaves_one_out():
    assert [learn(formula)[1].shape[1] for formula in ("a:b + g:b", "b + a:b + g:b")] == [4, 4]
