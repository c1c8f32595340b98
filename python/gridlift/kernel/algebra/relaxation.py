"""A relaxation as polynomials, and the program that Rust assembles from it on a box."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridlift import _core
from gridlift.kernel.algebra.constraints import Constraint, Shape, cone, nonnegative
from gridlift.kernel.algebra.polynomial import Poly, concatenate
from gridlift.kernel.algebra.scaling import Chart
from gridlift.kernel.algebra.space import Box
from gridlift.kernel.arrays import Complexes, Floats, Ints
from gridlift.kernel.memory import check_fits

# What assembly takes for each cell of a block or of a dense X, with its monomial and its row.
BYTES_PER_CELL = 200


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Minimize L(cost) + Σ L(square)² over linear maps L with the constraints and L(ν·νᴴ) ⪰ 0."""

    cost: Poly
    squares: Poly
    constraints: Sequence[Constraint]
    basis: Poly
    """The monomials ν."""
    sparse: bool = True
    """Whether ν·νᴴ has only the cells that the cost and the constraints use."""
    chart: Chart | None = None
    """If the polynomials above are not in the problem's own variables, the way into theirs."""

    @cached_property
    def _compiled(self) -> tuple[_core.Relaxation, list[int]]:
        orders = [
            (each.count, each.body.shape[-1])
            for each in self.constraints
            if each.weight is not None
        ]
        cells = sum(n * k * k / 2 for n, k in [*orders, (not self.sparse, self.basis.size)])
        check_fits(BYTES_PER_CELL * cells, "this relaxation")
        scaled = self.chart is not None and self.chart.radii is not None
        core = _core.Relaxation(self.basis.monomials(), self.sparse, scaled)
        core.add(Shape.SQUARE, 1, self.squares.store, self.squares.flat)
        starts = []
        for constraint in self.constraints:
            starts.append(core.entry_count)
            body, weight = constraint.body, constraint.weight
            size = body.shape[-1] if constraint.shape >= Shape.CONE else 1
            if weight is None:
                core.add(constraint.shape, size, body.store, body.flat)
            else:
                core.add_blocks(weight.store, weight.flat, size, body.store, body.flat)
            core.defer_last(constraint.count * constraint.waits)
        return core, starts

    def assemble(
        self,
        box: Box,
        whole: bool = False,
        cost: Poly | None = None,
        threads: int = 1,
        like: _core.Program | None = None,
    ) -> _core.Program:
        """The program on a box, with ν·νᴴ whole or in cliques, and perhaps another linear cost.

        It keeps the cliques of the program that it is `like`, if they hold all its cells.
        """
        return self._compiled[0].assemble(*self._setting(box, cost), whole, threads, like)

    def reassemble(
        self, box: Box, outline: tuple[Ints, Ints, Ints, Ints], cost: Poly | None = None
    ) -> _core.Program | None:
        """The program with just the parts that an outline names, if they are all there."""
        return self._compiled[0].reassemble(*self._setting(box, cost), outline)

    def anchored(self, program: _core.Program, multipliers: Floats) -> _core.Anchor:
        """A program of this relaxation with its own cost, ready for priced windows."""
        cost = self.cost.store, int(self.cost.index)
        return _core.Anchor(self._compiled[0], cost, program, multipliers)

    def _setting(
        self, box: Box, cost: Poly | None
    ) -> tuple[tuple[_core.Polynomials, int], tuple[Floats, Floats]]:
        cost = self.cost if cost is None else self.charted(cost)
        box = self.chart.domain(box) if self.chart else box
        return (cost.store, int(cost.index)), (box.lower, box.upper)

    def charted(self, polynomial: Poly) -> Poly:
        """A polynomial of the problem in this relaxation's variables."""
        return self.chart(polynomial) if self.chart else polynomial

    @cached_property
    def families(self) -> dict[str, range]:
        """The pieces of the squares and of each constraint, by its name and its turn under it."""
        found = {"squares": range(self.squares.size)}
        start = self.squares.size
        turns = Counter[str]()
        for constraint in self.constraints:
            turns[constraint.name] += 1
            key = f"{constraint.name} #{turns[constraint.name]}"
            found[key] = range(start, start := start + constraint.count)
        return found

    def cost_at(self, point: Complexes) -> float:
        return float(self.cost.at(point).real + np.sum(self.squares.at(point).real ** 2))

    def extended(self, constraints: Sequence[Constraint]) -> Relaxation:
        return replace(self, constraints=[*self.constraints, *constraints])

    def under_cost(self, limit: float) -> Relaxation:
        """With the cost held to a limit, so that something else can be minimized."""
        rest = replace(self, squares=self.squares[:0])
        if not np.isfinite(limit):
            return rest
        root = cost_unit(limit)
        room = (limit - self.cost) / root / root
        if not self.squares.size:
            return rest.extended([nonnegative(room, "cost limit")])
        entries = concatenate([room + 1, room - 1, 2 * self.squares / root])
        return rest.extended([cone(entries, "cost limit")])

    def split(self, program: _core.Program, multipliers: Floats) -> list[Floats]:
        """The multipliers of the squares and then of each constraint, shaped like its body.

        They are zero for a block, and for whatever the assembly found needless.
        """
        core, starts = self._compiled
        origins = program.origins()
        stated = np.flatnonzero(origins < core.entry_count)
        by_entry = np.zeros(core.entry_count)
        by_entry[origins[stated]] = multipliers[stated]
        parts = [by_entry[: self.squares.size]]
        for start, each in zip(starts, self.constraints, strict=True):
            size = each.body.size
            part = by_entry[start : start + size] if each.weight is None else np.zeros(size)
            parts.append(part.reshape(each.body.shape))
        return parts


def cost_unit(limit: float) -> float:
    """A cost limit's row is divided by the square of this."""
    return float(np.sqrt(max(abs(limit), 1.0)))


@dataclass(frozen=True)
class Size:
    """The size of a program's moment view."""

    monomials: int
    constraints: int
    """Rows and cones."""
    blocks: int
    nonzeros: int

    @classmethod
    def of(cls, program: _core.Program) -> Size:
        shapes, _ = program.cones()
        rows = int(((shapes > Shape.SQUARE) & (shapes < Shape.BLOCK)).sum())
        blocks = int((shapes >= Shape.BLOCK).sum()) + (program.gram_order > 0)
        return cls(program.columns, rows, blocks, program.nonzeros)
