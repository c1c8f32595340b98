"""The best-first search, on any number of threads."""

import heapq
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any

import numpy as np

from gridlift.model.space import Box
from gridlift.search.branching import Brancher
from gridlift.search.closing import Closer
from gridlift.search.ledger import Ledger, scale_of
from gridlift.search.nodes import Evaluator, Level, Node
from gridlift.search.points import PointFinder
from gridlift.search.trials import Trials
from gridlift.solvers.relaxed import FACTORING

# Looking for points gets as much work as the proof while it finds some, and then this share.
IDLE_POINT_SHARE = 0.15
# It keeps the larger share if so much work has left so wide a gap, as points are then what counts.
LONG_PROOF, WIDE_GAP = 20.0, 0.002
# Tightening at the root of a search over binaries seldom pays, and gets this share of the work.
ROOT_SHARE = 0.2
# Solved relaxations are kept with their nodes only while fewer nodes than this are open.
KEPT_SOLUTIONS = 200
# How often the main thread wakes, so that signal handlers can run.
WAKE_SECONDS = 0.05


class Tree:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.structure = ledger, ledger.structure
        self.evaluator, self.trials = Evaluator(ledger), Trials(ledger)
        self.points = PointFinder(self.trials)
        self.brancher = Brancher(self.evaluator)
        self.closer = Closer(self.evaluator, self.trials, self._map)
        self._open: list[tuple[float, int, Node]] = []
        self._busy: dict[Node, float] = {}
        self._order = itertools.count()
        self._changed = threading.Condition()
        self._walk: Iterator[None] | None = None
        self._helpers: ThreadPoolExecutor | None = None
        self._failed = False
        self._root: Node | None = None
        self._root_levels: set[Level] = set()
        """The relaxations that the root had before it was last tightened."""
        self._root_due = np.inf

    def run(self) -> None:
        """Until bound and point meet, time is up, or nothing is left to try."""
        first, box = self.trials.first(), self.structure.implied(self.structure.root)
        if len(self.structure.binaries):
            self._walk = self.points.steps(first)
        self._solve_root(box)
        workers = self.ledger.options.workers
        if workers == 1 or self.ledger.closed:
            self._work()
        else:
            self._work_in_threads(workers)
        self.points.simplify()

    def _solve_root(self, box: Box | None) -> None:
        if box is None:
            return self._finish(None, "relax", [])
        evaluator, deadline, bound = self.evaluator, self.ledger.deadline, -np.inf
        # A low-rank solver has nothing to factor in a relaxation with no matrix.
        wanted = self.ledger.request.solver not in FACTORING and not self.ledger.request.rank
        if wanted and not deadline.expired and (cheap := self.structure.cheap_relaxation(box)):
            early = evaluator.solved(Node(box, Level(cheap, frozenset())))
            if early is None:
                return self._finish(None, "relax", [])
            bound = early.bound
            self.ledger.raise_bound(min(bound, evaluator.floor), "relax")
        if not deadline.expired:
            root = evaluator.solved(Node(box, evaluator.level(box), bound))
            if root and root.relaxed is None:
                probes = 2 * len(root.box.free(np.arange(len(root.box.lower))))
                self._root = Node(root.box, root.level)
                self._root_due = probes * evaluator.work / ROOT_SHARE
            self._finish(None, "relax", [root] if root else [])

    def _work_in_threads(self, workers: int) -> None:
        with ThreadPoolExecutor(workers) as self._helpers, ThreadPoolExecutor(workers) as pool:
            tasks = [pool.submit(self._work) for _ in range(workers)]
            try:
                while wait(tasks, WAKE_SECONDS).not_done:
                    pass
            except BaseException:
                self.ledger.deadline.cancel()
                raise
        for task in tasks:
            task.result()

    def _map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Spreads solves over whichever cores the nodes leave idle."""

        def on_a_core(item: Any) -> Any:
            with self.evaluator.cores:
                return function(item)

        return self._helpers.map(on_a_core, items) if self._helpers else map(function, items)

    def _work(self) -> None:
        try:
            while job := self._next_job():
                job()
        except BaseException:
            self._failed = True
            raise
        finally:
            with self._changed:
                self._changed.notify_all()

    def _next_job(self) -> Callable[[], None] | None:
        with self._changed:
            while not (self.ledger.closed or self.ledger.deadline.expired or self._failed):
                if not self._open and not self._busy:
                    break
                if (walk := self._walk) and self._points_are_due():
                    self._walk = None
                    return lambda: self._look_for_points(walk)
                overdue = self.ledger.best and self.evaluator.work > self._root_due
                if overdue and (root := self._root):
                    self._root_due = np.inf
                    return lambda: self._tighten_root(root)
                if self._open:
                    bound, _, node = heapq.heappop(self._open)
                    self._busy[node] = bound
                    return lambda: self._process(node)
                self._changed.wait(WAKE_SECONDS)
        return None

    def _points_are_due(self) -> bool:
        points, proof = self.trials, self.evaluator.work
        paying = self.ledger.best is None or points.work < 3 * points.work_at_last_gain
        gap = (self.ledger.cost - self.ledger.bound) / scale_of(self.ledger.cost)
        distant = proof > LONG_PROOF and gap > WIDE_GAP
        return points.work < (proof if paying or distant else IDLE_POINT_SHARE * proof)

    def _look_for_points(self, walk: Iterator[None]) -> None:
        with self.evaluator.cores:
            next(walk)
        self._walk = walk

    def _process(self, node: Node) -> None:
        successors: list[Node] | None
        if node.bound >= self.ledger.cutoff:
            step, successors = "split", None
        elif len(node.box.free(self.structure.binaries)):
            step, successors = self._advance_inner(node)
        else:
            step, successors = self.closer.advance(node)
        if successors is None:
            self.evaluator.drop(node.bound)
        self._finish(node, step, successors or [])

    def _advance_inner(self, node: Node) -> tuple[str, list[Node]]:
        if node.binaries is not None:
            self.points.suggestions.append(node.binaries)
        if self.closer.tightening_is_due(node):
            return "tighten", self.closer.tighten_inner(node)
        if self._root and node.level is not self._root.level and node.level in self._root_levels:
            box = self.structure.implied(node.box.meet(self._root.box))
            return "tighten", [replace(node, box=box, level=self._root.level)] if box else []
        return "split", self.brancher.split(node)

    def _tighten_root(self, root: Node) -> None:
        """Narrows every quantity for the whole search. Nodes take that up at their next turn."""
        relaxed = self.evaluator.relax(root)
        quantities = self.structure.loose_quantities(relaxed.moments, root.box)
        box, work = self.closer.narrowed(root.level.with_rows([]), root.box, quantities)
        if box is None:
            return self.ledger.raise_bound(self.evaluator.floor, "tighten")
        self._root_levels.add(root.level)
        self._root = Node(box, self.evaluator.level(box))
        self._root_due = self.evaluator.work + work / ROOT_SHARE

    def _finish(self, node: Node | None, step: str, successors: list[Node]) -> None:
        """Replaces a node by its successors, and raises the bound to the least that is left."""
        with self._changed:
            for successor in successors:
                if len(self._open) > KEPT_SOLUTIONS and not successor.level.lifted:
                    successor.relaxed = None
                heapq.heappush(self._open, (successor.bound, -next(self._order), successor))
            if node:
                del self._busy[node]
            lowest = self._open[0][0] if self._open else np.inf
            self.ledger.raise_bound(min(lowest, self.evaluator.floor, *self._busy.values()), step)
            self._changed.notify_all()
