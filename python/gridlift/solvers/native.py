"""The two solvers of the Rust core."""

from dataclasses import replace

import numpy as np

from gridlift import _core
from gridlift.kernel.algebra.constraints import Shape
from gridlift.kernel.algebra.relaxation import Relaxation
from gridlift.solvers.interface import Request, Suggestion

# Each Newton step costs the cube of the rank, and a bound cannot be had from rank one.
FIRST_SPARSE_RANK = 3
# Factors of dense lifts have many spurious minima below about this rank.
FIRST_DENSE_RANK = 10
# The last digits cost a low-rank solver as much as all the others.
LOW_RANK_TOLERANCE = 2e-6


def conic(relaxation: Relaxation, program: _core.Program, request: Request) -> Suggestion:
    limits = request.tolerance, request.cutoff, request.cutoff_share, request.threads
    answer, centre = program.solve_conic(limits, request.centre, request.deadline)
    found = Suggestion(*answer, centre=centre)
    stuck = found.status == "stalled" and not found.iterations
    return _by_constant_rows(program, found) if stuck else found


def _by_constant_rows(program: _core.Program, stuck: Suggestion) -> Suggestion:
    """An equality with no unknown, as at a load that no line reaches, leaves the solver no step.
    But it is a proof by itself."""
    (values, columns, starts), (shapes, sizes) = program.rows(), program.cones()
    rows = np.flatnonzero((np.diff(starts) == 1) & (np.repeat(shapes, sizes) == Shape.ZERO))
    rows = rows[columns[starts[rows]] == 0]
    multipliers = np.zeros(program.multiplier_count)
    multipliers[rows] = -np.sign(values[starts[rows]])
    return replace(stuck, status="infeasible", multipliers=multipliers) if len(rows) else stuck


def factored(relaxation: Relaxation, program: _core.Program, request: Request) -> _core.Factored:
    """The program with X = U·Uᴴ, and all that is known of where to start."""
    problem = _core.Factored(program, request.guide.price)
    if request.guide.metric is not None:
        problem.set_metric(*request.guide.metric)
    if request.start is not None:
        problem.start_at(relaxation.basis.store, relaxation.basis.flat, request.start)
    return problem


def lowrank(relaxation: Relaxation, program: _core.Program, request: Request) -> Suggestion:
    first = FIRST_SPARSE_RANK if relaxation.sparse else FIRST_DENSE_RANK
    tolerance = max(request.tolerance, LOW_RANK_TOLERANCE)
    ranks = request.rank or first, request.rank is None
    settings = (
        *ranks,
        (tolerance, request.cutoff, request.cutoff_share),
        request.seed,
        request.threads,
    )
    problem = factored(relaxation, program, request)
    answer, rank, least, violation = problem.solve(settings, request.deadline)
    return Suggestion(*answer, rank, least, violation)
