"""What the engine asks of a problem, with answers that hold for any problem.

A family such as the grids overrides these with its own cuts, blocks, fixings and checks. Whatever a
method returns for a box must hold at every feasible point in that box.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gridlift.arrays import Complexes, Floats, Ints
from gridlift.errors import InputError
from gridlift.model.constraints import Constraint, Shape, block, bound_rows, entries, violation
from gridlift.model.polynomial import Poly, concatenate, constant, from_monomials, variables
from gridlift.model.relaxation import Relaxation
from gridlift.model.space import Box, Kind

if TYPE_CHECKING:
    from gridlift.model.problem import Problem

Moments = Callable[[Poly], Complexes]
"""A solved relaxation's map L. It gives NaN for a polynomial with a monomial that it lacks."""

FEASIBILITY_TOLERANCE = 1e-6
"""A point counts once the original constraints hold at it to this."""


@dataclass(frozen=True)
class Probe:
    """A polynomial to minimize on a box, and the limits on a quantity that its bound gives."""

    quantity: int
    objective: Poly
    box: Box
    limits: Callable[[float], tuple[float, float]]


@dataclass(frozen=True)
class Guide:
    """Scales that help a low-rank solver. None of it affects what is proved."""

    price: float
    """The size of a typical multiplier."""
    metric: tuple[Ints, Ints, Floats] | None = None
    """Pairs of basis entries that tend to move together, and how strongly."""


class Structure:
    def __init__(self, problem: Problem) -> None:
        self.space, self.cost, self.squares = problem.space, problem.cost, problem.squares
        self.constraints = list(problem.constraints.values())
        self.binaries = self.space.of_kind(Kind.BINARY)
        width = self.space.box.upper - self.space.box.lower
        unbounded = ~np.isfinite(width) & (self.space.kinds != Kind.PART)
        if unbounded.any():
            names = map(self.space.name, np.flatnonzero(unbounded)[:20].tolist())
            raise InputError(*(f"{name} needs finite bounds" for name in names))

    @cached_property
    def root(self) -> Box:
        """The box of the whole search."""
        return self.gauged(self.space.box)

    # Points.

    @property
    def baseline(self) -> Floats | None:
        """The binaries' present values, if the problem is about changing them."""
        return None

    def start(self) -> Complexes:
        """A point from which to solve locally."""
        # Off centre, because the centre of a symmetric problem is a saddle point.
        size = len(self.space.kinds)
        low, high = self.root.lower[:size], self.root.upper[:size]
        return self.space.completed((low + 0.55 * (high - low)).astype(np.complex128))

    def cost_at(self, point: Complexes) -> float:
        return self.local_problem(self.root).cost_at(point)

    def violation(self, point: Complexes) -> float:
        """The most by which the original constraints fail at a point."""
        values = point[self.binaries].real
        fuzziness = np.abs(values - np.round(values)).max(initial=0.0)
        return max(violation(self._stated, point), float(fuzziness))

    @cached_property
    def _stated(self) -> list[Constraint]:
        return [*self.constraints, *bound_rows(self.space, self.space.box)]

    def local_problem(self, box: Box) -> Relaxation:
        """The problem as a local solver takes it."""
        return self._local

    @cached_property
    def _local(self) -> Relaxation:
        return Relaxation(self.cost, self.squares, self._stated, self.squares[:0])

    def loose_problem(self, leeway: float) -> Relaxation:
        """The same for binaries in [0, 1]. `leeway` is how readily switched limits give way."""
        return self.local_problem(self.root)

    def references(self, box: Box) -> Ints:
        """Complex variables that may be taken as real and nonnegative, with no loss."""
        return self.space.of_kind(Kind.COMPLEX)[: int(self.phase_free)]

    def gauged(self, box: Box) -> Box:
        """The box with the phases of the references fixed."""
        numbers = self.references(box)
        return box.fixed(numbers + 2, 0.0).narrowed(numbers + 1, box.lower[numbers], np.inf)

    @cached_property
    def phase_free(self) -> bool:
        return is_phase_free([self.cost, self.squares, *(each.body for each in self.constraints)])

    def aligned(self, point: Complexes, box: Box) -> Complexes:
        """The point turned so that the references are real and nonnegative."""
        turned, numbers = point.copy(), self.space.of_kind(Kind.COMPLEX)
        turned[numbers] *= np.exp(-1j * np.angle(point[self.references(box)]).sum())
        return self.space.completed(turned)

    def first_moments(self, moments: Moments) -> Complexes:
        """The relaxation's value of each real variable and part, or its start where it has none."""
        numbers, point = self.space.of_kind(Kind.REAL, Kind.BINARY, Kind.PART), self._start.copy()
        means = moments(variables(self.space, numbers))
        point[numbers] = np.where(np.isfinite(means), means, point[numbers])
        return point

    @cached_property
    def _start(self) -> Complexes:
        return self.start()

    def read_point(self, moments: Moments, box: Box) -> Complexes:
        """The point that a solved relaxation suggests."""
        point, numbers = self.first_moments(moments), self.space.of_kind(Kind.COMPLEX)
        point[self.references(box) + 2] = 0.0
        point[numbers] = point[numbers + 1] + 1j * point[numbers + 2]
        return point

    # Binaries.

    def implied(self, box: Box) -> Box | None:
        """The box with the fixings that follow from its own. None if nothing in it is feasible."""
        return None if box.empty else box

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

    @cached_property
    def guide(self) -> Guide:
        _, monomials, coefficients = self.cost.terms()
        return Guide(float(np.abs(coefficients[monomials != 0]).max(initial=0.0)) or 1.0)

    def relaxation(self, box: Box, lifted: Iterable[int] = ()) -> Relaxation:
        """The first level on a box, and the second order at some sites.

        Here that is the real basis that states the problem, with each inequality localized as far
        as that basis reaches. A general problem has no sites.
        """
        space = self.space
        numbers = box.free(space.of_kind(Kind.REAL, Kind.BINARY, Kind.PART))
        linear = concatenate([constant(space, 1.0), variables(space, numbers)])
        rows = [*self.constraints, *bound_rows(space, box, products=True), *part_rows(self, box)]
        rows = [row.mapped(lambda poly: poly.in_parts(box)) for row in rows]
        cost, squares = self.cost.in_parts(box), self.squares.in_parts(box)
        wanted = np.unique(concatenate([cost, squares, *(row.body for row in rows)]).monomials())
        degree = int(space.table.degrees(wanted).max(initial=0))
        rows += _localized(rows, linear, degree + degree % 2)
        wanted = concatenate([cost, squares, *map(entries, rows)]).monomials()
        basis = np.append(linear.monomials(), space.expansion(linear.monomials(), wanted))
        return Relaxation(cost, squares, rows, from_monomials(space, basis), sparse=False)

    def cheap_relaxation(self, box: Box) -> Relaxation | None:
        """A weaker relaxation for an early bound, where the first level takes long."""
        return None

    def cuts(self, box: Box) -> list[Constraint]:
        """Rows that get stronger as the box shrinks, for a lift to use after tightening."""
        return bound_rows(self.space, box, products=True)

    def sites(self, moments: Moments, box: Box) -> Ints:
        """Where a second-order lift would help, best first."""
        return np.empty(0, dtype=np.int64)

    # Real quantities.

    def loose_quantities(self, moments: Moments, box: Box) -> Ints:
        """Places of the box whose narrowing would help, best first."""
        numbers = box.free(self.space.of_kind(Kind.REAL, Kind.PART))
        x = variables(self.space, numbers)
        width = (self.root.upper - self.root.lower)[numbers]
        variance = np.nan_to_num((moments(x * x) - moments(x) ** 2).real) / width**2
        share = (box.upper - box.lower)[numbers] / width
        return numbers[np.argsort(-(variance + 1e-3 * share**2), kind="stable")]

    def probes(self, quantity: int, box: Box) -> list[Probe]:
        """How to tighten a quantity's limits."""
        x = variables(self.space, np.array(quantity))
        return [
            Probe(quantity, x, box, lambda least: (least, np.inf)),
            Probe(quantity, -x, box, lambda least: (-np.inf, -least)),
        ]

    def value_of(self, quantity: int, moments: Moments) -> float:
        """A quantity's value in a solved relaxation, near which to split it."""
        return float(moments(variables(self.space, np.array(quantity))).real)


