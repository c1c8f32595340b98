"""What a solver is asked, and what it answers."""

from dataclasses import dataclass, field

import numpy as np

from gridlift._core import Centre, Deadline
from gridlift.errors import InputError
from gridlift.kernel.arrays import Complexes, Floats
from gridlift.solvers.guide import Guide
from gridlift.solvers.peers.presence import NO_IPOPT, has_ipopt

SOLVERS = ("auto", "lowrank", "conic", "ipopt", "clarabel")


@dataclass(frozen=True)
class Request:
    solver: str = "auto"
    rank: int | None = None
    """A fixed rank for the low-rank solvers. Without one it grows as needed."""
    seed: int = 0
    tolerance: float = 1e-7
    """Stop when cost and bound agree to this, relative."""
    cutoff: float = np.inf
    """Stop when the bound passes this."""
    cutoff_share: float = 0.0
    """Also stop when cost and bound agree to this share of their distance below the cutoff."""
    deadline: Deadline = field(default_factory=lambda: Deadline(np.inf))
    guide: Guide = field(default_factory=lambda: Guide(1.0))
    start: Complexes | None = None
    """A good point, for the low-rank solvers to start from."""
    centre: Centre | None = None
    """An iterate of a program with nearly the same rows, for the conic solver to start from."""
    falls_back: bool = False
    """Whether another solver takes over from one that fails."""
    threads: int = 1
    """For a large relaxation. Any number gives the same result."""

    def __post_init__(self) -> None:
        faults = []
        if self.solver not in SOLVERS:
            faults.append(f"solver: {self.solver!r} is not one of {', '.join(SOLVERS)}")
        if self.solver == "ipopt" and not has_ipopt():
            faults.append(f"solver: 'ipopt' cannot be used, as {NO_IPOPT}")
        if self.rank is not None and not (
            isinstance(self.rank, int | np.integer) and self.rank > 0
        ):
            faults.append(f"rank: must be a whole number from 1, not {self.rank!r}")
        if not (isinstance(self.seed, int | np.integer) and 0 <= self.seed < 2**63):
            faults.append(f"seed: must be a whole number from 0, not {self.seed!r}")
        if faults:
            raise InputError(*faults)


@dataclass(frozen=True)
class Suggestion:
    """A solver's answer. Nothing in it is trusted, least of all the status."""

    status: str
    moments: Floats
    multipliers: Floats
    iterations: int
    rank: int | None = None
    min_eigenvalue: float | None = None
    violation: float | None = None
    centre: Centre | None = None


def is_panic(error: BaseException) -> bool:
    """Each package in Rust has a class of its own for a panic, and none is an `Exception`."""
    return type(error).__name__ == "PanicException"
