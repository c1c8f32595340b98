"""`solve`, `relax` and `info`."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import typer

import gridlift
from gridlift.cli import options as o
from gridlift.cli.text import info_text, relaxation_text, result_text
from gridlift.errors import InputError

if TYPE_CHECKING:
    from gridlift.grid.problem import OTS

BAD_INPUT, UNKNOWN = 2, 3

app = typer.Typer(
    help="Solve AC switching and AC-OPF to a certified global gap.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    # Rich takes longer to import than all the rest of --help.
    rich_markup_mode=None,
)


@app.command()
def solve(
    file: o.File,
    problem: o.Kind = o.ProblemKind.OTS,
    flow_limit: o.Limit = None,
    switchable: o.Switchable = "all",
    max_open: o.MaxOpen = None,
    switch_cost: o.SwitchCost = 0.0,
    allow_islands: o.AllowIslands = False,
    gap: o.Gap = 1e-4,
    time_limit: o.TimeLimit = 600.0,
    method: o.Methods = o.Method.AUTO,
    solver: o.Solvers = o.Solver.AUTO,
    rank: o.Rank = None,
    threads: o.Threads = None,
    seed: o.Seed = 0,
    output: o.Output = None,
    as_json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Find the cheapest switching and dispatch, and prove how far from the optimum it can be."""
    started = time.monotonic()
    stated = _problem(file, problem, flow_limit, switchable, max_open, switch_cost, allow_islands)
    result = gridlift.solve(
        stated,
        gap=gap,
        time_limit=_remaining(time_limit, started),
        method=method.value,
        solver=solver.value,
        rank=rank,
        threads=threads,
        seed=seed,
        output=output,
        progress=not quiet,
    )
    _warn(result.warnings, quiet)
    answer = result.to_dict()
    _answer(answer, as_json, result_text(answer, stated.net.name, bool(len(stated.model.switches))))
    if result.status == "unknown":
        raise typer.Exit(UNKNOWN)


@app.command()
def relax(
    file: o.File,
    problem: o.Kind = o.ProblemKind.OTS,
    flow_limit: o.Limit = None,
    switchable: o.Switchable = "all",
    max_open: o.MaxOpen = None,
    switch_cost: o.SwitchCost = 0.0,
    allow_islands: o.AllowIslands = False,
    lift_lines: o.LiftLines = None,
    lift_buses: o.LiftBuses = None,
    no_solve: o.NoSolve = False,
    export: o.Export = None,
    time_limit: o.TimeLimit = 600.0,
    solver: o.Solvers = o.Solver.AUTO,
    rank: o.Rank = None,
    threads: o.Threads = None,
    as_json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Build one relaxation, print its size, and solve it."""
    from gridlift.relax import relax as run
    from gridlift.search.options import Options

    started = time.monotonic()
    stated = _problem(file, problem, flow_limit, switchable, max_open, switch_cost, allow_islands)
    _warn(stated.net.warnings, quiet)
    settings = Options(
        time_limit=_remaining(time_limit, started), solver=solver.value, rank=rank, threads=threads
    )
    lines, buses = (() if numbers is None else numbers for numbers in (lift_lines, lift_buses))
    answer = run(
        stated, settings, lift_lines=lines, lift_buses=buses, solve=not no_solve, export=export
    )
    _answer(answer, as_json, relaxation_text(answer))
    if not no_solve and answer["bound"] is None and not answer["infeasible"]:
        raise typer.Exit(UNKNOWN)


@app.command()
def info(file: o.File, as_json: o.Json = False, quiet: o.Quiet = False) -> None:
    """Say what was read: counts, totals, islands and warnings."""
    from gridlift.search.result import JSON_FORMAT

    net = gridlift.read_case(file)
    _warn(net.warnings, quiet)
    answer = {"format": JSON_FORMAT, **net.summary()}
    _answer(answer, as_json, info_text(answer, net.name))


def _problem(
    file: str,
    kind: o.ProblemKind,
    flow_limit: o.FlowLimit | None,
    switchable: str,
    max_open: int | None,
    switch_cost: float,
    allow_islands: bool,
) -> OTS:
    net, limit = gridlift.read_case(file), flow_limit and flow_limit.value
    if kind == o.ProblemKind.OTS:
        return gridlift.OTS(
            net,
            flow_limit=limit,
            switchable=switchable,
            max_open=max_open,
            switch_cost=switch_cost,
            allow_islands=allow_islands,
        )
    if (switchable, max_open, switch_cost, allow_islands) != ("all", None, 0.0, False):
        raise InputError(
            "--problem opf switches nothing, so it takes no --switchable, --max-open, "
            "--switch-cost or --allow-islands"
        )
    return gridlift.OPF(net, flow_limit=limit)


def _remaining(limit: float, started: float) -> float:
    """What reading the file has left of the limit. A faulty limit is passed on, to be refused."""
    return max(limit - (time.monotonic() - started), 0.0) if limit > 0 else limit


def _warn(warnings: Iterable[str], quiet: bool) -> None:
    for warning in () if quiet else warnings:
        print(f"warning: {_printable(warning)}", file=sys.stderr)


def _printable(text: str) -> str:
    """Names from a file must not be able to steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def _answer(answer: dict[str, Any], as_json: bool, text: str) -> None:
    print(json.dumps(answer, allow_nan=False) if as_json else _printable(text))


def main() -> None:
    try:
        app()
    except InputError as error:
        for fault in error.faults:
            print(f"error: {_printable(fault)}", file=sys.stderr)
        sys.exit(BAD_INPUT)
