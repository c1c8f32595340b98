"""What a proof may use of a problem, with answers that hold for any problem.

A family such as the grids overrides these with its own cuts, blocks, fixings and checks. Whatever a
method returns for a box must hold at every feasible point in that box.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gridlift.kernel.algebra.constraints import (
    Constraint,
    Shape,
    bound_rows,
    entries,
    nonnegative,
)
from gridlift.kernel.algebra.evaluation import FEASIBILITY_TOLERANCE, Evaluation, violation
from gridlift.kernel.algebra.polynomial import EPSILON, Poly, concatenate, constant, variables
from gridlift.kernel.algebra.propagation import Propagator, refusing_unbounded
from gridlift.kernel.algebra.relaxation import Relaxation
from gridlift.kernel.algebra.scaling import Chart
from gridlift.kernel.algebra.space import Box, Kind
from gridlift.kernel.arrays import Complexes, Floats, Ints
from gridlift.kernel.general.cuts import General

if TYPE_CHECKING:
    from gridlift.kernel.general.problem import Problem

LIMIT_MARGIN = 1e-9
"""Far more than the rounding in turning a bound into a limit, and far less than matters."""


@dataclass(frozen=True)
class Probe:
    """A polynomial to minimize on a box, and the limits on a quantity that its bound gives."""

    quantity: int
    side: int
    """Its place among the quantity's probes."""
    objective: Poly
    box: Box
    limits: Callable[[float], tuple[float, float]]
    known: float = 0.0
    """About the bound that the box has already. No proof uses it."""


