"""Closes what splitting on binaries leaves: lifts, tightening, and splits on real quantities."""

import os
from dataclasses import replace

import numpy as np

from gridlift.lifting.tightening import LEAST_SHARE, Mapper, narrowed, probe_bounds
from gridlift.model.relaxation import step_work
from gridlift.search.ledger import scale_of
from gridlift.search.nodes import Evaluator, Node
from gridlift.search.points import PointFinder
from gridlift.solvers import Relaxed

# A step has stalled if it closes less than this share of the node's distance to the cutoff.
STALLED = 0.03
# A lift takes this many new sites.
NEW_SITES = int(os.environ.get("NS", 2))
# Tightening takes this many quantities at first, and twice as many whenever it stalls.
FIRST_QUANTITIES = int(os.environ.get("FQ", 16))
# A split stays at least this share of the range away from its ends.
SPLIT_MARGIN = 0.25
# Interior-point steps that a lifted relaxation is expected to take.
USUAL_STEPS = 40


class Closer:
    def __init__(self, evaluator: Evaluator, points: PointFinder, mapper: Mapper) -> None:
        self.evaluator, self.points, self.mapper = evaluator, points, mapper
        self.ledger, self.structure = evaluator.ledger, evaluator.structure
        self._yields = {"lift": np.inf, "tighten": np.inf}
        """What each step has lately brought for its work, anywhere."""

    def advance(self, node: Node) -> tuple[str, list[Node] | None]:
        """Takes the step that has been paying best. Returns its name and the node's successors,
        or None for those if nothing is left to try."""
        if node.relaxed is None:
            return "relax", [node] if self.evaluator.solved(node) else []
        relaxed = node.relaxed
        start = self.structure.read_point(relaxed.moments, node.box)
        self.points.solve(node.box, start, persist=self.ledger.best is None and not node.yields)
        if node.bound >= self.ledger.cutoff:
            return "local", [node]
        yields = self._yields | node.yields
        step = max(yields, key=lambda name: yields[name])
        if yields[step] == 0:
            return "split", self._split(node, relaxed)
        before = node.bound
        after, work = self._lift(node, relaxed) if step == "lift" else self.tighten(node, relaxed)
        room = min(self.ledger.cutoff - before, scale_of(before))
        share = 1.0 if after is None else (after.bound - before) / room if 0 < room < np.inf else 0.0
        rate = -np.log(1 - min(share, 0.95)) / work if share > 0 and work else 0.0
        if os.environ.get("TRACE"): print(f"{self.ledger.deadline.elapsed:.1f} {step} share {share:.3f} work {work:.2f} gap {(self.ledger.cost - (after.bound if after else self.ledger.cutoff))/self.ledger.cost*100:.4f} lifted {len(node.level.lifted)} reach {node.reach}", after and after.relaxed and (after.relaxed.status, after.relaxed.suggestion.iterations, round(after.relaxed.seconds,2), f"{after.relaxed.primal/after.relaxed.bound-1:.1e}"))
        if not node.yields.get(step) and work:
            known = self._yields[step]
            self._yields[step] = max(rate if known == np.inf else 0.7 * known + 0.3 * rate, 1e-9)
        if after is None:
            return step, []
        stalled = share < STALLED
        if stalled and step == "tighten" and FIRST_QUANTITIES << after.reach < self._count(after):
            after.reach, stalled = after.reach + 1, False
        if not stalled:
            # A gain of one kind can revive the other.
            after.yields = {name: rate / 2 if old == 0 and share >= STALLED else old for name, old in after.yields.items()}
        after.yields[step] = 0.0 if stalled else max(rate, 1e-9)
        return step, [after]

    def _count(self, node: Node) -> int:
        return len(self.structure.loose_quantities(node.relaxed.moments, node.box)) if node.relaxed else 0

    def _lift(self, node: Node, relaxed: Relaxed) -> tuple[Node | None, float]:
        sites = self.structure.sites(relaxed.moments, node.box).tolist()
        fresh = [site for site in sites if site not in node.level.lifted]
        fresh = fresh[: max(NEW_SITES, len(node.level.lifted) // 2)]
        if not fresh:
            return node, 0.0
        level = self.evaluator.level(node.box, node.level.lifted.union(fresh))
        work = USUAL_STEPS * step_work(level.with_rows([]).assemble(node.box))
        if work > self.ledger.deadline.remaining:
            return node, 0.0
        return self.evaluator.child(node, node.box, level), work

    def tighten(self, node: Node, relaxed: Relaxed) -> tuple[Node | None, float]:
        """Narrows the loosest quantities over the first level, under the cutoff."""
        evaluator, structure, box = self.evaluator, self.structure, node.box
        quantities = structure.loose_quantities(relaxed.moments, box)[: FIRST_QUANTITIES << node.reach]
        probes = [probe for k in quantities.tolist() for probe in structure.probes(k, box)]
        first = evaluator.level(box) if node.level.lifted else node.level
        cutoff = self.ledger.cutoff
        limited = first.with_rows([]).under_cost(cutoff)
        bounds, work = probe_bounds(limited, probes, self.ledger.request, self.mapper)
        evaluator.work += work
        evaluator.drop(cutoff)
        implied = structure.implied(narrowed(box, structure.root, probes, bounds))
        if implied is None:
            return None, work
        return evaluator.child(node, implied, evaluator.level(implied, node.level.lifted)), work + relaxed.work

    def _split(self, node: Node, relaxed: Relaxed) -> list[Node] | None:
        structure, box = self.structure, node.box
        quantities = structure.loose_quantities(relaxed.moments, box)
        shares = (box.upper - box.lower)[quantities] / (structure.root.upper - structure.root.lower)[quantities]
        wide = quantities[shares > 2 * LEAST_SHARE]
        if not len(wide):
            return None
        quantity = int(wide[0])
        low, high = box.lower[quantity], box.upper[quantity]
        margin = SPLIT_MARGIN * (high - low)
        at = np.clip(np.nan_to_num(structure.value_of(quantity, relaxed.moments)), low + margin, high - margin)
        # Only the parts of a split can make tightening pay again.
        parent = replace(node, yields=node.yields | {"tighten": 1e-9}, reach=0)
        parts = box.narrowed(quantity, low, at), box.narrowed(quantity, at, high)
        children = (self.evaluator.child(parent, part, self.evaluator.level(part, node.level.lifted)) for part in parts)
        return [child for child in children if child]
