"""A stand-in for the design, in which the order of rows and the labels of clusters no longer show.

Searches and simulations hand out their random numbers by position. On the stand-in, position
follows traits of the design itself, so labels decide only among units whose traits are equal.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula.design import Term
from palmformula.geometry.pooling import parts_of
from palmformula.geometry.spans import Basis, Spans
from palmformula.geometry.traits import rank_units
from palmformula.geometry.view import GroupView
from palmformula.groups.base import Group
from palmformula.groups.flips import Flips
from palmformula.groups.partition import Partition
from palmformula.groups.tables import ClusterShuffles, Tables

_MOST_POOLED_SETS = 500


class StandIn(NamedTuple):
    """`restore` turns a subgroup of the view's group into one of the stated group."""

    view: GroupView
    terms: Sequence[Term]
    restore: Callable[[Group], Group]


@dataclass(frozen=True, eq=False)
class _Spans(Spans):
    """Spans that may lack rows, and controls that no subgroup moves, but keep the noise's df."""

    df: int

    @classmethod
    def like(cls, spans: Spans, controls: Floats, tested: Floats) -> "_Spans":
        return cls(Basis(controls), tested, spans.coordinates, spans.resolution, spans.residual_df)

    @property
    def residual_df(self) -> int:
        return self.df


@singledispatch
def stand_in(start: Group, view: GroupView, terms: Sequence[Term]) -> StandIn:
    raise NotImplementedError(f"No selection starts from {start.kind}.")


@stand_in.register
def _for_rows(start: Partition, view: GroupView, terms: Sequence[Term]) -> StandIn:
    order = np.argsort(rank_units(view.spans.tested, view.spans.controls))
    return _reordered(view.spans, view.spans.controls, terms, Partition(start.codes[order]), order)


@stand_in.register
def _for_clusters(start: ClusterShuffles, view: GroupView, terms: Sequence[Term]) -> StandIn:
    tables = list(start.split(start.moving_rows))
    units = np.arange(start.n_rows)
    for table in tables:
        units[table] = table[0]
    ranks = rank_units(view.spans.tested, view.spans.controls, units)
    tables = [table[:, np.argsort(ranks[table[0]])] for table in tables]
    tables.sort(key=lambda table: ranks[table[0, 0]])
    fixed = start.fixed_rows[np.argsort(ranks[start.fixed_rows])]
    order = np.concatenate([*(table.ravel() for table in tables), fixed])
    group = ClusterShuffles.of(start.n_rows, tables).on_rows(order)
    return _reordered(view.spans, view.moved_controls, terms, group, order)


@stand_in.register
def _for_flips(start: Flips, view: GroupView, terms: Sequence[Term]) -> StandIn:
    spans, n_moved = view.spans, view.n_moved_controls
    ranks = rank_units(spans.tested, spans.controls, start.sets)
    if start.n_sets > _MOST_POOLED_SETS:
        group, controls, tested = start.merge(ranks), view.moved_controls, spans.tested
    else:
        triangles = [np.asarray(np.linalg.qr(part, "r")) for part in parts_of(view)]
        parts = _in_own_axes([*(triangles[each] for each in np.argsort(ranks)), triangles[-1]])
        group = Flips(np.repeat([*range(start.n_sets), -1], [len(part) for part in parts]))
        controls, tested = np.hsplit(np.vstack(parts), [n_moved])

    def restore(merged: Group) -> Group:
        assert isinstance(merged, Flips)
        return start.merge(merged.sets[group.moving_rows[group.bounds[:-1]]][ranks])

    return StandIn(GroupView.of(_Spans.like(spans, controls, tested), group), (), restore)


def _reordered(
    spans: Spans, controls: Floats, terms: Sequence[Term], group: Group, order: Integers
) -> StandIn:
    places = np.argsort(order)

    def restore(subgroup: Group) -> Group:
        if isinstance(subgroup, Tables):
            return subgroup.on_rows(places)
        return Partition(subgroup.codes[places])

    view = GroupView.of(_Spans.like(spans, controls[order], spans.tested[order]), group)
    return StandIn(view, [replace(term, columns=term.columns[order]) for term in terms], restore)


def _in_own_axes(parts: list[Floats]) -> list[Floats]:
    """Rotate the rows of each set to a position that depends on its Gram matrix alone.

    That is the position in which they are triangular against axes that the sets themselves define.
    """
    rng, stacked = np.random.default_rng(0), np.vstack(parts)
    weights = np.repeat(rng.random((2, len(parts))), [len(part) for part in parts], axis=1)
    first, second = ((stacked.T * each) @ stacked for each in weights)
    axes = np.linalg.eigh(first)[1]
    axes *= np.where(axes[:, -1] @ second @ axes < 0, -1.0, 1.0)
    # Mixed, so that the first few are independent in every set.
    probes = axes @ rng.standard_normal(axes.shape)
    turned = []
    for part in parts:
        rotation, triangle = np.linalg.qr(part @ probes)
        turned.append((rotation * np.where(np.diag(triangle) < 0, -1.0, 1.0)).T @ part)
    return turned
