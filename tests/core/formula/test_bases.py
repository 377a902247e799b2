import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from fmcure_core.formula.saved_design import design_from_json, design_to_json
from tests.helpers import require
from tests.support.formulas import learn

FITTED = pd.DataFrame({"x": [40, 40, 40, 40, 47, 52, 58, 61, 66, 73, 80]})
NEW = pd.DataFrame({"x": [30, 40, 57, 80, 95]})
BASES = [
    "bs(x, knots=c(65, 55))",
    "bs(x, knots=60, degree=2)",
    "bs(x, df=4, degree=1)",
    "bs(x, df=6)",
    "bs(x)",
    "ns(x, knots=c(65, 55))",
    "poly(x, 3)",
]


@pytest.mark.filterwarnings("ignore::fmcure_core.DataWarning")
def test_bases_are_those_of_r_inside_and_outside_the_fitted_range():
    require(shutil.which("Rscript"), "R")
    code = f"""library(splines); x <- c{tuple(FITTED["x"])}; new <- c{tuple(NEW["x"])}
    for (b in list({", ".join(BASES)})) cat(t(rbind(b, suppressWarnings(predict(b, new)))), "\\n")"""
    printed = subprocess.check_output(["Rscript", "-"], input=f"options(digits=15); {code}", text=True)
    for formula, line in zip(BASES, printed.splitlines(), strict=True):
        design, matrix = learn(formula, FITTED)
        ours = np.vstack([matrix, design_from_json(design_to_json(design)).encode(NEW)])
        assert_allclose(ours.ravel(), np.loadtxt(io.StringIO(line)), atol=1e-10, err_msg=formula)


@pytest.mark.filterwarnings("error")
def test_only_values_outside_the_range_draw_the_caution():
    design, _ = learn("bs(x, df=4)", FITTED)
    design.encode(FITTED)
    with pytest.warns(fm.DataWarning, match="from 40 to 80.*such as 30") as said:
        design.encode(NEW)
    assert [each.message.args[0].code for each in said] == ["outside-range"]
    with fm.silence("outside-range"):
        design.encode(NEW)


def test_raw_powers_do_not_overflow():
    assert_allclose(learn("poly(x, 12, raw=TRUE)", FITTED)[1][-1, -1], 80.0**12)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("bs(x, knots=c(55, 90))", "inside the range"),
        ("bs(x, knots=30)", "inside"),
        ("ns(x, df=2.5)", "whole number"),
        ("poly(x, 8)", "distinct"),
    ],
)
def test_a_basis_that_the_data_cannot_carry_is_refused(formula, cause):
    with pytest.raises(ValueError, match=cause):
        learn(formula, FITTED)
