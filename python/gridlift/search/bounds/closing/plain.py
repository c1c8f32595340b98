"""Closes what splitting on binaries leaves: lifts, tightening, and splits on real quantities."""

from dataclasses import dataclass, replace

import numpy as np

from gridlift.errors import TooLargeError
from gridlift.kernel.algebra.space import Box
from gridlift.kernel.arrays import Ints
from gridlift.kernel.proof.verdict import scale_of
from gridlift.lifting.tightening import LEAST_SHARE
from gridlift.search.bounds import schedule
from gridlift.search.bounds.nodes import Evaluator, Node
from gridlift.search.bounds.probing import Prober
from gridlift.search.points.trials import Trials
from gridlift.solvers import Relaxed
from gridlift.solvers.relaxed import expected_work


@dataclass
class Budget:
    """The work of a step that competes with splitting. It gets more while it pays."""

    paying_gain: float
    gain: float = 0.0
    work: float = 0.0

    def allows(self, work: float, total: float) -> bool:
        return (
            self.work + work
            <= (schedule.PAYING_SHARE if self.gain > self.paying_gain else schedule.TRIAL_SHARE)
            * total
        )

    def record(self, gain: float, work: float) -> None:
        self.gain += schedule.BUDGET_MEMORY * (gain - self.gain)
        self.work += work


