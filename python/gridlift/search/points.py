"""Looks for good points: the baseline, a dive, roundings, flips, swaps and kicks."""

from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from gridlift.arrays import Complexes, Floats, Ints
from gridlift.model.relaxation import Relaxation
from gridlift.model.space import Box
from gridlift.search.ledger import TIE, Ledger, scale_of
from gridlift.solvers import LocalSolution, solve_locally
from gridlift.solvers.local import NATIVE_ITERATIONS

# A dive fixes binaries within this of 0 or 1 all at once.
NEARLY_WHOLE = 0.02
# A dive takes a few local solves for each binary, and gives nothing until its end.
MOST_DIVE_WORK = 100.0
# The leeway of the first dive's loose problem, and the range of the later ones'.
FIRST_LEEWAY, LATER_LEEWAYS = 0.3, (0.5, 1.5)
# A later dive frees these shares of the changed and of the unchanged binaries.
FREED_SHARES = 0.1, 0.5
# Changes that save more than this share of the cost are all alike worth replacing.
NOTABLE_SAVING = 0.005
EVERY = slice(None)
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
        whole, before = structure.root.fixed(self.binaries, values), ledger.cost
        for local in self._attempts(problem, whole, structure.aligned(start, whole), persist):
            cost = ledger.offer(local)
            if cost < np.inf and local.converged:
                break
        if cost < before - 0.1 * ledger.options.gap * scale_of(cost):
            self.work_at_last_gain = self.work
        key = _key(values)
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
        dives = self._solve_work * len(self.binaries) < MOST_DIVE_WORK
        root = self.structure.root
        start = (yield from self._dive(first, root, FIRST_LEEWAY)) if dives else first
        yield from self._improve(start if start.local else first)
        while True:
            best, choice = self._best(), self._random.random()
            if self.suggestions and (best.local is None or choice < 0.3):
                trial = self._try(self.rounded(self.suggestions.pop()), best, np.inf)
                yield
            elif dives and choice < 0.9:
                trial = yield from self._replace_a_change(best)
            else:
                trial = yield from self._kick(best)
            if trial.local and trial.cost >= best.cost:
                # Flipping just where the two differ combines the best parts of both.
                trial = yield from self._flip(trial, np.flatnonzero(trial.values != best.values))
            if trial.cost < _below(best.cost):
                yield from self._improve(trial)

    def _replace_a_change(self, trial: Trial) -> Walk:
        """Undoes one change for good, and dives among random other binaries for what makes up for
        it. That finds the exchanges of one line for several that no flip or swap can."""
        random, changed = self._random, trial.values != self.baseline
        kept = random.random(len(changed)) > np.where(changed, *FREED_SHARES)
        # Only a change that saves much can be replaced by ones that save more.
        candidates = np.flatnonzero(changed)
        without = np.array(
            [self._costs.get(_key(_flipped(trial.values, k)), np.inf) for k in candidates]
        )
        savings = np.fmin(np.abs(without - trial.cost), NOTABLE_SAVING * scale_of(trial.cost))
        undone = candidates[np.argsort(-savings * random.random(len(savings)))[:1]]
        values = trial.values.copy()
        values[undone], kept[undone] = self.baseline[undone], True
        within = self.structure.root.fixed(self.binaries[kept], values[kept])
        found = yield from self._dive(trial, within, random.uniform(*LATER_LEEWAYS))
        if found.local is None:
            return found
        touched = np.flatnonzero(changed | (found.values != self.baseline))
        return (yield from self._flip(found, np.setdiff1d(touched, undone)))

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
        known = self._costs.get(_key(values), -np.inf)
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

    def _flip(self, trial: Trial, among: Ints | slice = EVERY) -> Walk:
        """Takes each flip that pays, in passes, until a whole pass brings none."""
        untried, gained = np.zeros(len(self.binaries), dtype=bool), False
        untried[among] = True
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
                untried[among], gained = True, False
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

    def _dive(self, first: Trial, within: Box, leeway: float) -> Walk:
        """Solves with the binaries in [0, 1], fixes the whole ones, and the fuzziest the cheaper
        way, and repeats."""
        structure, problem = self.structure, self.structure.loose_problem(leeway)
        point = first.local.point if first.local else self._start
        boxes, persist = [structure.implied(within)], within is structure.root
        while any(boxes):
            found = []
            for box in filter(None, boxes):
                found.append((*self._loose_solve(problem, box, point, persist), box))
                yield
            cost, best, box = min(found, key=lambda side: side[0])
            if cost == np.inf:
                break
            point, values, persist = best, best[self.binaries].real, False
            fuzziness = np.minimum(values, 1 - values)
            whole = fuzziness <= NEARLY_WHOLE
            if whole.all():
                break
            box = structure.implied(box.fixed(self.binaries[whole], values[whole].round())) or box
            fuzziest = self.binaries[np.argmax(fuzziness)]
            boxes = [structure.implied(box.fixed(fuzziest, side)) for side in (0.0, 1.0)]
        trial = self._try(self.rounded(point[self.binaries].real), first, np.inf)
        yield
        return trial

    def _loose_solve(
        self, problem: Relaxation, box: Box, start: Complexes, persist: bool
    ) -> tuple[float, Complexes]:
        """The cost, infinite if the solve fails, and the point."""
        start = self.structure.aligned(start, box)
        local = next(
            (each for each in self._attempts(problem, box, start, persist) if each.converged), None
        )
        return (problem.cost_at(local.point), local.point) if local else (np.inf, start)

    def _attempts(
        self, problem: Relaxation, box: Box, start: Complexes, persist: bool
    ) -> Iterator[LocalSolution]:
        """The native solver's answer and then, with `persist`, Ipopt's."""
        deadline, box = self.ledger.deadline, self.structure.gauged(box)
        loose = len(box.free(self.binaries)) > 0
        iterations = FIRST_ITERATIONS if persist else (1 + loose) * NATIVE_ITERATIONS
        only_ipopt = self.ledger.options.solver == "ipopt"
        for use_ipopt in (True,) if only_ipopt else (False, True)[: 1 + persist]:
            local = solve_locally(problem, box, start, deadline, use_ipopt, iterations)
            self.work += local.work
            self._solve_work = self._solve_work or local.work
            yield local
            # Ipopt's factorizations cannot be interrupted, so it starts only if it should finish.
            if local.seconds_by_ipopt > deadline.remaining:
                return


def _key(values: Floats) -> bytes:
    return np.packbits(values > 0).tobytes()


def _flipped(values: Floats, k: int) -> Floats:
    flipped = values.copy()
    flipped[k] = 1 - flipped[k]
    return flipped


def _below(cost: float) -> float:
    """What a cost must beat to count as lower."""
    return cost - 10 * TIE * scale_of(cost) if cost < np.inf else cost
