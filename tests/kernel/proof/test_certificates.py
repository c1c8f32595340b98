"""Certificates verify when they are true, and never prove what is false when they are changed."""

import json
import shutil
import zipfile

import numpy as np
import pytest
from classic_problems import haverly
from exact_bounds import exact_bound
from proof_files import Proof
from random_grids import random_grid, random_options
from stored_problems import five_buses, mixed, three_buses

import gridlift as gl
from gridlift.kernel.proof import verifier
from gridlift.search.running.tree import Tree
from gridlift.solvers import relaxed


def agree(path, problem, result):
    found = gl.verify(path, problem)
    assert (found.valid, found.status, found.objective) == (True, result.status, result.objective)
    assert (found.bound is None) == (result.bound is None)
    if result.bound is not None:
        scale = max(abs(result.bound), 1)
        assert (
            -1e-7 * scale
            <= problem.sign * (found.bound - result.bound)
            <= (result.gap + 1e-7) * scale
        )
    return found


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (three_buses, {"method": "lift"}),
        (lambda: gl.OTS(gl.read_case("pglib:case3_lmbd__api")), {"method": "lift"}),
        *((three_buses, {"solver": name}) for name in ("lowrank", "conic", "ipopt", "clarabel")),
        (lambda: three_buses(30), {}),
        (lambda: three_buses(30), {"method": "lift"}),
        (lambda: gl.OTS(gl.read_case("pglib:case14_ieee__sad")), {"threads": 2}),
        (lambda: gl.OPF(gl.read_case("pglib:case1354_pegase")), {"gap": 0.002}),
        (lambda: gl.OTS(gl.read_case("pglib:case30_ieee")), {"time_limit": 1}),
        (five_buses, {"time_limit": 0}),
        (mixed, {}),
        (lambda: haverly()[0], {}),
    ],
)
def test_a_certificate_proves_what_was_reported(tmp_path, problem, options):
    result = gl.solve(problem(), certificate=tmp_path / "proof.zip", **options)
    assert result.status in ("optimal", "infeasible") or "time_limit" in options
    agree(tmp_path / "proof.zip", problem(), result)


@pytest.mark.parametrize("seed", range(6))
def test_random_grids_verify_with_every_kind_of_step(tmp_path, monkeypatch, seed):
    monkeypatch.setattr("gridlift.search.running.schedule.ROOT_SHARE", 20.0)
    monkeypatch.setattr("gridlift.advice.grid.advice.CHEAP_BOUND_FROM", 0)
    net = random_grid(seed, spare_line=seed == 3)
    problem = gl.OTS(net, **random_options(seed, net))
    agree(tmp_path / "p.zip", problem, gl.solve(problem, certificate=tmp_path / "p.zip", threads=1))


