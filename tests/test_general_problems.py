"""`solve` on problems that are no grid, against known optima and enumeration."""

import itertools

import numpy as np
import pytest

import gridlift as gl


def optimal(problem):
    result = gl.solve(problem, threads=1, time_limit=20)
    assert result.status == "optimal"
    return result


def test_the_six_hump_camel():
    p = gl.Problem()
    x, y = p.real("x", 2, [-3, -2], [3, 2])
    p.minimize(4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4)
    assert optimal(p).objective == pytest.approx(-1.031628, abs=1e-5)


def test_the_largest_cut_of_the_petersen_graph():
    p, outer = gl.Problem(), np.arange(5)
    b = p.binary("b", 10)
    ends = np.r_[outer, outer, outer + 5], np.r_[(outer + 1) % 5, outer + 5, (outer + 2) % 5 + 5]
    p.maximize(((b[ends[0]] - b[ends[1]]) ** 2).sum())
    result = optimal(p)
    assert result.objective == 12 <= result.bound


@pytest.mark.parametrize("turned", [False, True])
def test_complex_variables_with_and_without_a_free_phase(turned):
    p = gl.Problem()
    v = p.complex("v", 3, radius=2)
    p.minimize((v * v[[1, 2, 0]].conj()).real.sum() + turned * v[0].imag)
    result = optimal(p)
    assert result.objective == pytest.approx(-6 - 2 * turned, abs=1e-3)
    assert np.hypot(*result.to_dict()["values"]["v[1]"]) == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_mixed_integer_cubics_against_a_scan(seed):
    c, p = np.random.default_rng(seed).normal(size=8), gl.Problem()

    def cost(x, k, b):
        return c[0] * x**3 + c[1] * x * k * b + c[2] * k * k + c[3] * x * x + c[4] * b

    def room(x, k, b):
        return c[5] * x * k + c[6] * b + c[7] - x * x + 1

    unknowns = p.real("x", (), -1, 2), p.integer("k", (), -1, 3), p.binary("b")
    p.minimize(cost(*unknowns))
    p.add(room(*unknowns) >= 0)
    x = np.linspace(-1, 2, 30_001)
    scan = min(
        cost(x, k, b)[room(x, k, b) >= 0].min(initial=np.inf)
        for k, b in itertools.product(range(-1, 4), (0, 1))
    )
    result = optimal(p)
    assert result.bound <= scan
    assert result.objective == pytest.approx(scan, abs=3e-3)


def test_an_infeasible_problem_is_proved_so():
    p = gl.Problem()
    x, b = p.real("x", (), 0.2, 0.8), p.binary("b", 2)
    p.add(x == b[0] * b[1])
    assert gl.solve(p, time_limit=20).status == "infeasible"


def test_a_constraint_added_to_a_grid_switches_off_the_order_of_twins():
    net = gl.read_case("example:5bus")
    twinned = net.replace(branch={name: np.append(x, x[4]) for name, x in net.branch.items()})
    problem = gl.OTS(twinned)
    closed = problem.variables["closed"]
    problem.add(closed[6] - closed[4] >= 1)
    result = optimal(problem)
    assert 5 in result.opened and 7 not in result.opened
    assert result.objective <= 17551.9
