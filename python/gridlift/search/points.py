"""Looks for good points: the baseline, a dive, roundings, flips, swaps and kicks."""

from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from gridlift.arrays import Complexes, Floats, Ints
from gridlift.model.space import Box
from gridlift.search.ledger import TIE, Ledger, scale_of
from gridlift.solvers import LocalSolution, solve_locally

# A dive fixes binaries within this of 0 or 1 all at once.
NEARLY_WHOLE = 0.02
# A dive takes a few local solves for each binary, and gives nothing until its end.
MOST_DIVE_WORK = 100.0
# How many flips are tried as partners for each undone change.
SWAP_PARTNERS = 6
# A kick flips up to this many binaries.
KICK_SIZE = 4
# The first solve has no near start, and everything else starts from it.
FIRST_ITERATIONS = 300
# What looking up a known or forbidden setting counts as, so that the search cannot spin on those.
LOOKUP_WORK = 2e-4


@dataclass(frozen=True, eq=False)
class Trial:
    """A setting of the binaries, and its cost: infinite if no feasible point was found."""

    values: Floats
    cost: float
    local: LocalSolution | None


Walk = Generator[None, None, Trial]
"""Yields after each local solve, so that the proof can have its turn."""


class PointFinder:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.structure = ledger, ledger.structure
        self.binaries = self.structure.binaries
        baseline = self.structure.baseline
        self.baseline = np.zeros(len(self.binaries)) if baseline is None else baseline
        self.suggestions: deque[Floats] = deque(maxlen=16)
        """Relaxed values of the binaries, to be rounded."""
        self.work = self.work_at_last_gain = self._solve_work = 0.0
        self._costs: dict[bytes, float] = {}
        self._random = np.random.default_rng(ledger.options.seed)
        self._start = self.structure.start()

    def solve(self, box: Box, start: Complexes, persist: bool = False) -> Trial:
        """A local solve on a box that fixes every binary. With `persist`, Ipopt backs it up."""
        structure, ledger = self.structure, self.ledger
        values, problem = box.lower[self.binaries], structure.local_problem(box)
        whole = structure.gauged(structure.root.fixed(self.binaries, values))
        start, before = structure.aligned(start, whole), ledger.cost
        solvers = (True,) if ledger.options.solver == "ipopt" else (False, True)[: 1 + persist]
        for use_ipopt in solvers:
            limit = {"iterations": FIRST_ITERATIONS} if persist else {}
            local = solve_locally(problem, whole, start, ledger.deadline, use_ipopt, **limit)
            self.work += local.work
            self._solve_work = self._solve_work or local.work
            cost = ledger.offer(local)
            # Ipopt's factorizations cannot be interrupted, so it starts only if it should finish.
            hopeless = local.seconds_by_ipopt > ledger.deadline.remaining
            if (cost < np.inf and local.converged) or hopeless:
                break
        if cost < before - 0.1 * ledger.options.gap * scale_of(cost):
            self.work_at_last_gain = self.work
        key = np.packbits(values > 0).tobytes()
        self._costs[key] = min(cost, self._costs.get(key, np.inf))
        return Trial(values, cost, local if cost < np.inf else None)

    def first(self) -> Trial:
        box = self._box(self.baseline)
        return (
            Trial(self.baseline, np.inf, None)
            if box is None
            else self.solve(box, self._start, True)
        )

    def steps(self, first: Trial) -> Iterator[None]:
        """Goes on for as long as it is asked to."""
        if self._solve_work * len(self.binaries) < MOST_DIVE_WORK:
            yield from self._improve((yield from self._dive(first)))
        yield from self._improve(first)
        while True:
            best = self._best()
            if self.suggestions and (best.local is None or self._random.random() < 0.7):
                trial = self._try(self.rounded(self.suggestions.pop()), best, np.inf)
                yield
                if trial.cost < best.cost or (trial.local and self._random.random() < 0.1):
                    yield from self._improve(trial)
            else:
                yield from self._improve((yield from self._kick(best)))

    def simplify(self) -> None:
        """Undoes each change from the baseline that saves nothing."""
        for k in np.flatnonzero(self._best().values != self.baseline).tolist():
            best = self._best()
            if (
                best.local
                and best.values[k] != self.baseline[k]
                and not self.ledger.deadline.expired
            ):
                self._try(_flipped(best.values, k), best, best.cost + TIE * scale_of(best.cost))

    def rounded(self, relaxed: Floats) -> Floats:
        """The nearest allowed setting that changing the baseline, surest binary first, leads to."""
        distance = np.abs(np.nan_to_num(relaxed) - self.baseline)
        values = np.where(distance > 0.5, 1 - self.baseline, self.baseline)
        if self._box(values) is not None:
            return values
        values = self.baseline
        for k in np.argsort(-distance, kind="stable")[: (distance > 0.5).sum()].tolist():
            values = _flipped(values, k) if self._box(_flipped(values, k)) else values
        return values

    def _box(self, values: Floats) -> Box | None:
        return self.structure.implied(self.structure.root.fixed(self.binaries, values))

    def _best(self) -> Trial:
        best = self.ledger.best
        if best is None:
            return Trial(self.baseline, np.inf, None)
        return Trial(best.local.point[self.binaries].real, best.cost, best.local)

    def _try(self, values: Floats, near: Trial, wanted: float) -> Trial:
        """Solves a setting from a nearby one, unless it is known to cost `wanted` or more."""
        self.work += LOOKUP_WORK
        known = self._costs.get(np.packbits(values > 0).tobytes(), -np.inf)
        box = self._box(values) if known < wanted else None
        if box is None:
            return Trial(values, np.inf, None)
        return self.solve(box, near.local.point if near.local else self._start)

    def _ranked(self, trial: Trial) -> Ints:
        """The binaries by the multipliers' estimate of what flipping each would save."""
        if trial.local is None:
            return self._random.permutation(len(self.binaries))
        slopes = trial.local.binary_slopes()[self.binaries]
        return np.argsort(slopes * (1 - 2 * trial.values), kind="stable")

    def _improve(self, trial: Trial) -> Walk:
        while True:
            trial = yield from self._flip(trial)
            swapped = yield from self._swap(trial)
            if swapped is trial:
                return trial
            trial = swapped

    def _flip(self, trial: Trial) -> Walk:
        """Takes each flip that pays, in passes, until a whole pass brings none."""
        untried, gained = np.ones(len(self.binaries), dtype=bool), False
        while untried.any():
            order = self._ranked(trial)
            for k in order[untried[order]].tolist():
                untried[k], wanted = False, _below(trial.cost)
                flipped = self._try(_flipped(trial.values, k), trial, wanted)
                yield
                if flipped.cost < wanted:
                    trial, gained = flipped, True
                    break
            if gained and not untried.any():
                untried[:], gained = True, False
        return trial

    def _swap(self, trial: Trial) -> Walk:
        """The first exchange of a changed binary for another that pays."""
        wanted = _below(trial.cost)
        for k in self._random.permutation(np.flatnonzero(trial.values != self.baseline)).tolist():
            undone = self._try(_flipped(trial.values, k), trial, np.inf)
            yield
            partners = self._ranked(undone)
            for other in partners[partners != k][:SWAP_PARTNERS].tolist():
                swapped = self._try(_flipped(undone.values, other), trial, wanted)
                yield
                if swapped.cost < wanted:
                    return swapped
        return trial

    def _kick(self, trial: Trial) -> Walk:
        """A few flips at random, half of them undoing changes, which may well cost more."""
        for _ in range(self._random.integers(2, KICK_SIZE + 1)):
            changed = np.flatnonzero(trial.values != self.baseline)
            undo = len(changed) and self._random.random() < 0.5
            k = int(self._random.choice(changed if undo else len(self.binaries)))
            kicked = self._try(_flipped(trial.values, k), trial, np.inf)
            trial = kicked if kicked.local or not trial.local else trial
            yield
        return trial

    def _dive(self, first: Trial) -> Walk:
        """Solves with the binaries in [0, 1], fixes the fuzziest the cheaper way, and repeats."""
        structure, problem = self.structure, self.structure.loose_problem()
        box = structure.implied(structure.root)
        point = first.local.point if first.local else self._start
        children = [box]
        while True:
            found: list[tuple[float, int, Box, Complexes]] = []
            for child in filter(None, children):
                local = solve_locally(
                    problem,
                    structure.gauged(child),
                    structure.aligned(point, child),
                    self.ledger.deadline,
                )
                self.work += local.work
                yield
                if local.converged:
                    found.append((problem.cost_at(local.point), len(found), child, local.point))
            if found:
                _, _, box, point = min(found)
            values = point[self.binaries].real
            fuzziness = np.minimum(values, 1 - values)
            if not found or box is None or fuzziness.max() < NEARLY_WHOLE:
                break
            fuzziest = self.binaries[np.argmax(fuzziness)]
            children = [structure.implied(box.fixed(fuzziest, side)) for side in (0.0, 1.0)]
        trial = self._try(self.rounded(values), first, np.inf)
        yield
        return trial


def _flipped(values: Floats, k: int) -> Floats:
    flipped = values.copy()
    flipped[k] = 1 - flipped[k]
    return flipped


def _below(cost: float) -> float:
    """What a cost must beat to count as lower."""
    return cost - 10 * TIE * scale_of(cost) if cost < np.inf else cost
