"""Closes what splitting on binaries leaves: lifts, tightening, and splits on real quantities."""

from dataclasses import replace

import numpy as np

from gridlift.arrays import Ints
from gridlift.lifting.tightening import LEAST_SHARE, Mapper, narrowed, probe_bounds
from gridlift.model.relaxation import Relaxation, step_work
from gridlift.model.space import Box
from gridlift.search.ledger import scale_of
from gridlift.search.nodes import Evaluator, Node
from gridlift.search.trials import Trials
from gridlift.solvers import Relaxed

# A step has stalled if it closes less than the first share of the node's distance to the cutoff.
# Below the second it is slow: tightening then widens its choice, and a costly lift is undone.
STALLED, SLOW = 0.02, 0.2
# A lift takes this many new sites, or half as many as it has.
NEW_SITES = 2
# Tightening takes this many quantities at first.
FIRST_QUANTITIES = 12
# A split stays at least this share of the range away from its ends.
SPLIT_MARGIN = 0.25
# Interior-point steps that a lifted relaxation is expected to take.
USUAL_STEPS = 35
# The yield of a step that may be tried again, but only for want of anything better.
FAINT = 1e-9
# Above the leaves, nodes are tightened only if their binaries' distances from 0 or 1 sum to less
# than this, and with one of these shares of all the work.
NEARLY_WHOLE = 0.5
TRIAL_SHARE, PAYING_SHARE = 0.05, 0.7


