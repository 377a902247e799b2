"""One expression of a formula, such as log(dose + 1): Python's syntax, with R's logic and arithmetic."""

import ast
import builtins
import keyword
import operator
import re
from collections.abc import Callable, Collection, Mapping
from copy import deepcopy
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fmcure_core.formula.functions import CONSTANTS, FUNCTIONS, STATEFUL, unknown_where
from fmcure_core.formula.syntax import OPERATORS_INSTEAD, QUOTED, TooManyTerms

# Python's words bind as R's signs do, more loosely than a comparison. Python's own & and | bind tighter.
_WORDS = {"&": " and ", "&&": " and ", "|": " or ", "||": " or ", "!": " not ", "as.": "as_", "is.": "is_"}
_NOT_PYTHON = re.compile(rf"{QUOTED}|&&?|\|\|?|!(?!=)|\b[ai]s\.(?=\w+\()|[$^]|%(?:in|/)?%")
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Pow: "pow", ast.Mod: "mod"}
_COMPARISONS = {ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}
_TYPES = {"int": int, "float": float, "str": str, "bool": bool}
_NOT_COLUMNS = {"np", "contr", "Treatment", "Sum", "Helmert", "Poly", "Diff", *_TYPES, *CONSTANTS}


class Expression:
    """A parsed expression. Each ValueError in parsing it completes the sentence 'The formula ...'."""

    def __init__(self, code: str, columns: Collection[str] = ()) -> None:
        self._columns = columns
        #: Each name in backticks, by the Python name that stands for it in the tree.
        self.aliases: dict[str, str] = {}
        try:
            self.tree = ast.parse(f"({_NOT_PYTHON.sub(self._respelt, code)})", mode="eval")
        except SyntaxError as error:
            raise ValueError(f"cannot be used: {code} is not a valid expression ({error.msg})") from None
        nodes = list(ast.walk(self.tree))
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        #: The functions that it calls, the outermost first.
        self.calls = [function_name(call) for call in calls]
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
            id(node): self.aliases.get(node.id, node.id)
            for node in sorted(names, key=lambda node: (node.lineno, node.col_offset))
            if id(node) not in self._called
            and node.id not in local
            and (node.id in columns or node.id not in _NOT_COLUMNS)
        }
        firsts = [(function_name(call), call.args[0]) for call in calls if call.args]
        quoted = [str(node.value) for name, node in firsts if name == "Q" and isinstance(node, ast.Constant)]
        #: The columns that it reads, and those of them that it declares to be factors.
        self.columns = list(dict.fromkeys([*self._variables.values(), *quoted]))
        self.factors = [
            self._variables[id(node)] for name, node in firsts if name == "C" and id(node) in self._variables
        ]

    @property
    def function(self) -> str | None:
        """The function, if the whole expression is one call."""
        return self.calls[0] if isinstance(self.tree.body, ast.Call) else None

    def arguments(self) -> list[str]:
        """Returns the code of that call's arguments."""
        call: Any = deepcopy(self.tree.body)
        for node in ast.walk(call):
            if isinstance(node, ast.Name) and node.id in self.aliases:
                node.id = f"`{self.aliases[node.id]}`"
        return list(map(ast.unparse, [*call.args, *call.keywords]))

    def _respelt(self, match: re.Match[str]) -> str:
        if match[0] in OPERATORS_INSTEAD:
            raise ValueError(OPERATORS_INSTEAD[match[0]])
        if not match[0].startswith("`"):
            return _WORDS.get(match[0], match[0])
        name = match[0][1:-1]
        alias = re.sub(r"[^A-Za-z0-9_]|^(?=\d)", "_", name)
        while (
            keyword.iskeyword(alias)
            or self.aliases.get(alias, name) != name
            or (alias != name and alias in self._columns)
        ):
            alias += "_"
        self.aliases[alias] = name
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
                # A fit that was saved keeps the reference that it was fitted with.
                case ast.Call(ast.Attribute(ast.Name("contr"), "treatment" | "SAS" as name)) if most:
                    return ast.Call(
                        bound(partial(_Reference, name)), rebuilt(node.args), rebuilt(node.keywords)
                    )
                case ast.Compare(left, [comparison], [right]) if type(comparison) in _COMPARISONS:
                    return call(partial(_compare, _COMPARISONS[type(comparison)]), left, right)
                case ast.BoolOp(sign, values):
                    return call(
                        partial(_logic, operator.and_ if isinstance(sign, ast.And) else operator.or_), *values
                    )
                case ast.UnaryOp(ast.Not() | ast.Invert(), value):
                    return call(lambda x: unknown_where(pd.isna(x), np.logical_not(_truth(x))), value)
                case ast.UnaryOp(ast.USub(), value):
                    return call(lambda x: -_counted(x), value)
                case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
                    return call(partial(_arithmetic, _ARITHMETIC[type(sign)]), left, right)
                case ast.AST():
                    return type(node)(**{name: rebuilt(value) for name, value in ast.iter_fields(node)})
            return node

        tree = ast.fix_missing_locations(rebuilt(self.tree))
        return eval(compile(tree, "<formula>", "eval"), known | scope)