@pytest.fixture(scope="module")
def proofs(tmp_path_factory):
    folder, made = tmp_path_factory.mktemp("proofs"), {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gridlift.search.running.schedule.ROOT_SHARE", 20.0)
        patch.setattr(
            "gridlift.search.bounds.closing.plain.Closer._lift", lambda self, node, _: (node, 0.0)
        )
        for name, problem, method in (
            ("tree", five_buses(), "auto"),
            ("tightened", gl.OPF(gl.read_case("example:5bus")), "auto"),
            ("lift", three_buses(), "lift"),
            ("mixed", mixed(), "auto"),
        ):
            result = gl.solve(problem, certificate=folder / name, threads=1, method=method)
            made[name] = folder / name, problem, result
    return made


def fails(proof, problem, folder, cause):
    with pytest.raises(gl.CertificateError, match=cause):
        gl.verify(proof.written(folder / "changed.zip"), problem)


def test_the_verifier_calls_no_solver(proofs, monkeypatch):
    monkeypatch.setattr(relaxed, "solver_named", pytest.fail)
    monkeypatch.setattr("gridlift._core.Smooth", pytest.fail)
    for each in proofs.values():
        agree(*each)


def test_an_unchanged_copy_verifies(proofs, tmp_path):
    path, problem, result = proofs["tree"]
    agree(Proof(path).written(tmp_path / "copy.zip"), problem, result)
    assert all(Proof(path).steps(kind) for kind in ("split", "bound", "probe", "narrow", "meet"))


@pytest.mark.parametrize("name", ["tree", "lift", "mixed"])
def test_altered_multipliers_prove_less(proofs, tmp_path, name):
    path, problem, _ = proofs[name]
    proof = Proof(path)
    # That of the mixed problem ends with probes that leave nothing.
    for stem, step in proof.steps("probe" if name == "mixed" else "bound"):
        z = proof.array(stem, step["dual"]["multipliers"])
        z[np.argmax(np.abs(z))] *= 1.5
    fails(proof, problem, tmp_path, "claimed bound|more than is proved")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"bound": 15174.0}, "claimed bound"),
        ({"objective": 15170.0}, "claimed objective"),
        ({"status": "infeasible"}, "claimed status"),
        ({"wanted_gap": 1e-6}, "claimed status"),
        ({"wanted_gap": 1e9}, "wanted gap"),
        ({"chunks": 0}, "claimed bound"),
        ({"bound": "high"}, "malformed"),
    ],
)
def test_an_altered_claim_fails(proofs, tmp_path, change, cause):
    proof = Proof(proofs["tree"][0])
    proof.claim.update(change)
    fails(proof, five_buses(), tmp_path, cause)


@pytest.mark.parametrize("name", ["tree", "mixed"])
@pytest.mark.parametrize("change", [1e-3, 1e-3j, np.nan])
def test_an_altered_point_fails(proofs, tmp_path, name, change):
    proof = Proof(proofs[name][0])
    proof.members["point.npy"][0] += change
    fails(proof, proofs[name][1], tmp_path, "point")


def test_a_limit_tightened_beyond_its_proof_fails(proofs, tmp_path):
    path, problem, _ = proofs["tightened"]
    proof = Proof(path)
    stem, step = next(each for each in proof.steps("narrow") if each[1]["limit"])
    proof.array(stem, step["box"]["lower"])[:] += 1e-4
    fails(proof, problem, tmp_path, "more than is proved")
    proof = Proof(path)
    next(step for _, step in proof.steps("narrow") if step["limit"])["limit"] *= 1.001
    fails(proof, problem, tmp_path, "more than is proved")


def test_big_m_limits_need_their_proof(proofs, tmp_path):
    path, problem, _ = proofs["lift"]
    proof = Proof(path)
    stem, step = proof.steps("big-m")[-1]
    proof.array(stem, step["least"])[0] += 0.01
    fails(proof, problem, tmp_path, "big-M limit by more")
    proof = Proof(path)
    stem, step = proof.steps("level")[-1]
    proof.array(stem, step["recipe"]["sources"][0]["least"])[0] += 0.01
    fails(proof, problem, tmp_path, "big-M limits that are not proved")


def test_an_inequality_times_a_variable_of_either_sign_is_refused(proofs, tmp_path):
    path, problem, _ = proofs["lift"]
    proof = Proof(path)
    stem, step = proof.steps("level")[-1]
    for cuts in step["recipe"]["cuts"]:
        proof.array(stem, cuts["factors"])[:] = 6 * 5  # The imaginary part of the second voltage.
    fails(proof, problem, tmp_path, "does not keep it true")


def test_a_relaxation_of_a_smaller_box_is_refused(proofs, tmp_path):
    proof = Proof(proofs["tightened"][0])
    stem, step = proof.steps("level")[-1]
    proof.array(stem, step["box"]["lower"])[0] += 1e-6
    fails(proof, proofs["tightened"][1], tmp_path, "not proved for its region")


