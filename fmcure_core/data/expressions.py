"""One expression of a formula, such as log(dose + 1): Python's syntax, with R's logic and arithmetic."""

import ast
import builtins
import keyword
import operator
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from fmcure_core.data.functions import CONSTANTS, FUNCTIONS, STATEFUL
from fmcure_core.data.syntax import QUOTED
from fmcure_core.data.terms import TooManyTerms

# Python's words bind as R's signs do, more loosely than a comparison. Python's own & and | bind tighter.
_WORDS = {"&": " and ", "&&": " and ", "|": " or ", "||": " or ", "!": " not "}
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Pow: "pow", ast.Mod: "mod"}
_TYPES = {"int": int, "float": float, "str": str, "bool": bool}
_NOT_COLUMNS = {"np", "contr", "Treatment", "Sum", "Helmert", "Poly", "Diff", *_TYPES, *CONSTANTS}


class Expression:
    def __init__(self, code: str, columns: Collection[str]) -> None:
        self._code, self._columns = code, columns
        self._aliases: dict[str, str] = {}
        python = re.sub(rf"{QUOTED}|&&?|\|\|?|!(?!=)|\bas\.(?=\w+\()", self._respelt, code)
        try:
            self._tree = ast.parse(f"({python})", mode="eval")
        except SyntaxError as error:
            raise ValueError(f"{code} is not a valid expression ({error.msg})") from None
        nodes = list(ast.walk(self._tree))
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        self._called = {id(call.func) for call in calls}
        # A column named np or contr does not hide the module.
        self._called |= {
            id(node.value)
            for node in nodes
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in ("np", "contr")
        }
        names = [node for node in nodes if isinstance(node, ast.Name)]
        local = {node.id for node in names if isinstance(node.ctx, ast.Store)}
        local |= {node.arg for node in nodes if isinstance(node, ast.arg)}
        self._variables = {
            id(node): self._aliases.get(node.id, node.id)
            for node in sorted(names, key=lambda node: (node.lineno, node.col_offset))
            if id(node) not in self._called
            and node.id not in local
            and (node.id in columns or node.id not in _NOT_COLUMNS)
        }
        quoted = [call.args[0] for call in calls if ast.unparse(call.func) == "Q" and call.args]
        self._quoted = [str(node.value) for node in quoted if isinstance(node, ast.Constant)]
        #: The columns that it reads, and those of them that it declares to be factors.
        self.columns = list(dict.fromkeys([*self._variables.values(), *self._quoted]))
        wrapped = [call.args[0] for call in calls if ast.unparse(call.func) == "C" and call.args]
        self.factors = [self._variables[id(node)] for node in wrapped if id(node) in self._variables]

    def _respelt(self, match: re.Match[str]) -> str:
        if match[0] == "as.":
            return "as_"
        if not match[0].startswith("`"):
            return _WORDS.get(match[0], match[0])
        name = match[0][1:-1]
        alias = re.sub(r"[^A-Za-z0-9_]|^(?=\d)", "_", name)
        while (
            keyword.iskeyword(alias)
            or self._aliases.get(alias, name) != name
            or (alias != name and alias in self._columns)
        ):
            alias += "_"
        self._aliases[alias] = name
        return f" {alias} "

    def evaluate(self, table: Mapping[str, pd.Series], state: dict[str, Any], most: int | None) -> Any:
        """Transforms keep what they learn in `state`. `most` limits a basis; None forbids learning."""
        from formulaic.transforms import TRANSFORMS

        known = {**TRANSFORMS, **CONSTANTS, "Q": table.__getitem__, "C": partial(_factor, TRANSFORMS["C"])}
        known |= {name.replace(".", "_"): function for name, function in FUNCTIONS.items()}
        scope: dict[str, Any] = {}

        def bound(value: Any) -> ast.Name:
            scope[name := f"_bound_{len(scope)}"] = value
            return ast.Name(name, ast.Load())

        def call(function: Callable[..., Any], *arguments: ast.AST) -> ast.Call:
            return ast.Call(bound(function), list(map(rebuilt, arguments)), [])

        def rebuilt(node: Any) -> Any:
            if isinstance(node, list):
                return list(map(rebuilt, node))
            if id(node) in self._variables:
                return bound(table[self._variables[id(node)]])
            match node:
                case ast.Name(name) if id(node) in self._called and not (
                    name in known or hasattr(builtins, name)
                ):
                    raise ValueError(f"there is no function {name}()")
                case ast.Call(ast.Name(name)) if name in STATEFUL:
                    key = ast.unparse(node)
                    if most is None and key not in state:
                        raise ValueError(f"what {key} learnt from the fitted rows is lost")
                    memory = state.setdefault(key, {}) if most else dict(state[key])
                    function = partial(_remembering, name, known[name], memory, most)
                    return ast.Call(bound(function), rebuilt(node.args), rebuilt(node.keywords))
                case ast.BoolOp(sign, values):
                    return call(
                        partial(_logic, operator.and_ if isinstance(sign, ast.And) else operator.or_), *values
                    )
                case ast.UnaryOp(ast.Not() | ast.Invert(), value):
                    return call(lambda x: np.logical_not(_truth(x)), value)
                case ast.UnaryOp(ast.USub(), value):
                    return call(lambda x: -_counted(x), value)
                case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
                    return call(partial(_arithmetic, _ARITHMETIC[type(sign)]), left, right)
                case ast.AST():
                    return type(node)(**{name: rebuilt(value) for name, value in ast.iter_fields(node)})
            return node

        tree = ast.fix_missing_locations(rebuilt(self._tree))
        return eval(compile(tree, "<formula>", "eval"), known | scope)


