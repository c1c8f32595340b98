"""The nodes of the search, and the solving of their relaxations."""

import threading
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from gridlift._core import Centre
from gridlift.kernel.algebra.polynomial import variables
from gridlift.kernel.algebra.relaxation import Size
from gridlift.kernel.algebra.space import Box
from gridlift.kernel.arrays import Floats, Ints
from gridlift.kernel.proof.journal import Region
from gridlift.kernel.proof.levels import Level, built
from gridlift.lifting.tightening import lowered
from gridlift.search.bounds import schedule
from gridlift.search.bounds.cores import Cores
from gridlift.search.ledger import Ledger
from gridlift.solvers import Relaxed, solve_relaxation


@dataclass(frozen=True, eq=False)
class Sides:
    """For each binary, the points of a region in which it has left its baseline value."""

    bounds: Floats
    """Certified."""
    rises: Floats
    """How far above its node's bound each was last found to lie. Infinite if that is not known."""
    room: float
    """That node's distance to the cutoff."""
    first_room: float
    """The same when the root was probed."""


@dataclass(eq=False)
class Node:
    """A region, and a certified bound for its points that cost no more than the cutoff."""

    region: Region
    bound: float = -np.inf
    sites: frozenset[int] = frozenset()
    """Where its relaxation is lifted."""
    level: Level | None = None
    """Its relaxation or its parent's. Nodes share one while they differ only in their binaries."""
    binaries: Floats | None = None
    """Their values in the relaxation, once that is solved."""
    choice: int | None = None
    """The binary on which the advice would split it."""
    relaxed: Relaxed | None = None
    """Kept only where the binaries are settled."""
    yields: dict[str, float] = field(default_factory=dict)
    """What each way of closing the gap last brought here or above, for its work."""
    spent: frozenset[int] = frozenset()
    """Sites at which a lift was tried here or above, and did not pay."""
    tightens: bool = True
    """False once tightening has been slow here, until the node is split."""
    idle: frozenset[int] = frozenset()
    """Quantities that probes have failed to narrow since the last split."""
    hopes: dict[int, float] = field(default_factory=dict)
    """For quantities that were probed here or above, what their rank is multiplied by."""
    split_hopes: dict[int, float] = field(default_factory=dict)
    reach: int = 0
    """How often tightening here or above has had to widen its choice of quantities."""
    root_turn: int = 0
    """How many of the root's tightenings it has taken up."""
    centre: Centre | None = None
    """An iterate of its solve, or of its parent's, from which its parts are solved."""
    sides: Sides | None = None
    """What probing here or above has found of changing each binary."""
    prices: bool = True
    """False once priced windows have failed here or above."""

    @property
    def box(self) -> Box:
        return self.region.box