class Closer:
    least_sites = schedule.NEW_SITES

    def __init__(self, evaluator: Evaluator, trials: Trials, prober: Prober) -> None:
        self.evaluator, self.trials, self.prober = evaluator, trials, prober
        self.ledger, self.rules = evaluator.ledger, evaluator.rules
        self.advice = evaluator.advice
        self._first_yields = {"lift": np.inf, "tighten": np.inf}
        """What each step has lately brought for its work, when first tried at a node."""
        self._inner = Budget(schedule.SLOW)
        self._stepping_lead = 0.0
        """How much more work splitting variables between their steps has had than the rest."""

    def advance(self, node: Node) -> tuple[str, list[Node] | None]:
        """Takes the step that has been paying best. Returns its name and the node's successors,
        or None for those if nothing is left to try."""
        relaxed = node.relaxed
        if relaxed is None:
            return "relax", _listed(self.evaluator.solved(node))
        start = self.advice.read_point(relaxed.moments, node.box)
        self.trials.solve_near(
            node.box, start, persist=self.ledger.best is None and not node.yields
        )
        if node.bound >= self.ledger.cutoff:
            return "local", [node]
        if (dial := self._dial_to_split(node, relaxed)) is not None:
            self._stepping_lead += 2 * relaxed.work
            return "split", self._split_at(node, relaxed, dial)
        return self._by_yield(node, relaxed)

    def _dial_to_split(self, node: Node, relaxed: Relaxed) -> int | None:
        """No cut brings a variable onto its steps. What a split gains shows only further down, so
        once tightening has been slow, these get as much work as the other steps take."""
        was_slow = node.reach > 0 or node.yields.get("tighten") == 0
        is_due = was_slow and self._stepping_lead <= 0
        return self.advice.off_step(relaxed.moments, node.box) if is_due else None

    def _by_yield(self, node: Node, relaxed: Relaxed) -> tuple[str, list[Node] | None]:
        """Splits only once both other steps have stalled."""
        yields = self._first_yields | node.yields
        step = max(yields, key=lambda name: yields[name])
        if yields[step] == 0:
            # In a smaller box, tightening may pay again.
            return "split", self._split(
                replace(node, yields=node.yields | {"tighten": schedule.FAINT}), relaxed
            )
        after, share, work = self._take(step, node, relaxed)
        self._stepping_lead -= work
        rate = -np.log(1 - min(share, schedule.MOST_COUNTED_SHARE)) / work if work else 0.0
        if step not in node.yields and work:
            known = self._first_yields[step]
            average = rate if known == np.inf else known + schedule.YIELD_MEMORY * (rate - known)
            self._first_yields[step] = max(average, schedule.FAINT)
        if after is None:
            return step, []
        widens = step == "tighten" and share < schedule.SLOW and self._can_widen(node, relaxed)
        after.reach += widens
        if share >= schedule.STALLED:
            # A gain of one kind can revive the other.
            after.yields = {name: max(old, schedule.FAINT) for name, old in after.yields.items()}
        after.yields[step] = (
            max(rate, schedule.FAINT) if share >= schedule.STALLED or widens else 0.0
        )
        return step, [after]

    def _take(self, step: str, node: Node, relaxed: Relaxed) -> tuple[Node | None, float, float]:
        """The node after a lift or a tightening, the share that closed, and its work."""
        after, work = self._lift(node, relaxed) if step == "lift" else self._tighten(node, relaxed)
        return after, self._share(node, after), work

    def _share(self, node: Node, after: Node | None) -> float:
        """How much of the node's distance to the cutoff a step has closed."""
        if after is None:
            return 1.0
        room = min(self.ledger.cutoff - node.bound, scale_of(node.bound))
        return min((after.bound - node.bound) / room, 1.0) if 0 < room < np.inf else 0.0

    def _can_widen(self, node: Node, relaxed: Relaxed) -> bool:
        loose = self.advice.loose_quantities(relaxed, node.box)
        return schedule.FIRST_QUANTITIES << node.reach < len(loose)

    def _lift(self, node: Node, relaxed: Relaxed) -> tuple[Node | None, float]:
        """Skips a lift that would not fit in the time or the memory that is left."""
        if not (fresh := self._fresh_sites(node, relaxed)):
            return node, 0.0
        lifted = replace(node, sites=node.sites.union(fresh))
        try:
            lifted.level = level = self.evaluator.level(node.box, lifted.sites)
            work = expected_work(level.relaxation, node.box, self.ledger.request)
            if work > self.ledger.deadline.remaining:
                return node, 0.0
            after = self.evaluator.child(lifted, node.region)
        except TooLargeError:
            return node, 0.0
        if after and self._share(node, after) < self._least_share_kept(fresh, work / relaxed.work):
            # Every later solve would pay for these sites. Their bound stands without them.
            after.sites, after.level, after.spent = node.sites, node.level, node.spent.union(fresh)
            after.relaxed = after.relaxed and relaxed
        return after, work

    def _fresh_sites(self, node: Node, relaxed: Relaxed) -> list[int]:
        tried, broad = node.sites | node.spent, self.advice.broad_site
        if broad is not None and broad not in tried:
            return [broad]
        sites = self._sites(node, relaxed).tolist()
        return [site for site in sites if site not in tried][
            : max(self.least_sites, len(node.sites) // 2)
        ]

    def _sites(self, node: Node, relaxed: Relaxed) -> Ints:
        return self.advice.sites(relaxed, node.box)

    def _least_share_kept(self, fresh: list[int], slowdown: float) -> float:
        return schedule.SLOW / 2 * min(slowdown - 1, 1)

    def _tighten(self, node: Node, relaxed: Relaxed) -> tuple[Node | None, float]:
        """Narrows the loosest quantities over the first level, under the cutoff."""
        evaluator, box = self.evaluator, node.box
        first = evaluator.level(box, frozenset(), node.level)
        # Solving a lifted node costs many probes, so it is not done for the sake of a few.
        worthwhile = int(relaxed.work / expected_work(first.relaxation, box, self.ledger.request))
        count = max(schedule.FIRST_QUANTITIES << node.reach, worthwhile)
        quantities = self.advice.loose_quantities(relaxed, box)[:count]
        region, work = self.prober.narrowed(node.region, first, quantities)
        return evaluator.child(node, region), work + (relaxed.work if region else 0.0)

    def tightening_is_due(self, node: Node) -> bool:
        """Whether to tighten a node that still has binaries to split on.

        That pays only where they are nearly whole, and it gets more of the work while it does pay.
        """
        if (
            node.binaries is None
            or np.minimum(node.binaries, 1 - node.binaries).sum() > schedule.NEARLY_WHOLE
        ):
            return False
        work = self.evaluator.work
        a_round = 2 * schedule.FIRST_QUANTITIES * work / max(self.evaluator.solves, 1)
        return node.tightens and work > 0 and self._inner.allows(a_round, work)

    def tighten_inner(self, node: Node) -> list[Node]:
        after, gain, work = self._take("tighten", node, self.evaluator.relax(node)[1])
        self._inner.record(gain, work)
        if after:
            after.tightens = gain > schedule.SLOW
        return _listed(after)

    def _wide(self, box: Box, quantities: Ints) -> Ints:
        """Those that can be narrowed further."""
        root = self.rules.root
        sizes = np.maximum(
            root.upper - root.lower, np.maximum(-box.lower, box.upper) * schedule.LEAST_RANGE_SHARE
        )
        wide = box.upper - box.lower > 2 * LEAST_SHARE * sizes
        wide[self.rules.space.integers] = (box.upper > box.lower)[self.rules.space.integers]
        return quantities[wide[quantities]]

    def _split(self, node: Node, relaxed: Relaxed) -> list[Node] | None:
        quantities = self._wide(node.box, self.advice.loose_quantities(relaxed, node.box))
        if not len(quantities):
            return None
        return self._split_at(node, relaxed, int(quantities[0]))

    def _split_at(self, node: Node, relaxed: Relaxed, quantity: int) -> list[Node]:
        low, high = node.box.lower[quantity], node.box.upper[quantity]
        value = self.advice.value_of(quantity, relaxed.moments)
        margin = schedule.SPLIT_MARGIN * (high - low)
        at = float(np.clip(np.nan_to_num(value), low + margin, high - margin))
        parts = self.ledger.journal.split(node.region, quantity, at)
        return _listed(*(self.evaluator.child(node, part) for part in parts))


def _listed(*nodes: Node | None) -> list[Node]:
    return [node for node in nodes if node]
