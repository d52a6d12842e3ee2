"""Lets a workflow take the options of `PALM.fit` without listing them again."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from palmformula._support.checks import checks_keywords
from palmformula.model import PALM

_Function = TypeVar("_Function", bound=Callable[..., Any])


def takes_fit_options(function: _Function) -> _Function:
    """Show and check `**fit_options` by name. Like `checks_keywords`, this adds one frame."""
    signature = inspect.signature(function)
    own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
    _, *options = inspect.signature(PALM.fit).parameters.values()
    vars(function)["__signature__"] = signature.replace(parameters=[*own, *options])
    return cast(_Function, checks_keywords(function))