class Evaluator:
    """Solves nodes, and keeps the least bound of all that has been dropped."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.rules, self.journal = ledger, ledger.rules, ledger.journal
        self.advice = ledger.advice
        self.floor = np.inf
        self.work, self.solves = 0.0, 0
        self.cores = Cores(ledger.options.workers)
        self._separated: list[Floats] = []
        """Values of the binaries whose violated cuts every inner node gets."""
        self._shared: dict[frozenset[int], Level] = {}
        self._extensions = WeakKeyDictionary[Level, Level]()
        self._binaries = variables(self.rules.space, self.rules.binaries)
        self._lock = threading.Lock()

    def drop(self, bound: float) -> None:
        """Notes that some points were set aside, none of which costs less than this."""
        with self._lock:
            self.floor = min(self.floor, bound)

    def is_leaf(self, box: Box) -> bool:
        return not len(box.free(self.rules.binaries))

    def splittable(self, box: Box) -> Ints:
        """Places among the binaries."""
        free = (box.lower < box.upper)[self.rules.binaries]
        awake = free & self.advice.awake(box)
        return np.flatnonzero(awake if awake.any() else free)

    def level(self, box: Box, sites: frozenset[int], known: Level | None = None) -> Level:
        """The first level on a box with lifts at some sites. `known` may already be that."""
        binaries, root = self.rules.binaries, self.rules.root
        recipe = {"kind": "first", "sites": sorted(sites)}
        for level in filter(None, (known, self._shared.get(sites))):
            differs = np.delete(level.box.differs(box), binaries).any()
            if (
                not differs
                and level.recipe.get("sites") == recipe["sites"]
                and level.box.holds(box)
            ):
                return level
        if sites - {self.advice.broad_site} or self.is_leaf(box):
            return built(self.rules, box, recipe)
        wide = Box(box.lower.copy(), box.upper.copy())
        wide.lower[binaries], wide.upper[binaries] = root.lower[binaries], root.upper[binaries]
        self._shared[sites] = level = built(self.rules, wide, recipe)
        return level

    def child(self, parent: Node, region: Region | None) -> Node | None:
        """The solved node for a part of the parent's region. None if that part is done with."""
        if region is None:
            return None
        return self.solved(
            replace(parent, region=region, yields=dict(parent.yields), tightens=True)
        )

    def relax(self, node: Node, level: Level | None = None) -> tuple[Level, Relaxed]:
        """Solves a given relaxation on the node's box, or else its own."""
        if level is None:
            node.level = level = self.level(node.box, node.sites, node.level)
        level = level if self.is_leaf(node.box) else self._with_separated(level)
        with self.cores:
            return level, self.relax_on(level, node.box, node.centre)

    def relax_on(self, level: Level, box: Box, centre: Centre | None) -> Relaxed:
        """The caller holds a core."""
        ledger, is_leaf = self.ledger, self.is_leaf(box)
        leaf_share = schedule.LIFTED_SHARE if level.recipe.get("sites") else 0.0
        request = replace(
            ledger.request,
            tolerance=max(schedule.TOLERANCE_SHARE * ledger.options.gap, schedule.LEAST_TOLERANCE),
            cutoff=ledger.cutoff,
            cutoff_share=leaf_share if is_leaf else schedule.CUTOFF_SHARE,
            start=ledger.point,
            centre=None if is_leaf else centre,
            threads=self.cores.share,
        )
        relaxed = solve_relaxation(level.relaxation, box, request)
        ledger.note_solver(relaxed)
        self.work, self.solves = self.work + relaxed.work, self.solves + 1
        return relaxed

    def solved(self, node: Node, level: Level | None = None) -> Node | None:
        own = level is None
        ledger, (level, relaxed), cutoff = self.ledger, self.relax(node, level), self.ledger.cutoff
        if self.solves == 1 or self.is_leaf(node.box):
            ledger.constraints = Size.of(relaxed.program).constraints
        node.bound = max(node.bound, relaxed.bound)
        binaries, bounds = relaxed.bounds_by_binary()
        beyond = (bounds >= cutoff) & (node.bound < cutoff)
        self.journal.bound(node.region, level, relaxed.dual, fixes=bool(beyond.any()))
        if node.bound >= cutoff:
            self.drop(node.bound)
            return None
        node.binaries = np.clip(np.nan_to_num(relaxed.moments(self._binaries).real, nan=0.5), 0, 1)
        node.choice = self.advice.binary_to_split(relaxed.moments, node.box)
        node.centre = relaxed.suggestion.centre if own else None
        node.relaxed = relaxed if self.is_leaf(node.box) else None
        if not beyond.any():
            return node
        limit = lowered(float(bounds[beyond].min()))
        self.drop(limit)
        region = self.journal.narrow(
            node.region, node.box.narrowed(binaries, beyond[:, 0], ~beyond[:, 1]), limit
        )
        return replace(node, region=region, relaxed=None) if region else None

    def separate(self, node: Node) -> None:
        values = node.binaries
        if (
            values is not None
            and len(self._separated) < schedule.MOST_SEPARATIONS
            and self.rules.separate(values)
        ):
            self._separated.append(values)

    def _with_separated(self, level: Level) -> Level:
        if not self._separated:
            return level
        with self._lock:
            extended = self._extensions.get(level, level)
            if missing := self._separated[len(extended.recipe["separated"]) :]:
                extended = self._extensions[level] = extended.separated(self.rules, missing)
        return extended
