"""The error and the warnings that users meet."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


class PalmError(ValueError):
    """Input that cannot be tested. The message names the cause and the remedy."""

    __module__ = "palmformula"


class PalmWarning(UserWarning):
    """A result that was computed but deserves a second look."""

    __module__ = "palmformula"


class AssumptionWarning(UserWarning):
    """The residuals speak against what the test assumes of the errors.

    The message names the evidence and the option to use. The test itself is never changed. This is
    not a `PalmWarning`, so a program that turns those into errors keeps running.
    """

    __module__ = "palmformula"


def warn(message: str, category: type[Warning] = PalmWarning) -> None:
    """Issue a warning that points at the caller's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def suggestion(word: object, known: Iterable[object]) -> str:
    """Return " Did you mean ...?" for the nearest known word, or nothing if none is near."""
    by_lower_case = {str(name).lower(): name for name in known}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
