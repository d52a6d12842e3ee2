"""Strata that absorb controls, so that fewer of them move."""

from collections.abc import Iterator, Sequence

import numpy as np

from palmformula.design import Term
from palmformula.geometry.view import GroupView
from palmformula.groups.partition import Partition
from palmformula.groups.tables import ClusterShuffles
from palmformula.selection.automatic import promising_strata
from palmformula.selection.goal import Goal
from palmformula.selection.moments import Losses
from palmformula.selection.strata import Strata, equal_controls, factors_among

_MOST_CROSSED, _MOST_TRIED = 12, 8


def row_strata(view: GroupView[Partition], terms: Sequence[Term], goal: Goal) -> list[Strata]:
    """The paper's best strata, and a chain that absorbs one factor at a time, cheapest first."""
    spans, start = view.spans, view.group
    factors = factors_among(spans, terms)
    found = promising_strata(
        view, factors, Strata("the controls", equal_controls(spans)), goal.alpha
    )
    # A row that the controls fit exactly says nothing, so fixing it is free. Left to move,
    # it would stall the search for a maximum.
    fitted = np.flatnonzero(np.einsum("ij,ij->i", spans.controls, spans.controls) > 1 - 1e-9)
    found = [each._replace(group=each.group.fix(fitted)) for each in found]
    here = Strata("", start.fix(fitted))
    found.append(here)
    here_view, left = view.under(here.group), factors[-_MOST_CROSSED:]
    while left and goal.effort >= 1:
        steps = []
        for factor in left:
            crossed = here.cross(factor)._replace(
                name=" x ".join(filter(None, [here.name, factor.name]))
            )
            inner = here_view.under(crossed.group)
            absorbed = here_view.n_moved_controls - inner.n_moved_controls
            if absorbed and crossed.group.can_reach(goal.alpha):
                cost = (_lost_to_blocks(inner) - _lost_to_blocks(here_view)) / absorbed
                steps.append((round(cost, 6), factor, crossed, inner))
        if not steps:
            break
        _, _, here, here_view = min(steps, key=lambda step: step[0])
        left = [step[1] for step in steps if step[2] is not here]
        found.append(here)
    distinct = {each.group: each for each in reversed(found) if each.group != start}
    return [each for each in reversed(distinct.values()) if each.group.can_reach(goal.alpha)]


def _lost_to_blocks(view: GroupView) -> float:
    return Losses.of(view)._replace(controls=0.0).total


def cluster_strata(
    start: ClusterShuffles, view: GroupView, terms: Sequence[Term], alpha: float
) -> Iterator[tuple[str, ClusterShuffles]]:
    """Keep clusters apart unless they agree in the moved controls, or in one term of them."""
    moved = view.within[:, : view.n_moved_controls]
    signatures = [("the controls", moved @ (moved.T @ _probes(len(moved))))]
    for term in sorted(terms, key=lambda term: -term.columns.shape[1])[:_MOST_TRIED]:
        signatures.append(
            (term.name, (term.columns @ _probes(term.columns.shape[1]))[start.moving_rows])
        )
    seen = {start.codes.tobytes()}
    for name, signature in signatures:
        group = start.refine(start.classes(signature))
        if group.can_reach(alpha) and group.codes.tobytes() not in seen:
            seen.add(group.codes.tobytes())
            yield name, group


def _probes(length: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((length, 2))
