"""Big-M cuts: limits on what a binary switches, times that binary and times its complement."""

import numpy as np

from gridlift.arrays import Floats
from gridlift.lifting.tightening import probe_bounds
from gridlift.model.constraints import Constraint, nonnegative
from gridlift.model.polynomial import Poly, stack
from gridlift.model.relaxation import Relaxation
from gridlift.model.structure import Probe, Structure
from gridlift.solvers import Request

MOST_ROUNDS = 8
# Rounds end once the limits' total width falls by less than this share.
LEAST_GAIN = 0.01


def big_m_cuts(structure: Structure, cost_limit: float, request: Request) -> list[Constraint]:
    """Cuts that hold at every feasible point of at most this cost.

    The limits are on the quantities as if switched on, so they cover the states in which they are
    off. They are tightened in rounds over the first level without its matrix, which on a grid
    leaves Jabr's cones.
    """
    switched = structure.switched()
    if switched is None or not switched[1].size:
        return []
    (quantities, binaries), box = switched, structure.root
    first = structure.relaxation(box)
    cones = Relaxation(first.cost, first.squares, first.constraints, first.basis[:0]).under_cost(
        cost_limit
    )
    signed = stack([quantities, -quantities])
    probes = [
        Probe(0, objective, box, lambda bound: (bound, np.inf)) for objective in signed.reshape(-1)
    ]
    least = signed.enclosure(box)[0]
    for _ in range(MOST_ROUNDS):
        bounds, _ = probe_bounds(
            cones.extended(_cuts(structure, signed, binaries, least)), probes, request
        )
        if np.inf in bounds:
            break
        width, least = -least.sum(), np.maximum(least, np.reshape(bounds, least.shape))
        if -least.sum() > (1 - LEAST_GAIN) * width:
            break
    return _cuts(structure, signed, binaries, least)


def _cuts(structure: Structure, signed: Poly, binaries: Poly, least: Floats) -> list[Constraint]:
    extras = structure.big_m_extras(structure.root, least[..., 0], -least[..., 1])
    limits = [nonnegative((signed - least).reshape(len(binaries), -1), "big-M flow"), *extras]
    states = stack([binaries, 1 - binaries])[:, None, :]
    return [limit[:, :, None].times(states) for limit in limits]
