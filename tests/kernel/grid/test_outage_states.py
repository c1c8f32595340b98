"""A secure point meets every row of every state, and only insecure topologies are ruled out."""

import itertools

import numpy as np
import pytest
from outage_checks import case_of
from programs import least_margin
from random_grids import feasible_points, is_connected, local_point, topologies
from secure_grids import meshed_grid, secure_options, secure_topologies, with_all_states, without

import gridlift as gl
from gridlift.advice.grid.outages.placing import states_in, with_states

NOISE = 1e-6


def box_around(rules, point, rng):
    """A random box that holds the point, often on its edge."""
    root, values = rules.root, np.where(rules.space.kinds == 2, np.abs(point), point.real)
    for model in rules.models[::-1]:
        angles = np.angle(model.flows.product.at(point), deg=True)
        values = np.append(values, np.where(model.flows.closed.at(point).real > 0, angles, 0.0))
    values = np.append(values, rules.supplied.at(point).real)
    values = values.clip(root.lower, root.upper)
    shares = rng.choice([0.0, 0.02, 0.4, 1.0], size=(2, len(values)))
    shares[:, rules.binaries] = rng.random(len(rules.binaries)) < 0.5
    lower = values - shares[0] * (values - root.lower)
    return root.narrowed(np.arange(len(values)), lower, values + shares[1] * (root.upper - values))


def assert_every_row_holds(rules, point, rng):
    """With lifts at a few buses, of which one has its supplies in the box."""
    last = rules.models[-1]
    sites = [rules.current_site, rules.first_site(last) + last.supplied[1].buses[0]]
    sites += rng.integers(rules.site_count, size=2).tolist()
    for box in (rules.root, box_around(rules, point, rng)):
        program = rules.relaxation(box, sites).assemble(box)
        moments = program.moments_at(point)
        assert least_margin(program, moments) > -NOISE
        assert program.cost(moments) == pytest.approx(rules.cost_at(point), rel=1e-7)


@pytest.mark.parametrize("seed", [0, 3, 4, 6])
def test_the_rows_of_all_states_hold_at_secure_points(seed):
    net, rng = meshed_grid(seed, 4), np.random.default_rng(seed)
    problem = gl.OTS(net, **secure_options(seed, net), allow_islands=seed == 4)
    modelled = with_all_states(problem)
    points = feasible_points(rules := modelled.rules(), rng, 3)
    assert len(points) == 3
    for point in points:
        # An outage that does not happen takes a copy of the base state.
        happening = problem.model.response.happening(problem.model.state(point))
        states = {x.outage: states_in(modelled, point)[x.outage] for x in happening}
        assert_every_row_holds(rules, with_states(modelled, point, states), rng)


@pytest.mark.parametrize("flow_limit", ["power", "current"])
def test_losing_an_open_line_asks_for_nothing(flow_limit):
    """Not even where the base state passes the emergency ratings, or has no rating at all."""
    net = gl.read_case("pglib:case5_pjm")
    net = net.replace(branch={"rate_a": [0, 426, 426, 426, 426, 240], "rate_c": np.full(6, 30.0)})
    problem = gl.OTS(net, switchable=[5], contingencies="5", flow_limit=flow_limit)
    plain = problem.rules()
    base = local_point(plain, plain.root.fixed(plain.binaries, [0.0]))
    modelled = with_all_states(problem)
    point = with_states(modelled, base, {})
    assert modelled.rules().violation(point) < NOISE
    assert_every_row_holds(modelled.rules(), point, np.random.default_rng(0))


def splits_no_island(net, closed, name):
    return is_connected(net.replace(branch={"status": closed.astype(int)}), without(closed, name))


@pytest.mark.parametrize("allow_islands", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_just_the_topologies_that_an_outage_would_split_are_ruled_out(seed, allow_islands):
    net, rng = meshed_grid(seed, 5), np.random.default_rng(seed)
    net = net.replace(branch={"x": net.branch["x"] * rng.uniform(1, 1.1, len(net.branch["x"]))})
    options = secure_options(seed, net) | {"max_open": None, "allow_islands": allow_islands}
    options["switchable"] = sorted({*options["switchable"], 1, 2, 3})
    rules = gl.OTS(net, **options).rules()
    names = options["contingencies"].split(",")
    names = [x for x in names if splits_no_island(net, net.branch_active, x)]
    rows = np.array(options["switchable"]) - 1
    secure = {
        tuple(closed[rows])
        for closed in topologies(net, **options)
        if all(splits_no_island(net, closed, name) for name in names)
    }
    assert 1 < len(secure) < len(list(topologies(net, **options)))
    if not allow_islands:
        assert secure == {tuple(x[rows]) for x, _ in secure_topologies(net, **options)}
    for states in itertools.product([True, False], repeat=len(rows)):
        leaf = rules.implied(rules.root.fixed(rules.binaries, np.array(states, dtype=float)))
        assert (leaf is not None) == (states in secure)
        if states in secure:
            some = rng.random(len(rows)) < 0.5
            box = rules.implied(rules.root.fixed(rules.binaries[some], np.array(states)[some]))
            assert (box.lower[rules.binaries] <= states).all()
            assert (box.upper[rules.binaries] >= states).all()


@pytest.mark.parametrize(
    ("listed", "rate_c", "ordered"),
    [("1,7", 0, True), ("1+7", 0, True), ("1+3,7+3", 0, True), ("2", 0, True), ("1", 0, False),
     ("1+g1,7+g2", 0, False), ("1+3,7+4", 0, False), ("2", 500, False)],
)  # fmt: skip
def test_twins_are_ordered_only_if_the_outages_treat_them_alike(listed, rate_c, ordered):
    case = case_of(gl.read_case("pglib:case5_pjm"))
    case["branch"] = case["branch"][[0, 1, 2, 3, 4, 5, 0, 1, 2, 3, 4, 5]]
    case["branch"][:, 7], case["branch"][6, 7] = 0, rate_c
    rules = gl.OTS(gl.read_case(case), switchable=[1, 7], contingencies=listed).rules()
    boxes = [rules.implied(rules.root.fixed(rules.binaries, x)) for x in ([0.0, 1.0], [1.0, 0.0])]
    assert boxes.count(None) == ordered
