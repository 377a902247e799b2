"""The order of imports that docs/architecture.md promises."""

import ast
import re
import tomllib
from collections import Counter

import pytest

from tests.helpers import ROOT


def documented_layers(package):
    table = (ROOT / "docs/architecture.md").read_text().split(f"| `{package}` | Job |")[1].split("\n\n")[0]
    return re.findall(r"`(\w+)(?:/|\.py)`", table)


def imports(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("package", ["fmcure_core", "simstudy"])
def test_a_part_imports_only_from_those_above_it(package):
    layers = documented_layers(package)
    for path in (ROOT / package).rglob("*.py"):
        own = path.relative_to(ROOT / package).parts[0].removesuffix(".py")
        if own != "__init__":
            allowed = layers[: layers.index(own) + 1] + ([None] if own == "cli" else [])
            used = {[*name, None][1] for name in imports(path) if name[0] == package}
            assert used <= set(allowed), path


def test_the_library_knows_nothing_of_the_study():
    used = {name[0] for path in (ROOT / "fmcure_core").rglob("*.py") for name in imports(path)}
    assert "numpy" in used
    assert not used & {"simstudy", "simstudy_conf", "hydra", "omegaconf"}


def test_the_study_takes_private_names_from_one_module():
    used = [name for path in (ROOT / "simstudy").rglob("*.py") for name in imports(path)]
    assert {name[1] for name in used if name[0] == "fmcure_core" and name[1:]} == {"shared"}


def test_every_package_is_shipped():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {
        ".".join(path.parent.relative_to(ROOT).parts)
        for top in ("fmcure_core", "simstudy", "conf")
        for path in (ROOT / top).rglob("__init__.py")
    }
    assert {re.sub("^conf", "simstudy_conf", name) for name in found} == set(listed)


@pytest.mark.parametrize("top", ["fmcure_core", "simstudy", "tests/core", "tests/study"])
def test_no_folder_is_crowded(top):
    counts = Counter(path.parent for path in (ROOT / top).rglob("*.py") if path.name != "__init__.py")
    assert {folder: count for folder, count in counts.items() if count > 16} == {}


@pytest.mark.parametrize(("tests", "package"), [("core", "fmcure_core"), ("study", "simstudy")])
def test_a_test_file_is_named_after_the_code_that_it_tests(tests, package):
    for path in (folder := ROOT / "tests" / tests).rglob("test_*.py"):
        code = ROOT / package / path.relative_to(folder).with_name(path.stem.removeprefix("test_"))
        assert code.is_dir() or code.with_suffix(".py").is_file(), path
