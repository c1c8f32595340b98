"""One interface to four solvers of relaxations, and to local solves. Solvers only suggest."""

from gridlift.solvers.interface import SOLVERS, Request
from gridlift.solvers.local import LocalSolution, solve_locally
from gridlift.solvers.relaxed import Relaxed, solve_relaxation

__all__ = ["SOLVERS", "LocalSolution", "Relaxed", "Request", "solve_locally", "solve_relaxation"]
