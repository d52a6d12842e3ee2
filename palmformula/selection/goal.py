"""What a test asks of its route."""

from dataclasses import dataclass

import numpy as np

from palmformula.geometry.maximum import MOST_CONTROLS
from palmformula.geometry.view import NEGLIGIBLE_CONTROL, GroupView
from palmformula.groups.shuffles import Shuffles

# Not the user's seed, so that trying seeds cannot shop for a layout.
SEARCH_KEY = 0x5EED_0F_5EA2C4
# With no more moving controls than this, a maximum takes a fraction of a second.
_QUICKLY_MAXIMISED = 3


@dataclass(frozen=True)
class Goal:
    """The level, the side, and what the statistic and the options allow.

    `sees_only_span` is whether the statistic sees the controls only through their span, and
    `most_columns` how many columns a closure may add before the statistic becomes too slow.
    `effort` is below 1 for one of many selections that the user waits for together.
    """

    alpha: float
    one_sided: bool = False
    sees_only_span: bool = True
    may_maximise: bool = True
    most_columns: int | None = None
    may_split: bool = True
    effort: float = 1.0

    @property
    def two_sided_level(self) -> float:
        """The level at which a two-sided test has about the power of this one."""
        return max(self.alpha, min(2 * self.alpha, 0.5)) if self.one_sided else self.alpha

    def is_exact(self, view: GroupView) -> bool:
        if self.sees_only_span or not view.preserves_controls:
            return view.preserves_controls
        return bool(np.linalg.norm(view.group.centre(view.spans.controls)) <= NEGLIGIBLE_CONTROL)

    def can_maximise(self, view: GroupView) -> bool:
        most = MOST_CONTROLS if self.effort >= 1 else _QUICKLY_MAXIMISED
        is_few = 0 < view.n_moved_controls <= most + 1 - view.spans.rank
        return self.may_maximise and is_few and isinstance(view.group, Shuffles)

    def allows(self, route: str, view: GroupView) -> bool:
        """Whether the route keeps the level under this view's group."""
        if route == "closed":
            return self.sees_only_span and view.closed is not None
        if route == "maximised":
            return self.can_maximise(view)
        return route == "doubled" or self.is_exact(view)
