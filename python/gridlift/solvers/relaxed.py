"""Solves a relaxation with any solver, and certifies what comes back."""

from __future__ import annotations

import importlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from gridlift import _core
from gridlift.errors import InputError, TooLargeError
from gridlift.kernel.algebra.constraints import Shape
from gridlift.kernel.algebra.polynomial import Poly, as_poly
from gridlift.kernel.algebra.relaxation import Relaxation
from gridlift.kernel.algebra.space import Box
from gridlift.kernel.arrays import Complexes, Floats, Ints
from gridlift.kernel.memory import check_fits
from gridlift.kernel.proof.duals import Dual
from gridlift.solvers.interface import Request, Suggestion, is_panic
from gridlift.solvers.multipliers import named_multipliers
from gridlift.solvers.native import FIRST_DENSE_RANK, LOW_RANK_TOLERANCE
from gridlift.solvers.recovery import ORDERS, Setting, recovered

Solver = Callable[[Relaxation, _core.Program, Request], Suggestion]
# Imported on first use, since SciPy, Clarabel and Ipopt take longer to load than a small solve.
_MODULES = {
    "conic": "native",
    "lowrank": "native",
    "ipopt": "peers.ipopt",
    "clarabel": "peers.clarabel",
}
FACTORING = ("lowrank", "ipopt")
# The estimated seconds of a conic step for each nonzero, above which the low-rank solver is faster.
LOW_RANK_WORK = 1.5e-6
# The seconds of a conic step beyond which even a slow low-rank solve is the better bet.
HOPELESS_WORK = 20.0
# Up to this many basis entries the conic solver wins, unless its steps take more seconds than that.
SMALL_BASIS, QUICK_STEP = 400, 0.03
# The steps that a solve is expected to take. A low-rank step counts once for each column.
USUAL_STEPS, USUAL_LOW_RANK_STEPS = 35, 300
# For each cell of a dense corner: its triangle's values, indices and slots, and its factor.
BYTES_PER_ENTRY = 24
# For each nonzero of a program, a solver's copies and its share of the sparse factor.
BYTES_PER_NONZERO = 250
# An interior-point solve has failed if its cost and its bound are this far apart, relative.
FAILED_GAP = 0.01
# Recovered multipliers count if their bound is within this many tolerances of the factor's cost.
RECOVERED_SHORTFALL = 10.0
# Larger moments come from a solver that has diverged, and would overflow when points are read.
LARGEST_MOMENT = 1e100


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A solved relaxation."""

    primal: float
    """The relaxation's cost at the solver's moments. It proves nothing."""
    bound: float
    """Certified: no feasible point does better. Infinite if there is none, or nothing is proved."""
    solver: str
    status: str
    """The solver's own word, for information only."""
    rank: int | None
    min_eigenvalue: float | None
    """Of the slack matrix F, in units of cost, from a low-rank solver."""
    seconds: float
    suggestion: Suggestion = field(repr=False)
    program: _core.Program = field(repr=False)
    relaxation: Relaxation = field(repr=False)
    certified: Floats = field(repr=False)
    """The multipliers that give the bound: the solver's, or zeros if those do better."""

    def moments(self, polynomial: Poly) -> Complexes:
        """L(p), or NaN where the relaxation lacks a monomial of p."""
        ready = self.relaxation.charted(as_poly(self.relaxation.cost.space, polynomial))
        values = self.program.apply(ready.store, ready.flat, self.suggestion.moments)
        return values.reshape(ready.shape)

    def value(self, polynomial: Poly) -> Any:
        """L(p) as a number or an array, real if p is."""
        values = self.moments(polynomial)
        return (values.real if polynomial.is_real() else values)[()]

    @property
    def matrix(self) -> Any:
        """X, by the places of the basis."""
        basis = self.relaxation.basis
        return self.value(basis[:, None] * basis.conj())

    def multipliers(self, name: str) -> Floats:
        """Those of the constraints or cuts of a name, with a matrix for each block. If several
        arrays have the name, theirs are flattened and joined."""
        found = named_multipliers(self.relaxation, self.program, self.suggestion.multipliers, name)
        if not found:
            raise InputError(f"there is no constraint or cut named {name!r}")
        return found[0] if len(found) == 1 else np.concatenate(found, axis=None)

    def bounds_by_binary(self) -> tuple[Ints, Floats]:
        """The free binaries, and for each a certified bound where it is 0 and where it is 1."""
        binaries, bounds = self.program.bounds_by_binary(self.certified, self.bound)
        return binaries, bounds.reshape(-1, 2)

    @property
    def dual(self) -> Dual:
        return Dual(self.relaxation, self.program, self.certified, self.bound)

    @property
    def work(self) -> float:
        return self.program.step_work * (self.suggestion.iterations + 3) * (self.rank or 1)


