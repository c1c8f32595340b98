"""The paper's method on the paper's grid, and on its neighbours."""

import numpy as np
import pytest

import gridlift as gl
from gridlift._core import Deadline
from gridlift.jobs.solve import ledger_for
from gridlift.search.bounds.lifting_loop import LiftingLoop
from gridlift.search.options import Options


def three_buses(rating=40):
    net = gl.read_case("example:3bus").replace(branch={"rate_a": [9000, rating, 9000]})
    return gl.OTS(net, flow_limit="current")


@pytest.mark.parametrize("solver", ["lowrank", "clarabel", "conic"])
def test_the_lift_itself_is_tight(solver):
    problem = three_buses()
    ledger = ledger_for(problem, Options(solver=solver), Deadline(600))
    loop = LiftingLoop(ledger)
    loop.run()
    result, model = ledger.outcome(), problem.model
    assert result.status == "optimal"
    assert result.objective == pytest.approx(6344.57, abs=0.01)
    assert loop.relaxed.solver == solver
    np.testing.assert_allclose(loop.relaxed.value(model.flows.closed), [1, 1, 0], atol=1e-3)
    np.testing.assert_allclose(
        loop.point_of(loop.relaxed)[model.voltages], result.point[model.voltages], atol=2e-3
    )
    assert loop.rounds[0].bound < 6000


@pytest.mark.parametrize("rating", [37, 43, 47, 50, 60])
def test_other_ratings_close_at_what_splitting_finds(rating):
    lifted, split = (gl.solve(three_buses(rating), method=method) for method in ("lift", "auto"))
    assert (lifted.status, lifted.opened) == ("optimal", split.opened)
    assert lifted.objective == pytest.approx(split.objective, rel=1e-6)
    assert "split" not in {entry.step for entry in lifted.history}


def test_too_low_a_rating_is_proved_infeasible():
    assert gl.solve(three_buses(30), method="lift").status == "infeasible"


@pytest.mark.parametrize(
    ("name", "cost"),
    [("case3_lmbd", 5812.643), ("case3_lmbd__api", 10637.631), ("case3_lmbd__sad", 5959.313)],
)
def test_power_limits_close(name, cost):
    result = gl.solve(gl.OTS(gl.read_case(f"pglib:{name}")), method="lift")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(cost, abs=0.01)


def test_cuts_by_squared_variables_close_a_problem_with_no_binaries():
    p = gl.Problem()
    x, y = p.real("x", 2, -1, 1)
    p.add(x**2 + y**2 <= 1)
    p.maximize(x**2 * y**2)
    loop = LiftingLoop(ledger_for(p, Options(), Deadline(20)))
    loop.run()
    result = loop.ledger.outcome()
    assert (result.status, round(result.objective, 6)) == ("optimal", 0.25)
    assert "variables" in {each.action for each in loop.rounds}


def test_a_lift_that_stops_gaining_says_so():
    p = gl.Problem()
    x = p.real("x", 3, -1, 1)
    p.minimize(x[0] * x[1] + x[1] * x[2] + x[0] * x[2])
    result = gl.solve(p, method="lift", gap=0, time_limit=20)
    assert (result.status, result.stopped) == ("feasible", "stalled")
    assert -1.501 < result.bound <= -1


def test_a_grid_too_large_for_one_matrix_is_refused():
    with pytest.raises(gl.InputError, match="at most 160 monomials"):
        gl.solve(gl.OTS(gl.read_case("pglib:case118_ieee")), method="lift")


@pytest.mark.parametrize("rank", [8, 10])
def test_the_papers_rank_is_enough(rank):
    result = gl.solve(three_buses(), method="lift", solver="lowrank", rank=rank)
    assert (result.status, result.opened) == ("optimal", [3])


def test_multipliers_are_recovered_only_for_a_factor_that_is_optimal():
    loop = LiftingLoop(
        ledger_for(three_buses(), Options(solver="conic"), Deadline(600)), whole=True
    )
    loop.run()
    assert loop.rounds[0].basis == 42
    assert [each.cuts for each in loop.rounds] == sorted(each.cuts for each in loop.rounds)
    enough, too_few = (loop.lift.solve("lowrank", rank) for rank in (6, 1))
    assert (enough.status, enough.rank) == ("recovered", 6)
    assert enough.bound == pytest.approx(6344.56, abs=0.1)
    assert too_few.status == "stalled"
    assert too_few.min_eigenvalue < 0
