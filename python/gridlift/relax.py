"""Builds one relaxation of a grid problem, and solves or exports it."""

import time
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from gridlift import _core
from gridlift.api import Path, cancelled_by_signals
from gridlift.errors import InputError
from gridlift.grid.first_level import line_lifts
from gridlift.grid.numbering import parse_numbers
from gridlift.grid.problem import OTS
from gridlift.io import check_writable
from gridlift.io.sdpa import write_sdpa
from gridlift.model.relaxation import Relaxation, Size
from gridlift.model.space import Box
from gridlift.search.ledger import Ledger
from gridlift.search.options import Options
from gridlift.search.result import JSON_FORMAT
from gridlift.search.trials import Trials
from gridlift.solvers.relaxed import FACTORING, chosen_program, solve_program

Numbers = str | Iterable[int]
# The real block of a second-order lift on this many buses has a Schur complement of 1 GiB.
MAX_LIFTED_NEIGHBOURHOOD = 14


def relax(
    problem: OTS,
    options: Options,
    *,
    lift_lines: Numbers = (),
    lift_buses: Numbers = (),
    solve: bool = True,
    export: Path | None = None,
) -> dict[str, Any]:
    """The relaxation's size and, if it is solved, its certified bound, ready for JSON."""
    if export is not None:
        check_writable(export, (".dat-s",))
    deadline = _core.Deadline(options.time_limit)
    ledger = Ledger(problem, options, deadline)
    box = ledger.structure.implied(ledger.structure.root) or ledger.structure.root
    relaxation = _lifted(problem, ledger, box, lift_lines, lift_buses)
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
        relaxed = solve_program(relaxation, program, request)
    answer |= {
        "solver": solver,
        "solver_status": relaxed.status,
        "infeasible": relaxed.bound == np.inf,
    }
    answer |= {"bound": _finite(relaxed.bound), "primal": _finite(relaxed.primal)}
    answer["solve_seconds"] = time.perf_counter() - started
    if solver in FACTORING:
        links = _core.Factored(program, 1.0).cones()[1].sum() - program.cones()[1].sum()
        answer |= {
            "links": int(links),
            "rank": relaxed.rank,
            "min_eigenvalue": _finite(relaxed.min_eigenvalue),
        }
    return answer


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and np.isfinite(value) else None


def _lifted(problem: OTS, ledger: Ledger, box: Box, lines: Numbers, buses: Numbers) -> Relaxation:
    model, circuit = problem.model, problem.model.circuit
    ids, switchable = circuit.bus["id"], circuit.line_rows[circuit.switches] + 1
    sites = circuit.places(parse_numbers("lift_buses", buses, ids, ids, "bus in service"))
    sizes = circuit.neighbourhood_sizes(np.ones(circuit.lines, dtype=bool))[sites]
    if (sizes > MAX_LIFTED_NEIGHBOURHOOD).any():
        raise InputError(
            f"lift_buses: bus {ids[sites[np.argmax(sizes)]]} has {sizes.max() - 1} neighbours, "
            f"and a second-order lift takes at most {MAX_LIFTED_NEIGHBOURHOOD - 1}"
        )
    rows = parse_numbers("lift_lines", lines, switchable, switchable, "switchable branch")
    lifts = line_lifts(model, np.searchsorted(circuit.line_rows, rows - 1)) if len(rows) else []
    return ledger.structure.relaxation(box, sites.tolist()).extended(lifts)
