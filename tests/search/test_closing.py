"""What closes the gap of a fixed topology: blame, priced probes, and the start on large grids."""

from dataclasses import replace

import numpy as np
import pytest

import gridlift as gl
from gridlift._core import Deadline
from gridlift.jobs.solve import ledger_for
from gridlift.kernel.proof.levels import built
from gridlift.lifting.priced_probes import priced, priced_dual
from gridlift.lifting.tightening import probe_bounds
from gridlift.search.bounds.closing.blame import blame
from gridlift.search.bounds.closing.plain import Closer
from gridlift.search.options import Options
from gridlift.search.points.trials import Trials
from gridlift.solvers import solve_relaxation


def solved_root(name, solver="conic"):
    ledger = ledger_for(gl.OPF(gl.read_case(f"pglib:{name}")), Options(solver=solver), Deadline(60))
    Trials(ledger).first()
    rules = ledger.rules
    level = built(rules, rules.root, {"kind": "first", "sites": []})
    request = replace(ledger.request, start=ledger.point)
    return ledger, level, solve_relaxation(level.relaxation, rules.root, request)


def test_blame_shares_out_the_gap():
    ledger, _, relaxed = solved_root("case5_pjm")
    shares = blame(relaxed, ledger.point)
    assert (shares >= 0).all()
    assert shares.sum() == pytest.approx(ledger.cost - relaxed.bound, rel=1e-3)


# The first has linear costs, so its limit is a row. The second has squares, and a cone.
@pytest.mark.parametrize("name", ["case5_pjm", "case3_lmbd__api"])
@pytest.mark.parametrize("solver", ["conic", "lowrank"])
def test_priced_probes_are_true_and_nearly_as_strong_as_plain_ones(name, solver):
    ledger, level, around = solved_root(name, solver)
    rules, limit = ledger.rules, ledger.cost
    places = [*rules.model.voltages, *range(rules.first_angle, len(rules.root.lower))]
    by_place = (rules.probes(place, rules.root) for place in places)
    pairs = [pair for own in by_place for pair in priced(own, around, limit, ledger.point)]
    probes, request = [probe for probe, _ in pairs], replace(ledger.request, solver="conic")
    found = np.array([priced_dual(level, limit, *x, ledger.request)[0].bound for x in pairs])
    best = np.array(probe_bounds(level.under_cost(limit), probes, request)[0])
    assert (found <= [probe.objective.at(ledger.point).real + 1e-6 for probe in probes]).all()
    known = np.array([probe.known for probe in probes])
    assert (found - known).clip(0).sum() > 0.7 * (best - known).sum() > 0


def test_a_proof_by_priced_probes_on_supplies_verifies(monkeypatch, tmp_path):
    monkeypatch.setattr(Closer, "_lift", lambda _, node, __: (node, 0.0))
    monkeypatch.setattr(
        "gridlift.advice.grid.advice.GridAdvice.blamed_quantities",
        lambda advice, _, box, __: 1.0 + (np.arange(len(box.lower)) >= advice.rules.first_supply),
    )
    problem, proof = gl.OPF(gl.read_case("pglib:case5_pjm")), tmp_path / "proof.zip"
    result = gl.solve(problem, gap=5e-4, threads=1, certificate=proof)
    assert result.status == "optimal"
    assert "tighten" in {entry.step for entry in result.history}
    assert gl.verify(proof, problem).bound == pytest.approx(result.bound, rel=1e-7)


@pytest.mark.parametrize(("gap", "sites"), [(1e-4, [[30]]), (0.05, [[]])])
def test_a_large_grid_skips_a_first_level_that_would_not_do(monkeypatch, gap, sites):
    from gridlift.search.bounds.nodes import Evaluator

    monkeypatch.setattr("gridlift.advice.grid.advice.CHEAP_BOUND_FROM", 1)
    solved, relax_on = [], Evaluator.relax_on

    def noted(evaluator, level, *others):
        solved.append(level.recipe.get("sites"))
        return relax_on(evaluator, level, *others)

    monkeypatch.setattr(Evaluator, "relax_on", noted)
    result = gl.solve(gl.OPF(gl.read_case("pglib:case30_ieee")), gap=gap, threads=1)
    assert (result.status, solved) == ("optimal", [None, *sites])
