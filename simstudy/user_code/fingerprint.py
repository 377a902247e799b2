"""A hash of the code that a user's function can reach, which ignores comments and layout."""

import ast
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from simstudy.identity import digest

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


def fingerprint(path: Path, name: str, folders: Sequence[Path]) -> tuple[str, list[Path]]:
    """Returns the hash, and the files that it covers.

    `folders` are where the user's own imports are found.
    """
    files = {path}
    return digest([name, _reachable_code(path, name, folders, files)]), sorted(files)


def imported_code(modules: Iterable[str], folders: Sequence[Path]) -> tuple[list[str], list[Path]]:
    """Returns the statements of the user's files that importing these modules runs, and those files."""
    code, files = [], set[Path]()
    for file in (file for module in sorted(modules) for file in own_files(module, folders)):
        if file not in files:
            files.add(file)
            code += _reachable_code(file, None, folders, files)
    return code, sorted(files)


def own_files(module: str, folders: Sequence[Path]) -> list[Path]:
    """The files that the module could be, unless it is part of this project or of a library."""
    top = module.partition(".")[0]
    if top in ("simstudy", "fmcure_core"):
        return []
    # An installed package's neighbours are libraries, so it is given as its own folder.
    roots = [folder for folder in folders if not _is_installed(folder)]
    roots += [folder.parent for folder in folders if _is_installed(folder) and folder.name == top]
    return [path for root in roots for path in _files(root, module)]


def _is_installed(folder: Path) -> bool:
    return bool({"site-packages", "dist-packages"} & {folder.name, folder.parent.name})


def _files(root: Path, module: str) -> list[Path]:
    stem = root.joinpath(*module.split("."))
    return [path for path in (stem / "__init__.py", Path(f"{stem}.py")) if path.is_file()]


def _reachable_code(path: Path, name: str | None, folders: Sequence[Path], seen: set[Path]) -> list[str]:
    """The statements that `name` depends on, or all of them, and the user's files that they import."""
    tree = ast.parse(path.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, (ast.Module, *_DEFINITIONS)) and ast.get_docstring(node) is not None:
            del node.body[0]
    statements = [node for node in tree.body if not ast.unparse(node).startswith("if __name__ ==")]
    kept, needed = statements, {name}
    while name is not None:
        kept = [node for node in statements if (bound := _binds(node)) is None or bound & needed]
        used = {each.id for node in kept for each in ast.walk(node) if isinstance(each, ast.Name)}
        if used <= needed:
            break
        needed |= used
    code = [ast.unparse(node) for node in kept]
    for level, module in sorted(
        {pair for node in kept for each in ast.walk(node) for pair in _imports(each)}
    ):
        for file in _files(path.parents[level - 1], module) if level else own_files(module, folders):
            if file not in seen:
                seen.add(file)
                code += _reachable_code(file, None, folders, seen)
    return code


def _binds(node: ast.stmt) -> set[str] | None:
    """The names that a statement sets, or None if it might change anything."""
    if isinstance(node, _DEFINITIONS):
        return {node.name}
    if isinstance(node, ast.Import | ast.ImportFrom) and node.names[0].name != "*":
        return {alias.asname or alias.name.partition(".")[0] for alias in node.names}
    if isinstance(node, ast.Assign) and all(isinstance(target, ast.Name) for target in node.targets):
        return {ast.unparse(target) for target in node.targets}
    return None


def _imports(node: ast.AST) -> Iterator[tuple[int, str]]:
    """The number of leading dots and the name of each module that a statement may run, packages included."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        level, start = (node.level, node.module or "") if isinstance(node, ast.ImportFrom) else (0, "")
        for alias in node.names:
            parts = f"{start}.{alias.name}".strip(".").split(".")
            yield from ((level, ".".join(parts[:end])) for end in range(not level, len(parts) + 1))