def test_a_missing_leaf_fails(proofs, tmp_path):
    path, problem, _ = proofs["tree"]
    proof = Proof(path)
    for _, step in proof.steps("split"):
        step["into"][0] = None
    fails(proof, problem, tmp_path, "not empty")
    proof = Proof(path)
    for stem, step in proof.steps("bound")[-3:]:
        proof.remove(stem, step)
    fails(proof, problem, tmp_path, "claimed bound|more than is proved")


def test_parts_must_cover_their_region(proofs, tmp_path):
    path, problem, _ = proofs["tree"]
    proof = Proof(path)
    step = proof.steps("split")[0][1]
    step["into"][1]["box"] = step["into"][0]["box"]
    fails(proof, problem, tmp_path, "do not cover")


def test_a_split_at_nan_empties_nothing(proofs, tmp_path):
    proof = Proof(proofs["mixed"][0])
    empty = {"step": "split", "region": "root", "quantity": 0, "at": "nan", "into": [None, None]}
    proof.members["steps/0.json"].append(empty)
    fails(proof, mixed(), tmp_path, "no number")


@pytest.mark.parametrize("name", ["tree", "tightened", "lift", "mixed"])
def test_no_random_change_proves_a_wrong_bound(proofs, tmp_path, name):
    """The claim and the point are taken out, so whatever the steps prove is reported."""
    (path, problem, result), rng = proofs[name], np.random.default_rng(0)
    outcomes = set()
    for _ in range(25):
        proof = Proof(path)
        del proof.members["point.npy"]
        proof.claim.update(status="unknown", objective=None, bound=None)
        _mutate(proof, rng)
        try:
            found = gl.verify(proof.written(tmp_path / "changed.zip"), problem)
        except gl.CertificateError:
            outcomes.add("refused")
            continue
        outcomes.add(found.status)
        assert found.bound is None or problem.sign * (found.bound - result.objective) < 1e-5
    assert outcomes == {"refused", "unknown"}


def _mutate(proof, rng):
    kind = rng.choice(["floats.npy", "ints.npy", "json"])
    target = proof.members[f"steps/0.{kind}"]
    key = int(rng.integers(len(target)))
    if kind != "json":
        target[key] = rng.choice(
            [-1, 0, 3, 2 * target[key], 10**9, *[np.nan, np.inf] * (kind[0] == "f")]
        )
        return
    while isinstance(target[key], dict | list) and target[key] and rng.random() < 0.9:
        target = target[key]
        key = (list(target) if isinstance(target, dict) else range(len(target)))[
            rng.integers(len(target))
        ]
    target[key] = [None, -1, 0, 1, 1e300, "root", [], {}, True][rng.integers(9)]


def test_another_problem_is_refused_with_the_difference(proofs):
    path, net = proofs["tree"][0], gl.read_case("example:5bus")
    changed = net.replace(branch={"rate_a": net.branch["rate_a"] + (np.arange(6) == 2)})
    constrained, dropped = five_buses(), five_buses()
    constrained.add(constrained.pg[0] <= 39)
    dropped.drop("rating", [1])
    for problem in (gl.OTS(changed), constrained, dropped, mixed()):
        with pytest.raises(gl.CertificateError, match="another problem"):
            gl.verify(path, problem)
    with pytest.raises(gl.CertificateError, match="max_open is None there and 1 here"):
        gl.verify(path, gl.OTS(net, max_open=1))


def test_a_forged_fingerprint_does_not_carry_a_bound_to_an_easier_grid(proofs, tmp_path):
    net = gl.read_case("example:5bus")
    easier, proof = (
        gl.OTS(net.replace(branch={"rate_a": 1.2 * net.branch["rate_a"]})),
        Proof(proofs["tree"][0]),
    )
    proof.members["header.json"]["fingerprint"] = easier.fingerprint()
    fails(proof, easier, tmp_path, "claimed bound|more than is proved")