def _factor(declare: Callable[..., Any], values: Any, *args: Any, **options: Any) -> Any:
    """pandas does not take True for 1, so levels get the type of the values."""
    levels: Any = options.get("levels")
    kinds = {_kind(values), _kind(levels)}
    if "b" in kinds and kinds <= set("biuf") and np.isin(levels, (0, 1)).all():
        options["levels"] = np.asarray(levels).astype(np.asarray(values).dtype).tolist()
    return declare(values, *args, **options)


def _remembering(
    name: str,
    transform: Callable[..., Any],
    memory: dict[str, Any],
    most: int | None,
    *args: Any,
    **options: Any,
) -> Any:
    from formulaic.materializers.types import FactorValues

    if name not in ("center", "scale", "standardize"):
        sizes = [*args[1:], options.get("df"), options.get("degree")]
        sizes += [np.size(options.get("knots", ()))]
        if any(isinstance(size, int | float | np.number) and size > (most or 100_000) for size in sizes):
            raise TooManyTerms
    values = transform(*args, **options, _state=memory)
    return FactorValues(values, kind="numerical", spans_intercept=False) if name == "ns" else values


def _kind(value: Any) -> str:
    return str(value.dtype.kind if hasattr(value, "dtype") else np.asarray(value).dtype.kind)


def _truth(value: Any) -> Any:
    if _kind(value) not in "biuf":
        raise ValueError("&, | and ! need comparisons or numbers, as in I(sex == 'F' & age > 50)")
    return value != 0


def _logic(sign: Callable[[Any, Any], Any], *values: Any) -> Any:
    return reduce(sign, map(_truth, values))


def _counted(value: Any) -> Any:
    """A comparison counts as 0 or 1. NumPy would take their sum for 'or'."""
    return value * 1 if _kind(value) == "b" else value


def _arithmetic(name: str, left: Any, right: Any) -> Any:
    sign, kinds = getattr(operator, name), {_kind(left), _kind(right)}
    if name != "add" and any(
        isinstance(each, list | tuple) or _kind(each) not in "biuf" for each in (left, right)
    ):
        raise ValueError("arithmetic needs numbers, not text or lists")
    if name == "mul" and kinds == {"b"}:
        return left & right
    left, right = _counted(left), _counted(right)
    if name in ("mul", "pow") and kinds <= set("biu"):
        # Whole numbers keep their look as levels, unless they would overflow.
        rough = sign(left * 1.0, right * 1.0)
        if np.any(np.abs(rough) > 2**53) or np.any(right < 0):
            return rough
    return sign(left, right)
