"""The search on a Dask cluster. This process keeps the open nodes and the proof.

A piece changes nothing until its answer arrives, so it can be run again when a worker dies.
"""

import itertools
import pickle
import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridlift.kernel.general.polynomial_rules import PolynomialRules
from gridlift.kernel.general.rules import Probe
from gridlift.kernel.proof.journal import Region
from gridlift.kernel.proof.levels import Level
from gridlift.lifting.priced_probes import Priced
from gridlift.search.bounds.nodes import Node
from gridlift.search.bounds.probing import Prober
from gridlift.search.ledger import Ledger
from gridlift.search.running import pieces, schedule
from gridlift.search.running.tree import Tree
from gridlift.search.running.workers import Task, Workers


class Cluster:
    """Submits pieces. One that is lost gives no answer, and the search takes it back."""

    def __init__(self, ledger: Ledger, client: Any) -> None:
        self._ledger, self._name = ledger, secrets.token_hex(8)
        self.workers = Workers(client, ledger.warn)
        self._seeds = itertools.count()
        self._problem: Any = None

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Task | None:
        ledger, rules = self._ledger, self._ledger.rules
        options = replace(
            ledger.options, threads=1, seed=(ledger.options.seed + next(self._seeds)) % 2**63
        )
        run = pieces.Run(
            self._name,
            type(ledger.advice),
            options,
            ledger.deadline.remaining,
            bool(ledger.journal.sinks),
            (rules.root, rules.ceiling) if isinstance(rules, PolynomialRules) else None,
        )
        with self.workers.guarded():
            # As a task's result and not as scattered data, it outlives the worker that holds it.
            self._problem = self._problem or self.workers.client.submit(
                bytes, pickle.dumps(ledger.problem), pure=False
            )
            # Dask would search the arguments for futures, and rebuild each dataclass on the way.
            packed = pickle.dumps((run, *arguments))
            return self.workers.submit(pieces.call, function, self._problem, packed)
        return None

    def answer(self, task: Task | None) -> Any:
        """None if it is lost, or if time is up first."""
        while not self.workers.is_ready(task):
            if self._ledger.deadline.expired:
                return None
            time.sleep(schedule.POLL_SECONDS)
        with self.workers.guarded():
            return self.workers.answer(task)
        return None


class ClusterProber(Prober):
    cluster: Cluster

    def bounds(
        self,
        region: Region,
        level: Level,
        limit: float,
        probes: list[Probe],
        prices: Sequence[Priced],
    ) -> tuple[list[float], float]:
        cluster, evaluator = self.cluster, self.evaluator
        work = len(probes) * evaluator.work / max(evaluator.solves, 1)
        if work < schedule.LEAST_PROBE_WORK or not (threads := cluster.workers.threads):
            return super().bounds(region, level, limit, probes, prices)
        count = min(max(threads, int(work / schedule.PROBE_PIECE)), len(probes))
        shared = region, (level.box, level.recipe), limit
        sides = [(probe.quantity, probe.side) for probe in probes]
        tasks = [
            cluster.submit(pieces.probe, *shared, sides[k::count], prices[k::count])
            for k in range(count)
        ]
        bounds, work = [-np.inf] * len(probes), 0.0
        for k, task in enumerate(tasks):
            found, spent, chunks = cluster.answer(task) or (
                *super().bounds(region, level, limit, probes[k::count], prices[k::count]),
                [],
            )
            bounds[k::count], work = found, work + spent
            for chunk in chunks:
                self.ledger.journal.append(chunk)
        return bounds, work


class ClusterTree(Tree):
    def __init__(self, ledger: Ledger, client: Any) -> None:
        self._cluster = Cluster(ledger, client)
        self._pending: list[tuple[Task | None, list[Node]]] = []
        super().__init__(ledger)

    def _prober(self) -> Prober:
        prober = ClusterProber(self.evaluator, self._map)
        prober.cluster = self._cluster
        return prober

    def _search(self) -> None:
        while not self.over:
            self._collect()
            idle = self._cluster.workers.threads - len(self._pending)
            if job := self._root_job():
                job()
            elif self._cluster.workers.lost and not self._pending:
                return super()._search()
            elif not self._pending and (len(self.frontier) == 1 or idle <= 0):
                # One node cannot be shared, but its probes can.
                self.work(until=0.0)
            elif len(self.frontier) and idle > 0:
                self._hand_out(idle)
            else:
                time.sleep(schedule.POLL_SECONDS)

    def _hand_out(self, idle: int) -> None:
        """Deals the best nodes in turn, and leaves a share for the threads that are busy."""
        threads, waiting = max(self._cluster.workers.threads, 1), len(self.frontier)
        taken = [
            self.frontier.take() for _ in range(min(waiting, schedule.NODES_PER_PIECE * threads))
        ]
        seconds = (
            schedule.SHORT_PIECE if waiting < schedule.NODES_PER_PIECE else schedule.LONG_PIECE
        )
        hands = idle if waiting < schedule.NODES_PER_PIECE else threads
        for k in range(min(hands, len(taken))):
            hand = taken[k::hands]
            if k >= idle:
                self.finish(hand, "split", hand)
                continue
            nodes = [pieces.portable(node) for node in map(self._with_root_limits, hand) if node]
            self._pending.append(
                (
                    self._cluster.submit(pieces.explore, nodes, pieces.Knowledge.of(self), seconds),
                    hand,
                )
            )

    def _collect(self) -> None:
        for entry in [each for each in self._pending if self._cluster.workers.is_ready(each[0])]:
            self._pending.remove(entry)
            explored, hand = self._cluster.answer(entry[0]), entry[1]
            if explored:
                for chunk in explored.chunks:
                    self.ledger.journal.append(chunk)
                explored.knowledge.teach(self)
                self.evaluator.drop(explored.floor)
                self.evaluator.work += explored.work
                self.evaluator.solves += explored.solves
            self.finish(hand, "split", explored.nodes if explored else hand)
