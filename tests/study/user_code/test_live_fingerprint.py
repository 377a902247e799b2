from types import ModuleType

import pytest

from simstudy.user_code.live_fingerprint import live_fingerprint

CELL = """
import numpy as np
WEIGHTS = np.array([1, 2])
class Rule:
    def apply(self, x):
        return x + 3
def helper(x, power=4):
    return [Rule().apply(each) ** power for each in x]
def idle():
    return 8
def mine(data):
    return helper(WEIGHTS) + tools.shift() + 5
"""
TOOLS = "def shift():\n    return 6\ndef unused():\n    return 7\n"


def mark(old="", new=""):
    exec(TOOLS.replace(old, new), vars(tools := ModuleType("tools")))
    exec(CELL.replace(old, new), namespace := {"__name__": "__main__", "tools": tools})
    return live_fingerprint(namespace["mine"])


@pytest.mark.parametrize("digit", "234567")
def test_it_follows_values_classes_defaults_and_the_users_modules(digit):
    assert mark(digit, "9") != mark()


@pytest.mark.parametrize(("old", "new"), [("8", "9"), ("def mine", "\n# A comment\ndef mine")])
def test_it_ignores_layout_and_code_that_is_not_reached(old, new):
    assert mark(old, new) == mark()