def solver_named(name: str) -> Solver:
    solver: Solver = getattr(importlib.import_module(f"gridlift.solvers.{_MODULES[name]}"), name)
    return solver


def solve_relaxation(
    relaxation: Relaxation, box: Box, request: Request, cost: Poly | None = None
) -> Relaxed:
    """The bound comes from the multipliers alone, whatever the solver says of them."""
    name, program = chosen_program(relaxation, box, request, cost)
    first = _solved(relaxation, program, (box, cost), replace(request, solver=name))
    if not (request.falls_back and _has_failed(first, request)):
        return first
    request = replace(request, solver="clarabel" if name == "conic" else "conic")
    try:
        second = solve_program(
            relaxation, chosen_program(relaxation, box, request, cost)[1], request
        )
    except TooLargeError:
        return first
    return second if second.bound >= first.bound else first


def _solved(
    relaxation: Relaxation, program: _core.Program, setting: Setting, request: Request
) -> Relaxed:
    """On a small dense lift, recovering multipliers is quicker than growing the rank for them."""
    if request.solver != "lowrank" or relaxation.sparse or program.gram_order not in ORDERS:
        return solve_program(relaxation, program, request)
    found = solve_program(
        relaxation, program, replace(request, rank=request.rank or FIRST_DENSE_RANK)
    )
    found = _recovered(found, setting, request) if found.status == "stalled" else found
    grows = found.status == "stalled" and not request.rank
    return solve_program(relaxation, program, request) if grows else found


def _recovered(relaxed: Relaxed, setting: Setting, request: Request) -> Relaxed:
    """With multipliers from the factor's face, if those prove it optimal."""
    relaxation, program, started = relaxed.relaxation, relaxed.program, time.perf_counter()
    found = recovered(relaxation, program, relaxed.suggestion, setting, request)
    if found is None:
        return relaxed
    bound = program.certify(found.multipliers)
    allowed = RECOVERED_SHORTFALL * max(request.tolerance, LOW_RANK_TOLERANCE)
    if bound <= relaxed.bound or relaxed.primal - bound > allowed * max(abs(bound), 1.0):
        return relaxed
    return replace(
        relaxed,
        bound=bound,
        status=found.status,
        min_eigenvalue=found.min_eigenvalue,
        seconds=relaxed.seconds + time.perf_counter() - started,
        suggestion=found,
        certified=found.multipliers,
    )


def _has_failed(relaxed: Relaxed, request: Request) -> bool:
    if relaxed.bound >= request.cutoff or relaxed.status == "stopped" or request.deadline.expired:
        return False
    usable = np.isfinite(relaxed.suggestion.multipliers).all()
    if not (usable and np.isfinite(relaxed.primal - relaxed.bound)):
        return True
    # A low-rank solver that says it is short of the optimum has been asked for, and is believed.
    if relaxed.solver in FACTORING and relaxed.status == "stalled":
        return False
    room = max(request.cutoff - relaxed.bound, 0.0) if request.cutoff < np.inf else 0.0
    allowed = FAILED_GAP * max(abs(relaxed.bound), 1.0) + 2 * request.cutoff_share * room
    return abs(relaxed.primal - relaxed.bound) > allowed


