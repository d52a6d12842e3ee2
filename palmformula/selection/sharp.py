"""The sharp method's choice of a group and a route, from the design alone.

Each kind of group has its own subgroups to offer. Any of them is valid, so this decides power.
"""

from collections.abc import Sequence
from functools import singledispatch

import numpy as np

from palmformula._support.arrays import Integers
from palmformula._support.parallel import Workers
from palmformula.design import Term
from palmformula.geometry.spans import Spans
from palmformula.geometry.view import GroupView
from palmformula.groups.base import Group, number_by_first
from palmformula.groups.flips import Flips
from palmformula.groups.partition import Partition
from palmformula.groups.tables import ClusterShuffles, Rotations
from palmformula.selection.absorbing import cluster_strata, row_strata
from palmformula.selection.automatic import select_automatically
from palmformula.selection.merging import merge_units
from palmformula.selection.outcome import Selection
from palmformula.selection.rotation_layout import lay_out, power_ceiling
from palmformula.selection.routes import SEARCH_KEY, Goal, Offer, Offers

_NEAR_LIMIT = 0.015
# Few enough columns to maximise, or enough rows for each control to close them.
_CLEAR_GAIN_COLUMNS, _CLEAR_GAIN_ROWS = 6, 30


def select_sharply(
    spans: Spans, start: Group, terms: Sequence[Term], goal: Goal, workers: Workers
) -> Selection:
    view = GroupView.of(spans, start)
    if goal.is_exact(view):
        return Selection(start, route="exact", view=view)
    offers = Offers(spans, goal, workers)
    _make_offers(start, view, terms, offers)
    return offers.choose()


def route_as_given(view: GroupView, goal: Goal) -> Selection:
    """The route for permutations that the user chose, which nothing can improve on."""
    route = "maximised" if goal.can_maximise(view) else "doubled"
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
        places = np.argsort(offers.canonical_order(start.sets))
        most_sets = goal.most_columns and max(goal.most_columns // view.n_moved_controls, 1)
        merger = merge_units(
            view.moved_controls,
            offers.spans.tested,
            np.append(places, -1)[start.sets],
            goal.alpha,
            offers.effect,
            goal.one_sided,
            most_sets=most_sets,
            effort=goal.effort,
        )
        merged = start.merge(merger.sets[places])
        if merged.n_sets == start.n_sets:
            offers.add_closed("start", view, merger.power)
        elif goal.may_split:
            offers.add_closed("search", view.under(merged), merger.power)
    offers.add_doubled("start", view)


@_make_offers.register
def _for_rows(start: Partition, view: GroupView, terms: Sequence[Term], offers: Offers) -> None:
    goal, spans = offers.goal, offers.spans
    offers.add_undoubled("start", view)
    if not (goal.may_split and start.can_reach(goal.alpha)):
        offers.add_doubled("start", view)
        return
    views = [(view, "")]
    if offers.could_gain(offers.limit - _NEAR_LIMIT):
        for strata in row_strata(view, terms, goal):
            views.append((view.under(strata.group), strata.name))
            offers.add_undoubled("strata", *views[-1])
    inner, name = max(views, key=lambda pair: _closed_ceiling(pair[0], offers))
    order = offers.canonical_order(np.arange(start.n_rows))
    order = order[inner.group.sizes[inner.group.codes[order]] > 1]
    _offer_rotations(inner, order[:, None], inner.group.codes[order], offers, name)
    if not offers.doubling_could_gain:
        return
    if goal.effort < 1:
        for each, name in views:
            offers.add_doubled("strata" if name else "start", each, name)
        return
    found = select_automatically(spans, start, terms, goal.alpha, SEARCH_KEY, offers.workers, 1.0)
    assert found.after is not None
    chosen, stage = view.under(found.group), "start" if found.group == start else "search"
    route = "exact" if goal.is_exact(chosen) else "doubled"
    offers.made.append(Offer(stage, route, chosen, found.after.power_guaranteed, found.strata))
    if route == "doubled" and found.group != start:
        offers.add_undoubled(stage, chosen, found.strata)


@_make_offers.register
def _for_clusters(
    start: ClusterShuffles, view: GroupView, terms: Sequence[Term], offers: Offers
) -> None:
    views = [("start", view, "")]
    if offers.goal.may_split and view.n_moved_controls:
        for name, group in cluster_strata(start, view, terms, offers.goal.alpha):
            views.append(("strata", view.under(group), name))
    for offer in views:
        offers.add_undoubled(*offer)
    if offers.goal.may_split:
        tables = list(start.split(start.moving_rows))
        length = max(tables, key=np.size).shape[0]
        tables = [table for table in tables if len(table) == length]
        units = np.hstack(tables).T
        blocks = np.repeat(np.arange(len(tables)), [table.shape[1] for table in tables])
        unit_of_row = np.full(start.n_rows, -1)
        unit_of_row[units] = np.arange(len(units))[:, None]
        order = offers.canonical_order(unit_of_row)
        _offer_rotations(view, units[order], blocks[order], offers)
    for offer in views:
        offers.add_doubled(*offer)


def _closed_ceiling(view: GroupView, offers: Offers) -> float:
    """The most that rotations inside the group's blocks could reach."""
    spans, goal = offers.spans, offers.goal
    if not (goal.sees_only_span and view.n_moved_controls):
        return 0.0
    n_rows = len(view.within)
    if goal.most_columns is not None:
        n_rows = min(n_rows, 3 * goal.most_columns)
    effect = offers.effect * np.linalg.norm(view.within[:, -spans.rank :]) / np.sqrt(spans.rank)
    return round(power_ceiling(n_rows, view.n_moved_controls, spans.rank, goal.alpha, effect), 6)


def _offer_rotations(
    view: GroupView, units: Integers, blocks: Integers, offers: Offers, strata: str = ""
) -> None:
    goal, ceiling = offers.goal, _closed_ceiling(view, offers)
    if not (ceiling > offers.limit / 2 and offers.could_gain(ceiling - _NEAR_LIMIT)):
        return
    layout = lay_out(
        view.moved_controls,
        offers.spans.tested,
        units,
        number_by_first(blocks),
        goal.alpha,
        offers.effect,
        most_columns=goal.most_columns,
        effort=goal.effort,
    )
    if layout.power > 0:
        # A unit's rows become consecutive lines of its column.
        tables = [units[each].swapaxes(1, 2).reshape(-1, each.shape[1]) for each in layout.tables]
        rotations = Rotations.of(view.group.n_rows, tables)
        offers.add_closed("search", view.under(rotations), layout.power, strata)
