"""The paper's method: one real matrix that is lifted until it is tight, and never split."""

from dataclasses import dataclass, replace

import numpy as np

from gridlift.arrays import Complexes, Floats
from gridlift.errors import InputError
from gridlift.lifting import menu
from gridlift.lifting.big_m import big_m_cuts
from gridlift.lifting.lift import Lift
from gridlift.lifting.tightening import narrowed, probe_bounds
from gridlift.model.constraints import Constraint
from gridlift.model.polynomial import variables
from gridlift.model.relaxation import Size
from gridlift.model.space import Kind
from gridlift.search.ledger import Ledger, scale_of
from gridlift.search.trials import Trials
from gridlift.solvers import Relaxed

# A round is slow if it closes less than this share of the gap, and then the basis grows.
SLOW_ROUND = 0.1
# The loop gives up after so many rounds in a row that each close less than this share.
PATIENCE, IDLE_ROUND = 8, 0.01
# Tightening is repeated at once only if it left less than this share of the gap.
TIGHTENING_PAYS = 0.7
# A binary within this of 0 or 1 is whole. Within that, tightening comes before doubling the basis.
WHOLE, NEARLY_WHOLE = 1e-3, 0.05
# Early rounds only have to show which cuts are violated, and are solved to this share of the gap.
LOOSE_SHARE = 0.01
# Beyond this, one dense solve takes minutes. `method="auto"` is the way to larger problems.
MAX_BASIS = 160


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
    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.structure = ledger, ledger.structure
        _check_size(len(self.structure.space.of_kind(Kind.REAL, Kind.BINARY, Kind.PART)))
        self.trials, self.lift = Trials(ledger), Lift(ledger.problem)
        _check_size(len(self.lift.basis))
        self.rounds: list[Round] = []
        self.relaxed: Relaxed | None = None
        self._box = self.structure.root
        self._bases = list(self.lift.constraints)
        """What the menu's cuts multiply."""
        self._lifted: list[int] = []
        self._used: set[tuple[int, int]] = set()
        self._cap = np.inf
        """The least cost limit that a cut was derived under. No bound can prove more."""
        self._gap_at_tightening = np.inf

    def run(self) -> None:
        ledger, lift = self.ledger, self.lift
        self.trials.first()
        self._cap = ledger.cost
        self._add_bases(
            big_m_cuts(self.structure, self._cap, replace(ledger.request, solver="conic"))
        )
        action: str | None = "relax"
        idle = 0
        while (
            action
            and idle < PATIENCE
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
            idle = idle + 1 if gain < IDLE_ROUND else 0
            action = self._strengthen(relaxed, slow=gain < SLOW_ROUND, last=action)

    def _solve(self, action: str) -> Relaxed:
        ledger, lift = self.ledger, self.lift
        gap = (ledger.cost - ledger.bound) / scale_of(ledger.cost) if ledger.best else np.inf
        tolerance = LOOSE_SHARE * max(min(gap, 0.1), ledger.options.gap, 1e-7)
        self.relaxed = relaxed = lift.solve_for(
            replace(ledger.request, tolerance=tolerance, start=ledger.point)
        )
        ledger.constraints = Size.of(relaxed.program).constraints + len(lift.links())
        cuts = sum(each.count for each in lift.cuts)
        self.rounds.append(Round(action, len(lift.basis), cuts, ledger.constraints, relaxed.bound))
        if relaxed.bound < np.inf:
            point = self.point_of(relaxed)
            values = self.trials.rounded(point[self.structure.binaries].real)
            self.trials.solve(
                self.structure.root.fixed(self.structure.binaries, values),
                point,
                persist=ledger.best is None,
            )
        step = action if action in ("relax", "tighten") else "lift"
        ledger.raise_bound(min(relaxed.bound, self._cap), step)
        return relaxed

    def point_of(self, relaxed: Relaxed) -> Complexes:
        """The point in X. Complex variables come from the leading eigenvector of their submatrix,
        because their first moments stay loose even when the lift is tight."""
        space, point = self.lift.space, self.structure.first_moments(relaxed.moments)
        numbers = space.of_kind(Kind.COMPLEX)
        z = variables(space, numbers)
        if len(numbers) and self.structure.phase_free:
            values, vectors = np.linalg.eigh(np.nan_to_num(relaxed.moments(z[:, None] * z.conj())))
            point[numbers] = np.sqrt(abs(values[-1])) * vectors[:, -1]
        else:
            point[numbers] = point[numbers + 1] + 1j * point[numbers + 2]
        return self.structure.aligned(point, self.structure.root)

    def _strengthen(self, relaxed: Relaxed, slow: bool, last: str) -> str | None:
        """Chooses the next cuts, and names the choice. None if there is nothing left to choose."""
        lift = self.lift
        cuts = [menu.violated(each, relaxed) for each in menu.menu(lift, self._bases, self._lifted)]
        cuts = [each for each in cuts if each.count]
        if not slow:
            # Dropping only after real progress keeps the loop from going round in circles.
            lift.cuts = menu.active_cuts(lift, relaxed)
        lift.cuts += cuts
        values = np.nan_to_num(relaxed.value(variables(lift.space, self.structure.binaries)))
        separated = self.structure.separate(values)
        self._add_bases(separated)
        if separated or (cuts and not (slow and last == "cuts")):
            return "cuts"
        return self._enlarge(relaxed, np.minimum(values, 1 - values)) or ("cuts" if cuts else None)

    def _enlarge(self, relaxed: Relaxed, fuzziness: Floats) -> str | None:
        """Once the menu has little left: lift by a binary, tighten, or lift by variables."""
        ledger, binaries = self.ledger, self.structure.binaries
        fresh = np.where(np.isin(binaries, self._lifted), -1.0, fuzziness)
        if fresh.max(initial=0.0) > NEARLY_WHOLE:
            return self._multiply_basis(int(binaries[np.argmax(fresh)]))
        gap = ledger.cost - ledger.bound
        pays, self._gap_at_tightening = gap < TIGHTENING_PAYS * self._gap_at_tightening, np.inf
        if pays and self._tighten():
            self._gap_at_tightening = gap
            return "tighten"
        if fresh.max(initial=-1.0) > -1 and fuzziness.max() > WHOLE:
            return self._multiply_basis(int(binaries[np.argmax(fresh)]))
        cuts = menu.variable_cuts(self.lift, relaxed, self._used)
        self._add(cuts)
        return "variables" if cuts else None

    def _add_bases(self, constraints: list[Constraint]) -> None:
        known = len(self.lift.cuts)
        self._add([each.flattened() for each in constraints if each.count])
        self._bases += self.lift.cuts[known:]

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
        ledger, lift, structure = self.ledger, self.lift, self.structure
        numbers = self._box.free(lift.space.of_kind(Kind.REAL, Kind.COMPLEX)).tolist()
        probes = [probe for k in numbers for probe in structure.probes(k, self._box)]
        probes = [
            replace(probe, objective=lift.real_form(probe.objective), box=lift.box)
            for probe in probes
        ]
        self._cap = min(self._cap, ledger.cost)
        request = replace(
            ledger.request, start=ledger.point, guide=replace(structure.guide, metric=None)
        )
        bounds, _ = probe_bounds(lift.relaxation().under_cost(self._cap), probes, request)
        box = narrowed(self._box, structure.root, probes, bounds)
        if box.empty or not probes:
            return False
        self._box = box
        self._add_bases(structure.cuts(box))
        return True
