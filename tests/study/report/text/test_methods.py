import pytest

from simstudy import Scenario
from simstudy.report.text.methods import _generation

RATE = {"kind": "exponential", "rate": 0.25}


@pytest.mark.parametrize(
    ("settings", "said", "unsaid"),
    [
        ({}, ["variance θ of u was 0.5.", "0.8 t^0.3", "uniform up to 2000", "-1.5 for x1"], ["death"]),
        ({"frailty_distribution": "gamma"}, ["variance θ of exp(u) was 0.5."], ["θ of u"]),
        ({"frailty": "ar1", "rho": 0.3}, ["correlation 0.3", "θ of its innovations"], ["θ of u"]),
        ({"frailty": "none", "cure": "none"}, ["Nobody was cured."], ["θ", "odds", "for u"]),
        ({"members": (2, 2), "target": 0.375}, ["had 2 gaps", "censor 37.5%"], ["at most"]),
        (
            {"death": {"baseline": RATE, "effects": {"x1": 2}}, "accrual": 3, "end": 7, "clock": "calendar"},
            ["rate 0.25, with log hazard ratios of 2 for x1", "first 3 units", "time 7", "since entry"],
            ["uniform up to"],
        ),
    ],
)
def test_the_paragraph_has_the_designs_values_and_nothing_else(settings, said, unsaid):
    text = " ".join(_generation([Scenario(**settings)]))
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []


def test_it_says_what_holds_in_some_scenarios_only():
    text = " ".join(_generation([Scenario(theta=1), Scenario(theta=2, end=9)]))
    assert "was 1 or 2." in text
    assert "In some scenarios the study closed at time 9." in text
