"""Probes that put a price on the cost in place of a limit.

If cost + t·x is at least b, then x ≥ (b − limit)/t wherever the cost is at most the limit. That
is one solve of the relaxation as it is, with no dense row, and to few digits. Its multipliers are
then rewritten as those of the ordinary probe, which is what the certifier and the verifier see.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridlift.kernel.algebra.relaxation import cost_unit
from gridlift.kernel.arrays import Complexes
from gridlift.kernel.general.rules import Probe
from gridlift.kernel.proof.duals import Dual
from gridlift.kernel.proof.levels import Level
from gridlift.kernel.proof.verdict import scale_of
from gridlift.solvers import Relaxed, Request, solve_relaxation

# The price is the best one if the cost rises as a square, and reaches the limit after this share of
# the way to the quantity's present limit.
EXPECTED_SHARE = 0.4
# A solve may leave this share of the distance from the bound to the limit.
ACCURACY = 0.15
# No probe can move a limit past the solution, so one within this share of the range is left out.
LEAST_WAY = 0.1


@dataclass(frozen=True)
class Priced:
    """How to solve one probe."""

    price: float
    solver: str
    tolerance: float
    start: Complexes


def priced(
    probes: list[Probe], around: Relaxed, limit: float, start: Complexes
) -> list[tuple[Probe, Priced]]:
    """Those of one quantity's probes that can gain, given the relaxation's own solution."""
    ways = [float(around.moments(probe.objective).real) - probe.known for probe in probes]
    room, least = limit - around.bound, max(LEAST_WAY * sum(ways), 0.0)
    tolerance = ACCURACY * room / scale_of(limit)
    return [
        (probe, Priced(2 * room / (EXPECTED_SHARE * way), around.solver, tolerance, start))
        for probe, way in zip(probes, ways, strict=True)
        if way > least and 0 < room < np.inf
    ]


def priced_dual(
    level: Level, limit: float, probe: Probe, terms: Priced, request: Request
) -> tuple[Dual | None, float]:
    """And the work that it took."""
    relaxation, limited, price = level.relaxation, level.under_cost(limit), terms.price
    if request.deadline.expired:
        return None, 0.0
    request = replace(
        request, solver=terms.solver, tolerance=terms.tolerance, start=terms.start, falls_back=False
    )
    cost = relaxation.cost + price * probe.objective
    found = solve_relaxation(relaxation, probe.box, request, cost=cost)

    pieces, *matrix = found.program.outline()
    squares, count = relaxation.squares.size, sum(map(len, limited.families.values()))
    own = len(pieces) - squares
    outline = np.append(pieces[squares:] - squares, count - 1), matrix[0], matrix[1], matrix[2]
    if (program := limited.reassemble(probe.box, outline, probe.objective)) is None:
        return None, found.work
    end = squares + int(found.program.cones()[1][squares:][:own].sum())
    slopes, rows, rest = np.split(found.certified, [squares, end])
    unit, spent = cost_unit(limit), slopes @ slopes / 4
    cone = [(unit**2 + spent) / 2, (unit**2 - spent) / 2, *(slopes * unit / 2)]
    multipliers = np.concatenate([rows, cone if squares else [unit**2], rest]) / price
    return Dual(limited, program, multipliers, program.certify(multipliers)), found.work