class Closer:
    def __init__(self, evaluator: Evaluator, trials: Trials, mapper: Mapper) -> None:
        self.evaluator, self.trials, self.mapper = evaluator, trials, mapper
        self.ledger, self.structure = evaluator.ledger, evaluator.structure
        self._first_yields = {"lift": np.inf, "tighten": np.inf}
        """What each step has lately brought for its work, when first tried at a node."""
        self._inner_work = self._inner_gain = 0.0

    def advance(self, node: Node) -> tuple[str, list[Node] | None]:
        """Takes the step that has been paying best. Returns its name and the node's successors,
        or None for those if nothing is left to try."""
        relaxed = node.relaxed
        if relaxed is None:
            return "relax", [node] if self.evaluator.solved(node) else []
        start = self.structure.read_point(relaxed.moments, node.box)
        self.trials.solve(node.box, start, persist=self.ledger.best is None and not node.yields)
        if node.bound >= self.ledger.cutoff:
            return "local", [node]
        yields = self._first_yields | node.yields
        step = max(yields, key=lambda name: yields[name])
        if yields[step] == 0:
            return "split", self._split(node, relaxed)
        after, work = self._lift(node, relaxed) if step == "lift" else self._tighten(node, relaxed)
        share = self._share(node, after)
        rate = -np.log(1 - min(share, 0.95)) / work if work else 0.0
        if step not in node.yields and work:
            known = self._first_yields[step]
            average = rate if known == np.inf else 0.7 * known + 0.3 * rate
            self._first_yields[step] = max(average, FAINT)
        if after is None:
            return step, []
        widens = step == "tighten" and share < SLOW and self._can_widen(node, relaxed)
        after.reach += widens
        if share >= STALLED:
            # A gain of one kind can revive the other.
            after.yields = {name: max(old, FAINT) for name, old in after.yields.items()}
        after.yields[step] = max(rate, FAINT) if share >= STALLED or widens else 0.0
        return step, [after]

    def _share(self, node: Node, after: Node | None) -> float:
        """How much of the node's distance to the cutoff a step has closed."""
        if after is None:
            return 1.0
        room = min(self.ledger.cutoff - node.bound, scale_of(node.bound))
        return (after.bound - node.bound) / room if 0 < room < np.inf else 0.0

    def _can_widen(self, node: Node, relaxed: Relaxed) -> bool:
        loose = self.structure.loose_quantities(relaxed.moments, node.box)
        return FIRST_QUANTITIES << node.reach < len(loose)

    def _lift(self, node: Node, relaxed: Relaxed) -> tuple[Node | None, float]:
        lifted = node.level.lifted
        sites = self.structure.sites(relaxed.moments, node.box).tolist()
        fresh = [site for site in sites if site not in lifted | node.spent]
        fresh = fresh[: max(NEW_SITES, len(lifted) // 2)]
        if not fresh:
            return node, 0.0
        level = self.evaluator.level(node.box, lifted.union(fresh))
        work = USUAL_STEPS * step_work(level.with_rows([]).assemble(node.box))
        if work > self.ledger.deadline.remaining:
            return node, 0.0
        after = self.evaluator.child(node, node.box, level)
        if after and self._share(node, after) < SLOW / 2 * min(work / relaxed.work - 1, 1):
            # Every later solve would pay for these sites. Their bound stands without them.
            after.level, after.relaxed, after.spent = node.level, relaxed, node.spent.union(fresh)
        return after, work

    def _tighten(self, node: Node, relaxed: Relaxed) -> tuple[Node | None, float]:
        """Narrows the loosest quantities over the first level, under the cutoff."""
        evaluator, box = self.evaluator, node.box
        first = (evaluator.level(box) if node.level.lifted else node.level).with_rows([])
        # Solving a lifted node costs many probes, so it is not done for the sake of a few.
        worthwhile = int(relaxed.work / (USUAL_STEPS * step_work(first.assemble(box))))
        count = max(FIRST_QUANTITIES << node.reach, worthwhile)
        quantities = self.structure.loose_quantities(relaxed.moments, box)[:count]
        tightened, work = self.narrowed(first, box, quantities)
        if tightened is None:
            return None, work
        level = evaluator.level(tightened, node.level.lifted)
        return evaluator.child(node, tightened, level), work + relaxed.work

    def narrowed(
        self, relaxation: Relaxation, box: Box, quantities: Ints
    ) -> tuple[Box | None, float]:
        """The box with some quantities tightened under the cutoff, and the work that took."""
        structure, cutoff = self.structure, self.ledger.cutoff
        probes = [probe for k in quantities.tolist() for probe in structure.probes(k, box)]
        bounds, work = probe_bounds(
            relaxation.under_cost(cutoff), probes, self.ledger.request, self.mapper
        )
        self.evaluator.work += work
        self.evaluator.drop(cutoff)
        return structure.implied(narrowed(box, structure.root, probes, bounds)), work

    def tightening_is_due(self, node: Node) -> bool:
        """Whether to tighten a node that still has binaries to split on.

        That pays only where they are nearly whole, and it gets more of the work while it does pay.
        """
        if (
            node.binaries is None
            or np.minimum(node.binaries, 1 - node.binaries).sum() > NEARLY_WHOLE
        ):
            return False
        share = PAYING_SHARE if self._inner_gain > SLOW else TRIAL_SHARE
        work = self.evaluator.work
        a_round = 2 * FIRST_QUANTITIES * work / self.evaluator.solves
        return node.tightens and self._inner_work + a_round < share * work

    def tighten_inner(self, node: Node) -> list[Node]:
        relaxed = self.evaluator.relax(node)
        after, work = self._tighten(node, relaxed)
        gain = self._share(node, after)
        self._inner_work = self._inner_work + work
        self._inner_gain = 0.8 * self._inner_gain + 0.2 * gain
        if after:
            after.tightens = gain > SLOW
        return [after] if after else []

    def _splittable(self, node: Node, relaxed: Relaxed) -> Ints:
        box, root = node.box, self.structure.root
        quantities = self.structure.loose_quantities(relaxed.moments, box)
        wide = (box.upper - box.lower)[quantities] > 2 * LEAST_SHARE * (root.upper - root.lower)[
            quantities
        ]
        return quantities[wide]

    def _split(self, node: Node, relaxed: Relaxed) -> list[Node] | None:
        evaluator, box, quantities = self.evaluator, node.box, self._splittable(node, relaxed)
        if not len(quantities):
            return None
        quantity = int(quantities[0])
        low, high = box.lower[quantity], box.upper[quantity]
        value = self.structure.value_of(quantity, relaxed.moments)
        margin = SPLIT_MARGIN * (high - low)
        at = np.clip(np.nan_to_num(value), low + margin, high - margin)
        # In a smaller box, tightening may pay again.
        parent = replace(node, yields=node.yields | {"tighten": FAINT})
        parts = box.narrowed(quantity, low, at), box.narrowed(quantity, at, high)
        children = (
            evaluator.child(parent, part, evaluator.level(part, node.level.lifted))
            for part in parts
        )
        return [child for child in children if child]
