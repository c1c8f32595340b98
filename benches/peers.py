"""gridlift beside its peers, on the same work and one thread. Needs the `bench` dependency group.

Both sides of a row run in turn in one process, and the table gives the ratio of their medians.
"""

import multiprocessing
import statistics
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import peer_forms
from record import peak_mib, run, table

import gridlift as gl
from gridlift._core import Deadline
from gridlift.jobs.solve import ledger_for
from gridlift.search.options import Options
from gridlift.search.points.trials import Trials
from gridlift.solvers import solve_relaxation

PLOT = Path(__file__).parents[1] / "docs" / "peers.svg"
# A side is run up to this often, but no more once it has used this many seconds.
REPEATS, ENOUGH_SECONDS = 7, 15
PEER_LIMIT = 120
# Both sides solve a relaxation to this relative gap.
ACCURACY = 1e-5


def race(peer_name, ours, peer):
    """Each side returns its seconds and its bound."""
    runs = ([], [])
    for _ in range(REPEATS):
        for side, kept in zip((ours, peer), runs, strict=True):
            if sum(seconds for seconds, _ in kept) < ENOUGH_SECONDS:
                kept.append(side())
    medians = [statistics.median(seconds for seconds, _ in kept) for kept in runs]
    return {"peer": peer_name, "seconds": medians, "bounds": [kept[-1][1] for kept in runs]}


def relaxed(problem, solver, sites=()):
    """To `ACCURACY`, from the local optimum for a solver that takes a start."""
    ledger = ledger_for(problem, Options(solver=solver, threads=1), Deadline(PEER_LIMIT))
    rules = ledger.rules
    if solver == "lowrank":
        Trials(ledger).first()
    box = rules.implied(rules.root)
    request = replace(ledger.request, tolerance=ACCURACY, start=ledger.point, falls_back=False)
    found = solve_relaxation(rules.relaxation(box, sites), box, request)
    return found.seconds, found.bound


def relaxations(kind, name, ours, peer, _):
    problem = kind(gl.read_case(f"pglib:{name}"))
    return race(peer, partial(relaxed, problem, ours), partial(relaxed, problem, peer))


def factored(name, _):
    problem = gl.OPF(gl.read_case(f"pglib:{name}"))
    peer = partial(peer_forms.ipopt_factor, problem, ENOUGH_SECONDS)
    return race("Ipopt", partial(relaxed, problem, "lowrank"), peer)


def second_order(_):
    problem, buses = gl.OPF(gl.read_case("pglib:case30_as__api")), [2, 4, 6]
    sdpa = peer_forms.sdpa_solver(problem, buses)
    return race("SDPA", partial(relaxed, problem, "conic", [bus - 1 for bus in buses]), sdpa)


def switched(net, threads=1):
    started = time.perf_counter()
    result = gl.solve(gl.OTS(net), threads=threads)
    return time.perf_counter() - started, result.bound


def switching(name, _):
    from scip_model import switching_model

    net = gl.read_case(f"pglib:{name}")

    def scip():
        model = switching_model(net)
        model.setParams({"limits/gap": 1e-4, "limits/time": PEER_LIMIT})
        model.optimize()
        return model.getSolvingTime(), model.getDualbound()

    return race("SCIP", partial(switched, net), scip)


def threads(_):
    net = gl.read_case("pglib:case30_ieee")
    return race("one thread", partial(switched, net, 2), partial(switched, net, 1))


def build_links(peer):
    """Seconds and growth in MiB for the second-order matrix of 47 variables."""
    import ncpoleon

    problem, lift = gl.Problem(), gl.Lift
    problem.real("x", 47, -1, 1)
    x = ncpoleon.generate_commutative_variables("x", 47, real=True)
    before, started = peak_mib(), time.perf_counter()
    built = ncpoleon.get_relaxation(x, 2, x[0] * x[1]) if peer else lift(problem, order=2).links()
    seconds = time.perf_counter() - started
    assert peer or len(built) == 442_176
    return seconds, peak_mib() - before


def links(_):
    def in_new_process(peer):
        with multiprocessing.get_context("forkserver").Pool(1) as pool:
            return pool.apply(build_links, [peer])

    row = race("ncpoleon", partial(in_new_process, False), partial(in_new_process, True))
    return row | {"growth_mib": row["bounds"], "bounds": [None, None]}


def start_up(_):
    def timed(*arguments):
        started = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        return time.perf_counter() - started, None

    return race("bare Python", partial(timed, "-m", "gridlift", "--help"), partial(timed, "-c", ""))


def is_race(name, row):
    """Not the start-up, nor a peer that ended with no bound of use."""
    return name != "help" and (row["bounds"][1] is None or row["bounds"][1] > 0)


def plot(results):
    import matplotlib.pyplot as plt

    rows = {
        f"{name} ({row['peer']})": row["seconds"]
        for name, row in results.items()
        if is_race(name, row)
    }
    figure, axes = plt.subplots(figsize=(8, 5), layout="constrained")
    bars = axes.barh(list(rows), [peer / ours for ours, peer in rows.values()])
    axes.bar_label(bars, fmt=" %.1f×")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlabel="the peer's time over gridlift's")
    axes.margins(x=0.12)
    axes.invert_yaxis()
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(PLOT, metadata={"Date": None, "Creator": None})


SMALL = [f"{case}{form}" for case in ("case3_lmbd", "case5_pjm") for form in ("", "__api", "__sad")]
JOBS = {
    "relax/ots/case30_ieee": partial(relaxations, gl.OTS, "case30_ieee", "conic", "clarabel"),
    "relax/ots/case118_ieee": partial(relaxations, gl.OTS, "case118_ieee", "conic", "clarabel"),
    "relax/opf/case1354_pegase": partial(
        relaxations, gl.OPF, "case1354_pegase", "conic", "clarabel"
    ),
    **{f"lowrank/{name}": partial(factored, name) for name in ("case30_ieee", "case118_ieee")},
    "lift-buses/case30_as__api": second_order,
    **{f"solve/{name}": partial(switching, name) for name in [*SMALL, "case14_ieee"]},
    "two-threads/case30_ieee": threads,
    "links": links,
    "help": start_up,
}

if __name__ == "__main__":
    results, lines = run(JOBS, __doc__), []
    for name, row in results.items():
        (ours, peer) = row["seconds"]
        bounds = ["" if b is None else f"{b:.8g}" for b in row["bounds"]]
        lines.append(
            [name, row["peer"], f"{ours:.3g}", f"{peer:.3g}", f"{peer / ours:.1f}", *bounds]
        )
    table(
        "Beside the peers",
        ["work", "peer", "our seconds", "peer's", "ratio", "our bound", "peer's"],
        lines,
    )
    if "links" in results:
        print(
            "\nThe links grow memory by {:.0f} MiB, and ncpoleon's matrix by {:.0f}.".format(
                *results["links"]["growth_mib"]
            )
        )
    if results:
        plot(results)
