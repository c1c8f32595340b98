"""What a cluster's worker does: a few seconds of a subtree, or some probes."""

import pickle
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridlift._core import Deadline
from gridlift.kernel.algebra.space import Box
from gridlift.kernel.arrays import Complexes, Floats, Ints
from gridlift.kernel.proof.chunk import Chunk, Step
from gridlift.kernel.proof.journal import Region
from gridlift.kernel.proof.levels import built
from gridlift.lifting.priced_probes import Priced
from gridlift.search.advice import Advice
from gridlift.search.bounds.nodes import Node
from gridlift.search.ledger import Ledger
from gridlift.search.options import Options
from gridlift.search.running.tree import Tree

# Each thread of a worker keeps its last search, with all that it has learned and tried.
_kept = threading.local()


@dataclass(frozen=True)
class Run:
    """What all pieces of one solve share."""

    name: str
    advice: type[Advice]
    options: Options
    seconds_left: float
    records: bool
    """Whether a certificate or a checkpoint wants the steps."""
    confined: tuple[Box, float] | None = None
    """The root and its ceiling, for a problem that may have lacked limits."""


@dataclass(frozen=True)
class Knowledge:
    """What passes both ways with each subtree."""

    points: list[Complexes]
    pseudo_costs: tuple[Floats, Ints]

    @classmethod
    def of(cls, tree: Tree) -> "Knowledge":
        gains, trials = tree.brancher.experience
        return cls(list(tree.ledger.points.values()), (gains.copy(), trials.copy()))

    def teach(self, tree: Tree) -> None:
        tree.brancher.learn(*self.pseudo_costs)
        for point in self.points:
            tree.trials.adopt(point)


@dataclass(frozen=True)
class Explored:
    nodes: list[Node]
    floor: float
    """The least bound of what was dropped."""
    knowledge: Knowledge
    chunks: list[Chunk]
    work: float
    solves: int


def portable(node: Node) -> Node:
    return replace(node, level=None, relaxed=None, centre=None)


def call(function: Callable[..., Any], problem: bytes, arguments: bytes) -> Any:
    return function(problem, *pickle.loads(arguments))


def explore(
    problem: bytes, run: Run, nodes: list[Node], knowledge: Knowledge, seconds: float
) -> Explored:
    tree, chunks = _take_tree(problem, run)
    ledger = tree.ledger
    evaluator = tree.evaluator
    work, solves = tree.evaluator.work, tree.evaluator.solves
    until = ledger.deadline.elapsed + seconds
    knowledge.teach(tree)
    if not solves:
        tree.start_points()
    # This ledger's bound is that of these nodes alone.
    ledger.bound, evaluator.floor = -np.inf, np.inf
    tree.finish([], "split", nodes)
    tree.work(until)
    left = [portable(node) for node in tree.frontier.drained()]
    # A tie can keep the whole search open while these are done with, and they would come again.
    if ledger.closed:
        evaluator.drop(ledger.bound)
        left = []
    explored = Explored(
        left,
        evaluator.floor,
        Knowledge.of(tree),
        chunks,
        evaluator.work - work,
        evaluator.solves - solves,
    )
    _give_back(tree, run)
    return explored


def probe(
    problem: bytes,
    run: Run,
    region: Region,
    level: tuple[Box, Step],
    limit: float,
    sides: list[tuple[int, int]],
    prices: Sequence[Priced],
) -> tuple[list[float], float, list[Chunk]]:
    """Each probe is a quantity and a side. Returns their bounds, their work and their steps."""
    tree, chunks = _take_tree(problem, run)
    probes = [tree.rules.probes(quantity, region.box)[side] for quantity, side in sides]
    bounds, work = tree.prober.bounds(region, built(tree.rules, *level), limit, probes, prices)
    _give_back(tree, run)
    return bounds, work, chunks


def _take_tree(problem: bytes, run: Run) -> tuple[Tree, list[Chunk]]:
    """It is kept again only if the piece ends well."""
    name, tree = _kept.__dict__.pop("search", (None, None))
    if name != run.name:
        stated = pickle.loads(problem)
        rules = stated.rules()
        if run.confined:
            rules.adopt(*run.confined)
        advice = run.advice(rules)
        tree = Tree(Ledger(stated, advice, run.options, Deadline(run.seconds_left)))
    chunks: list[Chunk] = []
    tree.ledger.journal.sinks = [chunks.append] if run.records else []
    return tree, chunks


def _give_back(tree: Tree, run: Run) -> None:
    tree.ledger.journal.close()
    _kept.search = run.name, tree
