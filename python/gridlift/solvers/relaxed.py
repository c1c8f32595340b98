"""Solves a relaxation with any solver, and certifies what comes back."""

from __future__ import annotations

import importlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gridlift import _core
from gridlift.arrays import Complexes, Floats, Ints
from gridlift.model.polynomial import Poly
from gridlift.model.relaxation import Relaxation, step_work
from gridlift.model.space import Box
from gridlift.solvers.interface import Request, Suggestion

Solver = Callable[[Relaxation, _core.Program, Request], Suggestion]
# Imported on first use, since SciPy, Clarabel and Ipopt take longer to load than a small solve.
_MODULES = {"conic": "native", "lowrank": "native", "ipopt": "ipopt", "clarabel": "clarabel"}
FACTORING = ("lowrank", "ipopt")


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
        return step_work(self.program) * (self.suggestion.iterations + 3)


def solver_named(name: str) -> Solver:
    solver: Solver = getattr(importlib.import_module(f"gridlift.solvers.{_MODULES[name]}"), name)
    return solver


def solve_relaxation(
    relaxation: Relaxation, box: Box, request: Request, cost: Poly | None = None
) -> Relaxed:
    """The bound comes from the multipliers alone, whatever the solver says of them."""
    name = request.solver
    if name == "auto":
        name = "lowrank" if request.rank else "conic"
    program = relaxation.assemble(box, whole=name in FACTORING, cost=cost)
    return solve_program(relaxation, program, replace(request, solver=name))


def solve_program(relaxation: Relaxation, program: _core.Program, request: Request) -> Relaxed:
    started = time.perf_counter()
    # With no unknown left, only constant rows remain, which no outside solver accepts.
    found = solver_named(request.solver if program.columns > 1 else "conic")(relaxation, program, request)
    bound = program.certify(found.multipliers)
    primal = np.inf if bound == np.inf else program.cost(found.moments)
    details = request.solver, found.status, found.rank, found.min_eigenvalue
    return Relaxed(primal, bound, *details, time.perf_counter() - started, found, program)
