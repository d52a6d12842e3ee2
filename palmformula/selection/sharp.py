"""The sharp method's choice of a group and a route, from the design alone.

Each kind of group has its own subgroups to offer. Any of them is valid, so this decides power.
"""

from collections.abc import Sequence
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from palmformula._support.arrays import Integers
from palmformula._support.parallel import Workers
from palmformula.design import Term
from palmformula.geometry.maximum import FEW_CONTROLS
from palmformula.geometry.spans import Spans
from palmformula.geometry.view import GroupView
from palmformula.groups.base import Group, number_by_first
from palmformula.groups.flips import Flips
from palmformula.groups.partition import Partition
from palmformula.groups.tables import ClusterShuffles, Rotations
from palmformula.selection.absorbing import cluster_strata, row_strata
from palmformula.selection.appraisal import Appraiser
from palmformula.selection.automatic import select_automatically
from palmformula.selection.goal import SEARCH_KEY, Goal
from palmformula.selection.merging import merge_units
from palmformula.selection.outcome import Selection, derive_key
from palmformula.selection.rotation_layout import lay_out, power_ceiling
from palmformula.selection.routes import Offers
from palmformula.selection.stand_in import stand_in

# Few enough columns to maximise, or enough rows for each control to close them.
_CLEAR_GAIN_COLUMNS, _CLEAR_GAIN_ROWS = 6, 30
# With more rows, a layout is found sooner than a maximum is appraised.
_MANY_ROWS = 3000
# Below this power the paper's search ends some points apart from one key to the next. It is then
# repeated, if a permutation takes few operations.
_LITTLE_LEFT, _SEARCHES, _QUICKLY_SEARCHED = 0.65, 3, 1.5e6
_HURRIED_CANDIDATES = 2


class _Candidate(NamedTuple):
    stage: str
    view: GroupView
    strata: str = ""


def _moved_controls(candidate: _Candidate) -> int:
    return candidate.view.n_moved_controls


def select_sharply(
    spans: Spans, start: Group, terms: Sequence[Term], goal: Goal, workers: Workers
) -> Selection:
    stated = GroupView.of(spans, start)
    if goal.is_exact(stated):
        return Selection(start, route="exact", view=stated)
    view, terms, restore = stand_in(start, stated, terms)
    offers = Offers(Appraiser(view.spans, goal, workers))
    _make_offers(view.group, view, terms, offers)
    return offers.choose(
        stated, lambda group: stated if group == view.group else stated.under(restore(group))
    )


def route_as_given(view: GroupView, goal: Goal) -> Selection:
    """The route for permutations that the user chose, which nothing can improve on."""
    is_few = view.n_moved_controls + view.spans.rank - 1 <= FEW_CONTROLS
    route = "maximised" if is_few and goal.can_maximise(view) else "doubled"
    return Selection(view.group, route="exact" if goal.is_exact(view) else route, view=view)


def sharp_would_gain(view: GroupView, alpha: float) -> bool:
    """Whether a route without doubling is likely to beat the paper's test, by counts alone."""
    k, rank = view.n_moved_controls, view.spans.rank
    if not view.group.can_reach(alpha) or view.preserves_controls:
        return False
    return k + rank <= _CLEAR_GAIN_COLUMNS or len(view.within) >= _CLEAR_GAIN_ROWS * k * rank


@singledispatch
def _make_offers(start: Group, view: GroupView, terms: Sequence[Term], offers: Offers) -> None:
    raise NotImplementedError(f"No selection starts from {start.kind}.")


