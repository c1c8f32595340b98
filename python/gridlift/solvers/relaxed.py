"""Solves a relaxation with any solver, and certifies what comes back."""

from __future__ import annotations

import importlib
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gridlift import _core
from gridlift.arrays import Complexes, Floats, Ints
from gridlift.errors import TooLargeError
from gridlift.model.constraints import Shape
from gridlift.model.polynomial import Poly
from gridlift.model.relaxation import Relaxation, block_work, step_work
from gridlift.model.space import Box
from gridlift.solvers.interface import Request, Suggestion
from gridlift.solvers.native import FIRST_DENSE_RANK

Solver = Callable[[Relaxation, _core.Program, Request], Suggestion]
# Imported on first use, since SciPy, Clarabel and Ipopt take longer to load than a small solve.
_MODULES = {"conic": "native", "lowrank": "native", "ipopt": "ipopt", "clarabel": "clarabel"}
FACTORING = ("lowrank", "ipopt")
# The estimated seconds of a conic step for each nonzero, above which the low-rank solver is faster.
LOW_RANK_WORK = 5e-6
# The seconds of a conic step beyond which even a slow low-rank solve is the better bet.
HOPELESS_WORK = 20.0
# Up to this many basis entries the conic solver wins, and it is not worth finding out.
SMALL_BASIS = 400
# For each cell of a dense corner: its triangle's values, indices and slots, and its factor.
BYTES_PER_ENTRY = 24
MEMORY = (
    os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else np.inf
)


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
    prepare: Callable[[Poly], Poly] = field(repr=False, default=lambda poly: poly)

    def moments(self, polynomial: Poly) -> Complexes:
        """L(p), or NaN where the relaxation lacks a monomial of p."""
        ready = self.prepare(polynomial)
        values = self.program.apply(ready.store, ready.flat, self.suggestion.moments)
        return values.reshape(ready.shape)

    def value(self, polynomial: Poly) -> Any:
        """L(p) as a number or an array, real if p is."""
        values = self.moments(polynomial)
        return (values.real if polynomial.is_real() else values)[()]

    def bounds_by_binary(self) -> tuple[Ints, Floats]:
        """The free binaries, and for each a certified bound where it is 0 and where it is 1."""
        binaries, bounds = self.program.bounds_by_binary(self.suggestion.multipliers, self.bound)
        return binaries, bounds.reshape(-1, 2)

    @property
    def work(self) -> float:
        return step_work(self.program) * (self.suggestion.iterations + 3) * (self.rank or 1)


def solver_named(name: str) -> Solver:
    solver: Solver = getattr(importlib.import_module(f"gridlift.solvers.{_MODULES[name]}"), name)
    return solver


def solve_relaxation(
    relaxation: Relaxation, box: Box, request: Request, cost: Poly | None = None
) -> Relaxed:
    """The bound comes from the multipliers alone, whatever the solver says of them."""
    name, program = chosen_program(relaxation, box, request, cost)
    return solve_program(relaxation, program, replace(request, solver=name))


def chosen_program(
    relaxation: Relaxation, box: Box, request: Request, cost: Poly | None = None
) -> tuple[str, _core.Program]:
    """The solver, and the program in the view that it needs."""
    name = "lowrank" if request.solver == "auto" and request.rank else request.solver
    if name == "auto" and relaxation.sparse and relaxation.basis.size > SMALL_BASIS:
        whole = relaxation.assemble(box, whole=True, cost=cost)
        if _favours_low_rank(whole):
            return "lowrank", whole
    name = "conic" if name == "auto" else name
    return name, relaxation.assemble(box, whole=name in FACTORING, cost=cost)


def _favours_low_rank(whole: _core.Program) -> bool:
    """A clique costs the conic solver the sixth power of its size, and the low-rank one the third.
    But further blocks, and cones that a binary can shrink to a point, slow the latter badly."""
    work = block_work(whole.clique_sizes() ** 2)
    in_matrix = whole.multiplier_count - whole.cones()[1].sum()
    awkward = (whole.cones()[0] >= Shape.BLOCK).any() or whole.columns > 2 * in_matrix
    return work > (HOPELESS_WORK if awkward else LOW_RANK_WORK * whole.nonzeros)


def _check_memory(relaxation: Relaxation, program: _core.Program, request: Request) -> None:
    """Refuses dense corners of the Newton matrix that would have the system kill the process."""
    shapes, sizes = program.cones()
    widths = sizes[shapes >= Shape.BLOCK].astype(float)
    if request.solver in FACTORING:
        widths = np.array([0.0 if relaxation.sparse else program.gram_order]) * (
            request.rank or FIRST_DENSE_RANK
        )
    needed = BYTES_PER_ENTRY * float(widths @ widths)
    if needed > MEMORY:
        raise TooLargeError(
            f"solving this relaxation by {request.solver} needs about {needed / 2**30:,.0f} GiB, "
            f"and the machine has {MEMORY / 2**30:,.0f}"
        )


def solve_program(relaxation: Relaxation, program: _core.Program, request: Request) -> Relaxed:
    started = time.perf_counter()
    _check_memory(relaxation, program, request)
    # With no unknown left, only constant rows remain, which no outside solver accepts.
    found = solver_named(request.solver if program.columns > 1 else "conic")(
        relaxation, program, request
    )
    bound = program.certify(found.multipliers)
    primal = np.inf if bound == np.inf else program.cost(found.moments)
    details = request.solver, found.status, found.rank, found.min_eigenvalue
    return Relaxed(primal, bound, *details, time.perf_counter() - started, found, program)
