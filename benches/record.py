"""What the benchmarks share: jobs that each run in a fresh process, and results that are kept.

A script's jobs have names. `python benches/SCRIPT.py` runs those with no result yet and prints the
tables, so it can be stopped and run again. Patterns such as `'ots/case30*'` choose some of them.
"""

import argparse
import fnmatch
import json
import os
import resource
import subprocess
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"
Row = dict[str, Any]
Job = Callable[[argparse.Namespace], Row]
# A peer's BLAS must not take more cores than we are given.
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS"), "1")


def blas_kernels() -> dict[str, str]:
    """The OpenBLAS in a peer's wheel takes its slowest kernels on a processor newer than itself."""
    flags = Path("/proc/cpuinfo").read_text().split() if sys.platform == "linux" else []
    known = [
        name for flag, name in (("avx512vl", "SkylakeX"), ("avx2", "Haswell")) if flag in flags
    ]
    return {"OPENBLAS_CORETYPE": known[0]} if known else {}


def run(
    jobs: dict[str, Job], description: str | None, leading: dict[str, str] | None = None
) -> dict[str, Row]:
    """Runs what the command line asks for, and returns every kept result in the jobs' order.

    `leading` has the script's own arguments, which come before the patterns, with their help.
    """
    parser = argparse.ArgumentParser(description=description)
    for name, text in (leading or {}).items():
        parser.add_argument(name, help=text)
    parser.add_argument("patterns", nargs="*", default=["*"], help="names of jobs, with * for any")
    parser.add_argument("--again", action="store_true", help="also run jobs that have a result")
    parser.add_argument("--show", action="store_true", help="run nothing, and print the tables")
    parser.add_argument(
        "--time-limit", type=float, help="seconds for a solve, if not the job's own"
    )
    parser.add_argument("--threads", type=int, help="for a solve; by default all cores")
    parser.add_argument("--inside", help=argparse.SUPPRESS)
    arguments, path = parser.parse_args(), RESULTS / f"{Path(sys.argv[0]).stem}.jsonl"
    if arguments.inside:
        row = {"job": arguments.inside, **jobs[arguments.inside](arguments), "peak_mib": peak_mib()}
        RESULTS.mkdir(exist_ok=True)
        with path.open("a") as file:
            file.write(json.dumps(row) + "\n")
        sys.exit()
    for name in () if arguments.show else jobs:
        wanted = any(fnmatch.fnmatch(name, pattern) for pattern in arguments.patterns)
        if wanted and (arguments.again or name not in _kept(path)):
            print(f"running {name}", file=sys.stderr)
            command = [sys.executable, *sys.argv, "--inside", name]
            settings = blas_kernels() | dict(os.environ) | ONE_THREAD
            subprocess.run(command, env=settings, stdout=sys.stderr, check=False)
    kept = _kept(path)
    return {name: kept[name] for name in jobs if name in kept}


def _kept(path: Path) -> dict[str, Row]:
    rows = map(json.loads, path.read_text().splitlines() if path.exists() else [])
    return {row["job"]: row for row in rows}


def cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def peak_mib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )


def solved(
    problem: Any, arguments: argparse.Namespace, time_limit: float = 600, **options: Any
) -> Row:
    """A solve's outcome, with the settings that it had."""
    import gridlift as gl

    limit = arguments.time_limit or time_limit
    result = gl.solve(problem, time_limit=limit, threads=arguments.threads, **options)
    names = ("status", "seconds", "objective", "bound", "gap", "baseline_objective", "opened")
    return {name: getattr(result, name) for name in names} | {
        "limit": limit,
        "threads": arguments.threads,
    }


def percent(fraction: float | None, digits: int = 3) -> str:
    return "none" if fraction is None else f"{100 * fraction:.{digits}f}"


def table(title: str, header: list[str], rows: Iterable[Iterable[Any]]) -> None:
    """Prints a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n### {title}\n")
    print("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines))
