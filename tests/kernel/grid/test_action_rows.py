"""With any mix of actions, each row holds at feasible points, and no fixing loses a choice."""

import itertools

import numpy as np
import pytest
from programs import least_margin
from random_actions import (
    KINDS,
    TWISTS,
    action_options,
    choices,
    meshed_grid,
    plain_problem,
    points_with_actions,
    with_all_states,
    with_twist,
)

import gridlift as gl
from gridlift.kernel.grid.actions.allowed import Allowed
from gridlift.kernel.grid.cuts.first_level import line_lifts

NOISE = 1e-6


def box_around(rules, point, rng):
    """Some binaries are fixed, and the other limits often touch the point."""
    root = rules.root
    lower, upper, numbers = root.lower, root.upper, np.arange(len(root.lower))
    values = rng.uniform(lower, upper)
    values[: len(point)] = np.where(rules.space.kinds == 2, np.abs(point), point.real)
    for model in rules.models:
        closed = model.flows.closed.at(point).real > 0
        values[model.angles(root)[closed]] = np.angle(model.flows.product.at(point)[closed], True)
    values[rules.first_supply :] = rules.supplied.at(point).real
    values = values.clip(lower, upper)
    shares = rng.choice([0.0, 0.02, 0.4, 1.0], size=(2, len(values)))
    shares[:, rules.binaries] = rng.random(len(rules.binaries)) < 0.5
    return root.narrowed(
        numbers, values - shares[0] * (values - lower), values + shares[1] * (upper - values)
    )


@pytest.mark.parametrize(("seed", "twist"), list(enumerate(TWISTS)))
def test_the_rows_of_all_actions_hold_at_feasible_points(seed, twist):
    net, rng = meshed_grid(seed, buses=4), np.random.default_rng(seed)
    net = net.replace(branch={"rate_a": 1.5 * net.branch["rate_a"]})
    outages = seed % 3 == 2 and twist != "islands"
    options = action_options(seed, net, KINDS, outages) | {"max_actions": None, "switch_cost": 5.0}
    if seed % 2:
        options |= {"tap_range": (0.94, 1.06), "shift_range": (-4, 8), "shifters": options["taps"]}
    net, options = with_twist(twist, net, options)
    rules = with_all_states(gl.OTS(net, **options)).rules()
    lifts = line_lifts(rules.model, rules.circuit.switches)
    points = points_with_actions(rules, rng, 3)
    assert len(points) == 3
    for point in map(rules.completed, points):
        leaf = rules.root.fixed(rules.binaries, point[rules.binaries].real)
        near = box_around(rules, point, rng)
        sites = [rules.current_site, int(rng.integers(rules.circuit.buses))]
        narrow = near.meet(leaf)
        for wide, box, lifted in (
            (rules.root, rules.root, []),
            (near, near, sites[:1]),
            (near, narrow, sites[:1]),
            (narrow, narrow, sites),
        ):
            program = rules.relaxation(wide, lifted).extended(lifts).assemble(box)
            moments = program.moments_at(point)
            assert least_margin(program, moments) > -NOISE
            assert program.cost(moments) == pytest.approx(rules.cost_at(point), rel=1e-7, abs=1e-5)


@pytest.mark.parametrize("seed", (1, 2))
def test_the_allowed_decisions_are_the_enumerated_choices(seed):
    """Each is counted once, and is kept by the fixings in any box around it."""
    net, rng = meshed_grid(seed, buses=4), np.random.default_rng(seed)
    options = action_options(seed, net, ("switchable", "split_buses"), outages=seed > 1)
    options |= {"max_actions": 2, "split_buses": [int(net.bus["id"][2])]}
    model = gl.OTS(net, **options).model
    actions, allowed = model.circuit.actions, Allowed(model, ordered=False)
    barred, count = np.zeros(model.circuit.lines, dtype=bool), 0
    for made in map(np.array, itertools.product([0.0, 1.0], repeat=len(actions.rest))):
        if (actions.completed(made) == made).all() and allowed.implied(made, made, barred):
            count, free = count + 1, rng.random(len(made)) < 0.5
            low, high = allowed.implied(made * ~free, np.maximum(made, free), barred)
            assert (low <= made).all() and (made <= high).all()
    expected = [x for x in choices(net, options) if plain_problem(net, x, options)]
    assert count == len(expected) > 10
