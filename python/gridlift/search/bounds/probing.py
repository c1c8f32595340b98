"""Tightens a region under the cutoff, with its probes on this machine's cores or elsewhere."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gridlift.kernel.arrays import Ints
from gridlift.kernel.general.rules import Probe
from gridlift.kernel.proof.journal import Region
from gridlift.kernel.proof.levels import Level
from gridlift.lifting.priced_probes import Priced, priced, priced_dual
from gridlift.lifting.tightening import Mapper, lowered, narrowed, probe_bounds
from gridlift.search.bounds.nodes import Evaluator
from gridlift.solvers import Relaxed


class Prober:
    def __init__(self, evaluator: Evaluator, mapper: Mapper) -> None:
        self.evaluator, self.ledger, self.mapper = evaluator, evaluator.ledger, mapper

    def narrowed(
        self, region: Region, level: Level, quantities: Ints
    ) -> tuple[Region | None, float]:
        """The region with some quantities tightened, and the work that took."""
        rules = self.ledger.rules
        probes = [probe for k in quantities.tolist() for probe in rules.probes(k, region.box)]
        return self.narrowed_by(region, level, probes)

    def narrowed_around(
        self, region: Region, level: Level, quantities: Ints, around: Relaxed
    ) -> tuple[Region | None, float]:
        """The same by priced probes, given the level's own solution."""
        ledger, point = self.ledger, self.ledger.point
        if point is None:
            return self.narrowed(region, level, quantities)
        by_quantity = (ledger.rules.probes(k, region.box) for k in quantities.tolist())
        pairs = [pair for own in by_quantity for pair in priced(own, around, ledger.cutoff, point)]
        return self.narrowed_by(region, level, [x for x, _ in pairs], [x for _, x in pairs])

    def narrowed_by(
        self, region: Region, level: Level, probes: list[Probe], prices: Sequence[Priced] = ()
    ) -> tuple[Region | None, float]:
        rules, cutoff = self.ledger.rules, self.ledger.cutoff
        bounds, work = self.bounds(region, level, cutoff, probes, prices)
        self.evaluator.work += work
        self.evaluator.drop(cutoff)
        box = narrowed(region.box, rules.root, probes, bounds)
        return self.ledger.journal.narrow(region, box, cutoff), work

    def bounds(
        self,
        region: Region,
        level: Level,
        limit: float,
        probes: list[Probe],
        prices: Sequence[Priced],
    ) -> tuple[list[float], float]:
        """There is a price for each probe, or for none."""
        record = partial(self.ledger.journal.probe, region, level, limit)
        request, limited = replace(self.ledger.request, threads=1), level.under_cost(limit)
        if not prices:
            return probe_bounds(limited, probes, request, self.mapper, record)

        def solve(pair: tuple[Probe, Priced]) -> tuple[float, float]:
            dual, work = priced_dual(level, limit, *pair, request)
            if dual is None or not dual.bound > -np.inf:
                return -np.inf, work
            record(pair[0], dual)
            return lowered(dual.bound), work

        results = list(self.mapper(solve, zip(probes, prices, strict=True)))
        return [bound for bound, _ in results], sum(work for _, work in results)