@_make_offers.register
def _for_flips(start: Flips, view: GroupView, terms: Sequence[Term], offers: Offers) -> None:
    goal = offers.goal
    if goal.sees_only_span:
        most_sets = goal.most_columns and max(goal.most_columns // max(view.n_moved_controls, 1), 1)
        merger = merge_units(
            view.moved_controls,
            view.spans.tested,
            start.sets,
            goal.alpha,
            offers.appraiser.effect,
            goal.one_sided,
            most_sets=most_sets,
            effort=goal.effort if goal.may_split else 0.0,
        )
        merged = start.merge(merger.sets)
        if merged.n_sets == start.n_sets:
            offers.add_closed("start", start, merger.power)
        else:
            offers.add_closed("search", merged, merger.power)
    offers.add_doubled("start", view)


@_make_offers.register
def _for_rows(start: Partition, view: GroupView, terms: Sequence[Term], offers: Offers) -> None:
    goal, candidates = offers.goal, [_Candidate("start", view)]
    if not (goal.may_split and start.can_reach(goal.alpha)):
        offers.add_maximised("start", view)
        offers.add_doubled("start", view)
        return
    for strata in row_strata(view, terms, goal):
        candidates.append(_Candidate("strata", view.under(strata.group), strata.name))
    _, inner, name = max(candidates, key=lambda each: _closed_ceiling(each.view, offers))
    rows = np.sort(inner.group.moving_rows)
    _offer_undoubled(candidates, inner, rows[:, None], inner.group.codes[rows], offers, name)
    if goal.effort < 1:
        for candidate in sorted(candidates, key=_moved_controls)[:_HURRIED_CANDIDATES]:
            offers.add_doubled(*candidate)
    else:
        _offer_searched(candidates, terms, offers)


def _offer_searched(candidates: list[_Candidate], terms: Sequence[Term], offers: Offers) -> None:
    """Run the paper's search for the doubled p-value; again, while its results are uneven."""
    view, alpha, workers = candidates[0].view, offers.goal.alpha, offers.appraiser.workers
    known, offered = {each.view.group: each for each in candidates}, set()
    for attempt in range(_SEARCHES if view.operations <= _QUICKLY_SEARCHED else 1):
        if not offers.could_gain("start", "doubled"):
            return
        key = derive_key(SEARCH_KEY, 7, attempt)
        found = select_automatically(view.spans, view.group, terms, alpha, key, workers, 1.0)
        if found.group in offered:
            return
        offered.add(found.group)
        candidate = known.get(found.group)
        if candidate is None:
            candidate = _Candidate("search", view.under(found.group), found.strata)
            offers.add_exact(*candidate)
            offers.add_maximised(*candidate)
        offers.add_doubled(*candidate)
        if offers.best.stage != "search" or offers.best.power > _LITTLE_LEFT:
            return


@_make_offers.register
def _for_clusters(
    start: ClusterShuffles, view: GroupView, terms: Sequence[Term], offers: Offers
) -> None:
    goal, candidates = offers.goal, [_Candidate("start", view)]
    if goal.may_split and view.n_moved_controls:
        for name, group in cluster_strata(start, view, terms, goal.alpha):
            candidates.append(_Candidate("strata", view.under(group), name))
        _, inner, name = max(candidates, key=lambda each: _closed_ceiling(each.view, offers))
        _offer_undoubled(candidates, inner, *_commonest_clusters(inner.group), offers, name)
    else:
        offers.add_maximised("start", view)
    for candidate in candidates:
        offers.add_doubled(*candidate)


def _commonest_clusters(group: ClusterShuffles) -> tuple[Integers, Integers]:
    """The rows and the table of each cluster, among those of the length that has the most rows."""
    length = np.bincount(group.shapes[:, 0], group.shapes.prod(axis=1)).argmax()
    tables = [table for table in group.split(group.moving_rows) if len(table) == length]
    blocks = np.repeat(np.arange(len(tables)), [table.shape[1] for table in tables])
    return np.hstack(tables).T, blocks


def _offer_undoubled(
    candidates: list[_Candidate],
    inner: GroupView,
    units: Integers,
    blocks: Integers,
    offers: Offers,
    strata: str,
) -> None:
    """Offer the candidates, and rotations of `inner`'s units: first what is quick to appraise."""
    for candidate in candidates:
        offers.add_exact(*candidate)
    is_large = inner.group.n_rows > _MANY_ROWS
    if is_large:
        _offer_rotations(inner, units, blocks, offers, strata)
    for candidate in sorted(candidates, key=_moved_controls):
        offers.add_maximised(*candidate)
    if not is_large:
        _offer_rotations(inner, units, blocks, offers, strata)


def _closed_ceiling(view: GroupView, offers: Offers) -> float:
    """The most that rotations inside the group's blocks could reach."""
    goal, rank = offers.goal, view.spans.rank
    if not (goal.sees_only_span and view.n_moved_controls):
        return 0.0
    n_rows = len(view.within)
    if goal.most_columns is not None:
        n_rows = min(n_rows, 3 * goal.most_columns)
    effect = offers.appraiser.effect * np.linalg.norm(view.within[:, -rank:]) / np.sqrt(rank)
    ceiling = power_ceiling(n_rows, view.n_moved_controls, rank, goal.alpha, effect, goal.one_sided)
    return round(ceiling, 6)


def _offer_rotations(
    view: GroupView, units: Integers, blocks: Integers, offers: Offers, strata: str
) -> None:
    goal, ceiling = offers.goal, _closed_ceiling(view, offers)
    if not (
        ceiling > offers.appraiser.limit / 2 and offers.could_gain("search", "closed", ceiling)
    ):
        return
    layout = lay_out(
        view.moved_controls,
        view.spans.tested,
        units,
        number_by_first(blocks),
        goal.alpha,
        offers.appraiser.effect,
        most_columns=goal.most_columns,
        effort=goal.effort,
        one_sided=goal.one_sided,
    )
    if layout.power > 0:
        # A unit's rows become consecutive lines of its column.
        tables = [units[each].swapaxes(1, 2).reshape(-1, each.shape[1]) for each in layout.tables]
        offers.add_closed("search", Rotations.of(view.group.n_rows, tables), layout.power, strata)
