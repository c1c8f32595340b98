"""Closes a node where its gap comes from: by lifts in bulk, priced probes, and last splits."""

from dataclasses import replace

import numpy as np

from gridlift.kernel.arrays import Floats, Ints
from gridlift.kernel.proof.levels import Level
from gridlift.search.bounds import schedule
from gridlift.search.bounds.closing.blame import blame
from gridlift.search.bounds.closing.rivalry import RivalCloser
from gridlift.search.bounds.nodes import Node
from gridlift.solvers import Relaxed
from gridlift.solvers.relaxed import expected_work


class SteeredCloser(RivalCloser):
    """It needs a point, against which the gap is shared out."""

    least_sites, handicap = schedule.BULK_SITES, schedule.LATE_SPLIT_HANDICAP

    def _untried(self, relaxed: Relaxed) -> dict[str, float]:
        split = self._split_rate([schedule.FIRST_SPLIT_SHARE] * 2, relaxed)
        return super()._untried(relaxed) | {"split": split}

    def _blame(self, relaxed: Relaxed) -> Floats | None:
        point = self.ledger.point
        return None if point is None else blame(relaxed, point)

    def _sites(self, node: Node, relaxed: Relaxed) -> Ints:
        return self.advice.blamed_sites(relaxed, node.box, self._blame(relaxed))

    def _ranked(self, node: Node, relaxed: Relaxed, hopes: dict[int, float]) -> Ints:
        scores = self.advice.blamed_quantities(relaxed, node.box, self._blame(relaxed))
        scores[list(hopes)] *= list(hopes.values())
        order = np.argsort(-scores, kind="stable")
        return self._wide(node.box, order[scores[order] > 0])

    def _tried_split(self, node: Node, relaxed: Relaxed, rival: float) -> list[Node] | None:
        """The best of a few. Its parts take the node's place only if they beat the other yields."""
        hopes, best, rate = dict(node.split_hopes), None, 0.0
        for quantity in self._ranked(node, relaxed, hopes)[: schedule.TRIED_SPLITS].tolist():
            parts = self._split_at(node, relaxed, quantity)
            shares = [self._share(node, part) for part in parts]
            hopes[quantity] = schedule.LEAST_HOPE + max(shares, default=1.0)
            if (own := self._split_rate(shares, relaxed)) > rate or len(parts) < 2:
                best, rate = parts, own
            if len(parts) < 2 or rate > rival or self.ledger.deadline.expired:
                break
        if best is None:
            node.yields = node.yields | {"split": 0.0}
            return [node] if rival else None
        if rate < rival and len(best) == 2:
            node.yields, node.split_hopes = node.yields | {"split": rate}, hopes
            return [node]
        for part in best:
            revived = {name: old or rate for name, old in part.yields.items()}
            part.yields, part.split_hopes = revived | {"split": rate}, _revived(hopes)
        return best

    def _probed_level(self, node: Node, relaxed: Relaxed) -> tuple[Level, Relaxed, int]:
        """The relaxation to probe over, its solution, and for how many quantities.

        Dear lifts are left out, unless they have closed so much that probes would be blind without.
        """
        evaluator, box, cutoff = self.evaluator, node.box, self.ledger.cutoff
        own = evaluator.level(box, node.sites, node.level)
        plain = evaluator.level(box, node.sites & {self.advice.broad_site}, own)
        work, least = (expected_work(x.relaxation, box, self.ledger.request) for x in (own, plain))
        count = schedule.RANKED_QUANTITIES
        if work > schedule.LIFTED_PROBES * least:
            around = evaluator.relax(node, plain)[1]
            if cutoff - around.bound < schedule.BLIND_PROBES * (cutoff - node.bound):
                return plain, around, max(count, int(relaxed.work / around.work))
            count = schedule.DEAR_QUANTITIES
        is_own = own.relaxation is relaxed.relaxation
        return own, relaxed if is_own else evaluator.relax(node, own)[1], count

    def _tighten(self, node: Node, relaxed: Relaxed) -> tuple[Node | None, float]:
        evaluator, box = self.evaluator, node.box
        level, around, count = self._probed_level(node, relaxed)
        work = 0.0 if around is relaxed else around.work
        # Probes bring nothing unless the node can be solved again after them.
        spare = self.ledger.deadline.remaining - schedule.SPARED_SOLVES * relaxed.seconds
        count = max(int(min(count, spare * evaluator.cores.share / (2 * around.seconds))), 1)
        if not len(quantities := self._ranked(node, relaxed, node.hopes)[:count]):
            return node, 0.0
        region, probing = self.prober.narrowed_around(node.region, level, quantities, around)
        if region is None:
            return None, work + probing
        before, after = ((x.upper - x.lower)[quantities] for x in (box, region.box))
        left = schedule.LEAST_HOPE + (1 - after / before) / 2
        hopes = _revived(node.hopes) | dict(zip(quantities.tolist(), left.tolist(), strict=True))
        return evaluator.child(replace(node, hopes=hopes), region), work + probing + relaxed.work


def _revived(hopes: dict[int, float]) -> dict[int, float]:
    return {k: hope * schedule.REVIVAL for k, hope in hopes.items() if hope * schedule.REVIVAL < 1}
