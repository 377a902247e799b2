"""A change to any of the user's code is seen, and no call changes another."""

import subprocess
import sys

import pytest

import simstudy
from tests.study.running import SMALL, compute, own

USE = "def f(data):\n    return {}\n"
#: The reference, the files, and the folder on PYTHONPATH. Each layout reaches a file that holds VALUE.
LAYOUTS = {
    "a subfolder": ("code/a.py:f", {"code/a.py": "from b import VALUE\n" + USE.format("VALUE")}, "b.py", ""),
    "absolute": ("lib.a:f", {"lib/a.py": "from lib.b import VALUE\n" + USE.format("VALUE")}, "lib/b.py", ""),
    "relative": ("lib.a:f", {"lib/a.py": "from . import b\n" + USE.format("b.VALUE")}, "lib/b.py", ""),
    "a package's own file": (
        "a.py:f",
        {"a.py": "import lib.b\n" + USE.format("lib.VALUE"), "lib/b.py": ""},
        "lib/__init__.py",
        "",
    ),
    "two steps": (
        "a.py:f",
        {"a.py": "from lib.b import VALUE\n" + USE.format("VALUE"), "lib/b.py": "from .c import VALUE"},
        "lib/c.py",
        "",
    ),
    "on the path": ("a:f", {"src/a.py": "import b\n" + USE.format("b.VALUE")}, "src/b.py", "src"),
    "installed": (
        "lib.a:f",
        {"site-packages/lib/a.py": "import lib.b\n" + USE.format("lib.b.VALUE")},
        "site-packages/lib/b.py",
        "site-packages",
    ),
}
LOAD = """
import sys
from pathlib import Path
sys.path[0] = str(Path(sys.argv[2]).resolve())
import cloudpickle
from simstudy.user_code.python_code import load_own
code = load_own(sys.argv[1], Path())
for value in (1, 2):
    Path(sys.argv[3]).write_text(f"VALUE = {value} # Edited")
    print(load_own(sys.argv[1], Path()).fingerprint == code.fingerprint)
print(cloudpickle.loads(code.payload)(None))
"""


def loaded(folder, reference, files, edited, on_path):
    """Whether the fingerprint stays after a new comment and after a new value, and the function's result."""
    for name, text in (files | {edited: "VALUE = 1"}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    command = [sys.executable, "-c", LOAD, reference, on_path or "nowhere", edited]
    return subprocess.check_output(command, cwd=folder, text=True).split()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_fingerprint_follows_imports(layout, tmp_path):
    assert loaded(tmp_path, *LAYOUTS[layout]) == ["True", "False", "1"]


def test_the_fingerprint_leaves_out_other_installed_packages(tmp_path):
    files = {"site-packages/lib/a.py": "import other\n" + USE.format("other.VALUE")}
    assert loaded(tmp_path, "lib.a:f", files, "site-packages/other.py", "site-packages") == [
        "True",
        "True",
        "1",
    ]


def test_a_method_may_edit_its_options(tmp_path):
    method = f"methods=[{{callable:{own('edits_its_option')},options:{{terms:[x1]}}}}]"
    stored = simstudy.load(compute(tmp_path, *SMALL, "replications=3", method))
    assert stored.query("submodel == 'latency' and term == 'x1'")["estimate"].tolist() == [2, 2, 2]


def test_a_generator_may_edit_its_parameters(tmp_path):
    design = f"scenario.generator={own('edits_its_parameter')}", "scenario.parameters.sizes=[5,9]"
    stored = simstudy.load(compute(tmp_path, *design, "replications=3", f"methods=[{own('raises')}]"))
    # Each call makes [9, 5, 0] of its own [5, 9].
    assert stored.drop_duplicates("replication")["gaps"].tolist() == [9 + 3] * 3
