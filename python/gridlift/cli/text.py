"""Answers as a person reads them, from the same data as the JSON."""

from typing import Any

Answer = dict[str, Any]

# Longer lists are cut, as the JSON has them whole.
MOST_LISTED = 12
_STOPS = {
    "time": "the time limit was reached",
    "interrupt": "interrupted",
    "memory": "memory ran short",
    "stalled": "nothing was left to try",
}
_LIMITS = {
    "rating": "rating of branch",
    "angle": "angle limit of branch",
    "vmax": "highest voltage at bus",
    "vmin": "lowest voltage at bus",
    "pmax": "most power from generator",
    "qmax": "most reactive power from generator",
    "qmin": "least reactive power from generator",
    "capability": "capability curve of generator",
}


def _table(title: str, rows: list[tuple[str, str]]) -> str:
    return "\n".join([title, *(f"  {label:<13}{text}" for label, text in rows)])


def _cost(value: float) -> str:
    return f"{value:.2f}" if abs(value) >= 100 else f"{value:.6g}"


def _listed(numbers: list[int]) -> str:
    rest = f" and {len(numbers) - MOST_LISTED} more" if len(numbers) > MOST_LISTED else ""
    return ", ".join(map(str, numbers[:MOST_LISTED])) + rest


def result_text(answer: Answer, name: str, switching: bool) -> str:
    why = f" ({_STOPS[answer['stopped']]})" if answer["stopped"] in _STOPS else ""
    title, rows = f"{name}: {answer['status']} after {answer['seconds']:.1f} s{why}", []
    if answer["status"] == "infeasible":
        return _table(title, [("proved", "no point meets all the limits")])
    if answer["objective"] is None:
        rows.append(("cost", "no feasible point was found"))
    else:
        rows.append(
            (
                "cost",
                f"{_cost(answer['objective'])} per hour, feasible to {answer['max_violation']:.0e}",
            )
        )
    rows.append(
        (
            "bound",
            "none" if answer["bound"] is None else f"{_cost(answer['bound'])} per hour, certified",
        )
    )
    if answer["gap"] is not None:
        rows.append(("gap", f"{100 * answer['gap']:.4f} %"))
    if answer["objective"] is not None:
        rows += _switching(answer) if switching else []
        limits = [
            f"{text} {_listed(answer['binding'][kind])}"
            for kind, text in _LIMITS.items()
            if answer["binding"][kind]
        ]
        rows += [("" if k else "binding", text) for k, text in enumerate(limits)]
    return _table(title, rows)


def _switching(answer: Answer) -> list[tuple[str, str]]:
    rows, baseline = [], answer["baseline_objective"]
    for label, changed in (("open", answer["opened"]), ("close", answer["energized"])):
        for k, branch in enumerate(answer["branch"][row - 1] for row in changed):
            rows.append(
                (
                    "" if k else label,
                    f"branch {branch['row']} (bus {branch['from']} to {branch['to']})",
                )
            )
    if not rows:
        return [("open", "no line")]
    if baseline is None:
        return [*rows, ("saving", "no feasible point was found for the unswitched grid")]
    saving = baseline - answer["objective"]
    share = 100 * saving / max(abs(baseline), 1.0)
    return [
        *rows,
        (
            "saving",
            f"{_cost(saving)} per hour ({share:.2f} %) against {_cost(baseline)} unswitched",
        ),
    ]


def relaxation_text(answer: Answer) -> str:
    counts = ("monomials", "constraints", "blocks", "nonzeros", "links", "rank")
    rows = [(name, f"{answer[name]:,}") for name in counts if answer.get(name) is not None]
    title = f"built in {answer['build_seconds']:.2f} s"
    if answer["solve_seconds"] is None:
        return _table(title, rows)
    if answer.get("min_eigenvalue") is not None:
        rows.append(("eigenvalue", f"{answer['min_eigenvalue']:.2e}"))
    if answer["primal"] is not None:
        rows.append(("primal", _cost(answer["primal"])))
    nothing = "infeasible, certified" if answer["infeasible"] else "none"
    rows.append(
        ("bound", nothing if answer["bound"] is None else f"{_cost(answer['bound'])}, certified")
    )
    return _table(f"{title}, solved by {answer['solver']} in {answer['solve_seconds']:.2f} s", rows)


def info_text(answer: Answer, name: str) -> str:
    rows = [(key, f"{answer[key]:,}") for key in ("buses", "generators", "branches", "islands")]
    return _table(
        name, [*rows, ("load", f"{answer['load_mw']:,.3f} MW, {answer['load_mvar']:,.3f} MVAr")]
    )