def is_phase_free(polynomials: list[Poly]) -> bool:
    """Whether turning all complex variables by one phase changes none of these."""
    joined = concatenate(polynomials)
    return not joined.space.table.charges(joined.monomials()).any()


def part_rows(structure: Structure, box: Box) -> list[Constraint]:
    """(x − lower)·(upper − x) ≥ 0 for each part of a complex variable that the box has narrowed."""
    parts, root = box.free(structure.space.of_kind(Kind.PART)), structure.space.box
    parts = parts[(box.lower[parts] > root.lower[parts]) | (box.upper[parts] < root.upper[parts])]
    x = variables(structure.space, parts)
    body = (x - box.lower[parts]) * (box.upper[parts] - x)
    return [Constraint(Shape.NONNEGATIVE, body, "part range")] if len(parts) else []


def _localized(rows: list[Constraint], linear: Poly, degree: int) -> list[Constraint]:
    """Each row times the variables, as far as that stays within the degree."""
    found = []
    for row in (row.flattened() for row in rows if row.shape <= Shape.NONNEGATIVE):
        owners, monomials, _ = row.body.terms()
        degrees = np.zeros(row.count, dtype=np.int64)
        np.maximum.at(degrees, owners, linear.space.table.degrees(monomials))
        if row.shape == Shape.ZERO:
            found.append(row[degrees < degree][:, None].times(linear[1:]))
        else:
            found.append(block(linear, row.body[degrees + 2 <= degree], row.name))
    return found
