"""Switching and OPF on PGLib's small cases, against the reference figures."""

import csv
from functools import partial
from pathlib import Path

import numpy as np
from record import percent, run, solved, table

import gridlift as gl

CONTRADICTION = 1e-5


def reference(kind):
    with (Path(__file__).parent / "reference" / f"{kind}.csv").open() as file:
        return {row["case"]: row for row in csv.DictReader(file)}


def case(kind, name, arguments):
    return solved((gl.OTS if kind == "ots" else gl.OPF)(gl.read_case(f"pglib:{name}")), arguments)


def one_line(arguments):
    """Opens at most one line of case118, and then tries each line in turn by a local solve."""
    net = gl.read_case("pglib:case118_ieee")
    row, costs = solved(gl.OTS(net, max_open=1), arguments), {}
    for line in range(len(net.branch_active)):
        without = net.replace(branch={"status": np.arange(len(net.branch_active)) != line})
        if without.summary()["islands"] == 1:
            costs[line + 1] = gl.solve(gl.OPF(without), gap=0.5, time_limit=3).objective or np.inf
    best = min(costs, key=costs.get)
    return row | {"tried": len(costs), "best_line": best, "best_cost": costs[best]}


def report(kind, results):
    known, lines, rows = reference(kind), [], []
    for name, figures in known.items():
        if row := results.get(f"{kind}/{name}"):
            cost = float(figures["cost"])
            excess = None if row["objective"] is None else row["objective"] / cost - 1
            rows.append(
                row | {"contradicts": (row["bound"] or -np.inf) > cost * (1 + CONTRADICTION)}
            )
            other = figures["published_gap" if kind == "ots" else "first_level_gap"]
            seconds = f"{row['seconds']:.1f}"
            lines.append(
                [
                    name,
                    row["status"],
                    seconds,
                    percent(row["gap"]),
                    other,
                    percent(excess),
                    row["threads"] or "all",
                ]
            )
    other = "published gap %" if kind == "ots" else "first level %"
    table(
        kind.upper(),
        ["case", "status", "seconds", "gap %", other, "cost over reference %", "threads"],
        lines,
    )
    optimal = sum(r["status"] == "optimal" for r in rows)
    wrong = sum(r["contradicts"] for r in rows)
    print(f"\n{optimal} of {len(rows)} optimal. Bounds that contradict the reference: {wrong}.")


if __name__ == "__main__":
    jobs = {
        f"{kind}/{name}": partial(case, kind, name)
        for kind in ("ots", "opf")
        for name in reference(kind)
    }
    results = run(jobs | {"one-line": one_line}, __doc__)
    report("ots", results)
    report("opf", results)
    if row := results.get("one-line"):
        print(
            f"\ncase118_ieee with one line: {row['status']} in {row['seconds']:.0f} s at "
            f"{row['objective']:.2f}, opening {row['opened']}. The best of {row['tried']} lines "
            f"tried in turn is {row['best_line']}, at {row['best_cost']:.2f}."
        )