def chosen_program(
    relaxation: Relaxation, box: Box, request: Request, cost: Poly | None = None
) -> tuple[str, _core.Program]:
    """The solver, and the program in the view that it needs."""
    if request.centre:
        like = request.centre.program
        return "conic", relaxation.assemble(box, cost=cost, threads=request.threads, like=like)
    name = "lowrank" if request.solver == "auto" and request.rank else request.solver
    assemble = cache(partial(relaxation.assemble, box, cost=cost, threads=request.threads))
    if name == "auto" and relaxation.sparse and relaxation.basis.size:
        # The cliques of a large matrix may not fit. A probe's cost limit is a dense row.
        small = relaxation.basis.size <= SMALL_BASIS
        quick = small and (cost is not None or assemble(whole=False).step_work < QUICK_STEP)
        name = "lowrank" if not quick and _favours_low_rank(assemble(whole=True)) else name
    name = "conic" if name == "auto" else name
    return name, assemble(whole=name in FACTORING)


def expected_work(relaxation: Relaxation, box: Box, request: Request) -> float:
    """About the seconds that a solve will take."""
    name, program = chosen_program(relaxation, box, request)
    return (USUAL_LOW_RANK_STEPS if name in FACTORING else USUAL_STEPS) * program.step_work


def _favours_low_rank(whole: _core.Program) -> bool:
    """A clique costs the conic solver the sixth power of its size, and the low-rank one the third.
    But further blocks, and cones that a binary can shrink to a point, slow the latter badly."""
    work = whole.clique_work()
    in_matrix = whole.multiplier_count - whole.cones()[1].sum()
    awkward = (whole.cones()[0] >= Shape.BLOCK).any() or whole.columns > 2 * in_matrix
    return work > (HOPELESS_WORK if awkward else LOW_RANK_WORK * whole.nonzeros)


def _check_memory(relaxation: Relaxation, program: _core.Program, request: Request) -> None:
    """Most of the memory goes into the dense corners of the Newton matrix."""
    shapes, sizes = program.cones()
    widths = sizes[shapes >= Shape.BLOCK].astype(float)
    if request.solver in FACTORING:
        widths = np.array([0.0 if relaxation.sparse else program.gram_order]) * (
            request.rank or FIRST_DENSE_RANK
        )
    # Clarabel makes Hermitian blocks real, and so doubles their cells.
    entries = float(widths @ widths) * (4 if request.solver == "clarabel" else 1)
    needed = BYTES_PER_ENTRY * entries + BYTES_PER_NONZERO * program.nonzeros
    check_fits(needed, f"solving this relaxation by {request.solver}")


def solve_program(relaxation: Relaxation, program: _core.Program, request: Request) -> Relaxed:
    started = time.perf_counter()
    _check_memory(relaxation, program, request)
    found = _suggestion(relaxation, program, request)
    bound = program.certify(found.multipliers)
    if found.status == "infeasible" and bound < np.inf:
        found = replace(found, status="unconfirmed")
    primal = np.inf if bound == np.inf else program.cost(found.moments)
    certified = found.multipliers
    # A solver that is stopped early can be far worse than the box alone.
    if bound < request.cutoff and not abs(primal - bound) <= FAILED_GAP * max(abs(primal), 1.0):
        zeros = np.zeros(program.multiplier_count)
        if (plain := program.certify(zeros)) > bound:
            bound, certified = plain, zeros
    details = request.solver, found.status, found.rank, found.min_eigenvalue
    seconds = time.perf_counter() - started
    return Relaxed(primal, bound, *details, seconds, found, program, relaxation, certified)


def _suggestion(relaxation: Relaxation, program: _core.Program, request: Request) -> Suggestion:
    """A solver that breaks down suggests NaN, and its status says why."""
    moments = np.full(program.columns, np.nan)
    multipliers = np.full(program.multiplier_count, np.nan)
    try:
        # With no unknown left, only constant rows remain, which no outside solver accepts.
        solver = solver_named(request.solver if program.columns > 1 else "conic")
        found = solver(relaxation, program, request)
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:
        # A panic's own words mean nothing to a user.
        why = "it broke down" if is_panic(error) else f"{type(error).__name__}: {error}"
        return Suggestion(f"failed: {why}", moments, multipliers, 0)
    if (found.moments.shape, found.multipliers.shape) != (moments.shape, multipliers.shape):
        return Suggestion("failed: its answer has the wrong size", moments, multipliers, 0)
    usable = found.moments[0] == 1 and np.abs(found.moments).max() < LARGEST_MOMENT
    return found if usable else replace(found, moments=moments)
