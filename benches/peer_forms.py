"""Our relaxations in the forms that suit SDPA and Ipopt best. Setting them up is not timed."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridlift._core import Deadline
from gridlift.jobs.relax import relax
from gridlift.jobs.solve import ledger_for
from gridlift.kernel.algebra.constraints import Shape
from gridlift.search.options import Options
from gridlift.search.points.trials import Trials
from gridlift.solvers.native import FIRST_SPARSE_RANK, factored

# With these and a cost of size 1, SDPA's value is about as near the optimum as ours. Solving
# the equalities for unknowns fills its blocks in, and giving them room costs it digits.
SDPA = {"lambdaStar": 10.0, "epsilonStar": 5e-7, "epsilonDash": 1e-7}
# Slacks that start well inside their limits halve the time of Ipopt.
IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-7, "slack_bound_push": 1.0, "bound_push": 1.0}


def sdpa_solver(problem, buses):
    """A function that returns SDPA's seconds and its value, which nothing certifies."""
    import sdpap

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "lift.dat-s"
        relax(problem, Options(), lift_buses=buses, solve=False, export=path)
        a, b, *rest = sdpap.importsdpa(str(path))
    scale = abs(b).max()
    options = SDPA | {"print": "no", "numThreads": 1, "lowerBound": -1e9, "upperBound": 1e9}

    def solve():
        *_, info = sdpap.solve(a, b / scale, *rest, dict(options))
        return info["solveTime"], abs(scale * info["primalObj"])

    return solve


class ImposedRows:
    """Ipopt's callbacks for a factor with no further unknown. A cone is one inequality in the
    squares of its rows. `solver="ipopt"` penalizes rows, as lifts need."""

    def __init__(self, smooth, start, deadline):
        self.smooth, self.deadline, self.size = smooth, deadline, len(start)
        shapes, sizes = smooth.cones()
        kinds, owners = np.repeat(shapes, sizes), np.repeat(np.arange(len(sizes)), sizes)
        heads, values = np.diff(owners, prepend=-1) > 0, smooth.evaluate(start)[0][:-1]
        self.shapes, is_square = shapes[shapes != Shape.SQUARE], kinds == Shape.SQUARE
        # The function that each row goes into, with the cost last, and the weight of its square.
        self.owners = np.where(is_square, len(self.shapes), owners - is_square.sum())
        self.owners = np.append(self.owners, len(self.shapes))
        limits = np.maximum(values[heads][owners], 1.0)
        bends = np.where(kinds == Shape.CONE, np.where(heads, 1.0, -1.0) / limits, 1.0 * is_square)
        self.bends = np.append(bends, 0.0)
        _, (_, columns, starts) = smooth.evaluate(start)
        self.by_item = np.repeat(np.arange(len(self.bends)), np.diff(starts))
        self.slope_places = self._merged(self.owners[self.by_item], columns)
        bent = np.flatnonzero(self.bends)
        pairs = [
            starts[row] + np.array(np.tril_indices(starts[row + 1] - starts[row])) for row in bent
        ]
        self.pairs = np.hstack(pairs)
        i, j = np.hstack([smooth.hessian(start, self.bends)[:2], columns[self.pairs]])
        self.bend_places = self._merged(np.maximum(i, j), np.minimum(i, j))
        self.constrained = self.slope_places[0][0] < len(self.shapes)

    def _merged(self, i, j):
        keys, places = np.unique(i * self.size + j, return_inverse=True)
        return np.divmod(keys, self.size), places

    def _at(self, x):
        """Each row's term, the slope of that in the row, and the rows' own slopes."""
        values, (slopes, _, _) = self.smooth.evaluate(x)
        chain = np.where(self.bends, 2 * self.bends * values, 1.0)
        return np.where(self.bends, self.bends * values**2, values), chain, slopes

    def _slopes(self, x):
        _, chain, slopes = self._at(x)
        return np.bincount(self.slope_places[1], chain[self.by_item] * slopes)

    def objective(self, x):
        return np.bincount(self.owners, self._at(x)[0])[-1]

    def constraints(self, x):
        return np.bincount(self.owners, self._at(x)[0])[:-1]

    def gradient(self, x):
        own = ~self.constrained
        return np.bincount(self.slope_places[0][1][own], self._slopes(x)[own], self.size)

    def jacobianstructure(self):
        return tuple(side[self.constrained] for side in self.slope_places[0])

    def jacobian(self, x):
        return self._slopes(x)[self.constrained]

    def hessianstructure(self):
        return self.bend_places[0]

    def hessian(self, x, multipliers, cost_weight):
        weights, (_, chain, slopes) = np.append(multipliers, cost_weight)[self.owners], self._at(x)
        outer = (2 * weights * self.bends)[self.by_item[self.pairs[0]]] * slopes[self.pairs].prod(
            axis=0
        )
        terms = np.append(self.smooth.hessian(x, weights * chain)[2], outer)
        return np.bincount(self.bend_places[1], terms)

    def intermediate(self, *_):
        return not self.deadline.expired

    def row_multipliers(self, x, multipliers):
        return -(np.append(multipliers, 1.0)[self.owners] * self._at(x)[1])[:-1]


def ipopt_factor(problem, seconds):
    """The seconds and the certified bound, at the rank and from the start that our solver has."""
    import cyipopt

    ledger = ledger_for(problem, Options(threads=1), Deadline(seconds))
    Trials(ledger).first()
    relaxation = ledger.rules.relaxation(ledger.rules.root)
    program = relaxation.assemble(ledger.rules.root, whole=True)
    factor = factored(relaxation, program, replace(ledger.request, start=ledger.point))
    start = factor.first_unknowns(FIRST_SPARSE_RANK, 0)
    rows = ImposedRows(factor.smooth(FIRST_SPARSE_RANK), start, ledger.deadline)
    upper = np.where(rows.shapes == Shape.ZERO, 0.0, 1e20)
    solver = cyipopt.Problem(len(start), len(upper), rows, cl=0 * upper, cu=upper)
    for name, value in IPOPT.items():
        solver.add_option(name, value)
    started = time.perf_counter()
    x, found = solver.solve(start)
    spent, multipliers = time.perf_counter() - started, rows.row_multipliers(x, found["mult_g"])
    return spent, program.certify(factor.read(FIRST_SPARSE_RANK, x, multipliers)[1])
