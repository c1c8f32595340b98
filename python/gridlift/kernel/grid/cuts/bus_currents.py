"""Cuts on the current that each bus injects, which tie its neighbours' voltages to one another.

The first level lets a line carry a current that delivers no power, and pays or earns its losses.
These cuts make such a current go on through the other lines at its ends, as Kirchhoff's law says.
"""

from dataclasses import replace

import numpy as np

from gridlift.kernel.algebra.constraints import Constraint, nonnegative
from gridlift.kernel.algebra.polynomial import Poly, constant, stack
from gridlift.kernel.algebra.space import Box
from gridlift.kernel.arrays import Bools, Floats, Ints
from gridlift.kernel.grid.model.circuit import shed_power
from gridlift.kernel.grid.model.dispatch import Dispatch
from gridlift.kernel.grid.model.parts import GridModel, Supply

# Each bus may pass its limit by the current that this voltage would drive through its lines. A bus
# with no load would otherwise leave the relaxation no interior.
SPARE_VOLTAGE = 1e-5


def bus_current_cuts(model: GridModel, box: Box) -> list[Constraint]:
    """At each bus whose lines are all fixed."""
    closed = constant(model.flows.v.space, 1.0 * model.must_close(box))
    buses = np.setdiff1d(_usable_buses(model, box), _unsettled_buses(model, box))
    return _cuts(model, box, buses, closed, model.must_close(box))


def waiting_current_cuts(model: GridModel, box: Box) -> list[Constraint]:
    """At the buses that only the binaries of their lines unsettle, as polynomials in those.

    One relaxation then serves a whole subtree, and each cut enters once its lines are fixed.
    """
    circuit = model.circuit
    plain = (circuit.gates.sizes <= 1) & ~circuit.open_shunts.any(axis=1)
    buses = np.intersect1d(_usable_buses(model, box), _unsettled_buses(model, box))
    buses = np.setdiff1d(buses, np.append(circuit.ends[~plain], _moved_buses(model, box)))
    if not len(buses):
        return []
    cuts = _cuts(model, box, buses, model.flows.closed, model.may_close(box))
    return [replace(cut, name=f"waiting {cut.name}", waits=True) for cut in cuts]


def _cuts(
    model: GridModel, box: Box, buses: Ints, closed: Poly, may_close: Bools
) -> list[Constraint]:
    """The two planes above w·|J|² = P² + Q².

    P² + Q² is at most its secant s, which runs from s_min to s_max, and 1/w is at most its own. So
    w_min·w_max·|J|² is at most w_min·s + s_max·(w_max − w), and w_max·s − s_min·(w − w_min).
    """
    circuit, flows, space, table = model.circuit, model.flows, closed.space, model.circuit.bus
    shunt = constant(space, table["gs"] + 1j * table["bs"]) / circuit.base
    if flows.effects.shunt is not None:
        shunt = shunt + flows.effects.shunt / circuit.base
    if circuit.open_shunts.any():
        setting = circuit.actions.lines.states(circuit, box.lower[model.decisions])
        idle = constant(space, circuit.open_shunts * (1 - setting[:, None]))
        shunt = shunt + idle.sum_by(circuit.ends, circuit.buses)
    into_lines = (flows.phasor * closed[:, None]).sum_by(circuit.ends, circuit.buses)
    current = (into_lines + flows.v * shunt)[buses].abs2()
    load = constant(space, np.column_stack([table["pd"], table["qd"]])) / circuit.base
    load = circuit.load_gates.times(load.T, flows.decisions).T
    if flows.shed.size:
        shed = shed_power(circuit, flows.shed) / circuit.base
        load = load - stack([shed.real, shed.imag])
    power = (flows.injection - load)[buses]
    limits = [
        _limits(dispatch, model.supplies(box)[part], load[:, part], box)
        for part, dispatch in enumerate((model.real, model.reactive))
    ]
    low, high = np.transpose(limits, (1, 2, 0))[:, buses]
    least, most = (
        constant(space, corner(np.abs(low), np.abs(high))).abs2().sum(axis=-1)
        for corner in (np.minimum, np.maximum)
    )
    secant = (power * low + power * high - constant(space, low) * high).sum(axis=-1)

    w = flows.w[buses]
    w_min, w_max = (
        constant(space, x[model.voltages[buses]]).abs2() for x in (box.lower, box.upper)
    )
    ties = np.bincount(
        circuit.ends.ravel(), np.repeat(circuit.stiffness * may_close, 2), circuit.buses
    )
    spare = (SPARE_VOLTAGE * ties[buses]) ** 2 - w_min * w_max * current
    moving = [model.real.ranged_buses, model.reactive.ranged_buses, circuit.sheddable]
    ranged = np.isin(buses, np.concatenate(moving))
    planes = stack([w_min * secant + most * (w_max - w), w_max * secant - least * (w - w_min)])
    return [
        nonnegative((spare + most * (w_min + w_max - w))[~ranged], "load current"),
        nonnegative((spare[:, None] + planes)[ranged], "source current"),
    ]


def _usable_buses(model: GridModel, box: Box) -> Ints:
    return np.flatnonzero((box.lower[model.voltages] > 0) & (model.circuit.current_loads == 0))


def _unsettled_buses(model: GridModel, box: Box) -> Ints:
    """Those whose current is not one linear form of the voltages all over a box, or is nothing."""
    circuit, (must, may), felt = model.circuit, model.settings_on(box), model.circuit.felt_switches
    low, high = box.lower[model.decisions], box.upper[model.decisions]
    states = [circuit.actions.lines.states(circuit, side) for side in (low, high)]
    undecided = felt[((must < may) | (states[0] < states[1]))[felt]]
    return np.append(circuit.ends[undecided], _moved_buses(model, box))


def _moved_buses(model: GridModel, box: Box) -> Ints:
    """Those at which an action on anything but a line can vary, and the bars with no line."""
    circuit = model.circuit
    low, high = box.lower[model.decisions], box.upper[model.decisions]
    found = [kind.unsettled_buses(circuit, low, high) for kind in circuit.actions.others]
    bars = np.flatnonzero(circuit.bus_homes != np.arange(circuit.buses))
    return np.concatenate([*found, np.setdiff1d(bars, circuit.ends[model.settings_on(box)[1]])])


def _limits(dispatch: Dispatch, supply: Supply, load: Poly, box: Box) -> tuple[Floats, Floats]:
    """Of what each bus's sources give beyond its load, rounded outward."""
    least, most = dispatch.bus_limits()
    low, high = (least - load).enclosure(box)[0], (most - load).enclosure(box)[1]
    if len(buses := supply.buses):
        least, most = (constant(load.space, x[supply.numbers]) for x in (box.lower, box.upper))
        low[buses] = (least - load[buses]).enclosure(box)[0]
        high[buses] = (most - load[buses]).enclosure(box)[1]
    return low, high