def function_name(call: ast.Call) -> str:
    """Returns it as the formula spells it."""
    return re.sub(r"^([ai]s)_", r"\1.", ast.unparse(call.func))


class _Reference(NamedTuple):
    """A call of contr.treatment or contr.SAS. In R, `n` counts the levels and `base` is a position."""

    name: str
    n: Any = None
    base: Any = None

    def checked(self, levels: list[Any]) -> Any:
        """Returns the contrasts, unless R would take another level for the reference."""
        from formulaic.transforms import TRANSFORMS

        contrasts, given = getattr(TRANSFORMS["contr"], self.name), self.n if self.base is None else self.base
        if self.n is not None and self.base is not None:
            raise ValueError(
                f"contr.{self.name}() takes only the reference level, as in Treatment({levels[-1]!r})"
            )
        if _kind(given) in "iuf" and given in range(1, len(levels) + 1):
            in_r = levels[int(given) - 1 if self.base is not None or self.name == "SAS" else 0]
            if in_r != given and (self.base is not None or given == len(levels)):
                raise ValueError(
                    f"in R, the {given} in contr.{self.name}() is not a level, and makes {in_r!r} the "
                    f"reference. Name the level that you mean, as in Treatment({in_r!r})"
                )
        return contrasts() if given is None else contrasts(given)


def _factor(declare: Callable[..., Any], values: Any, contrasts: Any = None, **options: Any) -> Any:
    """Declares a factor. pandas does not take True for 1, so levels get the type of the values."""
    levels: Any = options.get("levels")
    kinds = {_kind(values), _kind(levels)}
    if "b" in kinds and kinds <= set("biuf") and np.isin(levels, (0, 1)).all():
        options["levels"] = np.asarray(levels).astype(np.asarray(values).dtype).tolist()
    if isinstance(contrasts, _Reference):
        contrasts = contrasts.checked(
            pd.Index(options.get("levels", pd.Categorical(values).categories)).tolist()
        )
    return declare(values, contrasts, **options)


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
    """As in R, the result is unknown only where an unknown value would decide it."""
    if_true = reduce(sign, map(_truth, values))
    if_false = reduce(sign, (_truth(value) & pd.notna(value) for value in values))
    return unknown_where(if_true != if_false, if_true)


def _compare(name: str, left: Any, right: Any) -> Any:
    """Python would call text unequal to any number, and NaN neither above nor below one."""
    kinds = {pd.api.types.infer_dtype(np.ravel(np.asarray(each))) for each in (left, right)}
    if "string" in kinds and kinds & {"integer", "floating", "boolean"}:
        raise ValueError("it compares text with a number. Quote a level that is text, as in I(grade == '2')")
    return unknown_where(pd.isna(left) | pd.isna(right), getattr(operator, name)(left, right))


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
