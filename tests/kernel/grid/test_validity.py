"""At any feasible point, every row, cone and block holds, and no bound is above its cost."""

from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from programs import least_margin, matrix_of
from random_grids import feasible_points, random_grid, random_options

import gridlift as gl
from gridlift._core import Deadline
from gridlift.advice import advice_for
from gridlift.kernel.algebra.evaluation import violation
from gridlift.kernel.algebra.relaxation import Size
from gridlift.kernel.general.big_m import BigM
from gridlift.kernel.grid.cuts.bus_currents import bus_current_cuts, waiting_current_cuts
from gridlift.kernel.grid.cuts.first_level import line_lifts
from gridlift.lifting import menu
from gridlift.lifting.tightening import narrowed, probe_bounds, tightened_big_m
from gridlift.solvers import Request, solve_relaxation
from gridlift.solvers.guide import guide_for

SEEDS = range(6)
# The points meet the equations to 1e-8, and cuts multiply that by a few admittances.
NOISE = 1e-6


@pytest.fixture(scope="module", params=SEEDS)
def case(request):
    seed = request.param
    net = random_grid(seed, buses=4, spare_line=seed == 3)
    problem = gl.OTS(net, **random_options(seed, net) | {"max_open": None})
    rules, rng = problem.rules(), np.random.default_rng(seed)
    points = feasible_points(rules, rng, 6)
    assert len(points) >= 3
    return problem, rules, points, rng


def quantities_at(rules, point):
    """The point as a box sees it, with NaN for the angle of an open line."""
    values = np.where(rules.space.kinds == 2, np.abs(point), point.real)
    angles = np.angle(rules.flows.product.at(point), deg=True)
    angles = np.where(rules.flows.closed.at(point).real > 0, angles, np.nan)
    return np.concatenate([values, angles, rules.supplied.at(point).real])


def box_around(rules, point, rng):
    """A random box that holds the point, often on its edge."""
    root, values = rules.root, quantities_at(rules, point)
    values = np.where(
        np.isnan(values), rng.uniform(root.lower, root.upper), values.clip(root.lower, root.upper)
    )
    shares = rng.choice([0.0, 0.02, 0.4, 1.0], size=(2, len(values)))
    shares[:, rules.binaries] = rng.random(len(rules.binaries)) < 0.5
    lower = values - shares[0] * (values - root.lower)
    upper = values + shares[1] * (root.upper - values)
    return root.narrowed(np.arange(len(values)), lower, upper)


def test_the_first_and_second_order_and_line_lifts_hold_on_any_box(case):
    problem, rules, points, rng = case
    lifts = line_lifts(problem.model, rules.circuit.switches)
    for point in points:
        for box in (rules.root, box_around(rules, point, rng)):
            relaxation = rules.relaxation(box, lifted=range(5)).extended(lifts)
            program = relaxation.assemble(box)
            moments = program.moments_at(point)
            assert least_margin(program, moments) > -NOISE
            assert program.cost(moments) == pytest.approx(rules.cost_at(point), rel=1e-7)


def test_the_cuts_on_bus_currents_hold_and_are_tight_at_a_voltage_limit(case):
    problem, rules, points, rng = case
    model, counts = problem.model, Counter()
    for point in points:
        leaf = rules.root.fixed(rules.binaries, point[rules.binaries].real)
        near = box_around(rules, point, rng)
        for box in (rules.root, near, leaf, near.meet(leaf)):
            cuts = bus_current_cuts(model, box)
            assert violation(cuts, point) < NOISE
            counts.update({cut.name: cut.count for cut in cuts})
        edge = leaf.narrowed(model.voltages, np.abs(point[model.voltages]), np.inf)
        loads = bus_current_cuts(model, edge)[0].body.at(point).real
        assert loads == pytest.approx(np.zeros(len(loads)), abs=1e-5)
    assert counts["load current"] and counts["source current"]


def test_waiting_current_cuts_hold_and_enter_as_their_lines_are_fixed(case):
    problem, rules, points, rng = case
    wide, plain = rules.relaxation(rules.root, [rules.current_site]), rules.relaxation(rules.root)
    settled = sum(cut.count for cut in bus_current_cuts(problem.model, rules.root))
    for point in points:
        for box in (rules.root, box_around(rules, point, rng)):
            assert violation(waiting_current_cuts(problem.model, box), point) < NOISE
        leaf = rules.root.fixed(rules.binaries, point[rules.binaries].real)
        at_root, at_leaf = (
            Size.of(wide.assemble(box)).constraints - Size.of(plain.assemble(box)).constraints
            for box in (rules.root, leaf)
        )
        assert at_root <= settled < at_leaf


def test_the_check_for_cuts_can_fail(case):
    _, rules, points, _ = case
    program = rules.relaxation(rules.root).assemble(rules.root)
    assert least_margin(program, program.moments_at(points[0] * 1.2)) < -0.01


def test_the_menu_and_the_big_m_cuts_hold(case):
    problem, rules, points, _ = case
    lift, costs = gl.Lift(problem), [rules.cost_at(point) for point in points]
    limit = np.median(costs) + 1e-3
    maker = BigM(rules)

    def bounds_under(least):
        return probe_bounds(maker.relaxation(least).under_cost(limit), maker.probes(), Request())[0]

    big_m = [cut.mapped(lift.chart) for cut in maker.cuts(tightened_big_m(maker, bounds_under))]
    cuts = list(menu.menu(lift, lift.constraints + big_m, rules.binaries[:2].tolist()))
    cheap = [point for point, cost in zip(points, costs, strict=True) if cost < limit]
    assert sum(cut.count for cut in cuts) > 1000
    assert all(
        violation(cuts, advice_for(rules).aligned(p, rules.root)) < 100 * NOISE for p in cheap
    )


