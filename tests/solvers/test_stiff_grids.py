"""Relaxations of public grids with very short lines, on one thread and on several."""

from dataclasses import replace

import numpy as np
import pytest

import gridlift as gl
from gridlift._core import Deadline
from gridlift.jobs.relax import relax
from gridlift.jobs.solve import ledger_for
from gridlift.kernel.grid.cuts.first_level import line_lifts
from gridlift.search.options import Options
from gridlift.search.points.trials import Trials
from gridlift.solvers import Request, native, solve_relaxation
from gridlift.solvers.interface import Suggestion


@pytest.fixture(scope="module")
def stiff():
    return gl.OTS(gl.read_case("pglib:case588_sdet"))


def test_line_lifts_at_bridges_leave_no_row_of_rounding_noise(stiff):
    rules = stiff.rules()
    box = rules.implied(rules.root)
    lifted = rules.relaxation(box).extended(line_lifts(stiff.model, rules.circuit.switches))
    relaxed = solve_relaxation(lifted, box, Request("conic", tolerance=1e-5))
    # The solver takes more digits only for an error of over three times its tolerance.
    assert relaxed.bound == pytest.approx(relaxed.primal, rel=3e-5)


def test_a_lifted_solve_that_fails_leaves_the_first_level(monkeypatch):
    problem, solve = gl.OTS(gl.read_case("pglib:case14_ieee")), native.conic
    plain = relax(problem, Options())

    def claims_infeasible(relaxation, program, request):
        found = solve(relaxation, program, request)
        if "lifted balance #1" not in relaxation.families:
            return found
        return Suggestion("infeasible", found.moments, -found.multipliers, 1)

    monkeypatch.setattr(native, "conic", claims_infeasible)
    lifted = relax(problem, Options(), lift_lines="all")
    assert (lifted["bound"], lifted["infeasible"]) == (plain["bound"], False)
    assert lifted["solver_status"] == "unconfirmed"


@pytest.mark.parametrize("solver", ["conic", "lowrank"])
def test_any_number_of_threads_gives_the_same_multipliers(solver):
    problem = gl.OPF(gl.read_case("pglib:case1354_pegase"))
    ledger = ledger_for(problem, Options(solver=solver), Deadline(60))
    Trials(ledger).first()
    rules, request = ledger.rules, replace(ledger.request, tolerance=1e-2, start=ledger.point)
    alone, shared = (
        solve_relaxation(
            rules.relaxation(rules.root), rules.root, replace(request, threads=threads)
        )
        for threads in (1, 3)
    )
    # With less work in a step, no thread would have been started.
    assert alone.program.step_work * (alone.rank or 1) > 0.015
    assert alone.status == "converged"
    np.testing.assert_array_equal(alone.certified, shared.certified)
