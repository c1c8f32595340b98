"""Closes a node by whichever step promises to finish it soonest, with splits among the rivals.

That takes advice which ranks sites and quantities by the multipliers of the broad site's cuts. So
those cuts always stay, and each step takes a few from the top of the ranking.
"""

from dataclasses import replace

import numpy as np

from gridlift.kernel.arrays import Floats, Ints
from gridlift.kernel.proof.levels import Level
from gridlift.search.bounds import schedule
from gridlift.search.bounds.closing.blame import blame
from gridlift.search.bounds.closing.plain import Closer
from gridlift.search.bounds.nodes import Node
from gridlift.solvers import Relaxed
from gridlift.solvers.relaxed import expected_work


class RivalCloser(Closer):
    """A yield is the reciprocal of the work that a step would need to close the node."""

    least_sites = schedule.RANKED_SITES
    _local_work = 0.0

    def advance(self, node: Node) -> tuple[str, list[Node] | None]:
        spent = self._local_work > schedule.LOCAL_SHARE * self.evaluator.work
        if spent and node.relaxed:
            return self._by_yield(node, node.relaxed)
        before, found = self.trials.work, super().advance(node)
        self._local_work += self.trials.work - before
        return found

    def _by_yield(self, node: Node, relaxed: Relaxed) -> tuple[str, list[Node] | None]:
        if (broad := self.advice.broad_site) is not None and broad not in node.sites | node.spent:
            if (after := self._lift(node, relaxed)[0]) is node:
                node.spent |= {broad}
            return "lift", [after] if after else []
        untried = {
            "lift": np.inf,
            "tighten": np.inf,
            "split": _split_rate([schedule.FIRST_SPLIT_SHARE] * 2, relaxed),
        }
        yields = untried | node.yields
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
            if (own := _split_rate(shares, relaxed)) > rate or len(parts) < 2:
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

    def _least_share_kept(self, fresh: list[int], slowdown: float) -> float:
        stays = slowdown < schedule.CHEAP_LIFT or self.advice.broad_site in fresh
        return -np.inf if stays else super()._least_share_kept(fresh, slowdown)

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


def _split_rate(shares: list[float], relaxed: Relaxed) -> float:
    """The yield of a split whose open parts have closed these shares."""
    return 1 / ((2 + sum(map(_solves_below, shares))) * relaxed.work)


def _solves_below(share: float) -> float:
    """Splits that each close this share need a tree of depth 1/share. Where that is out of reach,
    the best bound in the time left is what counts, and a split is only so many times dearer."""
    depth = 1 / max(share, schedule.HOPE)
    return float(min(2**depth, schedule.SPLIT_HANDICAP * depth))
