"""Closes a node by whichever step promises to finish it soonest, with splits among the rivals.

That takes advice which ranks sites and quantities by the multipliers of the broad site's cuts. So
those cuts always stay, and each step takes a few from the top of the ranking.
"""

from dataclasses import replace

import numpy as np

from gridlift.search.bounds import schedule
from gridlift.search.bounds.closing.plain import Closer
from gridlift.search.bounds.nodes import Node
from gridlift.solvers import Relaxed
from gridlift.solvers.relaxed import expected_work


class RivalCloser(Closer):
    """A yield is the reciprocal of the work that a step would need to close the node."""

    handicap = schedule.SPLIT_HANDICAP
    _local_work = 0.0

    def advance(self, node: Node) -> tuple[str, list[Node] | None]:
        spent = self._local_work > schedule.LOCAL_SHARE * self.evaluator.work
        if spent and node.relaxed and self.ledger.best:
            return self._by_yield(node, node.relaxed)
        before, found = self.trials.work, super().advance(node)
        self._local_work += self.trials.work - before
        return found

    def _by_yield(self, node: Node, relaxed: Relaxed) -> tuple[str, list[Node] | None]:
        if (broad := self.advice.broad_site) is not None and broad not in node.sites | node.spent:
            if (after := self._lift(node, relaxed)[0]) is node:
                node.spent |= {broad}
            return "lift", [after] if after else []
        yields = self._untried(relaxed) | node.yields
        step = max(yields, key=lambda name: yields[name])
        if step == "split" or yields[step] == 0:
            return "split", self._tried_split(node, relaxed, max(yields["lift"], yields["tighten"]))
        after, share, work = self._take(step, node, relaxed)
        if after is None:
            return step, []
        # What is left is less, so each step would now close more of it.
        after.yields = {name: old * (1 + 2 * share) for name, old in node.yields.items()}
        remembered = schedule.YIELD_MEMORY * node.yields.get(step, 0.0)
        after.yields[step] = max((share + schedule.HOPE) / work, remembered) if work else 0.0
        return step, [after]

    def _untried(self, relaxed: Relaxed) -> dict[str, float]:
        return dict.fromkeys(("lift", "tighten", "split"), np.inf)

    def _split_rate(self, shares: list[float], relaxed: Relaxed) -> float:
        """The yield of a split whose open parts have closed these shares.

        Splits that each close a share need a tree of depth 1/share. Where that is out of reach, the
        best bound in the time left is what counts, and a split is only so many times dearer.
        """
        depths = (1 / max(share, schedule.HOPE) for share in shares)
        solves = 2 + sum(min(2**depth, self.handicap * depth) for depth in depths)
        return float(1 / (solves * relaxed.work))

    def _tried_split(self, node: Node, relaxed: Relaxed, rival: float) -> list[Node] | None:
        """The parts take the node's place only if they beat the best other yield."""
        parts = self._split(replace(node, idle=frozenset()), relaxed)
        if parts is None:
            node.yields = node.yields | {"split": 0.0}
            return [node] if rival else None
        rate = self._split_rate([self._share(node, part) for part in parts], relaxed)
        if rate < rival and len(parts) == 2:
            node.yields = node.yields | {"split": rate}
            return [node]
        for part in parts:
            revived = {name: old or rate for name, old in part.yields.items()}
            part.yields = revived | {"split": rate}
        return parts

    def _least_share_kept(self, fresh: list[int], slowdown: float) -> float:
        stays = slowdown < schedule.CHEAP_LIFT or self.advice.broad_site in fresh
        return -np.inf if stays else super()._least_share_kept(fresh, slowdown)

    def _tighten(self, node: Node, relaxed: Relaxed) -> tuple[Node | None, float]:
        evaluator, box, request = self.evaluator, node.box, self.ledger.request
        level = evaluator.level(box, frozenset(), node.level)
        broad = evaluator.level(box, node.sites & {self.advice.broad_site}, node.level)
        work, dearer = (expected_work(x.relaxation, box, request) for x in (level, broad))
        if dearer <= schedule.BROAD_PROBES * work:
            level, work = broad, dearer
        ranked = self.advice.loose_quantities(relaxed, box)
        count = max(schedule.RANKED_QUANTITIES, int(relaxed.work / work))
        if not len(quantities := ranked[~np.isin(ranked, list(node.idle))][:count]):
            return node, 0.0
        region, work = self.prober.narrowed(node.region, level, quantities)
        if region is None:
            return None, work
        before, after = ((x.upper - x.lower)[quantities] for x in (box, region.box))
        idle = node.idle.union(quantities[after >= schedule.IDLE_PROBE * before].tolist())
        return evaluator.child(replace(node, idle=idle), region), work + relaxed.work
