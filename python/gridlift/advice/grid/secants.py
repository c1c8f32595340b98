"""What the secants in the cuts on bus currents cost a bound, bus by bus.

A cut's multiplier times the room that its secant leaves is about what closing that room would
bring. Unlike the distance from a real point, that is nothing where no limit binds. After an outage
no cost acts on most of the grid, and its moments there are far from any point to no effect.
"""

from dataclasses import dataclass

import numpy as np

from gridlift.kernel.algebra.space import Box
from gridlift.kernel.arrays import Floats
from gridlift.kernel.grid.model.parts import GridModel
from gridlift.solvers import Relaxed


@dataclass(frozen=True)
class Worths:
    """By bus, of knowing each exactly, in units of cost."""

    voltage: Floats
    power: tuple[Floats, Floats]
    """Real and reactive."""

    @property
    def total(self) -> Floats:
        return self.voltage + self.power[0] + self.power[1]


def secant_worths(model: GridModel, relaxed: Relaxed, box: Box) -> Worths | None:
    """None unless the relaxation has those cuts at every bus."""
    if (weights := _multipliers(model, relaxed, box)) is None:
        return None
    circuit, rooms, squared = model.circuit, [], np.zeros(len(weights))
    for part, dispatch in enumerate((model.real, model.reactive)):
        given, supply = (
            relaxed.moments(model.flows.injection[:, part]).real,
            model.supplies(box)[part],
        )
        low, high = (x.enclosure(box)[k] for k, x in enumerate(dispatch.bus_limits()))
        low[supply.buses], high[supply.buses] = box.lower[supply.numbers], box.upper[supply.numbers]
        rooms.append(_room(given, low, high))
        squared += (given - circuit.bus[("pd", "qd")[part]] / circuit.base) ** 2
    low, high = box.lower[model.voltages] ** 2, box.upper[model.voltages] ** 2
    voltage = np.nan_to_num(squared) * _room(relaxed.moments(model.flows.w).real, low, high)
    return Worths(weights * voltage, (weights * rooms[0], weights * rooms[1]))


def _room(x: Floats, low: Floats, high: Floats) -> Floats:
    return np.fmax((x - low) * (high - x), 0.0)


def _multipliers(model: GridModel, relaxed: Relaxed, box: Box) -> Floats | None:
    circuit, names = model.circuit, {each.name for each in relaxed.relaxation.constraints}
    buses = np.flatnonzero((box.lower[model.voltages] > 0) & (circuit.current_loads == 0))
    moving = [model.real.ranged_buses, model.reactive.ranged_buses, circuit.sheddable]
    ranged, weights = np.isin(buses, np.concatenate(moving)), np.zeros(circuit.buses)
    for name, own in (("load current", buses[~ranged]), ("source current", buses[ranged])):
        found = relaxed.multipliers(name + model.label) if name + model.label in names else own[:0]
        if len(found) != len(own):
            return None
        weights[own] = np.fmax(found, 0.0).sum(axis=tuple(range(1, found.ndim)))
    return weights
