"""Each panel's tree, worked out from the shape before any number is seen.

The rows are cut into strips. For a panel, each strip is factored alone, and the triangles merge pairwise. A node
passes its top on to its parent, and leaves the rest of its rows for the next panel. The root's top is a row of R.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..kernel import factored_columns
from .sizes import cut, cut_evenly, panel_width, strip_height


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of a strip, between the node that makes them and the one that takes them."""

    height: int
    strip: int
    owner: int


class Node(NamedTuple):
    inputs: Sequence[Rows]
    top: Rows
    rest: Rows

    @classmethod
    def of(cls, inputs: Sequence[Rows], width: int) -> "Node":
        first, last, height = inputs[0], inputs[-1], sum(rows.height for rows in inputs)
        top = Rows(min(height, width), first.strip, first.owner)
        return cls(inputs, top, Rows(height - top.height, last.strip, last.owner))


Level = list[Node]


@dataclass(frozen=True)
class PanelPlan:
    """`trees` has each panel's levels, from its leaves up. `left` is what lies below R after the last.

    `widths` cuts all the columns: first the panels, and then those that are only updated.
    """

    strips: list[Rows]
    widths: list[int]
    trees: list[list[Level]]
    left: list[Rows]
    has_norms: bool

    @classmethod
    def of(cls, heights: Sequence[int], n: int, n_targets: int = 0) -> "PanelPlan":
        """For processes with that many rows each. A wide b is not factored, and R ends with its norms instead."""
        m, factored = sum(heights), factored_columns(n, n_targets)
        k = min(m, factored)
        owned = [(height, owner) for owner, rows in enumerate(heights) for height in cut_evenly(rows, strip_height(k))]
        left = strips = [Rows(height, strip, owner) for strip, (height, owner) in enumerate(owned)]
        panels, trees = cut(k, panel_width(k)), []
        for width in panels:
            trees.append(tree := _tree(left, width))
            left = [node.rest for level in reversed(tree) for node in level if node.rest.height]
        return cls(strips, panels + _updated_widths(n - k, m, k), trees, left, has_norms=k == factored < n)

    @property
    def roots(self) -> list[Rows]:
        return [tree[-1][0].top for tree in self.trees]

    def widths_of(self, columns: int) -> list[int]:
        """How to cut a matrix that Q is applied to."""
        return _updated_widths(columns, *(sum(rows.height for rows in each) for each in (self.strips, self.roots)))


def _updated_widths(columns: int, m: int, k: int) -> list[int]:
    """Where the strips are short, a tile has more columns, so that it is still worth a task."""
    return cut(columns, panel_width(k) * max(strip_height(k) // (4 * m), 1))


def _tree(left: list[Rows], width: int) -> list[Level]:
    by_strip, by_owner = defaultdict[int, list[Rows]](list), Counter[int]()
    for rows in sorted(left, key=lambda rows: rows.strip):
        by_strip[rows.strip].append(rows)
        by_owner[rows.owner] += rows.height
    # R's rows come out of the first strip. Let that be the busiest process's, so that the work stays even.
    busiest = by_owner.most_common(1)[0][0]
    levels = [[Node.of(each, width) for each in sorted(by_strip.values(), key=lambda each: each[0].owner != busiest)]]
    tops = [node.top for node in levels[0]]
    while len(tops) > 1:
        levels.append([Node.of(pair, width) for pair in zip(tops[::2], tops[1::2], strict=False)])
        tops = [node.top for node in levels[-1]] + tops[2 * len(levels[-1]) :]
    return levels
