"""Resolve each expression of a formula to the columns, variables and functions that it names."""

import builtins
from collections.abc import Sequence
from dataclasses import dataclass, field
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from palmformula.errors import PalmError, suggestion
from palmformula.formula.functions import HELPERS, MODULES, NUMERIC_HELPERS
from palmformula.formula.operators import compile_expression
from palmformula.formula.roles import (
    bound_names,
    is_data_argument,
    is_lookup_table,
    merge_quoted_names,
)
from palmformula.formula.scope import Scope
from palmformula.formula.tokens import Token
from palmformula.tables.cleaning import values_of
from palmformula.tables.columns import Column

_MAX_EXPRESSION_TOKENS = 5_000
_EXPRESSION_KEYWORDS = ("and", "or", "not", "in", "is", "if", "else", "for", "lambda")
_CONSTANTS = ("True", "False", "None")
# Functions that share a helper's name after `from math import *` and the like, but not its job.
_NAMESAKE_LIBRARIES = ("math", "numpy", "patsy")


@dataclass(eq=False)
class Variable:
    """One column or expression. Without `code` it is its only vector, as it stands.

    `vectors` has what it reads row by row, by name; `columns` are those that are the frame's.
    `code` reaches vectors through `aliases`, and the caller's other objects by their own names.
    """

    label: str
    token: Token
    vectors: dict[str, Column] = field(default_factory=dict)
    columns: list[str] = field(default_factory=list)
    code: CodeType | None = None
    aliases: dict[str, str] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame | np.ndarray] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)


