"""`solve` and `relax`: joins the layers."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike

from gridlift import io
from gridlift._core import Deadline
from gridlift.errors import InputError
from gridlift.grid.problem import OTS
from gridlift.grid.result import GridResult, grid_result
from gridlift.model.problem import Problem
from gridlift.progress import ProgressPrinter
from gridlift.search.ledger import Ledger
from gridlift.search.lifting_loop import LiftingLoop
from gridlift.search.options import Options
from gridlift.search.result import Progress, Result
from gridlift.search.tree import Tree

Path = str | PathLike[str]


def solve(
    problem: Problem,
    *,
    gap: float = 1e-4,
    time_limit: float = 600.0,
    method: str = "auto",
    solver: str = "auto",
    rank: int | None = None,
    threads: int | None = None,
    seed: int = 0,
    output: Path | None = None,
    progress: bool | Callable[[Progress], None] = False,
) -> Result:
    """The best point found, and a certified bound on how much better any can be.

    The time limit, Ctrl-C and SIGTERM all end the run with what it has.
    """
    options = Options(gap, time_limit, method, solver, rank, threads, seed)
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem such as OTS(net), not {type(problem).__name__}")
    if output is not None:
        _check_output(output, problem)
    deadline, out_of_memory = Deadline(time_limit), False
    with cancelled_by_signals(deadline), _reporter(progress) as report:
        ledger = Ledger(problem, options, deadline, report)
        try:
            (LiftingLoop if method == "lift" else Tree)(ledger).run()
        except MemoryError:
            out_of_memory = True
        result = ledger.result(out_of_memory)
        if isinstance(problem, OTS):
            result = grid_result(result, problem.model, ledger)
        if output is not None:
            _write_output(output, result)
    return result


@contextmanager
def cancelled_by_signals(deadline: Deadline) -> Iterator[None]:
    """Lets the first Ctrl-C or SIGTERM end the work in good order. A second acts as usual."""
    numbers = (
        (signal.SIGINT, signal.SIGTERM)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    usual = {
        n: handler
        for n in numbers
        if (handler := signal.getsignal(n)) not in (None, signal.SIG_IGN)
    }

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def cancel(*_: object) -> None:
        deadline.cancel()
        restore()

    for number in usual:
        signal.signal(number, cancel)
    try:
        yield
    finally:
        restore()


@contextmanager
def _reporter(
    progress: bool | Callable[[Progress], None],
) -> Iterator[Callable[[Progress], None] | None]:
    if callable(progress) or not progress:
        yield progress or None
        return
    with ProgressPrinter() as printer:
        yield printer


def _is_json(path: Path) -> bool:
    return str(path).lower().endswith(".json")


def _check_output(path: Path, problem: Problem) -> None:
    io.check_writable(path, (".m", ".mat", ".json") if isinstance(problem, OTS) else (".json",))
    if isinstance(problem, OTS) and not _is_json(path):
        io.check_case_output(path, problem.net)


def _write_output(path: Path, result: Result) -> None:
    if _is_json(path):
        io.write_json(path, result.to_dict())
    elif isinstance(result, GridResult) and result.point is not None:
        tables = {name: getattr(result, name) for name in ("bus", "gen", "branch", "dcline")}
        # Buses that switches fuse to another come last, and have no row in a case.
        tables["bus"] = {name: x[: len(result.net.bus_active)] for name, x in result.bus.items()}
        io.write_case(path, result.net, **tables)
