"""The search against enumeration and against published figures."""

import numpy as np
import pytest
from random_grids import enumerated_costs, is_connected, random_grid, random_options, topologies

import gridlift as gl
from gridlift._core import Deadline
from gridlift.jobs.solve import ledger_for
from gridlift.search.bounds import schedule
from gridlift.search.bounds.broadening import Broadener
from gridlift.search.bounds.closing.plain import Closer
from gridlift.search.options import Options
from gridlift.search.points.trials import Trials
from gridlift.search.running.tree import Tree


@pytest.mark.parametrize("seed", range(20))
def test_random_grids_agree_with_enumeration(seed):
    net = random_grid(seed, spare_line=seed % 6 == 3)
    options = random_options(seed, net)
    costs = enumerated_costs(net, options)
    result = gl.solve(gl.OTS(net, **options), threads=1 + seed % 2, time_limit=120)
    if result.status == "infeasible":
        assert not costs
        return
    scale = max(abs(result.objective), 1)
    assert result.status == "optimal"
    assert result.bound <= min(costs, default=np.inf) + 1e-6 * scale
    assert result.objective <= min(costs, default=np.inf) + 1e-4 * scale
    assert any((result.branch["closed"] == closed).all() for closed in topologies(net, **options))


@pytest.mark.parametrize(("seed", "budget"), [(1, None), (2, None), (4, 1), (5, 2)])
def test_current_cuts_above_the_leaves_give_the_same_answer(monkeypatch, tmp_path, seed, budget):
    monkeypatch.setattr(Broadener, "is_due", lambda self, node: not node.sites)
    monkeypatch.setattr(schedule, "LEAST_BROAD_CHANGES", 0)
    monkeypatch.setattr(schedule, "BROAD_ANCHOR", np.inf)
    net, proof = random_grid(seed, buses=5), tmp_path / "proof.zip"
    options = random_options(seed, net) | {"max_open": budget}
    least = min(enumerated_costs(net, options))
    result = gl.solve(gl.OTS(net, **options), threads=1, certificate=proof)
    assert gl.verify(proof, gl.OTS(net, **options)).status == "optimal"
    assert result.bound <= least * (1 + 1e-6)
    assert result.objective <= least * (1 + 1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_implied_fixings_lose_no_topology_but_a_twin(seed):
    net, rng = random_grid(seed, spare_line=seed % 3 == 0), np.random.default_rng(seed)
    options = random_options(seed, net)
    rules = gl.OTS(net, **options).rules()
    rows = rules.circuit.line_rows[rules.circuit.switches]
    first, second = (rules.circuit.line_rows[lines] for lines in rules.model.topology.twins)
    allowed = [
        closed[rows]
        for closed in topologies(net, **options)
        if (closed[first] >= closed[second]).all()
    ]
    for _ in range(60):
        chosen = rng.random(len(rows)) < rng.random()
        states = rng.random(chosen.sum()) < 0.6
        box = rules.implied(rules.root.fixed(rules.binaries[chosen], states))
        inside = np.array([closed for closed in allowed if (closed[chosen] == states).all()])
        if len(inside):
            assert (box.lower[rules.binaries] <= inside.min(axis=0)).all()
            assert (box.upper[rules.binaries] >= inside.max(axis=0)).all()
        elif chosen.all():
            assert box is None


@pytest.mark.parametrize(
    ("name", "cost", "opened"),
    [
        ("case5_pjm", 15174.03, [5]),
        ("case14_ieee", 2178.08, []),
        ("case3_lmbd__api", 10637.63, [3]),
    ],
)
def test_reference_cases(name, cost, opened):
    result = gl.solve(gl.OTS(gl.read_case(f"pglib:{name}")))
    assert (result.status, result.stopped, result.opened) == ("optimal", "gap", opened)
    assert result.objective == pytest.approx(cost, abs=0.01)
    assert result.objective * (1 - 1e-4) <= result.bound <= result.objective
    assert result.max_violation < 1e-6


@pytest.mark.parametrize("solver", ["lowrank", "ipopt", "clarabel"])
def test_every_solver_can_drive_the_search(solver):
    result = gl.solve(
        gl.OTS(gl.read_case("example:3bus"), flow_limit="current"), solver=solver, threads=1
    )
    assert (result.status, result.opened) == ("optimal", [3])
    assert result.objective == pytest.approx(6344.567, abs=0.01)


@pytest.mark.parametrize(
    ("name", "cost"), [("case5_pjm", 17551.891), ("case24_ieee_rts__sad", 76917.969)]
)
def test_opf_closes_beyond_the_first_level(name, cost):
    result = gl.solve(gl.OPF(gl.read_case(f"pglib:{name}")))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(cost, rel=1e-6)
    assert {"lift", "tighten"} & {entry.step for entry in result.history}


def test_the_cuts_on_bus_currents_close_a_grid_with_stiff_lines(tmp_path):
    """The first level leaves 0.28 % here, and the cuts' cliques call for the low-rank solver."""
    problem, proof = gl.OPF(gl.read_case("pglib:case89_pegase")), tmp_path / "proof.zip"
    result = gl.solve(problem, threads=1, certificate=proof)
    assert [entry.step for entry in result.history if entry.bound][:2] == ["relax", "lift"]
    assert next(entry for entry in result.history if entry.step == "lift").bound > 107260
    assert gl.verify(proof, problem).status == "optimal"
    assert result.objective == pytest.approx(107285.67, abs=0.1)


@pytest.mark.parametrize("large_from", [0, 3000])
def test_a_bound_comes_before_ipopt_gets_the_first_point(monkeypatch, large_from):
    monkeypatch.setattr("gridlift.advice.grid.advice.CHEAP_BOUND_FROM", large_from)
    monkeypatch.setattr("gridlift.search.points.schedule.FIRST_ITERATIONS", 1)
    result = gl.solve(gl.OPF(gl.read_case("example:5bus")), threads=1, gap=0.2)
    assert [result.history[k].step for k in (0, -1)] == ["relax", "local"]
    assert result.objective == pytest.approx(17551.89, abs=0.01)


def test_a_large_grid_is_tried_again_from_its_cheap_bound(monkeypatch):
    monkeypatch.setattr("gridlift.advice.grid.advice.CHEAP_BOUND_FROM", 0)
    monkeypatch.setattr(Trials, "first", lambda *_, **__: None)
    result = gl.solve(gl.OPF(gl.read_case("example:5bus")), threads=1)
    assert [entry.step for entry in result.history[:3]] == ["relax", "local", "relax"]


@pytest.mark.parametrize(("seconds", "has_point"), [(50.0, True), (0.0, True), (0.0, False)])
def test_a_slow_ipopt_backs_up_only_the_search_for_a_first_point(monkeypatch, seconds, has_point):
    ledger = ledger_for(gl.OPF(gl.read_case("example:5bus")), Options(), Deadline(300))
    trials = Trials(ledger)
    if has_point:
        trials.first()
    monkeypatch.setattr("gridlift.search.points.schedule.FIRST_ITERATIONS", 1)
    monkeypatch.setattr("gridlift.search.points.schedule.MOST_IPOPT_SECONDS", seconds)
    trial = trials.solve(ledger.rules.root, trials.start, persist=True)
    assert (trial.local is not None) == (seconds > 0 or not has_point)


def test_the_local_solver_comes_to_rest_in_a_flat_valley():
    ledger = ledger_for(gl.OPF(gl.read_case("pglib:case1803_snem__api")), Options(), Deadline(300))
    Trials(ledger).first(backed=False)
    assert ledger.best.local.converged
    assert ledger.cost == pytest.approx(8.0240e4, rel=1e-4)


def three_buses(rating):
    return gl.read_case("example:3bus").replace(branch={"rate_a": [9000, rating, 9000]})


def test_infeasible_comes_with_no_point_and_no_bound():
    result = gl.solve(gl.OTS(three_buses(30), flow_limit="current"))
    assert (result.status, result.stopped) == ("infeasible", "infeasible")
    assert (result.objective, result.bound, result.gap, result.opened) == (None, None, None, [])


def test_a_grid_that_is_infeasible_until_a_line_is_opened():
    net = gl.read_case("example:5bus")
    net = net.replace(branch={"rate_a": np.where(np.arange(6) == 4, 0.01, net.branch["rate_a"])})
    result = gl.solve(gl.OTS(net))
    assert gl.solve(gl.OPF(net)).status == "infeasible"
    assert (result.status, result.opened, result.baseline_objective) == ("optimal", [5], None)


def test_a_switch_is_made_only_if_it_pays_for_itself():
    net = gl.read_case("example:5bus")
    cheap, dear = (gl.solve(gl.OTS(net, switch_cost=cost)) for cost in (2000, 3000))
    assert (cheap.opened, dear.opened) == ([5], [])
    assert cheap.objective == pytest.approx(17174.03, abs=0.01)
    assert dear.objective == pytest.approx(cheap.baseline_objective)


def test_a_line_that_changes_nothing_stays_closed():
    net = gl.read_case("example:5bus")
    branch = {name: np.append(column, column[0]) for name, column in net.branch.items()}
    branch["x"][-1], branch["b"][-1] = 1e9, 0
    assert gl.solve(gl.OTS(net.replace(branch=branch))).opened == [5]


def test_naming_a_line_out_of_service_lets_it_close():
    net = gl.read_case("example:5bus").replace(branch={"status": [1, 1, 0, 1, 0, 1]})
    result = gl.solve(gl.OTS(net, switchable="3,5"))
    assert (result.opened, result.energized) == ([], [3])
    assert result.objective == pytest.approx(15174.03, abs=0.01)


def test_islands_form_only_when_allowed():
    """Forced to carry power, the only line wastes more than the far generator saves."""
    net = gl.read_case("example:3bus").replace(
        bus={"pd": [50, 50, 0], "qd": 0, "type": [3, 2, 4]}, branch={"angmin": 20, "r": 0.3}
    )
    joined, apart = (gl.solve(gl.OTS(net, allow_islands=allowed)) for allowed in (False, True))
    assert (joined.opened, apart.opened) == ([], [3])
    assert apart.objective == pytest.approx((0.11 + 0.085) * 50**2 + (5 + 1.2) * 50)
    assert apart.objective < joined.bound
    assert not is_connected(net, apart.branch["closed"])


def test_one_thread_and_one_seed_give_one_result():
    first, second = (gl.solve(gl.OTS(random_grid(2)), threads=1, seed=5) for _ in range(2))
    assert (first.objective, first.bound, first.opened) == (
        second.objective,
        second.bound,
        second.opened,
    )
    assert [entry.bound for entry in first.history] == [entry.bound for entry in second.history]


def test_prices_are_the_cost_of_more_load():
    for net in (
        gl.read_case("example:5bus"),
        gl.read_case("example:3bus").replace(branch={"rate_a": 60}),
    ):
        base = gl.solve(gl.OPF(net), gap=0.1)
        for row, price in enumerate(base.bus["price"]):
            more = net.replace(
                bus={"pd": net.bus["pd"] + 0.1 * (np.arange(len(net.bus["pd"])) == row)}
            )
            assert (
                gl.solve(gl.OPF(more), gap=0.1).objective - base.objective
            ) / 0.1 == pytest.approx(price, rel=5e-3)


def test_progress_reaches_a_callback_and_nothing_is_printed(capfd):
    seen = []
    result = gl.solve(gl.OTS(gl.read_case("example:5bus")), progress=seen.append)
    assert tuple(seen) == result.history
    assert (seen[-1].objective, seen[-1].bound) == (result.objective, result.bound)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("problem", "options", "cause"),
    [
        ({"switchable": "7"}, {}, "no branch 7"),
        ({"switchable": "1,,2"}, {}, "list such as"),
        ({"switchable": [0.5]}, {}, "whole numbers"),
        ({"max_open": -1, "flow_limit": "heat"}, {}, "(?s)flow_limit.*max_open"),
        ({"switch_cost": np.nan}, {}, "switch_cost"),
        ({}, {"gap": -1, "solver": "magic", "threads": 0}, "(?s)gap.*threads.*solver"),
        ({}, {"time_limit": np.nan}, "time_limit"),
    ],
)
def test_bad_options_are_all_named(problem, options, cause):
    with pytest.raises(gl.InputError, match=cause):
        gl.solve(gl.OTS(gl.read_case("example:5bus"), **problem), **options)


@pytest.mark.parametrize(
    ("module", "share"), [("running", "ROOT_SHARE"), ("bounds", "TRIAL_SHARE")]
)
def test_tightening_above_the_leaves_keeps_the_optimum(monkeypatch, module, share):
    """Small searches end before it is due, so here it gets work early. With no search for points,
    only the tree can reach the optimum."""
    monkeypatch.setattr(f"gridlift.search.{module}.schedule.{share}", 20.0)
    monkeypatch.setattr("gridlift.search.bounds.schedule.NEARLY_WHOLE", np.inf)
    monkeypatch.setattr(Tree, "_points_are_due", lambda _: False)
    owner, name = (Tree, "_tighten_root") if module == "running" else (Closer, "tighten_inner")
    step, calls = getattr(owner, name), []
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(1) or step(*arguments))
    result = gl.solve(gl.OTS(gl.read_case("example:5bus")), threads=1, time_limit=20)
    assert calls
    assert (result.status, result.opened) == ("optimal", [5])
    assert result.bound < 15174.04
