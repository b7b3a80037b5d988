"""Which Gaussian terms make up a log rate, and how each reaches the cells of a grid of days by slots.

One layout gives both the model's graph and the kernel's blocks, so that the two cannot disagree.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .state import Block

_CHEAP_ENTRIES = 3000  # in a block's precision


class View(NamedTuple):
    """A grouping of the cells into nodes, which are numbered so that neighbours are close."""

    node: np.ndarray  # (days, slots)
    weight: np.ndarray  # (days, slots) how much of its node's value each cell takes
    repeats: int = 1  # how often a sweep moves its block; the noise moves as often as any
    skipped: tuple[str, ...] = ()  # scales that another view samples more cheaply


class Loads(NamedTuple):
    """A term's part in each node of a view: the sum of ``multiplier * values[index]`` along a row."""

    index: np.ndarray  # (nodes, k) into the term's flattened values
    multiplier: np.ndarray  # (nodes, k)

    @classmethod
    def picking(cls, index: np.ndarray) -> "Loads":
        """Each node takes one value, or none where ``index`` is negative."""
        return cls(np.maximum(index, 0)[:, None], (index >= 0)[:, None].astype(float))

    @classmethod
    def regression(cls, design: np.ndarray) -> "Loads":
        """Each node takes its row of ``design`` times the values."""
        return cls(np.broadcast_to(np.arange(design.shape[1]), design.shape), design)


@dataclass(frozen=True)
class Term:
    """Stationary Ornstein-Uhlenbeck processes along the last axis of an array.

    Attributes
    ----------
    name : str
    dims : tuple of str
    spread : ndarray
        Of the term's shape. The sd of a value is the scale ``sd`` times this, raised to the scale ``power``.
        Only the noise may have a power, or a spread that changes within a process.
    gap : ndarray
        The time from each place on the last axis to the one before. It is infinite at the first, and
        wherever values are independent.
    loads : mapping
        For each view in which the term is the same throughout a node.
    sd, time, power : str or None
        The names of scales. None is the number 1.
    """

    name: str
    dims: tuple[str, ...]
    spread: np.ndarray
    gap: np.ndarray
    loads: Mapping[str, Loads]
    sd: str | None = None
    time: str | None = None
    power: str | None = None


