"""How certified bounds move the limits of voltages and angles. Each is rounded outward."""

import math

import numpy as np

from gridlift.grid.limits import angle_margins
from gridlift.grid.model import GridModel
from gridlift.model.polynomial import Poly
from gridlift.model.space import Box
from gridlift.model.structure import Probe

# Far more than the rounding of the few operations below, and far less than matters.
MARGIN = 1e-9


def voltage_probes(v: Poly, quantity: int, box: Box) -> list[Probe]:
    def raised(least: float) -> tuple[float, float]:
        return math.sqrt(max(least, 0.0)) * (1 - MARGIN), math.inf

    def lowered(least: float) -> tuple[float, float]:
        return 0.0, math.sqrt(max(-least, 0.0)) * (1 + MARGIN)

    return [Probe(quantity, v.abs2(), box, raised), Probe(quantity, -v.abs2(), box, lowered)]


def angle_probes(model: GridModel, quantity: int, box: Box) -> list[Probe]:
    """With the line closed, |W|·sin(high − θ) ≥ m > 0 moves `high` in by asin(m / max |W|).

    A range of over 180 degrees has no such rows, but Re W ≥ m > 0 narrows it on both sides.
    """
    circuit = model.circuit
    line = quantity - (len(box.lower) - circuit.lines)
    low, high = box.lower[quantity], box.upper[quantity]
    closed = box.fixed(model.switches[circuit.switches == line], 1.0)
    largest = float(np.prod(box.upper[model.voltages[circuit.ends[line]]])) * (1 + MARGIN)
    product = model.flows.product[line]

    def gain(least: float) -> float:
        if least == math.inf:
            return 360.0
        return (
            math.degrees(math.asin(min(least / largest, 1.0))) - MARGIN if least > 0 else -math.inf
        )

    if high - low > 180:
        return [Probe(quantity, product.real, closed, lambda m: (gain(m) - 90, 90 - gain(m)))]
    above, below = angle_margins(product, np.array(low), np.array(high))
    return [
        Probe(quantity, above, closed, lambda least: (low + gain(least), math.inf)),
        Probe(quantity, below, closed, lambda least: (-math.inf, high - gain(least))),
    ]
