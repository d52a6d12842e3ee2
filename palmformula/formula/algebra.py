"""Expand one side of a formula into terms, by the rules of R and patsy.

patsy's own expansion recurses once for each `+` and has no bound on its size.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from palmformula._support.limits import MAX_DESIGN_COLUMNS, MAX_FORMULA_DEPTH
from palmformula.formula.tokens import Token
from palmformula.formula.variables import Variable

Product = tuple[Variable, ...]
_MAX_PAIRS = 100 * MAX_DESIGN_COLUMNS


@dataclass
class Expansion:
    """Terms in the order written. `intercept` is None unless a 0 or a 1 settled it."""

    terms: dict[frozenset[Variable], Product] = field(default_factory=dict)
    intercept: bool | None = None

    def add(self, products: Iterable[Product], operator: Token) -> None:
        for product in products:
            self.terms.setdefault(frozenset(product), product)
            if len(self.terms) > MAX_DESIGN_COLUMNS or len(product) > MAX_FORMULA_DEPTH:
                raise _too_large(operator)


def term_name(product: Product) -> str:
    return ":".join(variable.label for variable in product) or "Intercept"


def expand(tokens: Sequence[Token], read: Callable[[Token], Sequence[Variable]]) -> Expansion:
    """Expand `tokens`, the last of which ends the side; `read` gives an expression's variables."""
    parser = _Parser(tokens, read)
    expansion = parser.sum()
    parser.close(tokens[-1].text)
    return expansion


def _as_written(product: Product) -> str:
    return "*".join(variable.token.text for variable in product)


def _too_large(operator: Token) -> Exception:
    return operator.error(
        f"The formula expands past the limits of {MAX_DESIGN_COLUMNS:,} terms and "
        f"{MAX_FORMULA_DEPTH} variables in a term. Use fewer columns or interactions."
    )


def _cross(left: Iterable[Product], right: Sequence[Product], operator: Token) -> list[Product]:
    left = list(left)
    if len(left) * len(right) > _MAX_PAIRS:
        raise _too_large(operator)
    crossed = Expansion()
    crossed.add((tuple(dict.fromkeys(a + b)) for a in left for b in right), operator)
    return list(crossed.terms.values())


class _Parser:
    """One method for each level of precedence; only brackets recurse."""

    def __init__(
        self, tokens: Sequence[Token], read: Callable[[Token], Sequence[Variable]]
    ) -> None:
        self._tokens, self._read, self._position = tokens, read, 0
        # How many columns `.` stands for must not decide whether a formula is accepted.
        self._has_dot = any(token.text == "." for token in tokens)

    def _take(self, *operators: str) -> Token | None:
        token = self._tokens[self._position]
        if token.text not in operators:
            return None
        self._position += 1
        return token

    def close(self, closer: str) -> None:
        if not self._take(closer):
            raise self._tokens[self._position].error(
                "An operator such as + is missing here. Arithmetic goes inside I(...)."
            )

    def sum(self) -> Expansion:
        total = Expansion()
        sign: Token | None = self._take("+", "-") or self._tokens[self._position]
        while sign is not None:
            first = self._tokens[self._position]
            part = self._product()
            if part.intercept is not None:
                total.intercept = part.intercept != (sign.text == "-")
            if sign.text != "-":
                total.add(part.terms.values(), sign)
            else:
                removed = [total.terms.pop(key) for key in part.terms if key in total.terms]
                if part.terms and not removed and not self._has_dot:
                    raise first.through(self._tokens[self._position - 1]).error(
                        "A minus sign removes a term, and this one is not among those before it. "
                        "Write I(a - b) for a difference, or backticks around a name with a hyphen."
                    )
            sign = self._take("+", "-")
            if sign is not None and sign.text == "+":
                sign = self._take("+", "-") or sign
        return total

    def _product(self) -> Expansion:
        result = self._interaction()
        while operator := self._take("*", "/"):
            left, right = self._operands(result, self._interaction(), operator)
            if operator.text == "*":
                result.add(right, operator)
            else:
                left = [tuple(variable for product in left for variable in product)]
            result.add(_cross(left, right, operator), operator)
        return result

    def _interaction(self) -> Expansion:
        result = self._power()
        while operator := self._take(":"):
            left, right = self._operands(result, self._power(), operator)
            result = Expansion()
            result.add(_cross(left, right, operator), operator)
        return result

    def _operands(
        self, left: Expansion, right: Expansion, operator: Token
    ) -> tuple[list[Product], list[Product]]:
        if left.intercept is not None or right.intercept is not None:
            raise operator.error(
                "The intercept (0 or 1) cannot be part of an interaction. "
                "Arithmetic goes inside I(...)."
            )
        if len(left.terms) == 1 and left.terms == right.terms and not self._has_dot:
            name = _as_written(*left.terms.values())
            raise operator.error(
                f"A term crossed with itself is just {name}. Write I({name}**2) for its square."
            )
        return list(left.terms.values()), list(right.terms.values())

    def _power(self) -> Expansion:
        result = self._operand()
        operator = self._take("**")
        if operator is None:
            return result
        base, _ = self._operands(result, Expansion(), operator)
        exponent = self._tokens[self._position]
        if len(base) == 1 and not self._has_dot:
            name = _as_written(base[0])
            power = exponent.text if exponent.kind == "expression" else "2"
            raise operator.error(
                f"Outside I(...), ** crosses terms, so this is just {name}. "
                f"Write I({name}**{power}) for a power."
            )
        if not (exponent.text.isascii() and exponent.text.isdigit() and float(exponent.text)):
            raise exponent.error(
                "After ** comes the highest order of interaction, a whole number from 1. "
                "Arithmetic goes inside I(...)."
            )
        self._position += 1
        newest = base
        for _order in range(1, int(min(float(exponent.text), len(base)))):
            crossed = _cross(base, newest, operator)
            newest = [product for product in crossed if frozenset(product) not in result.terms]
            result.add(newest, operator)
        return result

    def _operand(self) -> Expansion:
        if self._take("("):
            inner = self.sum()
            self.close(")")
            return inner
        token = self._tokens[self._position]
        if token.kind != "expression":
            raise token.error("A term is missing here. Add one, or remove the spare operator.")
        self._position += 1
        if token.text in ("0", "1"):
            return Expansion(intercept=token.text == "1")
        result = Expansion()
        result.add(((variable,) for variable in self._read(token)), token)
        return result
