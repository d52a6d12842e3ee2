"""Tell a formula with its data from a fitted model."""

from collections.abc import Mapping
from typing import Any

from palmformula.design import Design
from palmformula.errors import PalmError
from palmformula.formula.from_fit import EVERY_TERM, design_from_fit
from palmformula.formula.from_formula import read_design


def read_model(
    model: Any,
    data: Any,
    terms: Any = EVERY_TERM,
    *,
    namespace: Mapping[str, Any],
    subset: Any,
    weights: Any,
    **options: Any,
) -> Design:
    """`options` are those that `read_design` and `design_from_fit` share."""
    if not any(kind.__module__.startswith("statsmodels.") for kind in type(model).__mro__):
        _check_formula(model, terms)
        return read_design(
            model, data, namespace=namespace, subset=subset, weights=weights, **options
        )
    for name, value in (("data", data), ("subset", subset), ("weights", weights)):
        if value is not None:
            hint = " Name what to test with terms=." * (name == "data" and terms is None)
            raise PalmError(
                f"A fitted model brings its own rows and weights, so {name} cannot be given too. "
                f"Leave it out, or fit the model again.{hint}"
            )
    return design_from_fit(model, terms, **options)


def _check_formula(model: Any, terms: Any) -> None:
    if not isinstance(model, str) and (hasattr(model, "predict") or hasattr(model, "fit")):
        raise PalmError(
            f"This is a {type(model).__name__}, and the only models that can be tested are "
            "statsmodels' ols and wls. Pass one of those, or a formula and the data."
        )
    if isinstance(model, str) and terms is not None and terms is not EVERY_TERM:
        raise PalmError(
            "terms is for a fitted model. In a formula, put the tested terms left of the bar, as "
            'in "y ~ x | z".'
        )
