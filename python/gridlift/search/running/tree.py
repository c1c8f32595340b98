"""The best-first search, on any number of threads."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any

import numpy as np

from gridlift.errors import TooLargeError
from gridlift.kernel.proof.levels import built
from gridlift.kernel.proof.verdict import scale_of
from gridlift.search.bounds.branching import Brancher
from gridlift.search.bounds.broadening import Broadener
from gridlift.search.bounds.closing.plain import Closer
from gridlift.search.bounds.closing.rivalry import RivalCloser
from gridlift.search.bounds.closing.steering import SteeredCloser
from gridlift.search.bounds.fixing import Fixer
from gridlift.search.bounds.frontier import Frontier
from gridlift.search.bounds.nodes import Evaluator, Node
from gridlift.search.bounds.pricing import Pricer
from gridlift.search.bounds.probing import Prober
from gridlift.search.general.advice import ReducedAdvice
from gridlift.search.general.stepper import Stepper
from gridlift.search.ledger import Ledger
from gridlift.search.points.finder import PointFinder
from gridlift.search.points.moves import by_moves
from gridlift.search.points.trials import Trials
from gridlift.search.running import schedule
from gridlift.solvers.relaxed import FACTORING, expected_work

Job = Callable[[], None]


class Tree:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.rules = ledger, ledger.rules
        self.advice = ledger.advice
        self.evaluator, self.trials = Evaluator(ledger), Trials(ledger)
        self.points, self.brancher = PointFinder(self.trials), Brancher(self.evaluator)
        self.prober = self._prober()
        is_ranked = self.advice.ranks_by_multipliers and not self.advice.lifts_close
        self.closer = (RivalCloser if is_ranked else Closer)(
            self.evaluator, self.trials, self.prober
        )
        self.steered = SteeredCloser(self.evaluator, self.trials, self.prober)
        self.fixer = Fixer(self.evaluator, self._map)
        self.broadener = Broadener(self.evaluator)
        self.pricer = Pricer(self.evaluator, self.trials, self._map)
        self.stepper: Stepper | None = None
        """For a problem that is no grid, it takes the place of the others."""
        if isinstance(self.advice, ReducedAdvice):
            self.stepper = Stepper(self.evaluator, self.advice, self.trials, self.prober)
        self.frontier = Frontier()
        self._priced = False
        """Whether windows divide the root. They find the points, and need no tightening."""
        self._changed = threading.Condition()
        self._walk: Iterator[None] | None = None
        self._helpers: ThreadPoolExecutor | None = None
        self._failed = False
        self._root: Node | None = None
        """The whole search as it was last tightened, if it has binaries to split on."""
        self._root_due = np.inf
        self._head_start = 0.0
        """The work that points get before the proof starts, since probing needs a good cutoff."""

    def run(self, resumed: tuple[list[Node], float] | None = None) -> None:
        """Until bound and point meet, time is up, or nothing is left to try.

        `resumed` has the open nodes of an earlier run, and the least bound of what that dropped.
        """
        with ThreadPoolExecutor(self.ledger.options.workers) as helpers:
            self._helpers = helpers if self.ledger.options.workers > 1 else None
            if resumed:
                self.evaluator.drop(resumed[1])
                self.finish([], "relax", resumed[0])
                self.start_points()
            elif self.stepper is None:
                self._start()
            elif (roots := self.stepper.start()) is not None:
                self.finish([], "relax", roots)
                self.start_points()
            self._search()
        if self.stepper is None:
            self.points.simplify()

    def start_points(self) -> None:
        if self.stepper:
            self._walk = self.stepper.scout.steps()
            return
        if not self.ledger.best:
            self.trials.first()
        if self.advice.has_moves:
            self._walk = by_moves(self.trials, self.points.suggestions)
        elif len(self.rules.binaries) and not self._priced:
            self._walk = self.points.steps(self.trials.best())

    def _retry_first_point(self, root: Node | None) -> None:
        if root and root.relaxed and not (self.ledger.best or self.ledger.deadline.expired):
            self.trials.first_again(self.advice.read_point(root.relaxed.moments, root.box))

    def _prober(self) -> Prober:
        return Prober(self.evaluator, self._map)

    # The root.

    def _start(self) -> None:
        journal, request = self.ledger.journal, self.ledger.request
        region = journal.narrow(journal.root, journal.root.box, np.inf)
        root = Node(region) if region else None
        # A low-rank solver has nothing to factor in a relaxation with no matrix.
        if root and self.advice.is_large and request.solver not in FACTORING and not request.rank:
            root = self._with_cheap_bound(root)
        else:
            self.trials.first(backed=False)
        if root and not (root.sites or self.ledger.deadline.expired or self.ledger.closed):
            root = self.evaluator.solved(root)
        self._priced = bool(root and self.pricer.budget_of(root))
        if root and not self.evaluator.is_leaf(root.box) and not self._priced:
            probes = 2 * len(root.box.free(np.arange(len(root.box.lower))))
            probing = len(root.box.free(self.rules.binaries)) * self.evaluator.work
            self._head_start = min(schedule.HEAD_START * probing, schedule.MOST_HEAD_START)
            if root.choice is not None:
                self._head_start = schedule.UNPROBED_HEAD_START * self.evaluator.work
            self._root = Node(root.region, level=root.level)
            self._root_due = probes * self.evaluator.work / schedule.ROOT_SHARE
        self.finish([], "relax", [root] if root else [])
        self._retry_first_point(root)
        if not self.ledger.closed:
            # Ipopt comes after the bounds, since it can take all the time there is.
            self.trials.first()
            self.start_points()

    def _with_cheap_bound(self, root: Node) -> Node | None:
        """Finds it beside the first point. None if the first level is needless or too slow."""
        evaluator, deadline = self.evaluator, self.ledger.deadline
        searching = self._helpers and self._helpers.submit(self.trials.first, backed=False)
        if not searching:
            self.trials.first(backed=False)
        node = evaluator.solved(root, built(self.rules, root.box, {"kind": "cheap"}))
        self.ledger.raise_bound(min(node.bound if node else np.inf, evaluator.floor), "relax")
        if searching:
            searching.result()
        self._retry_first_point(node)
        if node is None or deadline.expired or self.ledger.closed:
            return node
        if (lifted := self._lifted_at_once(node)) is not node:
            return lifted
        node.level = evaluator.level(node.box, frozenset())
        work = expected_work(node.level.relaxation, node.box, self.ledger.request)
        if work <= deadline.remaining:
            return node
        self.ledger.warn(
            f"the first level was skipped, as it would take about {work:.0f} s: the bound is "
            f"from line cones alone"
        )
        evaluator.drop(node.bound)
        self.start_points()
        while self._walk and not (deadline.expired or self.ledger.closed):
            next(self._walk)
        return None

    def _lifted_at_once(self, node: Node) -> Node | None:
        """Skips the first level where it is unlikely to be enough, and the broad cuts fit the time.
        If their solve fails, the first level is left to be solved."""
        ledger, evaluator, broad = self.ledger, self.evaluator, self.advice.broad_site
        wanted = ledger.cost - ledger.cutoff
        is_far = wanted < schedule.FIRST_LEVEL_SHARE * (ledger.cost - node.bound) < np.inf
        if not (is_far and broad is not None and evaluator.is_leaf(node.box)):
            return node
        lifted = replace(node, sites=frozenset([broad]))
        try:
            lifted.level = level = evaluator.level(node.box, lifted.sites)
            work = expected_work(level.relaxation, node.box, ledger.request)
            if work > schedule.BROAD_TIME_SHARE * ledger.deadline.remaining:
                return node
            found = evaluator.solved(lifted)
        except TooLargeError:
            return node
        if found is None or found.relaxed is None or found.relaxed.status == "converged":
            return found
        node.region, node.bound = found.region, found.bound
        return node

    def _tighten_root(self, root: Node) -> None:
        """Narrows every quantity for the whole search. Nodes take that up at their next turn."""
        relaxed = self.evaluator.relax(root)[1]
        quantities = self.advice.loose_quantities(relaxed, root.box)
        level = self.evaluator.level(root.box, frozenset(), root.level)
        region, work = self.prober.narrowed(root.region, level, quantities)
        if region is None:
            return self.ledger.raise_bound(self.evaluator.floor, "tighten")
        self._root = Node(region, root_turn=root.root_turn + 1)
        self._root_due = self.evaluator.work + work / schedule.ROOT_SHARE

    def _root_job(self) -> Job | None:
        if (root := self._root) and self.ledger.best and self.evaluator.work > self._root_due:
            self._root_due = np.inf
            return lambda: self._tighten_root(root)
        return None

    def _with_root_limits(self, node: Node) -> Node | None:
        root = self._root
        if root is None or node.root_turn == root.root_turn or self.evaluator.is_leaf(node.box):
            return node
        region = self.ledger.journal.meet(node.region, root.region)
        return replace(node, region=region, root_turn=root.root_turn) if region else None

    # Threads.

    def _search(self) -> None:
        if self._helpers is None or self.ledger.closed:
            return self.work()
        with ThreadPoolExecutor(self.ledger.options.workers) as pool:
            tasks = [pool.submit(self.work) for _ in range(self.ledger.options.workers)]
            wait(tasks, return_when=FIRST_EXCEPTION)
        for task in tasks:
            task.result()

    def _map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Spreads solves over whichever cores the nodes leave idle."""

        def on_a_core(item: Any) -> Any:
            with self.evaluator.cores:
                return function(item)

        return self._helpers.map(on_a_core, items) if self._helpers else map(function, items)

    def work(self, until: float = np.inf) -> None:
        """Does jobs until the search is over, or until the clock has passed some seconds."""
        try:
            while job := self._next_job():
                job()
                if self.ledger.deadline.elapsed > until:
                    break
        except BaseException:
            self._failed = True
            raise

    @property
    def over(self) -> bool:
        ended = self.ledger.closed or self.ledger.deadline.expired
        return ended or self._failed or self.frontier.exhausted

    def _next_job(self) -> Job | None:
        with self._changed:
            while not self.over:
                if (walk := self._walk) and self._points_are_due():
                    self._walk = None
                    return lambda: self._look_for_points(walk)
                if job := self._root_job():
                    return job
                if len(self.frontier):
                    node = self.frontier.take()
                    return lambda: self.process(node)
                self._changed.wait(schedule.IDLE_SECONDS)
        return None

    # Jobs.

    def _points_are_due(self) -> bool:
        if self.stepper:
            return self.stepper.points_are_due()
        points, proof = self.trials, self.evaluator.work
        paying = (
            self.ledger.best is None
            or points.work < schedule.POINT_PATIENCE * points.work_at_last_gain
        )
        gap = (self.ledger.cost - self.ledger.bound) / scale_of(self.ledger.cost)
        distant = proof > schedule.LONG_PROOF and gap > schedule.WIDE_GAP
        share = (
            1.0 if distant else schedule.PAYING_POINT_SHARE if paying else schedule.IDLE_POINT_SHARE
        )
        return points.work < max(share * proof, self._head_start)

    def _look_for_points(self, walk: Iterator[None]) -> None:
        with self.evaluator.cores:
            next(walk)
        self._walk = walk

    def process(self, node: Node) -> None:
        step, successors = self._advance(node)
        if successors is None:
            self.evaluator.drop(node.bound)
        self.finish([node], step, successors or [])

    def _advance(self, node: Node) -> tuple[str, list[Node] | None]:
        """The step's name and the node's successors, or None for those if it is given up."""
        if node.bound >= self.ledger.cutoff:
            return "split", None
        if self.stepper:
            return self.stepper.advance(node)
        if (narrowed := self._with_root_limits(node)) is not node:
            return "tighten", [narrowed] if narrowed else []
        if budget := self.pricer.budget_of(node):
            return "split", self.pricer.divide(node, budget)
        if node.binaries is None or self.evaluator.is_leaf(node.box):
            is_steered = self.advice.lifts_close and self.ledger.best
            return (self.steered if is_steered else self.closer).advance(node)
        self.points.suggestions.append(node.binaries)
        if np.minimum(node.binaries, 1 - node.binaries).sum() < schedule.ROUNDED_BELOW:
            self.points.round_node(node.binaries)
        if node.choice is not None and node.box.lower[node.choice] < node.box.upper[node.choice]:
            parts = self.ledger.journal.split(node.region, node.choice, 0.5)
            return "split", [*filter(None, (self.evaluator.child(node, part) for part in parts))]
        if self.fixer.is_due(node):
            return "split", self.fixer.advance(node)
        if self.broadener.is_due(node):
            return "lift", [*filter(None, [self.evaluator.solved(self.broadener.broadened(node))])]
        if self.closer.tightening_is_due(node):
            return "tighten", self.closer.tighten_inner(node)
        return "split", self.brancher.split(node)

    def finish(self, nodes: list[Node], step: str, successors: list[Node]) -> None:
        """Replaces nodes by their successors, and raises the bound to the least that is left."""
        with self._changed:
            self.frontier.replace(nodes, successors, self.ledger.short_of_memory)
            self.ledger.raise_bound(min(self.frontier.bound, self.evaluator.floor), step)
            self._changed.notify_all()
