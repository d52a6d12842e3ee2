"""Split a formula into its response, tested terms and controls."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from palmformula.errors import PalmError
from palmformula.formula.algebra import Expansion, Product, expand, term_name
from palmformula.formula.scope import Scope
from palmformula.formula.tokens import Token, tokenize
from palmformula.formula.variables import Variable, VariableReader
from palmformula.tables.misreads import warn_of_unnamed_columns

_NAMES_IN_A_NOTE = 12


@dataclass(frozen=True)
class Sides:
    """The terms of a formula. The intercept is the term that has no variables."""

    response: Variable | None
    tested: list[Product]
    controls: list[Product]
    notes: list[str]

    @property
    def predictors(self) -> list[Variable]:
        return _variables_in(self.tested + self.controls)

    @property
    def variables(self) -> list[Variable]:
        return ([self.response] if self.response else []) + self.predictors


def read_sides(formula: str, scope: Scope, *, response: bool, reserved: Iterable[object]) -> Sides:
    """Read `formula`; `.` leaves out the `reserved` columns."""
    example = '"y ~ x | z"' if response else '"~ x | z"'
    if not isinstance(formula, str):
        raise PalmError(
            f"formula must be a string such as {example}, not {type(formula).__name__}. "
            "The formula comes first and the data second."
        )
    tokens = tokenize(formula)
    left, *right = _split(tokens, example)
    reader = VariableReader(scope, tokens)
    outcome = _read_response(left, reader, response, example)

    def expand_sides(dot_columns: Sequence[Variable]) -> list[Expansion]:
        return [
            expand(side, lambda token: dot_columns if token.text == "." else [reader.read(token)])
            for side in right
        ]

    dots = [dot for side in right if (dot := next((t for t in side if t.text == "."), None))]
    notes = []
    if len(dots) > 1:
        raise dots[1].error("The dot can be on one side of the bar only. Name the tested columns.")
    if dots:
        # A stand-in for the dot shows which columns the other terms use.
        products = [p for s in expand_sides([Variable(".", dots[0])]) for p in s.terms.values()]
        used = _variables_in(products) + ([outcome] if outcome else [])
        taken = {name for variable in used for name in variable.columns} | set(map(str, reserved))
        others = [name for name in scope.column_names if name not in taken]
        expansions = expand_sides([reader.column(name, dots[0]) for name in others])
        kept = _variables_in(p for side in expansions for p in side.terms.values())
        included = [v.columns[0] for v in kept if v.columns and taken.isdisjoint(v.columns)]
        warn_of_unnamed_columns(included)
        notes.append(_dot_note(included))
    else:
        expansions = expand_sides([])

    tested, controls = (*expansions, Expansion())[:2]
    if [token.text for token in right[0][:-1] if token.text not in "()"] == ["1"]:
        if controls.intercept:
            raise right[0][0].error(
                "The intercept is on both sides of the bar. Remove the 1 from one side."
            )
        tested = Expansion({frozenset(): ()}, intercept=False)
    if not tested.terms:
        raise (
            right[0][0]
            .through(right[0][-2])
            .error(f"There is no term to test. Name one after the ~, as in {example}.")
        )
    for key, product in tested.terms.items():
        if key in controls.terms:
            raise product[0].token.error(
                f"{term_name(product)} is on both sides of the bar. A term is either tested or "
                "adjusted for: remove it from one side (a*b stands for a + b + a:b)."
            )
    intercept: list[Product] = [] if False in (tested.intercept, controls.intercept) else [()]
    sides = Sides(
        outcome, list(tested.terms.values()), [*intercept, *controls.terms.values()], notes
    )
    _refuse_response_as_predictor(sides)
    return sides


def _variables_in(products: Iterable[Product]) -> list[Variable]:
    return list(dict.fromkeys(variable for product in products for variable in product))


def _split(tokens: Sequence[Token], example: str) -> list[list[Token]]:
    """Cut after the tilde and after the bar, so that each side ends with its separator."""
    if not any(token.text == "~" for token in tokens):
        raise tokens[0].through(tokens[-1]).error(f"The formula has no ~. Write it like {example}.")
    sides: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += (token.text == "(") - (token.text == ")")
        sides[-1].append(token)
        if token.text == "~" and (depth or len(sides) > 1):
            raise token.error(f"A formula has one ~, outside all brackets, as in {example}.")
        if token.text == "|" and depth:
            raise token.error(
                "The bar cannot be inside grouping brackets. There are no random effects: adjust "
                "for C(group), or pass blocks=. For a logical or, write I(a | b)."
            )
        if token.text == "|" and len(sides) != 2:
            raise token.error(
                f"A formula has at most one bar, after the tested terms, as in {example}. "
                "Join controls with +."
            )
        if token.text in ("~", "|"):
            sides.append([])
    if len(sides[1]) == 1:
        raise sides[1][0].error(f"The tested side is empty. Name a term to test, as in {example}.")
    if len(sides[-1]) == 1:
        raise sides[1][-1].error("The side after the bar is empty. Add controls or remove the bar.")
    return sides


def _read_response(
    side: list[Token], reader: VariableReader, wanted: bool, example: str
) -> Variable | None:
    *tokens, tilde = side
    if not tokens:
        if wanted:
            raise tilde.error(f"The response is missing. Name it before the ~, as in {example}.")
        return None
    whole = tokens[0].through(tokens[-1])
    if not wanted:
        raise whole.error(
            f"This function takes a one-sided formula such as {example}. Remove the response."
        )
    inner = [token for token in tokens if token.text not in ("(", ")")]
    if len(inner) != 1 or inner[0].kind != "expression" or inner[0].text == ".":
        raise whole.error(
            "The response must be one column or expression. Put arithmetic inside I(...), and a "
            "name with punctuation in backticks; palm_screen tests many responses."
        )
    return reader.read(inner[0])


def _refuse_response_as_predictor(sides: Sides) -> None:
    if sides.response is None:
        return
    # A change score may be adjusted for its baseline, so only the whole response is refused.
    sources = set(sides.response.vectors)
    for variable in sides.predictors:
        if variable is sides.response or (sources and sources <= set(variable.vectors)):
            raise variable.token.error(
                f"The response {sides.response.label} is on both sides of the ~. The test is "
                f"valid only for terms that do not depend on it: remove {variable.label} from "
                "the right."
            )


def _dot_note(names: list[str]) -> str:
    shown = ", ".join(names[:_NAMES_IN_A_NOTE]) or "no column"
    rest = len(names) - _NAMES_IN_A_NOTE
    return f"The dot stands for {shown}{f' and {rest:,} more' if rest > 0 else ''}."
