"""Searches and batches on a real Dask cluster: a scheduler and two worker processes on loopback."""

import csv
import json
import math
import socket

import psutil
import pytest
from classic_problems import haverly
from distributed import Client, LocalCluster
from secure_grids import meshed_grid, secure_options

import gridlift as gl
from gridlift.search.bounds.nodes import Node
from gridlift.search.running import cluster as module
from gridlift.search.running import pieces, schedule


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def answers(monkeypatch):
    """What has come back from the workers. Each is also shown to the functions in `hooks`."""
    found, answer = type("Answers", (list,), {"hooks": []})(), module.Cluster.answer

    def recorded(self, future):
        found.append(answer(self, future))
        for hook in found.hooks:
            hook()
        return found[-1]

    monkeypatch.setattr(module.Cluster, "answer", recorded)
    return found


def switching(name):
    return gl.OTS(gl.read_case(f"pglib:{name}"))


def test_the_optimum_and_its_proof_survive_a_killed_worker(client, answers, tmp_path):
    workers = list(client.run(lambda: psutil.Process().pid).values())
    answers.hooks.append(lambda: len(answers) == 6 and psutil.Process(workers[0]).kill())
    proof = tmp_path / "proof.zip"
    result = gl.solve(switching("case30_ieee"), scheduler=client, certificate=proof)
    assert (result.status, len(result.warnings)) == ("optimal", 1)
    assert result.warnings[0].endswith("would split the grid")
    assert result.objective == pytest.approx(7579.03, abs=0.01)
    assert gl.verify(proof, switching("case30_ieee")).status == "optimal"
    assert sum(isinstance(each, pieces.Explored) for each in answers) > 6
    assert not psutil.pid_exists(workers[0])
    client.wait_for_workers(2, timeout=60)


def test_tightening_is_handed_out(client, answers, monkeypatch, tmp_path):
    monkeypatch.setattr(schedule, "LEAST_PROBE_WORK", 0.0)
    monkeypatch.setattr(
        "gridlift.search.bounds.closing.plain.Closer._lift", lambda _, node, __: (node, 0.0)
    )
    problem, proof = gl.OPF(gl.read_case("example:5bus")), tmp_path / "proof.zip"
    assert gl.solve(problem, scheduler=client, certificate=proof).status == "optimal"
    assert gl.verify(proof, problem).bound == pytest.approx(17551.89, rel=1e-4)
    assert any(isinstance(each, tuple) for each in answers)


def test_changed_grids_and_general_problems_travel(client, answers, tmp_path):
    grid, proof = switching("case14_ieee__sad"), tmp_path / "proof.zip"
    grid.add(grid.closed.sum() >= 19)
    for problem in (grid, haverly()[0]):
        result = gl.solve(problem, scheduler=client, certificate=proof)
        alone = gl.solve(problem)
        assert result.objective == pytest.approx(alone.objective, rel=1e-4)
        assert (gl.verify(proof, problem).status, result.warnings) == ("optimal", alone.warnings)
    assert answers


def test_the_states_of_outages_travel_and_points_are_screened_here(client, answers, tmp_path):
    net, proof = meshed_grid(0), tmp_path / "proof.zip"
    problem = gl.OTS(net, **secure_options(0, net) | {"max_open": None})
    result = gl.solve(problem, scheduler=client, certificate=proof)
    assert result.objective == pytest.approx(gl.solve(problem).objective, rel=1e-4)
    assert gl.verify(proof, problem).status == "optimal"
    assert any(isinstance(each, pieces.Explored) for each in answers)


def test_the_command_takes_an_address_and_a_checkpoint(client, run, tmp_path):
    files = ["--checkpoint", tmp_path / "run.db", "--certificate", tmp_path / "proof.zip"]
    command = ["solve", "pglib:case14_ieee__sad", "--json", *files]
    run(*command, "--scheduler", client.scheduler.address, "--gap", 0.01)
    answer = json.loads(run(*command, "--scheduler", client.scheduler.address)[1])
    assert (answer["status"], answer["objective"]) == ("optimal", pytest.approx(2727.46, abs=0.3))
    assert run("verify", tmp_path / "proof.zip", "pglib:case14_ieee__sad")[0] == 0


def test_the_search_goes_on_alone_when_the_cluster_is_lost(client, answers, tmp_path):
    own, proof = Client(client.scheduler.address, set_as_default=False), tmp_path / "proof.zip"
    answers.hooks.append(own.close)
    result = gl.solve(switching("case14_ieee__sad"), scheduler=own, certificate=proof)
    assert "went on without it" in result.warnings[0]
    assert gl.verify(proof, switching("case14_ieee__sad")).status == "optimal"


def test_a_batch_runs_on_the_workers_and_writes_here(client, run, tmp_path):
    files = ["example:5bus", "example:none", "pglib:case3_lmbd"]
    options = ["--csv", tmp_path / "rows.csv", "--certificate", tmp_path / "{name}.zip"]
    assert run("batch", *files, *options, "--scheduler", client.scheduler.address)[0] == 2
    rows = csv.DictReader((tmp_path / "rows.csv").read_text().splitlines())
    statuses = {row["name"]: row["status"] for row in rows}
    assert statuses == {"5bus": "optimal", "none": "error", "case3_lmbd": "optimal"}
    assert run("verify", tmp_path / "5bus.zip", "example:5bus")[0] == 0


def test_a_scheduler_that_does_not_answer_is_named(run, monkeypatch):
    monkeypatch.setattr(schedule, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        code, out, err = run("solve", "example:5bus", "--scheduler", address)
    assert (code, out, f"{address} cannot be reached" in err) == (2, "", True)


def test_the_search_ends_when_a_tie_keeps_its_bound_just_below_the_cutoff(client, monkeypatch):
    """Nodes past the cutoff must then be dropped, and not handed out for ever."""
    search = module.ClusterTree._search

    def tied(tree):
        search(tree)
        cutoff, region = tree.ledger.cutoff, tree.ledger.journal.root
        tree.ledger.bound = -math.inf
        tree.evaluator.drop(cutoff - 1e-5)
        tree.finish([], "split", [Node(region, cutoff + 1) for _ in range(4)])
        search(tree)
        ended.append(tree.frontier.exhausted)

    ended = []
    monkeypatch.setattr(module.ClusterTree, "_search", tied)
    result = gl.solve(gl.OTS(gl.read_case("example:5bus")), scheduler=client, time_limit=20)
    assert (result.status, ended) == ("optimal", [True])
