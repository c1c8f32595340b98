"""The best-first search, on any number of threads."""

import heapq
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from gridlift.search.branching import Brancher
from gridlift.search.closing import Closer
from gridlift.search.ledger import Ledger
from gridlift.search.nodes import Evaluator, Node
from gridlift.search.points import PointFinder

# The search for points gets as much work as the proof while it is finding some, and then this share.
IDLE_POINT_SHARE = 0.15
# Solved relaxations are kept with their nodes only while fewer nodes than this are open.
KEPT_SOLUTIONS = 200
# How often the main thread wakes, so that signal handlers can run.
WAKE_SECONDS = 0.05


class Tree:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.structure = ledger, ledger.structure
        self.evaluator, self.points = Evaluator(ledger), PointFinder(ledger)
        self.brancher = Brancher(self.evaluator)
        self.closer = Closer(self.evaluator, self.points, self._map)
        self._open: list[tuple[float, int, Node]] = []
        self._busy: dict[Node, float] = {}
        self._order = itertools.count()
        self._changed = threading.Condition()
        self._walk: Iterator[None] | None = None
        self._helpers: ThreadPoolExecutor | None = None
        self._failed = False

    def run(self) -> None:
        """Until bound and point meet, time is up, or nothing is left to try."""
        first, box = self.points.first(), self.structure.implied(self.structure.root)
        if len(self.structure.binaries):
            self._walk = self.points.steps(first)
        if self.ledger.deadline.expired:
            return
        root = box and self.evaluator.solved(Node(box, self.evaluator.level(box)))
        self._finish(None, "relax", [root] if root else [])
        workers = self.ledger.options.workers
        if workers == 1 or self.ledger.closed:
            self._work()
        else:
            self._work_in_threads(workers)
        self.points.simplify()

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
                if self._open:
                    bound, _, node = heapq.heappop(self._open)
                    self._busy[node] = bound
                    return lambda: self._process(node)
                self._changed.wait(WAKE_SECONDS)
        return None

    def _points_are_due(self) -> bool:
        points, proof = self.points, self.evaluator.work
        paying = self.ledger.best is None or points.work < 3 * points.work_at_last_gain
        return points.work < (proof if paying else IDLE_POINT_SHARE * proof)

    def _look_for_points(self, walk: Iterator[None]) -> None:
        with self.evaluator.cores:
            next(walk)
        self._walk = walk

    def _process(self, node: Node) -> None:
        successors: list[Node] | None
        if node.bound >= self.ledger.cutoff:
            step, successors = "split", None
        elif len(node.box.free(self.structure.binaries)):
            if node.binaries is not None:
                self.points.suggestions.append(node.binaries)
            step, successors = "split", self.brancher.split(node)
        else:
            step, successors = self.closer.advance(node)
        if successors is None:
            self.evaluator.drop(node.bound)
        self._finish(node, step, successors or [])

    def _finish(self, node: Node | None, step: str, successors: list[Node]) -> None:
        """Replaces a node by its successors, and raises the bound to the least of all that is left."""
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