def _bomb(path, source):
    shutil.copy(source, path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("steps/9.json", bytes(2**26 + 1))


def _newer(path, source):
    proof = Proof(source)
    proof.members["header.json"]["format"] = 3
    proof.written(path)


def _pickled(path, source):
    proof = Proof(source)
    proof.members["point.npy"] = np.array([{}], dtype=object)
    proof.written(path)


def _flipped(path, source):
    data = bytearray(source.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path, source: None, "no such file"),
        (lambda path, source: path.write_bytes(b""), "is not a gridlift certificate"),
        (lambda path, source: path.write_bytes(source.read_bytes()[:-100]), "cut off"),
        (lambda path, source: zipfile.ZipFile(path, "w").close(), "is not a gridlift certificate"),
        (_bomb, "larger than the limit"),
        (_newer, "has format 3"),
        (_pickled, "damaged in point.npy"),
        (_flipped, "damaged"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused(proofs, tmp_path, run, spoil, cause):
    spoil(path := tmp_path / "bad.zip", proofs["tree"][0])
    with pytest.raises(gl.CertificateError, match=cause):
        gl.verify(path, five_buses())
    code, out, err = run("verify", path, "example:5bus")
    assert (code, out, cause in err) == (2, "", True)


def test_the_command_takes_the_options_from_the_certificate(run, tmp_path):
    path, options = (
        tmp_path / "proof.zip",
        ["--switchable", "2,5", "--switch-cost", "3", "--allow-islands"],
    )
    solved = json.loads(run("solve", "example:5bus", *options, "--certificate", path, "--json")[1])
    code, out, _ = run("verify", path, "example:5bus", "--json")
    answer = json.loads(out)
    assert (code, answer["valid"], answer["reason"], answer["status"]) == (0, True, None, "optimal")
    assert answer["bound"] == pytest.approx(solved["bound"], rel=1e-4)
    assert (answer["options"]["switchable"], answer["options"]["switch_cost"]) == ([2, 5], 3)
    assert "switchable = 2, 5" in run("verify", path, "example:5bus")[1]
    code, out, _ = run("verify", path, "pglib:case5_pjm__api", "--json")
    assert (code, json.loads(out)["valid"], json.loads(out)["bound"]) == (4, False, None)


def test_a_failed_run_leaves_the_old_certificate(tmp_path, monkeypatch):
    (path := tmp_path / "proof.zip").write_text("old")
    monkeypatch.setattr(Tree, "process", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        gl.solve(five_buses(), certificate=path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(("problem", "steps"), [(mixed, 3), (five_buses, 3), (three_buses, 2)])
def test_no_step_is_above_its_value_in_exact_fractions(tmp_path, monkeypatch, problem, steps):
    gl.solve(problem(), certificate=tmp_path / "proof.zip", threads=1)
    pairs, regenerate = [], verifier.program_of

    def compared(dual, relaxation, box, cost=None):
        program, z = regenerate(dual, relaxation, box, cost), dual["multipliers"]
        domain = relaxation.chart.domain(box) if relaxation.chart else box
        pairs.append((program.certify(z), exact_bound(program, z, domain)))
        return program

    monkeypatch.setattr(verifier, "program_of", compared)
    gl.verify(tmp_path / "proof.zip", problem())
    assert len(pairs) >= steps
    assert all(rounded <= exact for rounded, exact in pairs)
    assert [rounded for rounded, _ in pairs] == pytest.approx(
        [float(x) for _, x in pairs], rel=1e-8, abs=1e-8
    )


def test_verify_says_which_gap_optimal_means(run, tmp_path):
    run("solve", "example:5bus", "--gap", 0.05, "--certificate", path := tmp_path / "proof.zip")
    assert gl.verify(path, five_buses()).wanted_gap == 0.05
    assert json.loads(run("verify", path, "example:5bus", "--json")[1])["wanted_gap"] == 0.05
    assert "optimal, to the gap of 5 %" in run("verify", path, "example:5bus")[1]
