"""From a formula's operators to its list of terms, by R's rules and in formulaic's order.

Formulaic's own parser expands a product in full before anything can count it, and takes quadratic time over
a long sum. Each ValueError here completes the sentence 'The formula ...'.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

from fmcure_core.formula.expressions import Expression
from fmcure_core.formula.syntax import INSTEAD, OPERATORS_INSTEAD, QUOTED, TooManyTerms


@dataclass(frozen=True)
class Part:
    """One factor of a term: a column, or an expression, which then has `code`."""

    label: str
    code: str | None = field(default=None, compare=False)

    @property
    def is_number(self) -> bool:
        return self.code is not None and bool(re.fullmatch(_NUMBER, self.code))

    @cached_property
    def expression(self) -> Expression | None:
        return None if self.code is None else Expression(self.code)

    @property
    def calls(self) -> list[str]:
        return self.expression.calls if self.expression else []

    @property
    def function(self) -> str | None:
        return self.expression.function if self.expression else None

    @property
    def variable(self) -> str:
        """Its label, but stage for C(stage, ...)."""
        if self.expression and self.function == "C" and self.expression.factors:
            return self.expression.factors[0]
        return self.label

    def reads(self, columns: Collection[str]) -> list[str]:
        """Returns the names that it reads. A column may hide a constant, such as T."""
        return [self.label] if self.code is None else Expression(self.code, columns).columns


Term = tuple[Part, ...]
#: An ordered set, in which a:b and b:a are one.
_Terms = dict[frozenset[Part], Term]

_NUMBER = r"\d+\.?\d*|\.\d+"
_TOKEN = re.compile(r"\s*(`[^`]*`|[\w.]+(?:::[\w.]+)?|\*\*|%in%|\S)")
_BRACKET = re.compile(rf"{QUOTED}|[][(){{}}]")
_CHAINED = re.compile(r"(?:\.\w+)*[(\[]")
_STRENGTH = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 3, ":": 4, "^": 5, "**": 5}
_MISPLACED = {
    "~": "must be a right-hand side only, like 'age + sex'",
    "|": "cannot hold '|'. For a frailty, name the column of ids in subject",
    **dict.fromkeys("<>=!&", "needs a comparison written inside I(), as in I(age > 50)"),
    "$": OPERATORS_INSTEAD["$"],
    ",": "cannot be used: join terms with '+', not with commas",
}


class Formula:
    """A parsed formula. `terms` are main effects first, and `named` are all the parts that it spells out."""

    def __init__(self, text: str, dot: Collection[str], most: int, specials: Collection[str] = ()) -> None:
        """`dot` are the columns that a `.` stands for. `specials` are the functions that are no terms."""
        tokens = list(_tokens(text))
        parts = [token for token in tokens if isinstance(token, Part)]
        taken = {name for part in parts if part.function in specials for name in part.reads(dot)}
        self._tokens, self._most = [None, *reversed(tokens)], most
        self._dot = [name for name in dot if name not in taken]
        self.has_intercept, self.has_dot = True, False
        terms = list(self._expression(1).values())
        if (left := self._tokens[-1]) is not None:
            raise _unexpected(left)
        self.specials = [term[0] for term in terms if len(term) == 1 and term[0].function in specials]
        terms = [term for term in terms if len(term) > 1 or term[0] not in self.specials]
        self.terms = sorted(terms, key=lambda term: sum(not part.is_number for part in term))
        self.named = [part for part in parts if part not in self.specials]
        for part in (*self.named, *(part for term in terms for part in term if part.code)):
            for name in filter(INSTEAD.__contains__, part.calls):
                raise ValueError(f"has {name}(), which {INSTEAD[name]}")

    def _expression(self, weakest: int) -> _Terms:
        terms = {} if weakest == 1 and self._tokens[-1] in ("+", "-") else self._operand()
        if weakest == 1:
            terms = self._without_numbers(terms, "+")
        while isinstance(sign := self._tokens[-1], str) and _STRENGTH.get(sign, 0) >= weakest:
            self._tokens.pop()
            while sign in "+-" and self._tokens[-1] in ("+", "-"):
                sign = "+" if self._tokens.pop() == sign else "-"
            right = self._expression(_STRENGTH[sign] + 1)
            if sign == "+":
                for key, term in self._without_numbers(right, sign).items():
                    terms.setdefault(key, term)
            elif sign == "-":
                for key in self._without_numbers(right, sign):
                    terms.pop(key, None)
            elif sign in ("^", "**"):
                terms = self._power(terms, right)
            elif sign == ":":
                terms = self._crossed(terms.values(), right.values())
            elif sign == "%in%":
                terms = self._crossed(terms.values(), [_joined(right)])
            else:
                left = list(terms.values()) if sign == "*" else [_joined(terms)]
                crossed = self._crossed(left, right.values())
                terms = _as_set(
                    [*terms.values(), *(right.values() if sign == "*" else ()), *crossed.values()]
                )
        return terms

    def _operand(self) -> _Terms:
        token = self._tokens.pop()
        if isinstance(token, Part):
            return _as_set([(token,)])
        if token == ".":
            self.has_dot = True
            return _as_set((Part(name),) for name in self._dot)
        if token not in ("(", "["):
            raise _unexpected(token)
        terms = self._expression(1)
        if (closing := self._tokens.pop()) not in (")", "]"):
            raise _unexpected(closing)
        return terms

    def _without_numbers(self, terms: _Terms, sign: str) -> _Terms:
        for key in [key for key in terms if all(part.is_number for part in key)]:
            number = terms.pop(key)[0].label
            if number not in ("0", "1"):
                raise ValueError(
                    f"has the number {number} as a term. Write arithmetic inside I(), as in I(age - 50)"
                )
            self.has_intercept = (number == "1") == (sign == "+")
        return terms

    def _power(self, terms: _Terms, exponent: _Terms) -> _Terms:
        degree = "".join(part.label for term in exponent.values() for part in term)
        if len(terms) == 1:
            raise ValueError(OPERATORS_INSTEAD["^"])
        if not degree.isdecimal() or not int(degree):
            raise ValueError("cannot be used: a sum of terms can only be raised to a positive whole number")
        result = terms
        for _ in range(min(int(degree), len(terms)) - 1):
            result = self._crossed(result.values(), terms.values())
        return result

    def _crossed(self, left: Iterable[Term], right: Iterable[Term]) -> _Terms:
        terms: _Terms = {}
        for one in left:
            for other in right:
                term = tuple(dict.fromkeys(one + other))
                terms.setdefault(frozenset(term), term)
            # With room for terms that the rest of the formula takes away again.
            if len(terms) > self._most + 1000:
                raise TooManyTerms
        return terms


def _as_set(terms: Iterable[Term]) -> _Terms:
    found: _Terms = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
    return found


def _joined(terms: _Terms) -> Term:
    return tuple(dict.fromkeys(part for term in terms.values() for part in term))


def _unexpected(token: Part | str | None) -> ValueError:
    if token is None:
        return ValueError("cannot be used: it ends too soon")
    if isinstance(token, Part):
        return ValueError(
            f"cannot be used: an operator is missing before {token.label!r}. "
            "If a name has spaces, check its spelling"
        )
    return ValueError(_MISPLACED.get(token, f"cannot be used: {token!r} is out of place"))


def _tokens(formula: str) -> Iterator[Part | str]:
    at = 0
    while match := _TOKEN.match(formula, at):
        token, begin, at = match[1], match.start(1), match.end()
        is_name = token != "." and bool(re.match(r"[\w.]|`.*`", token, re.DOTALL))
        if token == "{":
            at = _past_bracket(formula, begin)
            yield _expression(formula[begin + 1 : at - 1])
        elif token in ("strata", "offset") and (opening := re.match(r"\s+\(", formula[at:])):
            at = _past_bracket(formula, at + opening.end() - 1)
            yield _expression(formula[begin:at])
        elif is_name and _CHAINED.match(formula, at):
            while call := _CHAINED.match(formula, at):
                at = _past_bracket(formula, call.end() - 1)
            yield _expression(re.sub(r"^\w+::", "", formula[begin:at]))
        elif re.fullmatch(_NUMBER, token):
            yield Part(token, token)
        else:
            yield Part(token.strip("`")) if is_name else token


def _past_bracket(formula: str, opening: int) -> int:
    depth = 0
    for match in _BRACKET.finditer(formula, opening):
        depth += (match[0] in "([{") - (match[0] in ")]}")
        if not depth:
            return match.end()
    raise ValueError("cannot be used: a bracket is never closed")


def _expression(code: str) -> Part:
    from formulaic.parser.algos.sanitize_tokens import sanitize_python_code

    try:
        return Part(sanitize_python_code(code.strip()), code.strip())
    except SyntaxError:  # R's own spellings, such as !a.
        return Part(" ".join(code.split()), code.strip())
