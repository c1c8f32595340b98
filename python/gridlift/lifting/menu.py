"""The cuts that a lift can choose from, and the choice among them."""

import itertools
from collections.abc import Iterator

import numpy as np

from gridlift.arrays import Bools, Floats, Ints
from gridlift.lifting.lift import Lift
from gridlift.model.constraints import Constraint, Shape, nonnegative
from gridlift.model.polynomial import Poly, concatenate, constant, variables
from gridlift.model.space import Kind
from gridlift.solvers import Relaxed

# A cut must fail by this share of its largest coefficient to be worth adding.
LEAST_VIOLATION = 1e-5
# A cut is inactive if its multiplier, times its largest coefficient, is this far below the largest.
INACTIVE_SHARE = 1e-5
# How many of the tightest constraints, and of the loosest variables, a lift by variables takes.
LIFTED_ROWS, LIFTED_VARIABLES = 2, 2


def binary_products(lift: Lift, lifted: list[int]) -> tuple[Poly, Poly]:
    """Products of the lifted binaries and at most one more: of βs alone, and of βs and (1 − β)s."""
    space, others = lift.space, np.setdiff1d(lift.structure.binaries, lifted)
    plain = mixed = constant(space, [1.0])
    for binary in variables(space, np.array(lifted, dtype=np.int64)):
        plain = concatenate([plain, plain * binary])
        mixed = concatenate([mixed, mixed * binary, mixed * (1 - binary)])
    other = variables(space, others)[:, None]
    return (
        concatenate([plain, plain * other]),
        concatenate([mixed, mixed * other, mixed * (1 - other)]),
    )


def menu(lift: Lift, bases: list[Constraint], lifted: list[int]) -> Iterator[Constraint]:
    """Each constraint times what keeps it true. The constraint 1 ≥ 0 gives the McCormick cuts.

    An equality takes any variable. An inequality or cone takes a nonnegative variable or a square.
    """
    space, box = lift.space, lift.box
    plain, mixed = binary_products(lift, lifted)
    numbers = lift.unknowns[space.kinds[lift.unknowns] != Kind.BINARY]
    x = variables(space, numbers)
    any_sign = concatenate([plain, x])
    # A real variable is nonnegative once it is measured from a bound.
    real = numbers[space.kinds[numbers] == Kind.REAL]
    shifted = [variables(space, real) - box.lower[real], box.upper[real] - variables(space, real)]
    signed = concatenate([mixed, x[box.lower[numbers] >= 0], *shifted, x * x])
    yield nonnegative(mixed, "McCormick")
    for base in bases:
        if base.shape <= Shape.CONE:
            multipliers = any_sign if base.shape == Shape.ZERO else signed
            yield base.flattened()[:, None].times(multipliers).flattened()


def coefficient_sizes(cuts: Constraint) -> Floats:
    """The largest coefficient of each of a flat array of cuts."""
    owners, _, coefficients = cuts.body.terms()
    sizes = np.zeros(cuts.body.size)
    np.maximum.at(sizes, owners, np.abs(coefficients))
    largest: Floats = sizes.reshape(cuts.count, -1).max(axis=1, initial=0.0)
    return largest


def violated(cuts: Constraint, relaxed: Relaxed) -> Constraint:
    """Those whose monomials X holds, and that the solution violates."""
    failing: Bools = cuts.shortfall(relaxed.moments) > LEAST_VIOLATION * coefficient_sizes(cuts)
    return cuts[failing]


def weights(constraints: list[Constraint], multipliers: list[Floats]) -> list[Floats]:
    """How much each of some flat arrays of constraints holds up the bound."""
    return [
        np.abs(z).reshape(each.count, -1).max(axis=1) * coefficient_sizes(each)
        for each, z in zip(constraints, multipliers, strict=True)
    ]


def active_cuts(lift: Lift, relaxed: Relaxed) -> list[Constraint]:
    """The lift's cuts less the inactive ones. The lift must be as it was when solved."""
    multipliers = lift.relaxation().split(relaxed.program, relaxed.suggestion.multipliers)
    found = weights(lift.cuts, multipliers[1 + len(lift.constraints) :])
    least = INACTIVE_SHARE * lift.structure.guide.price
    kept = (cuts[weight > least] for cuts, weight in zip(lift.cuts, found, strict=True))
    return [cuts for cuts in kept if cuts.count]


def rank_defects(lift: Lift, relaxed: Relaxed) -> tuple[Ints, Floats]:
    """The continuous variables, and each one's share of what keeps their submatrix off rank one."""
    numbers = lift.unknowns[lift.space.kinds[lift.unknowns] != Kind.BINARY]
    x = variables(lift.space, numbers)
    values, vectors = np.linalg.eigh(np.nan_to_num(relaxed.value(x[:, None] * x)))
    return numbers, vectors[:, :-1] ** 2 @ np.abs(values[:-1])


def variable_cuts(lift: Lift, relaxed: Relaxed, used: set[tuple[int, int]]) -> list[Constraint]:
    """The constraints with the largest multipliers, times the variables that spoil the rank most.

    `used` has the pairs of a constraint and a variable that were taken before, and gains these.
    """
    multipliers = lift.relaxation().split(relaxed.program, relaxed.suggestion.multipliers)
    stated = [
        (each.flattened(), z) for each, z in zip(lift.constraints, multipliers[1:], strict=False)
    ]
    stated = [(each, z) for each, z in stated if each.shape <= Shape.CONE]
    places = [(each, k) for each, _ in stated for k in range(each.count)]
    tightness = np.concatenate(weights([each for each, _ in stated], [z for _, z in stated]))
    numbers, defects = rank_defects(lift, relaxed)
    scores = tightness[:, None] * defects
    ranked = zip(*np.unravel_index(np.argsort(-scores, axis=None), scores.shape), strict=True)
    fresh = ((int(row), int(numbers[k])) for row, k in ranked if (row, numbers[k]) not in used)
    cuts = []
    for row, number in list(itertools.islice(fresh, LIFTED_ROWS * LIFTED_VARIABLES)):
        used.add((row, number))
        (constraint, place), x = places[row], variables(lift.space, np.array(number))
        cuts.append(constraint[[place]].times(x * x))
    return cuts
