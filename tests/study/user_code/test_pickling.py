import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from simstudy import Scenario, simulate
from simstudy.user_code.loading import load_code, reference_to


def typed(cell, **values):
    exec(cell, namespace := {"__name__": "__main__"} | values)
    return namespace


def code_of(namespace):
    return load_code(reference_to(namespace["mine"]), None)


def test_a_package_runs_where_its_files_are_not(tmp_path):
    """Its files hold each other, one function is cached, and a connection that is not used cannot be sent."""
    files = {
        "kit/__init__.py": "",
        "kit/util.py": "import functools, sqlite3\nDB = sqlite3.connect(':memory:')\n"
        "@functools.cache\ndef factorial(n):\n    return n * factorial(n - 1) if n else 1\n",
        "kit/fit.py": "import kit.util\ndef value():\n    return kit.util.factorial(4)\n",
        "study.py": "import kit.fit\ndef mine():\n    return kit.fit.value()\n",
    }
    (tmp_path / "kit").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    call = [sys.executable, "-I", "-c", "import pickle, sys; print(pickle.load(sys.stdin.buffer)())"]
    assert subprocess.check_output(call, input=load_code("study.py:mine", tmp_path).payload).strip() == b"24"


def test_a_typed_class_goes_on_reading_the_notebooks_values():
    cell = "class Rule:\n    def value(self):\n        return SHIFT\ndef mine():\n    return Rule().value()"
    (code := code_of(namespace := typed(cell, SHIFT=1))).check(0, (), {})
    namespace["SHIFT"] = 2
    assert namespace["mine"]() == 2
    assert code_of(namespace).fingerprint != code.fingerprint


def test_a_distribution_of_scipys_draws_from_the_seeded_generator():
    code = code_of(namespace := typed("def mine():\n    return NORMAL.rvs()", NORMAL=stats.norm(0, 1)))
    sent = pickle.loads(code.payload)
    np.random.seed(3)  # noqa: NPY002
    assert sent() == pytest.approx(np.random.RandomState(3).standard_normal())
    assert code_of(namespace).fingerprint == code.fingerprint


def test_two_scenarios_keep_their_own_generators_of_one_name():
    cell = "import pandas\ndef mine(scenario, rng):\n    return pandas.DataFrame({'gap': [LENGTH]})"
    scenarios = [Scenario(generator=typed(cell, LENGTH=length)["mine"]) for length in (1, 2)]
    assert [simulate(each, 1)["gap"].item() for each in scenarios] == [1, 2]
