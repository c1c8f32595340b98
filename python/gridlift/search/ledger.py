"""The best checked point and the best certified bound, which all workers share."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridlift._core import Deadline
from gridlift.arrays import Complexes
from gridlift.model.problem import Problem
from gridlift.model.structure import FEASIBILITY_TOLERANCE, Structure
from gridlift.search.options import Options
from gridlift.search.result import Progress, Result
from gridlift.solvers import LocalSolution, Request

# Costs this close, relative, count as equal: local solves do not tell them apart.
TIE = 3e-8
# A bound this far above a checked point, relative, is more than the point's tolerance explains.
CONTRADICTION = 1e-5
# Parts of the search are dropped a little inside the wanted gap, so that a tie cannot reopen it.
GAP_SHARE = 0.99
# The history skips a rise of the bound by less than this share of the gap.
NOTABLE_RISE = 0.01


@dataclass(frozen=True)
class Incumbent:
    cost: float
    violation: float
    changes: int
    """How many binaries differ from the baseline."""
    local: LocalSolution


def scale_of(cost: float) -> float:
    return max(abs(cost), 1.0)


class Ledger:
    """Costs here are minimized. The problem's own sense comes back only in what is reported."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        deadline: Deadline,
        report: Callable[[Progress], None] | None = None,
    ) -> None:
        self.problem, self.options, self.deadline, self._report = problem, options, deadline, report
        self.structure: Structure = problem.structure()
        self.request = Request(
            options.solver,
            options.rank,
            options.seed,
            deadline=deadline,
            guide=self.structure.guide,
        )
        self.best: Incumbent | None = None
        self.baseline_cost: float | None = None
        self.bound = -np.inf
        self.constraints: int | None = None
        self._history: list[Progress] = []
        self._noted_bound, self._last_step = -np.inf, "relax"
        self._lock = threading.RLock()

    @property
    def cost(self) -> float:
        return np.inf if self.best is None else self.best.cost

    @property
    def cutoff(self) -> float:
        """What is proved to cost more than this needs no further look."""
        cost = self.cost
        return cost - GAP_SHARE * self.options.gap * scale_of(cost) if cost < np.inf else cost

    @property
    def closed(self) -> bool:
        return self.bound >= self.cutoff

    @property
    def point(self) -> Complexes | None:
        return None if self.best is None else self.best.local.point

    def offer(self, local: LocalSolution) -> float:
        """Keeps a point that is the best so far. Returns its cost: infinite if it is infeasible."""
        structure = self.structure
        violation = structure.violation(local.point)
        cost = structure.cost_at(local.point) if violation <= FEASIBILITY_TOLERANCE else np.nan
        if not np.isfinite(cost):
            return np.inf
        baseline, values = structure.baseline, local.point[structure.binaries].real
        changes = 0 if baseline is None else int((values != baseline).sum())
        with self._lock:
            if baseline is not None and not changes:
                self.baseline_cost = min(
                    cost, np.inf if self.baseline_cost is None else self.baseline_cost
                )
            # Among equally cheap points, the one that changes less wins.
            edge = 0 if self.best is None else np.sign(self.best.changes - changes)
            if cost < self.cost + (TIE if edge > 0 else -TIE) * scale_of(cost):
                self.best = Incumbent(cost, violation, changes, local)
                self._note("local")
        return cost

    def raise_bound(self, bound: float, step: str) -> None:
        """`bound` must be certified, and hold for the whole problem."""
        with self._lock:
            if bound > self.bound:
                self.bound, self._last_step = bound, step
                gap = min(self.cost - bound, scale_of(bound))
                if bound < np.inf and bound - self._noted_bound >= NOTABLE_RISE * gap:
                    self._note(step)

    def _signed(self, cost: float) -> float | None:
        return self.problem.sign * float(cost) if np.isfinite(cost) else None

    def _note(self, step: str) -> None:
        self._noted_bound = self.bound
        costs = self._signed(self.cost), self._signed(min(self.bound, self.cost))
        self._history.append(Progress(self.deadline.elapsed, step, *costs, self.constraints))
        if self._report:
            self._report(self._history[-1])

    def result(self, out_of_memory: bool = False) -> Result:
        if self._noted_bound < self.bound < np.inf:
            self._note(self._last_step)
        best, bound, gap, warnings = self.best, self.bound, None, []
        if best and bound > -np.inf:
            gap = (best.cost - bound) / scale_of(best.cost)
            if gap < -CONTRADICTION:
                warnings.append(
                    f"the bound {bound:.8g} contradicts a point of cost {best.cost:.8g}, so no "
                    "bound is given; the problem may be barely infeasible"
                )
                bound, gap = -np.inf, None
            else:
                bound, gap = min(bound, best.cost), max(float(gap), 0.0)
        if gap is not None and gap <= self.options.gap:
            status, stopped = "optimal", "gap"
        elif bound == np.inf:
            status = stopped = "infeasible"
        else:
            status = "feasible" if best else "unknown"
            reasons = {
                "interrupt": self.deadline.cancelled,
                "memory": out_of_memory,
                "time": self.deadline.expired,
            }
            stopped = next((name for name, holds in reasons.items() if holds), "stalled")
        return Result(
            status=status,
            stopped=stopped,
            seconds=self.deadline.elapsed,
            objective=self._signed(self.cost),
            bound=self._signed(bound),
            gap=gap,
            max_violation=best.violation if best else None,
            history=tuple(self._history),
            warnings=tuple(warnings),
            problem=self.problem,
            point=self.point,
        )
