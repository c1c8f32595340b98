"""The report opens with the decision, and shows what it changed."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pages import Parser, cells, page_of
from psse_files import raw_text

import gridlift as gl

CON = """CONTINGENCY 'NORTH'
 OPEN BRANCH FROM BUS 101 TO BUS 103
END
CONTINGENCY 'BAR'
 DISCONNECT BUS 202
END
END
"""


def solve(problem, **options):
    return gl.solve(problem, threads=1, **{"time_limit": 30} | options)


def marks(root):
    return [mark.all("title")[0].text for mark in root.by_id("grid").all("g", "change")]


def haloed(root, kind):
    grid = root.by_id("grid")
    paths = {halo.attributes["d"] for halo in grid.all("path", kind)}
    lines = [line for line in grid.all("path", "line") if line.attributes["d"] in paths]
    return sorted(int(line.text.split()[1]) for line in lines)


@pytest.fixture(scope="module")
def two():
    return solve(gl.OTS(gl.read_case("pglib:case14_ieee__sad"), switchable="11,20"))


def test_each_action_has_its_gain_and_its_mark(two, tmp_path):
    root = page_of(two, tmp_path)
    assert root.by_id("answer").text.startswith("Opening branches 11 and 20 brings the cost to")
    start, first, second, total = cells(root.by_id("actions"))
    assert start[1:3] == ["with no action", "2776.79"] and total[3] == "49.32"
    assert first[:4] == ["1", "open branch 11 (bus 6 to 11)", "2762.82", "13.97"]
    assert second[:4] == ["2", "open branch 20 (bus 13 to 14)", "2727.46", "35.36"]
    assert marks(root) == [first[1], second[1]] and not root.by_id("unknown-steps")
    assert "any one of branches 10, 16, 17, 18 would split" in root.by_id("remarks").text


def test_a_step_with_no_point_passes_its_gain_on(two, tmp_path):
    actions = [two.actions[0] | {"objective": None}, two.actions[1]]
    root = page_of(replace(two, actions=actions), tmp_path)
    _, first, second, _ = cells(root.by_id("actions"))
    assert (first[2:4], second[3]) == (["", ""], "49.32") and root.by_id("unknown-steps")


def test_before_is_the_optimum_with_no_action(two, tmp_path):
    root, plain = page_of(two, tmp_path), solve(gl.OPF(two.net), gap=0.05)
    for heading, result, column in [
        ("voltage before, p.u.", plain, "vm"),
        ("voltage, p.u.", two, "vm"),
        ("price per MWh before", plain, "price"),
        ("price per MWh", two, "price"),
    ]:
        shown = [float(row[heading]) for row in root.table("Buses")]
        assert shown == pytest.approx(result.bus[column], rel=1e-3)
    carried = np.max([np.hypot(plain.branch[f"p{x}"], plain.branch[f"q{x}"]) for x in "ft"], 0)
    shown = [float(row["loading before, %"]) for row in root.table("Branches")]
    assert shown == pytest.approx(100 * carried / two.net.branch["rate_a"], abs=0.06)


def test_a_split_bus_has_two_bars(tmp_path):
    net = gl.read_case("pglib:case14_ieee__api")
    result = solve(gl.OTS(net, switchable="none", split_buses="4"), gap=0.003)
    (split,), root = result.actions, page_of(result, tmp_path)
    assert marks(root)[0].startswith("split bus 4: move ")
    assert "split from bus 4" in root.by_id("bus-15").text
    (coupler,) = root.by_id("grid").all("path", "coupler")
    bars = [root.by_id(f"bus-{k}").attributes["transform"][10:-1] for k in (15, 4)]
    assert coupler.attributes["d"] == "M{}L{}".format(*bars) and bars[0] != bars[1]
    moved = [int(row["row"]) for row in root.table("Branches") if row["state"] == "moved"]
    assert moved == split["branches"]
    before = [row["voltage before, p.u."] for row in root.table("Buses")]
    assert before[14] == before[3]


def test_taps_shifts_shunts_and_stops_are_listed_and_marked(tmp_path):
    net = gl.read_case("example:5bus")
    gencost = net.gencost.copy()
    gencost[3, -1] = 5000
    net = net.replace(bus={"bs": [0, -150, 0, 0, 0]}, gencost=gencost)
    options = {"taps": "1", "tap_range": "0.98:1.02:3", "shifters": "6", "shift_range": "-2:2:3"}
    result = solve(gl.OPF(net, commit="4", shunts="2", **options))
    root = page_of(result, tmp_path)
    texts = [row[1] for row in cells(root.by_id("actions"))[1:-1]]
    assert texts == marks(root) and len(texts) == len(result.actions) == 4
    assert {"stop generator 4", "shunt at bus 2 to 0 MVAr"} < set(texts)
    assert [row["state"] for row in root.table("Branches")][::5] == ["tap moved", "shifted"]
    assert root.table("Generators")[3]["state"] == "stopped"


def test_binding_outages_come_first_and_are_marked(tmp_path):
    problem = gl.OPF(gl.read_case("example:5bus"), contingencies="all", emergency_rating=1.3)
    root = page_of(solve(problem), tmp_path)
    assert root.by_id("answer").text.endswith("The grid survives all 6 listed outages.")
    rows = root.table("Outages")
    assert [row["status"] for row in rows] == ["binding"] * 2 + ["secure"] * 4
    assert list(rows[0].values()) == [
        "3", "branch 3", "binding", "branch 6 at 100.0 %", "rating of branch 6",
    ]  # fmt: skip
    assert haloed(root, "outage") == [1, 3]


def test_with_outages_before_has_the_prices_of_the_secure_dispatch(tmp_path):
    net = gl.read_case("pglib:case14_ieee__api")
    options = {"contingencies": "4,5,7", "emergency_rating": 1.3}
    result = solve(gl.OPF(net, taps="8", tap_range="0.9:1.1:5", shunts="9", **options), gap=0.0005)
    shown = [float(row["price per MWh before"]) for row in page_of(result, tmp_path).table("Buses")]
    assert shown == pytest.approx(solve(gl.OPF(net, **options), gap=0.01).bus["price"], abs=0.02)


def test_the_causes_of_infeasibility_are_told_and_marked(tmp_path):
    net = gl.read_case("pglib:case14_ieee")
    weak = np.isin(np.arange(1, 21), [17, 20])
    net = net.replace(branch={"rate_a": np.where(weak, 5, net.branch["rate_a"])})
    root = page_of(solve(gl.OPF(net)), tmp_path)
    cause, remedy = (text for (text,) in cells(root.by_id("remarks")))
    assert "branches 17, 20 can carry 10 MVA" in cause and remedy.endswith("MW at bus 14")
    assert haloed(root, "cause") == [17, 20] and root.by_id("bus-14").all("circle", "cause")


def test_one_command_takes_an_operators_files_to_a_report_and_a_proof(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "six.raw").write_text(raw_text().replace("90.0,", "110.0,", 1))
    (tmp_path / "six.con").write_text(CON)
    problem = ["--contingencies", "six.con", "--minimize", "redispatch", "--max-actions", 2]
    files = ["--report", "six.html", "--certificate", "six.zip"]
    answer = json.loads(
        run(
            "solve",
            "six.raw",
            *problem,
            *files,
            "--threads=1",
            "--gap=1%",
            "--time-limit=20",
            "--json",
        )[1]
    )
    assert answer["status"] == "optimal"
    assert run("verify", "six.zip", "six.raw")[0] == 0
    root = Parser((tmp_path / "six.html").read_text(encoding="utf-8")).root
    assert root.by_id("answer").text.endswith("1 of the listed outages, with 1 skipped.")
    assert [row["outage"] for row in root.table("Outages")] == ["NORTH", "BAR"]
    assert root.by_id("bus-103").attributes["data-name"] == root.table("Buses")[2]["name"]
    assert root.table("Buses")[2]["name"] == "TOWN 103"
    moves = [abs(float(row["change, MW"])) for row in root.table("Redispatch")]
    assert sum(moves) == pytest.approx(answer["objective"], abs=0.02)
    assert "the file's own dispatch" in root.by_id("before-is").text
