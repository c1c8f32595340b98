"""Builds one relaxation of a problem, and solves or exports it."""

import time
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from gridlift import _core
from gridlift.errors import InputError
from gridlift.jobs.solve import ledger_for
from gridlift.kernel.algebra.relaxation import Relaxation, Size
from gridlift.kernel.algebra.space import Box
from gridlift.kernel.general.problem import Problem, check_problem
from gridlift.kernel.general.rules import Rules
from gridlift.kernel.grid.cuts.first_level import line_lifts
from gridlift.kernel.grid.data.numbering import named_rows, parse_numbers
from gridlift.kernel.grid.problem import OTS
from gridlift.kernel.memory import check_fits
from gridlift.kernel.proof.verdict import signed
from gridlift.lifting.lift import Lift
from gridlift.readers.files import PathLike
from gridlift.search.options import Options
from gridlift.search.points.trials import Trials
from gridlift.search.running.supervisor import cancelled_by_signals
from gridlift.solvers import Request, solve_relaxation
from gridlift.solvers.peers.cvxpy_form import cvxpy_problem
from gridlift.solvers.relaxed import FACTORING, chosen_program, solve_program
from gridlift.writers.files import check_writable
from gridlift.writers.json_file import JSON_FORMAT
from gridlift.writers.sdpa import write_sdpa

Numbers = str | Iterable[int]
# The real block of a second-order lift on this many buses has a Schur complement of 1 GiB.
MAX_LIFTED_NEIGHBOURHOOD = 14
# About what the polynomials of one line in one state take, with their cuts.
BYTES_PER_LINE = 10_000


def relax(
    problem: Problem,
    options: Options,
    *,
    lift_lines: Numbers = (),
    lift_buses: Numbers = (),
    solve: bool = True,
    export: PathLike | None = None,
) -> dict[str, Any]:
    """The relaxation's size and, if it is solved, its certified bound, ready for JSON."""
    lift_lines, lift_buses = (
        x if isinstance(x, str) else list(x) for x in (lift_lines, lift_buses)
    )
    if export is not None:
        check_writable(export, (".dat-s",))
    deadline, problem = _core.Deadline(options.time_limit), _with_every_state(problem)
    ledger = ledger_for(problem, options, deadline)
    relaxation, box = _first_level(problem, ledger.rules, lift_lines, lift_buses)
    solver, program = chosen_program(relaxation, box, ledger.request)
    answer: dict[str, Any] = {"format": JSON_FORMAT, "bound": None, "primal": None}
    answer |= {"build_seconds": deadline.elapsed, "solve_seconds": None, **asdict(Size.of(program))}
    if export is not None:
        write_sdpa(export, relaxation.assemble(box))
    if not solve:
        return answer
    started = time.perf_counter()
    with cancelled_by_signals(deadline):
        if solver in FACTORING:
            Trials(ledger).first()
        request = replace(ledger.request, solver=solver, start=ledger.point)
        floor = -np.inf
        if lift_lines or lift_buses:
            floor, centre = _without_lifts(ledger.rules, box, request)
            request = replace(request, centre=centre)
        relaxed = solve_program(relaxation, program, request)
    bound = max(relaxed.bound, floor)
    answer |= {
        "solver": solver,
        "solver_status": relaxed.status,
        "infeasible": bound == np.inf,
    }
    answer |= {
        "bound": signed(problem.sign, bound),
        "primal": signed(problem.sign, relaxed.primal),
    }
    answer["solve_seconds"] = time.perf_counter() - started
    if solver in FACTORING:
        links = _core.Factored(program, 1.0).cones()[1].sum() - program.cones()[1].sum()
        answer |= {
            "links": int(links),
            "rank": relaxed.rank,
            "min_eigenvalue": None
            if relaxed.min_eigenvalue is None
            else signed(1.0, relaxed.min_eigenvalue),
        }
    return answer


def _without_lifts(rules: Rules, box: Box, request: Request) -> tuple[float, _core.Centre | None]:
    """The first level's bound, which a lifted solve that fails or is stopped falls back on, and a
    start for that solve. It is found by the solver that suits it."""
    own = replace(request, solver="auto", rank=None)
    found = solve_relaxation(rules.relaxation(box), box, own)
    return found.bound, found.suggestion.centre if request.solver == "conic" else None


def to_cvxpy(source: Problem | Lift, *, lift_lines: Numbers = (), lift_buses: Numbers = ()) -> Any:
    """A lift, or a problem's first level, as a `cvxpy.Problem` with the same optimal value.

    What a solver finds for it is not certified.
    """
    if isinstance(source, Lift):
        _refuse_grid_lifts(lift_lines, lift_buses)
        return cvxpy_problem(source.relaxation().assemble(source.box), source.sign)
    check_problem(source)
    source = _with_every_state(source)
    relaxation, box = _first_level(source, source.rules(), lift_lines, lift_buses)
    return cvxpy_problem(relaxation.assemble(box), source.sign)


def _with_every_state(problem: Problem) -> Problem:
    """One relaxation has no rounds in which to add outages, so it has them all."""
    if not (isinstance(problem, OTS) and problem.contingencies):
        return problem
    events = problem.contingencies.events.values()
    lines = len(events) * problem.model.circuit.lines
    check_fits(BYTES_PER_LINE * lines, f"a state for each of {len(events)} outages")
    return problem.with_states(events)


def _refuse_grid_lifts(lines: Numbers, buses: Numbers) -> None:
    if list(lines) or list(buses):
        raise InputError("lift_lines and lift_buses are only for the first level of a grid")


def _first_level(
    problem: Problem, rules: Rules, lines: Numbers, buses: Numbers
) -> tuple[Relaxation, Box]:
    box = rules.implied(rules.root) or rules.root
    if isinstance(problem, OTS):
        return _lifted(problem, rules, box, lines, buses), box
    _refuse_grid_lifts(lines, buses)
    return rules.relaxation(box), box


def _lifted(problem: OTS, rules: Rules, box: Box, lines: Numbers, buses: Numbers) -> Relaxation:
    model, circuit = problem.model, problem.model.circuit
    ids, switchable = circuit.bus["id"], circuit.line_rows[circuit.switches] + 1
    sites = circuit.places(parse_numbers("lift_buses", buses, ids, ids, "bus in service"))
    sizes = circuit.neighbourhood_sizes(np.ones(circuit.lines, dtype=bool))[sites]
    if (sizes > MAX_LIFTED_NEIGHBOURHOOD).any():
        raise InputError(
            f"lift_buses: bus {ids[sites[np.argmax(sizes)]]} has {sizes.max() - 1} neighbours, "
            f"and a second-order lift takes at most {MAX_LIFTED_NEIGHBOURHOOD - 1}"
        )
    lines = named_rows("lift_lines", lines, problem.net.names["branch"])
    rows = parse_numbers("lift_lines", lines, switchable, switchable, "switchable branch")
    lifts = line_lifts(model, np.searchsorted(circuit.line_rows, rows - 1)) if len(rows) else []
    return rules.relaxation(box, sites.tolist()).extended(lifts)
