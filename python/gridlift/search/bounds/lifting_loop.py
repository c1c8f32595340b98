"""The paper's method: one real matrix that is lifted until it is tight, and never split."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridlift.errors import InputError
from gridlift.kernel.algebra.constraints import Constraint
from gridlift.kernel.algebra.evaluation import violation
from gridlift.kernel.algebra.polynomial import variables
from gridlift.kernel.algebra.relaxation import Size
from gridlift.kernel.algebra.space import Kind
from gridlift.kernel.arrays import Complexes, Floats
from gridlift.kernel.general.big_m import BigM
from gridlift.kernel.general.lift_cuts import CutMaker
from gridlift.kernel.proof.boxes import changes
from gridlift.kernel.proof.chunk import Step
from gridlift.kernel.proof.levels import Level, built, lift_recipe, source_rows
from gridlift.kernel.proof.verdict import scale_of
from gridlift.lifting import menu
from gridlift.lifting.lift import Lift
from gridlift.lifting.tightening import narrowed, probe_bounds, tightened_big_m
from gridlift.search.bounds import schedule
from gridlift.search.ledger import Ledger
from gridlift.search.points.trials import Trials
from gridlift.solvers import Relaxed
from gridlift.solvers.relaxed import FACTORING

Chooser = Callable[[Lift, Relaxed], Iterable[Constraint] | None]
"""Gives the next cuts, or None to leave the round to the built-in choice."""

# Beyond this, one dense solve takes minutes. `method="auto"` is the way to larger problems.
MAX_BASIS = 160
# A checked point meets a true cut to this share of its largest coefficient.
CUT_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Round:
    """One solve of the lift."""

    action: str
    basis: int
    cuts: int
    constraints: int
    """Rows and cones, with the links."""
    bound: float


def _check_size(basis: int) -> None:
    if basis > MAX_BASIS:
        raise InputError(
            f"method 'lift' takes a basis of at most {MAX_BASIS} monomials, and this problem needs "
            f"{basis} or more: use method 'auto'"
        )


class LiftingLoop:
    def __init__(self, ledger: Ledger, chooser: Chooser | None = None, whole: bool = False) -> None:
        """With `whole`, the basis has all of degree two and no cut is dropped, as in the paper."""
        self._whole = whole
        self.ledger, self.rules, self._chooser = ledger, ledger.rules, chooser
        self.advice = ledger.advice
        # Whoever chooses the cuts wants to see what those prove.
        ledger.rounds_up = chooser is None
        _check_size(len(self.rules.space.of_kind(Kind.REAL, Kind.BINARY, Kind.PART)))
        self.trials, self.lift = Trials(ledger), Lift(ledger.problem, 2 if whole else None)
        _check_size(len(self.lift.basis))
        self.rounds: list[Round] = []
        self.relaxed: Relaxed | None = None
        self._region = ledger.journal.root
        self.bases = list(self.lift.constraints)
        """What the menu's cuts multiply."""
        self._sources: list[Step] = []
        """The recipes of the bases beyond the problem's own."""
        self._lifted: list[int] = []
        self._used: set[tuple[int, int, int]] = set()
        self._cap = np.inf
        """The least cost limit that a cut was derived under. No bound can prove more."""
        self._gap_at_tightening = np.inf
        self._random = np.random.default_rng(ledger.options.seed)

    def run(self) -> None:
        ledger, lift = self.ledger, self.lift
        self.trials.first()
        self.add_big_m_cuts()
        action: str | None = "relax"
        idle = 0
        while (
            action
            and idle < schedule.PATIENCE
            and len(lift.basis) <= MAX_BASIS
            and not ledger.deadline.expired
        ):
            before = ledger.bound
            relaxed = self._solve(action)
            if ledger.closed or relaxed.bound == np.inf:
                return
            gap = min(ledger.cost - before, scale_of(before))
            gain = (
                (ledger.bound - before) / gap if 0 < gap < np.inf else float(ledger.bound > before)
            )
            idle = idle + 1 if gain < schedule.IDLE_ROUND else 0
            chosen = self._choose(relaxed)
            action = (
                self._strengthen(relaxed, gain < schedule.SLOW_ROUND, action)
                if chosen is None
                else chosen
            )

    def add_big_m_cuts(self) -> None:
        """Their limits are tightened over the first level's cones, under the best cost."""
        ledger, big_m, journal = self.ledger, BigM(self.rules), self.ledger.journal
        if not len(big_m.implied):
            return
        self._cap = cap = ledger.cost

        def bounds_under(least: Floats) -> list[float]:
            self._region = journal.limit_switched(self._region, least, cap)
            level = built(self.rules, self.rules.root, {"kind": "big-m", "least": least})
            record = partial(journal.probe, self._region, level, cap, switched=True)
            request = replace(ledger.request, solver="conic")
            return probe_bounds(level.under_cost(cap), big_m.probes(), request, record=record)[0]

        least = tightened_big_m(big_m, bounds_under)
        self._region = journal.limit_switched(self._region, least, cap)
        self._add_bases({"kind": "big-m", "least": least})

    def _choose(self, relaxed: Relaxed) -> str | None:
        """What the user's chooser did: "" if it has nothing more, and None if it passed."""
        lift, point = self.lift, self.ledger.point
        if self._chooser is None:
            return None
        before = len(lift.basis), list(lift.cuts)
        chosen = self._chooser(
            lift,
            replace(relaxed, primal=lift.sign * relaxed.primal, bound=lift.sign * relaxed.bound),
        )
        cuts = [chosen] if isinstance(chosen, Constraint) else list(chosen or ())
        lift.add(*cuts)
        own = [cut for cut in lift.cuts if cut.recipe is None]
        if own:
            self.ledger.warn(
                "the bound holds only if the chooser's cuts hold at every feasible point"
            )
        for cut in own:
            scale = max(1.0, *menu.coefficient_sizes(cut.flattened())) if cut.count else 1.0
            if (
                point is not None
                and violation([cut], self.advice.aligned(point, lift.box)) > CUT_TOLERANCE * scale
            ):
                raise InputError(f"the chooser's {cut.name!r} cuts off a feasible point")
        changed = before != (len(lift.basis), lift.cuts)
        return "chosen" if changed else None if chosen is None else ""

    def _level(self) -> Level:
        return Level(
            self.lift.relaxation(),
            self._region.box,
            lift_recipe(self.lift.basis, self.lift.cuts, self._sources),
        )

    def _solve(self, action: str) -> Relaxed:
        ledger, lift = self.ledger, self.lift
        gap = (ledger.cost - ledger.bound) / scale_of(ledger.cost) if ledger.best else np.inf
        least, most = schedule.COUNTED_GAPS
        tolerance = schedule.LOOSE_SHARE * max(min(gap, most), ledger.options.gap, least)
        self.relaxed = relaxed = lift.solve_for(
            replace(ledger.request, tolerance=tolerance, start=ledger.point)
        )
        ledger.note_solver(relaxed)
        ledger.journal.bound(self._region, self._level(), relaxed.dual)
        ledger.constraints = Size.of(relaxed.program).constraints + len(lift.links())
        cuts = sum(each.count for each in lift.cuts)
        self.rounds.append(Round(action, len(lift.basis), cuts, ledger.constraints, relaxed.bound))
        if relaxed.bound < np.inf:
            point = self.point_of(relaxed)
            self._solve_from(point)
            if relaxed.bound < ledger.cutoff and self.advice.splits_readily:
                for _ in range(schedule.DRAWS):
                    self._solve_from(self._drawn(relaxed, point))
        step = action if action in ("relax", "tighten") else "lift"
        ledger.raise_bound(min(relaxed.bound, self._cap), step)
        return relaxed

    def _solve_from(self, point: Complexes) -> None:
        binaries = self.rules.binaries
        box = self.rules.root.fixed(binaries, self.trials.rounded(point[binaries].real))
        self.trials.solve(box, point, persist=self.ledger.best is None)

    def _drawn(self, relaxed: Relaxed, mean: Complexes) -> Complexes:
        """A point with the spread that X has. The mean of several minimizers is none of them."""
        numbers, root = self.lift.space.of_kind(Kind.REAL, Kind.BINARY), self.rules.root
        offsets = variables(self.lift.space, numbers) - mean[numbers].real
        values, vectors = np.linalg.eigh(np.nan_to_num(relaxed.value(offsets[:, None] * offsets)))
        step = vectors @ (np.sqrt(np.abs(values)) * self._random.choice([-1, 1], len(values)))
        point = mean.copy()
        point[numbers] = np.clip(
            mean[numbers].real + step, root.lower[numbers], root.upper[numbers]
        )
        return point

    def point_of(self, relaxed: Relaxed) -> Complexes:
        """The point in X. Complex variables come from the leading eigenvector of their submatrix,
        because their first moments stay loose even when the lift is tight."""
        space, point = self.lift.space, self.advice.first_moments(relaxed.moments)
        numbers = space.of_kind(Kind.COMPLEX)
        z = variables(space, numbers)
        if len(numbers) and self.rules.phase_free:
            values, vectors = np.linalg.eigh(np.nan_to_num(relaxed.moments(z[:, None] * z.conj())))
            point[numbers] = np.sqrt(abs(values[-1])) * vectors[:, -1]
        else:
            point = space.joined(point)
        return self.advice.aligned(point, self.rules.root)

    def _strengthen(self, relaxed: Relaxed, slow: bool, last: str) -> str | None:
        """Chooses the next cuts, and names the choice. None if there is nothing left to choose."""
        lift = self.lift
        cuts = [menu.violated(each, relaxed) for each in menu.menu(lift, self.bases, self._lifted)]
        cuts = [each for each in cuts if each.count]
        if not (slow or self._whole):
            # Dropping only after real progress keeps the loop from going round in circles.
            lift.cuts = menu.active_cuts(lift, relaxed)
        lift.cuts += cuts
        values = np.nan_to_num(relaxed.value(variables(lift.space, self.rules.binaries)))
        separated = self.rules.separate(values)
        if separated:
            self._add_bases({"kind": "separated", "values": values})
        if separated or (cuts and not (slow and last == "cuts")):
            return "cuts"
        return self._enlarge(relaxed, np.minimum(values, 1 - values)) or ("cuts" if cuts else None)

    def _enlarge(self, relaxed: Relaxed, fuzziness: Floats) -> str | None:
        """Once the menu has little left: lift by a binary, tighten, or lift by variables."""
        ledger, binaries = self.ledger, self.rules.binaries
        fresh = np.where(np.isin(binaries, self._lifted), -1.0, fuzziness)
        if fresh.max(initial=0.0) > schedule.LIFT_NEARLY_WHOLE:
            return self._multiply_basis(int(binaries[np.argmax(fresh)]))
        gap = ledger.cost - ledger.bound
        pays, self._gap_at_tightening = (
            gap < schedule.TIGHTENING_PAYS * self._gap_at_tightening,
            np.inf,
        )
        if pays and self._tighten():
            self._gap_at_tightening = gap
            return "tighten"
        if fresh.max(initial=-1.0) > -1 and fuzziness.max() > schedule.LIFT_WHOLE:
            return self._multiply_basis(int(binaries[np.argmax(fresh)]))
        cuts = menu.variable_cuts(self.lift, relaxed, self._used, relaxed.solver not in FACTORING)
        self._add(cuts)
        return "variables" if cuts else None

    def _add_bases(self, source: Step) -> None:
        known, chart = len(self.bases), self.lift.chart
        self._sources.append(source)
        self.bases += [
            row.mapped(chart) for row in source_rows(self.rules, self._region.box, source)
        ]
        maker, counts = CutMaker(chart, self.bases), [base.count for base in self.bases]
        plain = np.empty((1, 0), dtype=np.int64)
        self._add([maker.cuts(k, np.arange(counts[k]), plain) for k in range(known, len(counts))])

    def _add(self, cuts: list[Constraint]) -> None:
        self.lift.add(*cuts)
        # The menu goes on to use whatever X holds, so the basis must not shrink again.
        self.lift.grow([])

    def _multiply_basis(self, binary: int) -> str:
        self._lifted.append(binary)
        self.lift.grow(self.lift.basis * variables(self.lift.space, np.array(binary)))
        return "binary"

    def _tighten(self) -> bool:
        """Narrows the continuous variables under the best cost, and adds the cuts that gives."""
        ledger, rules, region = self.ledger, self.rules, self._region
        numbers = region.box.free(rules.space.of_kind(Kind.REAL, Kind.COMPLEX)).tolist()
        probes = [probe for k in numbers for probe in rules.probes(k, region.box)]
        self._cap, level = min(self._cap, ledger.cost), self._level()
        guide = replace(ledger.request.guide, metric=None)
        request = replace(ledger.request, start=ledger.point, guide=guide)
        record = partial(ledger.journal.probe, region, level, self._cap)
        bounds, _ = probe_bounds(level.under_cost(self._cap), probes, request, record=record)
        box = narrowed(region.box, rules.root, probes, bounds)
        tightened = (
            ledger.journal.narrow(region, box, self._cap) if probes and not box.empty else None
        )
        if tightened is None:
            return False
        self._region = tightened
        self._add_bases({"kind": "tightened", "box": changes(tightened.box, rules.root)})
        return True
