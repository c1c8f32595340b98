"""Our version of the two tables in Chevalier's paper, beside the figures printed there."""

from dataclasses import replace

import numpy as np
from record import run, table

import gridlift as gl
from gridlift._core import Deadline
from gridlift.jobs.solve import ledger_for
from gridlift.kernel.general.big_m import BigM
from gridlift.lifting import menu
from gridlift.lifting.tightening import probe_bounds
from gridlift.search.bounds.lifting_loop import LiftingLoop
from gridlift.search.options import Options
from gridlift.solvers.relaxed import Request, solve_program

PAPER_LIFTS = [
    (5958.2, 141),
    (6046.9, 274),
    (6132.0, 1232),
    (6271.0, 1783),
    (6317.4, 2272),
    (6332.1, 2281),
    (6344.6, 2287),
]
# By rank: cost, status and least eigenvalue. Ranks up to 6 are infeasible there.
PAPER_RANKS = {
    7: (6345.1, "time limit", -80.1e3),
    8: (6344.6, "solved", -4.49),
    9: (6344.6, "solved", -1.35),
    10: (6344.6, "solved", -2e-4),
    11: (6344.6, "solved", -4e-4),
    12: (6344.6, "solved", -2e-4),
}
# A factor whose rows fail by more than this does not solve the lift.
FEASIBLE = 1e-5


def problem(rating=40):
    net = gl.read_case("example:3bus").replace(branch={"rate_a": [9000, rating, 9000]})
    return gl.OTS(net, flow_limit="current")


def first_bounds():
    """On the smallest basis and on the paper's, without and with the big-M cuts."""
    found = []
    for whole in (False, True):
        loop = LiftingLoop(
            ledger_for(problem(), Options(solver="conic"), Deadline(600)), whole=whole
        )
        plain = loop.lift.solve("conic").bound
        loop.trials.first()
        loop.add_big_m_cuts()
        found.append([len(loop.lift.basis), plain, loop.lift.solve("conic").bound])
    # The loop tightens the big-M limits over cones. Here they are tightened over the lift itself.
    big_m, lift, rounds = BigM(loop.rules), loop.lift, []
    for _ in range(3):
        limited = lift.relaxation().under_cost(loop.ledger.cost)
        least = np.array(probe_bounds(limited, big_m.probes(), Request("conic"))[0])
        lift.add(*big_m.cuts(least))
        rounds.append(lift.solve("conic").bound)
    return found, rounds


def pruned(lift):
    """The number of cuts and the bound, before the inactive ones are dropped and after."""
    whole, before = lift.solve("conic"), sum(cut.count for cut in lift.cuts)
    lift.cuts = menu.active_cuts(lift, whole)
    return before, whole.bound, sum(cut.count for cut in lift.cuts), lift.solve("conic").bound


def tables(_):
    loop = LiftingLoop(ledger_for(problem(), Options(solver="conic"), Deadline(600)), whole=True)
    loop.run()
    lift = loop.lift
    chosen, offered = lift.cuts, menu.menu(lift, loop.bases, [])
    held = (cuts[np.isfinite(cuts.shortfall(loop.relaxed.moments))] for cuts in offered)
    lift.cuts = [cuts for cuts in held if cuts.count]
    pruning = {"all that X holds": pruned(lift)}
    lift.cuts = chosen
    pruning["the violated ones"] = pruned(lift)
    relaxation, ranks = lift.relaxation(), []
    program = relaxation.assemble(lift.box, whole=True)
    for rank in [*range(1, 13), 16, 20]:
        request = Request("lowrank", rank, guide=replace(lift.guide, metric=None))
        own, final = solve_program(relaxation, program, request), lift.solve("lowrank", rank)
        violation = own.suggestion.violation
        status = own.status if violation < FEASIBLE else f"rows fail by {violation:.0e}"
        ranks.append([rank, own.primal, status, own.min_eigenvalue, own.bound, final.bound])
    return {
        "lifts": [[each.action, each.basis, each.constraints, each.bound] for each in loop.rounds],
        "pruning": pruning,
        "ranks": ranks,
        "first": first_bounds(),
    }


def by_solver(solver, rating=40, **options):
    def job(_):
        result = gl.solve(problem(rating), method="lift", solver=solver, threads=1, **options)
        return {
            name: getattr(result, name)
            for name in ("status", "objective", "bound", "opened", "seconds")
        }

    return job


def report(row):
    ours = [[action, basis, count, f"{bound:.1f}"] for action, basis, count, bound in row["lifts"]]
    count = max(len(ours), len(PAPER_LIFTS))
    ours, theirs = ours + [[""] * 4] * count, PAPER_LIFTS + [("", "")] * count
    header = ["lift", "step", "basis", "constraints", "bound", "paper: constraints", "paper: bound"]
    table("By lift", header, ([k, *ours[k], *theirs[k][::-1]] for k in range(count)))
    table(
        "Pruning",
        ["cuts of the menu", "count", "bound", "after pruning", "bound"],
        ([name, n, f"{a:.3f}", m, f"{b:.3f}"] for name, (n, a, m, b) in row["pruning"].items()),
    )
    firsts, rounds = row["first"]
    table(
        "The first bound",
        ["basis", "no cuts", "big-M cuts"],
        ([n, f"{a:.1f}", f"{b:.1f}"] for n, a, b in firsts),
    )
    print("\nWith big-M limits tightened over the lift:", *(f"{x:.1f}" for x in rounds))
    lines = []
    for rank, cost, status, least, bound, final in row["ranks"]:
        theirs = PAPER_RANKS.get(rank, ("", "infeasible" if rank < 7 else "", ""))
        lines.append(
            [rank, f"{cost:.1f}", status, f"{least:.2g}", f"{bound:.6g}", f"{final:.6g}", *theirs]
        )
    header = [
        "rank",
        "cost",
        "status",
        "λ_min",
        "own bound",
        "after recovery",
        "paper: cost",
        "paper: status",
        "paper: λ_min",
    ]
    table("By rank, on the pruned lift", header, lines)


if __name__ == "__main__":
    solvers = {name: by_solver(name) for name in ("conic", "lowrank", "clarabel", "ipopt")}
    solvers |= {
        f"rank {rank}, seed {seed}": by_solver("lowrank", rank=rank, seed=seed)
        for rank in (10, 8)
        for seed in range(5)
    }
    solvers |= {f"lowrank at {mva} MVA": by_solver("lowrank", mva) for mva in (37, 43, 47, 50, 60)}
    results = run({"tables": tables} | solvers, __doc__)
    if "tables" in results:
        report(results.pop("tables"))
    lines = (
        [
            name,
            r["status"],
            f"{r['objective']:.2f}",
            f"{r['bound']:.2f}",
            r["opened"],
            f"{r['seconds']:.1f}",
        ]
        for name, r in results.items()
    )
    table("The whole method", ["solver", "status", "cost", "bound", "opened", "seconds"], lines)