class VariableReader:
    """Gives one `Variable` for all the spellings of one expression."""

    def __init__(self, scope: Scope, tokens: Sequence[Token]) -> None:
        self._scope = scope
        self._known: dict[tuple[str, ...], Variable] = {}
        self._other_labels = {"Intercept", *(t.text for t in tokens if len(t.parts) > 1)}

    def column(self, name: str, token: Token) -> Variable:
        if ("column", name) not in self._known:
            # Backticks keep a column from reading like some other term.
            label = f"`{name}`" if name in self._other_labels or ":" in name else name
            self._known["column", name] = Variable(
                label, token, {name: self._scope.column(name)}, [name]
            )
        return self._known["column", name]

    def read(self, token: Token) -> Variable:
        parts = merge_quoted_names(token.parts, self._scope.namespace)
        if len(parts) == 1:
            name = self._scope.find(parts[0].text) if parts[0].kind == "name" else None
            if parts[0].kind == "backticks":
                name = self._quoted_column(parts[0])
            if name is not None:
                return self.column(name, token)
            if parts[0].kind != "name":
                raise self._error(
                    token,
                    "A number or string is not a term: 0 and 1 set the intercept, arithmetic goes "
                    "inside I(...), and an unusual column name goes in backticks.",
                )
        if len(parts) > _MAX_EXPRESSION_TOKENS:
            raise token.error("The expression is too long. Compute it as a column first.")
        variable = Variable(token.text, token)
        local_names = bound_names(parts)
        source = " ".join(
            self._translate(parts, position, variable, local_names)
            for position in range(len(parts))
        )
        if len(parts) == 1 and not (variable.vectors or variable.tables or "." in source):
            raise self._error(token, self._scope.unknown_column(token.text))
        if source not in variable.aliases:
            variable.code = self._compile(source, token)
        return self._known.setdefault(("expression", source, *variable.vectors), variable)

    def _compile(self, source: str, token: Token) -> CodeType:
        try:
            return compile_expression(source)
        except PalmError as error:
            raise token.error(str(error)) from None
        except (SyntaxError, ValueError):
            raise self._error(
                token,
                "This is not a column name or a Python expression. Join terms with +, put "
                "arithmetic inside I(...), and put an unusual column name in backticks.",
            ) from None
        except (RecursionError, MemoryError):
            raise token.error("The expression is too deep. Compute it as a column first.") from None

    def _quoted_column(self, token: Token) -> str:
        written = token.parts[0].text if token.parts else token.text[1:-1]
        name = self._scope.find(written)
        if name is None:
            raise token.error(self._scope.unknown_column(written))
        return name

    def _translate(
        self, parts: Sequence[Token], position: int, variable: Variable, local_names: set[str]
    ) -> str:
        """Return the Python source for one part, and record in `variable` what it names."""
        part = parts[position]
        before = parts[position - 1].text if position else ""
        after = parts[position + 1].text if position + 1 < len(parts) else ""
        if part.kind == "backticks":
            return self._use_column(self._quoted_column(part), variable)
        words = part.text.split(".")
        if part.kind != "name" or before == "." or after == "=" or words[0] in local_names:
            return part.text
        if part.text in _EXPRESSION_KEYWORDS or part.text in _CONSTANTS:
            return part.text
        if after == "(" and len(words) == 1:
            return self._use_function(part, variable)
        # The longest run of words that names a column: Sepal.Length.mean() calls a method.
        for length in range(len(words) - (after == "("), 0, -1):
            name = self._scope.find(".".join(words[:length]))
            if name is not None and (length == len(words) or hasattr(pd.Series, words[length])):
                return ".".join([self._use_column(name, variable), *words[length:]])
        if words[0] in self._scope.namespace:
            alias = self._use_callers_variable(words[0], variable, is_lookup_table(parts, position))
            return ".".join([alias, *words[1:]])
        # In C(type) or log(id), the name is an absent column and not Python's function.
        may_be_function = after == "(" or not is_data_argument(parts, position)
        for known in (MODULES, HELPERS, vars(builtins)) if may_be_function else (MODULES,):
            if words[0] in known:
                variable.constants[words[0]] = known[words[0]]
                return part.text
        if after == "(" and not hasattr(pd.Series, words[-1]):
            raise self._unknown_function(part)
        name = ".".join(words[:-1]) if after == "(" else part.text
        raise self._error(part, self._scope.unknown_column(name))

    def _use_column(self, name: str, variable: Variable) -> str:
        if name not in variable.columns:
            variable.columns.append(name)
        return _use_vector(self._scope.column(name), variable)

    def _use_callers_variable(self, name: str, variable: Variable, is_lookup: bool) -> str:
        value = self._scope.namespace[name]
        is_whole = is_lookup and getattr(value, "ndim", 1) == 1
        row_data = None if is_whole else self._scope.row_data(name)
        if isinstance(row_data, pd.Series):
            return _use_vector(Column(name, values_of(row_data)), variable)
        if row_data is None:
            variable.constants[name] = value
        else:
            variable.tables[name] = value if type(value) is np.ndarray else row_data
        return name

    def _use_function(self, token: Token, variable: Variable) -> str:
        name, namespace = token.text, self._scope.namespace
        if name == "Q":
            raise token.error('Q takes one column name in quotes: Q("body mass").')
        function = namespace.get(name)
        library = str(getattr(function, "__module__", "")).partition(".")[0]
        is_namesake = library in _NAMESAKE_LIBRARIES or isinstance(function, np.ufunc)
        if name in HELPERS and (name in ("C", "I") or is_namesake or not callable(function)):
            function = HELPERS[name]
            alias = f"_{'numeric' if name in NUMERIC_HELPERS else 'helper'}_{name}"
        else:
            function = function if callable(function) else getattr(builtins, name, None)
            alias = f"_function_{name.encode(errors='replace').hex()}"
        if not callable(function):
            raise self._unknown_function(token)
        variable.constants[alias] = function
        return alias

    def _unknown_function(self, token: Token) -> PalmError:
        nearest = suggestion(token.text, HELPERS) or " Define it where the formula is written."
        return self._error(token, f"There is no function {token.text!r}.{nearest}")

    def _error(self, token: Token, message: str) -> PalmError:
        """Give `message`, unless the fault is that a column's name lacks its backticks."""
        for name in sorted(self._scope.column_names, key=len, reverse=True):
            start = token.formula.find(name, max(token.end - len(name), 0), token.start + len(name))
            if start >= 0 and not name.strip().isidentifier():
                whole = Token("stretch", name, start, token.formula)
                return whole.error(f"Put the column name {name!r} in backticks: `{name}`.")
        return token.error(message)


def _use_vector(vector: Column, variable: Variable) -> str:
    """Give the vector an alias, because Python would reject or respell many names."""
    name = vector.name
    variable.vectors[name] = vector
    alias = f"_vector_{list(variable.vectors).index(name)}"
    variable.aliases[alias] = name
    return alias
