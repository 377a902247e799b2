"""Formulas that come from files are data: columns, literals, operators and the functions listed here."""

import ast
from collections.abc import Iterable, Iterator

from fmcure_core.formula.expressions import Expression, function_name
from fmcure_core.formula.functions import FUNCTIONS, STATEFUL
from fmcure_core.formula.terms import Part

_NUMPY = (
    "abs absolute arcsin arcsinh arctan cbrt ceil clip cos digitize exp expm1 floor isin log log10 log1p "
    "log2 logical_and logical_not logical_or max maximum mean median min minimum percentile power quantile "
    "round sign sin sqrt square std tan tanh where inf pi e"
)
ALLOWED = frozenset(
    {
        *FUNCTIONS,
        *STATEFUL,
        *("I", "C", "Q", "strata", "offset", "Treatment", "Sum", "Helmert", "Poly", "Diff"),
        *(f"contr.{name}" for name in ("treatment", "SAS", "sum", "helmert", "poly", "diff", "custom")),
        *(f"np.{name}" for name in _NUMPY.split()),
    }
)
METHODS = frozenset(
    {"abs", "astype", "between", "clip", "isin", "max", "mean", "median", "min", "quantile", "round", "std"}
)


_PLAIN_NODES = (
    *(ast.Expression, ast.Name, ast.Constant, ast.List, ast.Tuple, ast.Set, ast.Dict, ast.IfExp),
    *(
        ast.BinOp,
        ast.UnaryOp,
        ast.BoolOp,
        ast.Compare,
        ast.operator,
        ast.unaryop,
        ast.boolop,
        ast.cmpop,
        ast.Load,
    ),
)
_CONSTRUCTS = {
    (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp): "a comprehension",
    (ast.Subscript,): "indexing",
    (ast.JoinedStr,): "a formatted string",
}


class FromFile(str):
    """A formula that was read from a file, and so may hold no code but what `require_data_only` allows."""


def require_data_only(parts: Iterable[Part]) -> None:
    """Raises ValueError, which completes the sentence 'The formula ...', before anything is evaluated."""
    for expression in filter(None, (part.expression for part in parts)):
        if fault := next(_faults(expression), None):
            raise ValueError(
                f"has {fault}. A formula in a file may hold only columns, literals, operators and the "
                "functions in docs/formulas.md. If that is a column's name, put it in backticks; otherwise "
                "make the column beforehand"
            )


def _faults(expression: Expression) -> Iterator[str]:
    nodes = list(ast.walk(expression.tree))
    methods = {id(node.func) for node in nodes if isinstance(node, ast.Call) and _is_method(node.func)}
    for node in nodes:
        if isinstance(node, ast.Call):
            if id(node.func) not in methods and function_name(node) not in ALLOWED:
                yield f"{function_name(node)}()"
        elif isinstance(node, ast.Attribute):
            if id(node) not in methods and ast.unparse(node) not in ALLOWED:
                yield f"the attribute {ast.unparse(node)}"
        elif isinstance(node, ast.keyword):
            if node.arg is None or node.arg == "out" or node.arg.startswith("_"):
                yield "an argument that is unpacked, is named 'out', or has a leading _"
        elif not isinstance(node, _PLAIN_NODES):
            names = (name for kinds, name in _CONSTRUCTS.items() if isinstance(node, kinds))
            yield next(names, f"the Python construct {type(node).__name__}")


def _is_method(function: ast.expr) -> bool:
    """Returns whether it is a listed method of a value, and not of a module."""
    if not isinstance(function, ast.Attribute) or function.attr not in METHODS:
        return False
    return ast.unparse(function.value) not in ("np", "contr")
