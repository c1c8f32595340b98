"""The second order at a bus: products of two voltages among that bus and its neighbours."""

import numpy as np

from gridlift.kernel.algebra.constraints import Constraint, Shape, block, nonnegative, zero
from gridlift.kernel.algebra.polynomial import Poly, concatenate, constant, rounded, variables
from gridlift.kernel.algebra.space import Box
from gridlift.kernel.arrays import Bools, Ints
from gridlift.kernel.grid.model.limits import LineRows
from gridlift.kernel.grid.model.parts import GridModel


def neighbourhood(model: GridModel, bus: int, may_close: Bools) -> tuple[Ints, Ints]:
    """The lines at a bus that may be closed, and the buses at their ends."""
    ends = model.circuit.ends
    lines = np.flatnonzero((ends == bus).any(axis=1) & may_close)
    return lines, np.union1d(ends[lines], [bus])


def second_order(model: GridModel, bus: int, box: Box, limits: list[LineRows]) -> list[Constraint]:
    """`limits` has the rows of closed lines to localize."""
    flows, space = model.flows, model.flows.v.space
    lines, buses = neighbourhood(model, bus, model.may_close(box))
    v, one = flows.v[buses], constant(space, 1.0)
    (a, b), pairs = np.triu_indices(len(buses), 1), np.triu_indices(len(buses))
    products, real = v[a] * v[b].conj(), model.real
    decisions = box.lower[model.decisions], box.upper[model.decisions]
    sourced = real.gates.limits(*decisions)[1] & (real.sources.bus == bus)
    sheds = model.circuit.sheddable == bus
    outputs = real.numbers[sourced[real.free]]
    numbers = np.append(outputs, model.sheds[sheds])
    chosen = variables(space, numbers)
    basis = concatenate([one, flows.w[buses], products.real, products.imag, chosen])

    low, high = (constant(space, x[model.voltages[buses]]).abs2() for x in (box.lower, box.upper))
    pinned = box.lower[model.voltages[buses]] == box.upper[model.voltages[buses]]
    weights = [(flows.w[buses] - low)[~pinned], (high - flows.w[buses])[~pinned]]
    equalities, rows = [(flows.w[buses] - low)[pinned]], []
    for dispatch, part in ((model.real, 0), (model.reactive, 1)):
        here = np.flatnonzero(sourced)
        least, most = (
            dispatch.gated(rounded(space, x[here] / model.circuit.base), here).sum()
            for x in (dispatch.lower, dispatch.upper)
        )
        for number in (supply := model.supplies(box)[part]).numbers[supply.buses == bus].tolist():
            least, most = (constant(space, x[number]) for x in (box.lower, box.upper))
        injection = flows.injection[bus, part]
        if dispatch.sources.fixed[here].all() or (part == 0 and outputs.size):
            equalities.append(dispatch.shortage[bus])
        if not dispatch.sources.fixed[here].all():
            weights += [injection - least, most - injection]
            rows.append(nonnegative((injection - least) * (most - injection), "injection range"))
    rows.append(
        nonnegative((chosen - box.lower[numbers]) * (box.upper[numbers] - chosen), "output range")
    )
    for limit in limits:
        local = LineRows(limit.lines[at := np.isin(limit.lines, lines)], limit.rows[at])
        body = local.switched(flows.closed).body
        if limit.rows.shape == Shape.NONNEGATIVE:
            weights.append(body)
        elif limit.rows.shape == Shape.CONE:
            squares = body * body
            rows.append(
                nonnegative(squares[..., 0] - squares[..., 1:].sum(axis=-1), "quartic rating")
            )
    return [
        block(basis, one, "second order"),
        block(v[pairs[0]] * v[pairs[1]], one, "second order pairs"),
        block(v, concatenate(weights), "localizing"),
        zero(concatenate(equalities)[:, None] * basis[1:], "lifted equality"),
        *rows,
    ]


def tied_costs(model: GridModel, buses: Ints) -> tuple[Poly, Poly]:
    """The cost and its squares, with L(p)² raised to L(p²) at the lifted buses."""
    real = model.real
    tied = np.isin(real.sources.bus[real.squared], buses)
    cost = model.cost + (real.squares[tied] * real.squares[tied]).sum()
    return cost, concatenate([real.squares[~tied], model.reactive.squares])
