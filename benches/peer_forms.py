"""Our relaxations in the forms that suit SDPA and Ipopt best. Setting them up is not timed."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from gridlift._core import Deadline
from gridlift.jobs.relax import relax
from gridlift.jobs.solve import ledger_for
from gridlift.search.options import Options
from gridlift.search.points.trials import Trials
from gridlift.solvers.native import FIRST_SPARSE_RANK, factored
from gridlift.solvers.peers.nlp import Nlp


def with_room(a, c, scalars, room):
    """The export has c − Aᵀy in the cones, and each equality as two opposite rows. Those leave no
    interior, so each gets some room. Solving them for unknowns would fill the blocks in."""
    rows = np.column_stack([a[:, :scalars].T.toarray(), c[:scalars]])
    known = {(row + 0.0).tobytes() for row in rows}
    paired = np.flatnonzero([(0.0 - row).tobytes() in known for row in rows])
    return c + np.bincount(paired, room * np.abs(rows[paired]).max(axis=1), len(c))


def sdpa_solver(problem, buses, accuracy, **settings):
    """A function that returns SDPA's seconds and its value, which nothing certifies."""
    import sdpap

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "lift.dat-s"
        relax(problem, Options(), lift_buses=buses, solve=False, export=path)
        a, b, c, cones, free = sdpap.importsdpa(str(path))
    b, c = (sparse.csr_array(x).toarray().ravel() for x in (b, c))
    c, scale = with_room(sparse.csr_array(a), c, cones.l, accuracy / 1000), np.abs(b).max()
    data = a, *(sparse.csc_matrix(x[:, None]) for x in (b / scale, c))
    options = {"print": "no", "numThreads": 1, "lowerBound": -1e9, "upperBound": 1e9}
    options |= {"epsilonStar": accuracy, "epsilonDash": accuracy, "lambdaStar": 10.0} | settings

    def solve():
        _, _, _, times, info = sdpap.solve(*data, cones, free, dict(options))
        print(info)
        return times["sdpa"], abs(scale * info["primalObj"])

    return solve


def ipopt_factor(problem, seconds, **settings):
    """The seconds and the certified bound. On a sparse matrix the rows can be imposed, which suits
    Ipopt far better than the penalties that `solver="ipopt"` needs for lifts."""
    ledger = ledger_for(problem, Options(threads=1), Deadline(seconds))
    Trials(ledger).first()
    relaxation = ledger.rules.relaxation(ledger.rules.root)
    program = relaxation.assemble(ledger.rules.root, whole=True)
    factor = factored(relaxation, program, replace(ledger.request, start=ledger.point))
    start = factor.first_unknowns(FIRST_SPARSE_RANK, 0)
    nlp = Nlp(factor.smooth(FIRST_SPARSE_RANK), start, soft=False, deadline=ledger.deadline)
    started = time.perf_counter()
    found = nlp.solve({"tol": 1e-6, "mumps_pivot_order": 2} | settings)
    spent = time.perf_counter() - started
    print(found.iterations, found.converged)
    return spent, program.certify(factor.read(FIRST_SPARSE_RANK, found.x, found.multipliers)[1])