class Rules:
    ceiling = np.inf
    """The root may leave out points that cost more than this, so no bound is above it."""

    def __init__(self, problem: Problem) -> None:
        self.space, self.cost, self.squares = problem.space, problem.cost, problem.squares
        self.constraints = list(problem.constraints.values())
        self.binaries = self.space.of_kind(Kind.BINARY)

    @cached_property
    def stated_limits(self) -> Box:
        """The variables' own bounds, of which some may be missing."""
        return self.space.box

    @cached_property
    def limits(self) -> Box:
        """The same with the missing ones inferred."""
        return refusing_unbounded(self.space, self._inferred_limits())

    def _inferred_limits(self) -> Box:
        box = self.stated_limits
        return box if np.isfinite([box.lower, box.upper]).all() else self._propagator.completed(box)

    @cached_property
    def root(self) -> Box:
        """The box of the whole search."""
        return self.gauged(self.limits)

    @property
    def is_open(self) -> bool:
        """Whether the root lacks a limit, which a proof has to derive before all else."""
        return False

    @cached_property
    def real_problem(self) -> tuple[Poly, Poly, list[Constraint]]:
        """The cost, the squares and flat arrays of constraints, with complex variables in parts."""
        space, box, z = self.space, self.space.box, self.space.of_kind(Kind.COMPLEX)
        hollow, bounded = z[box.lower[z] > 0], z[np.isfinite(box.upper[z])]
        rows = [
            *self.constraints,
            nonnegative(
                variables(space, hollow).abs2() - constant(space, box.lower[hollow]).abs2(),
                "complex lower",
            ),
            nonnegative(
                constant(space, box.upper[bounded]).abs2() - variables(space, bounded).abs2(),
                "complex upper",
            ),
        ]
        real = Chart(space, box)
        rows = [row.flattened().mapped(real) for row in _merged(rows) if row.count]
        return real(self.cost), real(self.squares), rows

    @cached_property
    def _propagator(self) -> Propagator:
        return Propagator(*self.real_problem)

    @cached_property
    def general(self) -> General:
        refusing_unbounded(self.space, self.limits)
        return General(*self.real_problem, self.root)

    # Points.

    def completed(self, point: Complexes) -> Complexes:
        """The point that is checked and reported in place of this one.

        What is nearly real or whole is made so, lest a large coefficient turn the tolerance into a
        gain. A variable that only stands for a function of others gets that value.
        """
        nearest = np.where(self.space.kinds == Kind.COMPLEX, point, point.real)
        nearest[self.space.whole] = nearest[self.space.whole].round()
        close = np.abs(nearest - point) <= FEASIBILITY_TOLERANCE
        return self.space.completed(np.where(close, nearest, point))

    def cost_at(self, point: Complexes) -> float:
        return Evaluation(point).cost(self.cost, self.squares)

    def violation(self, point: Complexes) -> float:
        """The most by which the original constraints fail at a point."""
        return max(violation(self.constraints, point), self.violation_of_limits(point))

    def violation_of_limits(self, point: Complexes) -> float:
        """The same for the variables' own bounds, and for being real or whole."""
        space, box, is_complex = self.space, self.stated_limits, self.space.kinds == Kind.COMPLEX
        if not np.isfinite(point).all():
            return np.inf
        values, whole = np.where(is_complex, np.abs(point), point.real), point[space.whole].real
        excesses = [box.lower - values, values - box.upper, np.abs(point.imag[~is_complex])]
        # A modulus is rounded, which matters if it is large.
        excesses[:2] = (each + 2 * EPSILON * values * is_complex for each in excesses[:2])
        return float(np.concatenate([*excesses, np.abs(whole - np.round(whole))]).max(initial=0.0))

    def least_cost(self, bound: float) -> float:
        """What a bound for the whole root proves of the problem."""
        return bound

    def next_cost_below(self, cost: float) -> float:
        """A bound from which `least_cost` reaches a point's cost."""
        return cost

    # Phases.

    def references(self, box: Box) -> Ints:
        """Complex variables that may be taken as real and nonnegative, with no loss."""
        return self.space.of_kind(Kind.COMPLEX)[: int(self.phase_free)]

    def gauged(self, box: Box) -> Box:
        """The box with the phases of the references fixed."""
        numbers = self.references(box)
        return box.fixed(numbers + 2, 0.0).narrowed(numbers + 1, box.lower[numbers], np.inf)

    @cached_property
    def phase_free(self) -> bool:
        return is_phase_free([self.cost, self.squares, *map(entries, self.constraints)])

    def real_statement(self) -> tuple[Chart, Poly, Poly, list[Constraint]]:
        """The cost, the squares, and the constraints with the bounds, in real variables."""
        refusing_unbounded(self.space, self.limits)
        chart = Chart(self.space, self.gauged(self.root))
        stated = [*self.constraints, *bound_rows(self.space, chart.box, products=True)]
        rows = [each.mapped(chart) for each in stated if each.count]
        return chart, chart(self.cost), chart(self.squares), rows

    # Binaries.

    def implied(self, box: Box) -> Box | None:
        """The box with the limits that follow from its own. None if nothing in it is feasible.

        A feasible point may be lost only if one that costs no more is kept, or is kept elsewhere in
        the root box by a symmetry.
        """
        return self._propagator.narrowed(box)

    def separate(self, binaries: Floats) -> list[Constraint]:
        """Rows that hold at all feasible points, and that these values of the binaries violate."""
        return []

    def switched(self) -> tuple[Poly, Poly] | None:
        """For each binary that switches something, a row of what it switches; and the binaries."""
        return None

    def big_m_extras(self, box: Box, lower: Floats, upper: Floats) -> list[Constraint]:
        """Further rows for each switch, which follow from limits on its `switched` polynomials."""
        return []

    # Relaxations.

    def relaxation(self, box: Box, lifted: Iterable[int] = ()) -> Relaxation:
        """The first level on a box, and lifts at some sites."""
        return self.general.relaxation(box, lifted)

    @property
    def site_count(self) -> int:
        return len(self.general.sites)

    def cheap_relaxation(self, box: Box) -> Relaxation:
        """A weaker relaxation, for an early bound on a large problem."""
        return self.relaxation(box)

    def cuts(self, box: Box) -> list[Constraint]:
        """Rows that get stronger as the box shrinks, for a lift to use after tightening."""
        return bound_rows(self.space, box, products=True)

    # Real quantities.

    def probes(self, quantity: int, box: Box) -> list[Probe]:
        """How to tighten a quantity's limits."""
        x = variables(self.space, np.array(quantity))
        if self.space.kinds[quantity] == Kind.COMPLEX:
            return [
                Probe(quantity, 0, x.abs2(), box, _raised, box.lower[quantity] ** 2),
                Probe(quantity, 1, -x.abs2(), box, _lowered, -(box.upper[quantity] ** 2)),
            ]
        return linear_probes(quantity, x, box)


def linear_probes(quantity: int, value: Poly, box: Box) -> list[Probe]:
    return [
        Probe(quantity, 0, value, box, lambda least: (least, np.inf), box.lower[quantity]),
        Probe(quantity, 1, -value, box, lambda least: (-np.inf, -least), -box.upper[quantity]),
    ]


def _raised(least: float) -> tuple[float, float]:
    return math.sqrt(max(least, 0.0)) * (1 - LIMIT_MARGIN), math.inf


def _lowered(least: float) -> tuple[float, float]:
    return 0.0, math.sqrt(max(-least, 0.0)) * (1 + LIMIT_MARGIN)


def is_phase_free(polynomials: list[Poly]) -> bool:
    """Whether turning all complex variables by one phase changes none of these."""
    joined = concatenate(polynomials)
    return not joined.space.table.charges(joined.monomials()).any()


def _merged(constraints: list[Constraint]) -> list[Constraint]:
    """With all equalities in one array, and all inequalities in another."""
    merged = [each for each in constraints if each.shape > Shape.NONNEGATIVE]
    for shape, name in ((Shape.NONNEGATIVE, "inequalities"), (Shape.ZERO, "equalities")):
        bodies = [each.body for each in constraints if each.shape == shape]
        merged[:0] = [Constraint(shape, concatenate(bodies), name)] if bodies else []
    return merged