@dataclass(frozen=True)
class Layout:
    """A sum of terms on a grid, and the cells at which it is observed.

    Attributes
    ----------
    views : mapping of View
    terms : tuple of Term
    noise : Term
        Of shape (days, slots), with a value for each cell.
    seen : ndarray of bool, shape (days, slots)
    offset : ndarray, shape (seen cells,)
        An observation's mean is this times the exponential of the sum.
    shape : ndarray, shape (seen cells,), or None
        None if observations are Poisson. Otherwise they are gamma, with these shapes.
    """

    views: Mapping[str, View]
    terms: tuple[Term, ...]
    noise: Term
    seen: np.ndarray
    offset: np.ndarray
    shape: np.ndarray | None = None

    def __deepcopy__(self, memo: dict[int, object]) -> "Layout":
        return self

    @property
    def scale_names(self) -> list[str]:
        """Every scale, once."""
        names = [name for term in (*self.terms, self.noise) for name in (term.sd, term.time, term.power)]
        return [name for name in dict.fromkeys(names) if name]

    def scale_index(self, name: str | None) -> int:
        """Where a scale is in the kernel's array, whose last entry is 1."""
        return [*self.scale_names, None].index(name)

    def total(self, values: Mapping[str, Any]) -> Any:
        """The sum in each cell, of shape (days, slots), from NumPy arrays or PyTensor variables by name."""
        total = values[self.noise.name]
        for term in self.terms:
            name, loads = next(iter(term.loads.items()))
            at_nodes = (values[term.name].ravel()[loads.index] * loads.multiplier).sum(axis=1)
            total = total + at_nodes[self.views[name].node] * self.views[name].weight
        return total

    def places(self) -> dict[str, np.ndarray]:
        """Where each term's values are among the kernel's effects."""
        ends = np.cumsum([term.spread.size for term in self.terms])
        return {term.name: np.arange(end - term.spread.size, end) for term, end in zip(self.terms, ends)}

    def blocks(self, free: list[str]) -> list[Block]:
        """A block for each view. It samples the ``free`` scales of its terms, but for those skipped."""
        blocks = []
        for name, view in self.views.items():
            terms = [term for term in self.terms if name in term.loads]
            own = [scale for scale in free if any(scale in (term.sd, term.time) for term in terms)]
            blocks.append(self._block(name, terms, [scale for scale in own if scale not in view.skipped]))
        return blocks

    def order(self) -> np.ndarray:
        """The moves of a sweep: 0 for the noise, and from 1 for the blocks."""
        repeats = np.array([view.repeats for view in self.views.values()])
        return np.concatenate([[0, *(1 + np.flatnonzero(repeats > turn))] for turn in range(repeats.max())])

    def _block(self, name: str, terms: list[Term], free: list[str]) -> Block:
        view, places = self.views[name], self.places()
        nodes = len(terms[0].loads[name].index)

        # 1. List the variables: the shifts, then each term's values.
        columns, loadings = [np.arange(nodes)[:, None]], [np.ones((nodes, 1))]
        parts = [dict(place=np.full(nodes, -1), gap=np.inf, spread=1.0, sd=0, time=0)]
        size = nodes
        for term in terms:
            columns.append(size + term.loads[name].index)
            loadings.append(term.loads[name].multiplier)
            gap = np.broadcast_to(term.gap, term.spread.shape).ravel()
            sd, time = self.scale_index(term.sd), self.scale_index(term.time)
            parts.append(dict(place=places[term.name], gap=gap, spread=term.spread.ravel(), sd=sd, time=time))
            size += term.spread.size
        listed = {
            key: np.concatenate([np.broadcast_to(part[key], np.shape(part["place"])) for part in parts])
            for key in parts[0]
        }
        column, loading = np.hstack(columns), np.hstack(loadings)
        previous = np.where(np.isfinite(listed["gap"]), np.arange(size) - 1, -1)

        # 2. Put each just after the last node that uses it. Few rows of the precision are then long.
        last_node = np.zeros(size, int)
        np.maximum.at(last_node, column[loading != 0], np.nonzero(loading)[0])
        order = np.argsort(last_node, kind="stable")
        rank = np.argsort(order)
        column, previous = rank[column], np.where(previous >= 0, rank[previous], -1)[order]
        first = _first_columns(column, loading, previous, column[view.node, 0])
        lengths = np.arange(size) - first + 1
        return Block(
            node=view.node.T.copy(),
            weight=view.weight.T.astype(float, order="C"),
            column=np.ascontiguousarray(column),
            loading=np.ascontiguousarray(loading),
            previous=previous,
            first=first,
            origin=np.cumsum(lengths) - lengths - first,
            free=np.array([self.scale_index(scale) for scale in free], np.int64),
            tries=len(free) if lengths.sum() < _CHEAP_ENTRIES else (len(free) + 1) // 2,
            **{key: values[order] for key, values in listed.items()},
        )


def _first_columns(
    column: np.ndarray, loading: np.ndarray, previous: np.ndarray, shift: np.ndarray
) -> np.ndarray:
    """The first variable to which each is tied: by a node, by its chain, or through neighbouring noise."""
    first = np.arange(len(previous))
    lowest = np.where(loading != 0, column, len(first)).min(axis=1)
    np.minimum.at(first, column[loading != 0], lowest[np.nonzero(loading)[0]])
    chained = np.flatnonzero(previous >= 0)
    for one, other in ((chained, previous[chained]), (shift[:, 1:], shift[:, :-1])):
        np.minimum.at(first, np.maximum(one, other), np.minimum(one, other))
    return first
