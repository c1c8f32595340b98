"""The nodes of the search, and the solving of their relaxations."""

import threading
from dataclasses import dataclass, field, replace

import numpy as np

from gridlift.arrays import Floats
from gridlift.model.constraints import Constraint
from gridlift.model.polynomial import variables
from gridlift.model.relaxation import Relaxation, Size
from gridlift.model.space import Box
from gridlift.search.ledger import Ledger
from gridlift.solvers import Relaxed, solve_relaxation

# A node that will be split anyway needs its bound only to this share of its distance to the cutoff.
CUTOFF_SHARE = 0.05
# Relaxations are solved to this share of the wanted gap.
GAP_SHARE = 0.01
# More separated rows than this would slow every node for the sake of a few.
MOST_SEPARATIONS = 60


class Level:
    """A relaxation that nodes share for as long as they differ only in their binaries."""

    def __init__(self, relaxation: Relaxation, lifted: frozenset[int]) -> None:
        self.lifted, self._base, self._current = lifted, relaxation, (0, relaxation)

    def with_rows(self, rows: list[Constraint]) -> Relaxation:
        """With the separated rows, which only ever grow in number."""
        if self._current[0] != (count := len(rows)):
            self._current = count, self._base.extended(rows[:count])
        return self._current[1]


@dataclass(eq=False)
class Node:
    """A box, and a certified bound for its points that cost no more than the cutoff."""

    box: Box
    level: Level
    bound: float = -np.inf
    binaries: Floats | None = None
    """Their values in the relaxation."""
    relaxed: Relaxed | None = None
    """Kept only where no binary is left to split on."""
    yields: dict[str, float] = field(default_factory=dict)
    """What each way of closing the gap last brought here or above, for its work."""
    spent: frozenset[int] = frozenset()
    """Sites at which a lift was tried here or above, and did not pay."""
    tightens: bool = True
    """False once tightening has been slow here, until the node is split."""
    reach: int = 0
    """How often tightening here or above has had to widen its choice of quantities."""


class Evaluator:
    """Solves nodes, and keeps the least bound of all that has been dropped."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.structure = ledger, ledger.structure
        self.floor = np.inf
        self.work, self.solves = 0.0, 0
        self.separated: list[Constraint] = []
        self._binaries = variables(self.structure.space, self.structure.binaries)
        self._lock = threading.Lock()
        self.cores = threading.Semaphore(ledger.options.workers)

    def drop(self, bound: float) -> None:
        """Notes that some points were set aside, none of which costs less than this."""
        with self._lock:
            self.floor = min(self.floor, bound)

    def level(self, box: Box, lifted: frozenset[int] = frozenset()) -> Level:
        return Level(self.structure.relaxation(box, lifted), lifted)

    def child(self, parent: Node, box: Box, level: Level | None = None) -> Node | None:
        """The solved node for a part of the parent's box. None if that part is done with."""
        implied = self.structure.implied(box)
        if implied is None:
            return None
        node = replace(
            parent,
            box=implied,
            level=level or parent.level,
            yields=dict(parent.yields),
            tightens=True,
        )
        return self.solved(node)

    def relax(self, node: Node) -> Relaxed:
        ledger, is_leaf = self.ledger, not len(node.box.free(self.structure.binaries))
        request = replace(
            ledger.request,
            tolerance=max(GAP_SHARE * ledger.options.gap, 1e-9),
            cutoff=ledger.cutoff,
            cutoff_share=0.0 if is_leaf else CUTOFF_SHARE,
            start=ledger.point,
        )
        relaxation = node.level.with_rows([] if is_leaf else self.separated)
        with self.cores:
            relaxed = solve_relaxation(relaxation, node.box, request)
        self.work, self.solves = self.work + relaxed.work, self.solves + 1
        return relaxed

    def solved(self, node: Node) -> Node | None:
        ledger, relaxed = self.ledger, self.relax(node)
        is_leaf = not len(node.box.free(self.structure.binaries))
        if self.solves == 1 or is_leaf:
            ledger.constraints = Size.of(relaxed.program).constraints
        node.bound, node.relaxed = max(node.bound, relaxed.bound), relaxed if is_leaf else None
        if node.bound >= ledger.cutoff:
            self.drop(node.bound)
            return None
        node.binaries = np.clip(np.nan_to_num(relaxed.moments(self._binaries).real, nan=0.5), 0, 1)
        return node if is_leaf else self._fixed_by_multipliers(node, relaxed)

    def separate(self, node: Node) -> None:
        if node.binaries is not None and len(self.separated) < MOST_SEPARATIONS:
            self.separated += self.structure.separate(node.binaries)

    def _fixed_by_multipliers(self, node: Node, relaxed: Relaxed) -> Node | None:
        binaries, bounds = relaxed.bounds_by_binary()
        beyond = bounds >= self.ledger.cutoff
        if not beyond.any():
            return node
        self.drop(bounds[beyond].min())
        box = self.structure.implied(node.box.narrowed(binaries, beyond[:, 0], ~beyond[:, 1]))
        if box is None:
            return None
        node.box = box
        return node
