"""Cut a formula into operators and the Python expressions between them."""

import functools
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from palmformula._support.limits import MAX_FORMULA_DEPTH
from palmformula.errors import PalmError

# `\w` leaves out combining marks, which many scripts need in every word.
_NON_ASCII = r"[^\x00-\x7f\s]"
_TOKEN = re.compile(
    rf"""
      (?P<string> [rRbBuUfF]{{0,2}} (?: "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' ) )
    | (?P<backticks> `[^`]*` )
    | (?P<number> (?:[0-9]+\.?[0-9]*|\.[0-9]+) (?:[eE][+-]?[0-9]+)? \w* )
    | (?P<name> (?:[A-Za-z_]|{_NON_ASCII}) (?:[A-Za-z0-9_.]|{_NON_ASCII})* )
    | (?P<symbol> \*\* | // | [=!<>:]= | << | >> | \S )
    """,
    re.VERBOSE | re.DOTALL,
)
_OPERATORS = frozenset(["~", "|", "+", "-", "*", "/", ":", "**"])
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_STRAY_SYMBOLS = {
    "^": "In Python ^ is XOR, not a power. Write I(x**2) for a square, "
    "or (a + b)**2 for all interactions up to the second order.",
    "#": "A formula cannot hold a comment. If # is part of a name, put the name in backticks.",
    "`": "This backtick is never closed.",
    **dict.fromkeys(
        "\"'", "This quote is never closed. If it is part of a name, put the name in backticks."
    ),
}
_EXCERPT_MARGIN = 40


class Token(NamedTuple):
    """A stretch of the formula. One of kind "expression" is made of smaller `parts`."""

    kind: str
    text: str
    start: int
    formula: str
    parts: tuple["Token", ...] = ()

    @property
    def end(self) -> int:
        return self.start + len(self.text)

    def through(self, last: "Token") -> "Token":
        return Token("stretch", self.formula[self.start : last.end], self.start, self.formula)

    def error(self, message: str) -> PalmError:
        """Return an error that shows the formula with carets under this stretch."""
        end = min(self.end, self.start + 2 * _EXCERPT_MARGIN)
        before, after = self.formula[: self.start], self.formula[end:]
        if len(before) > _EXCERPT_MARGIN:
            before = "..." + before[-_EXCERPT_MARGIN:]
        if len(after) > _EXCERPT_MARGIN:
            after = after[:_EXCERPT_MARGIN] + "..."
        marked = self.formula[self.start : end]
        line = "".join(c if c.isprintable() else " " for c in before + marked + after)
        carets = " " * _screen_width(before) + "^" * max(_screen_width(marked), 1)
        return PalmError(f"{message}\n    {line}\n    {carets}")


def _screen_width(text: str) -> int:
    return sum(
        2 if unicodedata.east_asian_width(c) in "WF" else unicodedata.category(c) != "Mn"
        for c in text
    )


# A screen reads one formula again for each pattern of missing values.
@functools.lru_cache(maxsize=8)
def tokenize(formula: str) -> tuple[Token, ...]:
    """Return the operators, grouping brackets and expressions, then a token of kind "end".

    >>> [token.text for token in tokenize("y ~ I(a | b) | (u + v):w")]
    ['y', '~', 'I(a | b)', '|', '(', 'u', '+', 'v', ')', ':', 'w', '']
    """
    tokens: list[Token] = []
    parts: list[Token] = []
    expression_depth = 0
    for token, depth in _scan(formula):
        if not parts:
            expression_depth = depth
        in_expression = bool(parts) and (depth > expression_depth or token.text == "(")
        if in_expression or not (token.text in _OPERATORS or token.text in ("(", ")", "")):
            parts.append(token)
            continue
        if parts:
            text = formula[parts[0].start : parts[-1].end]
            tokens.append(Token("expression", text, parts[0].start, formula, tuple(parts)))
            parts = []
        tokens.append(token)
    return tuple(tokens)


def _scan(formula: str) -> Iterator[tuple[Token, int]]:
    """Yield each smallest token with the number of brackets that are open before it."""
    opened: list[Token] = []
    for match in _TOKEN.finditer(formula):
        token = Token(str(match.lastgroup), match.group(), match.start(), formula)
        if token.text in _STRAY_SYMBOLS:
            raise token.error(_STRAY_SYMBOLS[token.text])
        yield token, len(opened)
        if token.text in _CLOSERS:
            opened.append(token)
            if len(opened) > MAX_FORMULA_DEPTH:
                raise token.error(
                    f"The formula is too deep: the limit is {MAX_FORMULA_DEPTH} nested brackets. "
                    "Compute the inner part as a column first."
                )
        elif token.text in (")", "]", "}") and (
            not opened or _CLOSERS[opened.pop().text] != token.text
        ):
            raise token.error("This bracket has no opening bracket to match. Add one or remove it.")
    if opened:
        raise opened[-1].error("This bracket is never closed. Close it or remove it.")
    yield Token("end", "", len(formula), formula), 0