def test_connectivity_cuts_hold_for_connected_grids(case):
    problem, rules, points, rng = case
    cuts = [cut for _ in range(30) for cut in rules.separate(rng.random(len(rules.binaries)) ** 4)]
    assert (
        bool(cuts) == problem.model.topology.connected or len(rules.binaries) < rules.circuit.lines
    )
    assert all(violation(cuts, point) == 0 for point in points)


def test_tightening_keeps_every_point_within_its_cost_limit(case):
    _, rules, points, _ = case
    box, cheapest = rules.root, min(points, key=rules.cost_at)
    places = [*rules.model.voltages, *range(rules.first_angle, len(box.lower))]
    for _ in range(3):
        probes = [probe for place in places for probe in rules.probes(place, box)]
        limited = rules.relaxation(box).under_cost(rules.cost_at(cheapest) + 1e-4)
        box = rules.implied(
            narrowed(box, rules.root, probes, probe_bounds(limited, probes, Request())[0])
        )
        values = quantities_at(rules, cheapest)
        assert not ((values < box.lower - NOISE) | (values > box.upper + NOISE)).any()
    assert (box.upper - box.lower).sum() < 0.9 * (rules.root.upper - rules.root.lower).sum()


@pytest.mark.parametrize("solver", ["conic", "lowrank"])
def test_no_multipliers_give_a_bound_above_a_feasible_cost(case, solver):
    _, rules, points, rng = case
    for point in points[:3]:
        box, cost = box_around(rules, point, rng), rules.cost_at(point)
        relaxation = rules.relaxation(box, lifted=[1] if solver == "conic" else [])
        request = Request(solver, tolerance=1e-4, guide=guide_for(rules), deadline=Deadline(2))
        relaxed = solve_relaxation(relaxation, box, request)
        good, program = relaxed.suggestion.multipliers, relaxed.program
        ceiling = cost + 1e-5 * max(abs(cost), 1)
        assert relaxed.bound < ceiling
        for size in 10.0 ** np.arange(-8, 8, 2):
            noise = rng.normal(size=len(good))
            for z in (size * noise, good + size * noise, good * (1 + size * noise), good * size):
                assert program.certify(z) < ceiling
        binaries, bounds = relaxed.bounds_by_binary()
        assert (bounds[np.arange(len(binaries)), point[binaries].real.astype(int)] < ceiling).all()


@pytest.mark.parametrize("spoiler", [np.nan, np.inf, -np.inf, 1e308])
def test_multipliers_that_are_not_finite_prove_nothing(case, spoiler):
    _, rules, _, _ = case
    program = rules.relaxation(rules.root).assemble(rules.root)
    assert program.certify(np.full(program.multiplier_count, spoiler)) == -np.inf
    assert program.certify(np.zeros(3)) == -np.inf


def test_the_bound_is_never_above_its_value_in_exact_fractions():
    """The multiplier is optimal, so rounding alone decides on which side the bound falls."""
    rng = np.random.default_rng(0)
    for a, b in rng.uniform(0.1, 1, (100, 2)):
        p = gl.Problem()
        x = p.real("x", (), 0, 20)
        p.add(x * a * a / 3 >= b * b / 8)
        p.minimize(x)
        rules = p.rules()
        program = advice_for(rules).local_problem(rules.root).assemble(rules.root)
        exact, z = Fraction(b * b / 8) * 3 / Fraction(a) ** 2, np.zeros(program.multiplier_count)
        z[0] = 1 / matrix_of(program)[0, 1]
        if exact < 20:
            assert exact - Fraction(1, 10**10) < Fraction(program.certify(z)) <= exact


def test_each_row_is_within_its_stated_error_of_the_exact_row():
    rng = np.random.default_rng(2)
    for _ in range(50):
        p, (a, b, c) = gl.Problem(), rng.normal(size=3) * [1e6, 1, 1e-6]
        x = p.real("x", 2, -2, 2)
        p.add((a * x[0] + b) * (x[1] + c) * (x[0] / 7 + b) >= 0)
        rules, at = p.rules(), rng.uniform(-2, 2, 2).round(1)
        box = rules.root.fixed(1, at[1])
        program = advice_for(rules).local_problem(box).assemble(box)
        powers = {2.0: 1, 4.0: 2, 1.0: 0}
        degrees = [powers[m] for m in program.moments_at(np.array([2.0, at[1]], dtype=complex))]
        a, b, c, u, w = map(Fraction, (a, b, c, *at))
        row = matrix_of(program)[[0]].toarray()[0]
        stored = sum(
            Fraction(value) * u**degree for value, degree in zip(row, degrees, strict=True)
        )
        assert abs(stored - (a * u + b) * (w + c) * (u / 7 + b)) <= program.errors()[0] < 1e-6


def test_the_cheap_relaxation_holds_on_any_box(case):
    _, rules, points, rng = case
    for point in points:
        box = box_around(rules, point, rng).fixed(rules.binaries, point[rules.binaries].real)
        program = rules.cheap_relaxation(box).assemble(box)
        assert least_margin(program, program.moments_at(point)) > -NOISE
