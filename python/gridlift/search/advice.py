"""What the search asks about where to look. A wrong answer can only cost time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from gridlift.kernel.algebra.polynomial import Poly
from gridlift.kernel.algebra.relaxation import Relaxation
from gridlift.kernel.algebra.space import Box
from gridlift.kernel.arrays import Bools, Complexes, Floats, Ints
from gridlift.kernel.general.rules import Rules
from gridlift.search.rounding import rounding_warning
from gridlift.solvers import LocalSolution, Relaxed

Moments = Callable[[Poly], Complexes]
"""A solved relaxation's map L. It gives NaN for a polynomial with a monomial that it lacks."""


class Advice(ABC):
    splits_readily: bool
    """Whether splitting a real quantity competes with lifts and tightening, or comes after them."""
    has_moves = False
    """Whether points are sought by `moves`, in place of dives and flips."""

    ranks_by_multipliers = False
    """Whether sites and quantities are ranked by what the cuts of the broad site make of them."""
    lifts_close = False
    """Whether many lifts together tend to close a gap. They then come in bulk, and splits late."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.space = rules, rules.space
        self.dials: Ints = rules.binaries[:0]
        """Real variables that say how far a change goes."""
        self.with_details: Ints = rules.binaries[:0]
        """Binaries whose change further binaries must then spell out."""

    # Points.

    @property
    @abstractmethod
    def baseline(self) -> Floats | None:
        """The binaries' present values, if the problem is about changing them."""

    @property
    def resting(self) -> Floats:
        """The baseline, or 0 for each binary if there is none."""
        baseline = self.baseline
        return np.zeros(len(self.rules.binaries)) if baseline is None else baseline

    @abstractmethod
    def start(self) -> Complexes:
        """A point from which to solve locally."""

    @abstractmethod
    def local_problem(self, box: Box) -> Relaxation:
        """The problem as a local solver takes it."""

    @abstractmethod
    def near_problem(self, box: Box) -> Relaxation | None:
        """The same held to a box and scaled to it, if a solve on the root box may stray from it."""

    @abstractmethod
    def loose_problem(self, leeway: float) -> Relaxation:
        """The same for binaries in [0, 1]. `leeway` is how readily switched limits give way."""

    @abstractmethod
    def aligned(self, point: Complexes, box: Box) -> Complexes:
        """The point turned so that the references are real and nonnegative."""

    @abstractmethod
    def first_moments(self, moments: Moments) -> Complexes:
        """The relaxation's value of each real variable and part, or its start where it has none."""

    @abstractmethod
    def read_point(self, moments: Moments, box: Box) -> Complexes:
        """The point that a solved relaxation suggests."""

    def rounded(self, relaxed: Floats) -> Floats | None:
        """A setting of the binaries near these values, if the nearest is seldom allowed."""
        return None

    def moves(
        self, values: Floats, point: Complexes | None, random: np.random.Generator
    ) -> Iterator[Floats]:
        """Settings to try after one, the most promising first. `point` is its point, if any."""
        return iter(())

    def detailed(self, values: Floats, near: LocalSolution | None) -> Iterator[Floats]:
        """The settings that one stands for, the most promising first, where a flip alone says what
        is done and not how."""
        yield values

    def least_changes(self, values: Floats, places: list[int]) -> dict[tuple[int, ...], Floats]:
        """The smallest sets of these binaries that can flip together, each in the order in which
        to flip them, and the setting after each set."""
        return {(k,): np.where(np.arange(len(values)) == k, 1 - values, values) for k in places}

    def review(self, optimum: Complexes, cutoff: float) -> None:
        """Raises `InputError` if a local optimum shows that the search could never end."""
        return None

    def on_rounding(self, point: Complexes | None, gap: float) -> str | None:
        """A warning, if the expansion's rounding may be what keeps the gap open."""
        return rounding_warning(self.rules, self.start() if point is None else point, gap)

    # Binaries.

    def binary_to_split(self, moments: Moments, box: Box) -> int | None:
        """The number of a binary on which to split at once, with no probing and no trials."""
        return None

    # Real variables that are set in steps.

    def on_steps(self, box: Box, point: Complexes, share: float = 1.0) -> Box:
        """With the surest share of them fixed at the steps nearest to a point. If none is left to
        fix, the box itself."""
        return box

    def step_moves(self, point: Complexes) -> list[tuple[int, float]]:
        """Each with a step next to its own."""
        return []

    def off_step(self, moments: Moments, box: Box) -> int | None:
        """One that a relaxation has between its steps, and so must be split."""
        return None

    # Binaries.

    def awake(self, box: Box) -> Bools:
        """The binaries that are worth splitting on. Others mean nothing until these are fixed."""
        return np.ones(len(self.rules.binaries), dtype=bool)

    # Lifts.

    @property
    @abstractmethod
    def is_large(self) -> bool:
        """Whether a first point and the first level take so long that a bound should come first."""

    @property
    @abstractmethod
    def broad_site(self) -> int | None:
        """A site whose lift is spread over the whole problem. It is tried first, and alone."""

    @abstractmethod
    def sites(self, relaxed: Relaxed, box: Box) -> Ints:
        """Where a lift would help, best first."""

    def blamed_sites(self, relaxed: Relaxed, box: Box, blame: Floats | None) -> Ints:
        """The same, given each variable's part in the gap, if a point is known."""
        return self.sites(relaxed, box)

    # Real quantities.

    def blamed_quantities(self, relaxed: Relaxed, box: Box, blame: Floats | None) -> Floats:
        """For each place of the box, how much narrowing it would help."""
        order, scores = self.loose_quantities(relaxed, box), np.zeros(len(box.lower))
        scores[order] = 1 / (1 + np.arange(len(order)))
        return scores

    @abstractmethod
    def loose_quantities(self, relaxed: Relaxed, box: Box) -> Ints:
        """Places of the box whose narrowing would help, best first."""

    @abstractmethod
    def value_of(self, quantity: int, moments: Moments) -> float:
        """A quantity's value in a solved relaxation, near which to split it."""
