"""Switching as a SCIP user would state it: big-M flows on lifted voltages, with Jabr's cones."""

import numpy as np
from pyscipopt import Model, quicksum

import gridlift as gl


def switching_model(net):
    """The same problem as `OTS(net)` for a PGLib case: connected, with power and angle limits."""
    circuit, model = gl.OTS(net).model.circuit, Model()
    bus, base, size = circuit.bus, net.base_mva, circuit.buses
    e = [model.addVar(lb=-top, ub=top) for top in circuit.vmax]
    f = [model.addVar(lb=-top, ub=top) for top in circuit.vmax]
    w = [
        model.addVar(lb=low**2, ub=top**2)
        for low, top in zip(circuit.vmin, circuit.vmax, strict=True)
    ]
    reference = int(np.argmax(bus["type"] == 3))
    model.fixVar(f[reference], 0)
    model.chgVarLb(e[reference], circuit.vmin[reference])
    # What leaves each bus: real power, reactive power, and a commodity that proves connectivity.
    leaving = [
        [[bus["gs"][i] / base * w[i]], [-bus["bs"][i] / base * w[i]], []] for i in range(size)
    ]
    for i in range(size):
        model.addCons(w[i] == e[i] ** 2 + f[i] ** 2)
    for line, (i, j) in enumerate(circuit.ends):
        top, closed = circuit.vmax[i] * circuit.vmax[j], model.addVar(vtype="B")
        real, imaginary = (model.addVar(lb=-top, ub=top) for _ in range(2))
        model.addCons(real == e[i] * e[j] + f[i] * f[j])
        model.addCons(imaginary == f[i] * e[j] - e[i] * f[j])
        c, s, near, far = _switched(
            model,
            closed,
            [
                (real, -top, top),
                (imaginary, -top, top),
                *((w[k], circuit.vmin[k] ** 2, circuit.vmax[k] ** 2) for k in (i, j)),
            ],
        )
        model.addCons(c**2 + s**2 <= near * far)
        low, high = (np.tan(np.radians(limit[line])) for limit in circuit.angle_limits)
        model.addCons(s <= high * c)
        model.addCons(s >= low * c)
        y, rating = circuit.admittance[line], circuit.line["rate_a"][line] / base
        commodity = model.addVar(lb=-size, ub=size)
        model.addCons(commodity <= size * closed)
        model.addCons(commodity >= -size * closed)
        for end, square, own, other, sign in (
            (i, near, y[0, 0], y[0, 1], 1),
            (j, far, y[1, 1], y[1, 0], -1),
        ):
            p, q = (model.addVar(lb=-rating, ub=rating) for _ in range(2))
            model.addCons(p == own.real * square + other.real * c + sign * other.imag * s)
            model.addCons(q == -own.imag * square - other.imag * c + sign * other.real * s)
            model.addCons(p**2 + q**2 <= rating**2)
            for flows, flow in zip(leaving[end], (p, q, sign * commodity), strict=True):
                flows.append(flow)
    costs = []
    for row in np.flatnonzero(net.gen_active):
        p, q = (
            model.addVar(lb=net.gen[f"{k}min"][row] / base, ub=net.gen[f"{k}max"][row] / base)
            for k in "pq"
        )
        at, (c0, c1, c2) = circuit.places(net.gen["bus"][row]), net.p_cost.polynomial[row]
        leaving[at][0].append(-p)
        leaving[at][1].append(-q)
        costs.append(model.addVar(lb=None))
        model.addCons(costs[-1] >= c0 + c1 * base * p + c2 * base**2 * p**2)
    for i in range(size):
        needs = -bus["pd"][i] / base, -bus["qd"][i] / base, size - 1 if i == reference else -1
        for flows, need in zip(leaving[i], needs, strict=True):
            model.addCons(quicksum(flows) == need)
    model.setObjective(quicksum(costs))
    model.hideOutput()
    return model


def _switched(model, closed, quantities):
    """Each quantity times the binary, by its four big-M rows."""
    for value, low, high in quantities:
        product = model.addVar(lb=min(low, 0), ub=high)
        model.addCons(product <= high * closed)
        model.addCons(product >= low * closed)
        model.addCons(value - product <= high * (1 - closed))
        model.addCons(value - product >= low * (1 - closed))
        yield product
