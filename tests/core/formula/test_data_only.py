import re

import pandas as pd
import pytest

from fmcure_core.formula.data_only import ALLOWED, METHODS, FromFile
from fmcure_core.formula.design import Design
from tests.helpers import ROOT
from tests.support.formulas import DATA


@pytest.mark.parametrize(
    ("formula", "named"),
    [
        ("a + open('x', 'w')", "open()"),
        ("{print (a)}", "print()"),
        ("I(__import__('os').getcwd())", "__import__("),
        ("np.load('x')", "np.load()"),
        ("I(np .load('x'))", "load()"),
        ("I(a.to_csv('x'))", "a.to_csv()"),
        ("I(a.__class__)", "a.__class__"),
        ("I(`print`(a))", "print()"),
        ("I(f'{a}')", "string"),
        ("I([x for x in a])", "comprehension"),
        ("I(a[0])", "indexing"),
        ("I((lambda: 1)())", "lambda"),
        ("I(np.exp(a, out=a))", "'out'"),
        ("I(a.values.clip(0))", "a.values"),
        ("a + offset(eval('a'))", "eval()"),
    ],
)
def test_code_in_a_file_is_refused_by_name(formula, named):
    with pytest.raises(ValueError, match=re.escape(named)):
        Design.parse(FromFile(formula), DATA, "latency")


@pytest.mark.parametrize(
    "formula",
    [
        "`weight (kg)` + a",
        "t.stage + strata(centre) + offset(log(IL-6))",
        "I(a - a.mean()) + I(1.5e-3 * `a(b)`)",
        ".",
    ],
)
def test_honest_formulas_are_data(formula):
    names = ["weight (kg)", "t.stage", "centre", "IL-6", "a", "a(b)"]
    assert Design.parse(FromFile(formula), pd.DataFrame(1.0, [0], names), "latency").terms


def test_the_docs_list_what_a_file_may_call():
    words = set(re.findall(r"`([\w.]+)", (ROOT / "docs/formulas.md").read_text(encoding="utf-8")))
    assert {name.removeprefix("np.") for name in ALLOWED | METHODS} <= words
