"""`qpmpi.run`: a run that is stopped, damaged or repeated ends where the unbroken one does."""

import json
import logging
import shutil
import signal
from functools import partial

import h5py
import numpy as np
import pytest

import qpmpi
from qpmpi.api.job import output_folder
from qpmpi.field.search import run_calculation
from qpmpi.parallel import signals
from qpmpi.runner import job as module
from qpmpi.runner import runner
from qpmpi.storage.lock import FolderBusy, locked

CASE = {"interface": {"twist": "2*atan(1/3)", "half_width": 2}, "grid": {"degree": 44, "modes": 6}}
REFINED = {"interface": CASE["interface"], "grid": {"accuracy": 1e-3}}


def run(folder, keys=None, case=CASE, **options):
    return qpmpi.run(qpmpi.load_case(case, keys), folder, **{"picture": False} | options)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) * 9 // 10] ^= 4
    path.write_bytes(content)


def truncate(path):
    path.write_bytes(path.read_bytes()[:-100])


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return folder, run(folder)


@pytest.fixture
def unbroken(original):
    return original[1]


@pytest.fixture
def finished(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "finished")


def assert_ends_alike(found, wanted):
    assert found["converged"] and found["stopped"] is None
    assert found["energy"] == pytest.approx(wanted["energy"], rel=1e-12, abs=0)
    assert abs(found["iterations"] - wanted["iterations"]) <= 2


def test_the_result_describes_itself(finished, unbroken):
    assert set(contents(finished)) == {"result.h5", "summary.json"}
    assert json.loads((finished / "summary.json").read_text()) == unbroken
    assert unbroken["resumed_from"] is None and unbroken["timings"]["io"] > 0
    with h5py.File(finished / "result.h5") as file:
        assert json.loads(file.attrs["summary"]) == unbroken
        assert qpmpi.load_case(json.loads(file.attrs["case"])) == qpmpi.load_case(CASE)
        assert json.loads(file.attrs["versions"])["qpmpi"] == qpmpi.__version__
        assert file["history/energy"][-1] == pytest.approx(unbroken["energy"], rel=1e-12)
        assert file["coefficients"].shape == (len(file["modes"]), 44 + 5) and file["coefficients"].fletcher32


def test_the_stored_field_of_a_perfect_crystal_is_the_bulk(tmp_path):
    run(tmp_path, {"interface.twist": 0, "interface.shift": [0, 0, 0], "grid.degree": 60})
    field, points = qpmpi.load_field(tmp_path), np.random.default_rng(0).uniform(-2, 2, (50, 3))
    beyond = points + np.array([5, 0, 0])  # where the field comes from the stored grain instead
    assert np.ptp(field(points)) > 1
    np.testing.assert_allclose(field(points), field(beyond), atol=1e-4)


@pytest.mark.parametrize(
    ("case", "keys", "stride"),
    [
        (CASE, {}, 7),
        (CASE, {"solver.method": "apg"}, 23),
        (REFINED, {}, 3),
        pytest.param(CASE, {"solver.relax": True, "solver.starts": 2}, 11, marks=pytest.mark.slow),
    ],
    ids=["lbfgs", "apg", "refined", "relaxed"],
)
def test_stopped_and_resumed(tmp_path, case, keys, stride):
    wanted, count = run(tmp_path / "whole", keys, case), 0
    while (found := run(tmp_path / "parts", keys, case, max_iterations=stride))["stopped"]:
        assert (found["resumed_from"], found["converged"]) == (count or None, False)
        assert found["iterations"] == (count := count + stride)
    assert found["resumed_from"] == count > 0
    assert_ends_alike(found, wanted)
    assert set(contents(tmp_path / "parts")) == {"result.h5", "summary.json"}
    with h5py.File(tmp_path / "parts/result.h5") as parts, h5py.File(tmp_path / "whole/result.h5") as whole:
        np.testing.assert_array_equal(parts["history/stage"], whole["history/stage"])


def test_no_time_at_all_still_makes_progress(tmp_path):
    summaries = [run(tmp_path, max_time=0) for _ in range(2)]
    assert [(each["iterations"], each["stopped"]) for each in summaries] == [
        (n, "time limit") for n in (1, 2)
    ]


def test_checkpoints_follow_the_clock(tmp_path, monkeypatch, caplog):
    """An iteration takes 50 s, and a checkpoint first no time and then 3 s, which stretches the interval."""
    clock, write = [0.0], runner.write_checkpoint

    def tick(seconds):
        clock[0] += seconds

    monkeypatch.setattr(module.time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(runner, "write_checkpoint", lambda *all: (write(*all), tick(3 * (clock[0] > 200))))
    with caplog.at_level(logging.INFO, "qpmpi"):
        run(tmp_path, max_iterations=14, progress=lambda _: tick(50))
    assert [int(line.split()[3]) for line in caplog.messages if "checkpoint" in line] == [3, 6, 12, 14]


def test_ctrl_c_in_a_notebook_saves_and_then_interrupts(tmp_path, unbroken):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, progress=lambda step: step.iteration == 4 and signal.raise_signal(signal.SIGINT))
    signal.signal(signal.SIGINT, before)
    found = run(tmp_path)
    assert found["resumed_from"] == 4
    assert_ends_alike(found, unbroken)


@pytest.mark.parametrize("harm", [flip, truncate])
def test_a_damaged_checkpoint_gives_way_to_the_one_before(tmp_path, unbroken, caplog, harm):
    for _ in range(2):
        run(tmp_path, max_iterations=4)
    good = (tmp_path / "checkpoint.previous.h5").read_bytes()
    harm(tmp_path / "checkpoint.h5")
    assert run(tmp_path, max_iterations=1)["resumed_from"] == 4
    assert "checkpoint.h5: is damaged" in caplog.text
    assert (tmp_path / "checkpoint.previous.h5").read_bytes() == good
    assert_ends_alike(run(tmp_path), unbroken)


def test_a_kill_between_the_two_renames(tmp_path):
    run(tmp_path, max_iterations=4)
    (tmp_path / "checkpoint.h5").rename(tmp_path / "checkpoint.previous.h5")
    assert run(tmp_path, max_iterations=1)["resumed_from"] == 4


def test_with_no_good_checkpoint_the_user_decides(tmp_path, unbroken):
    run(tmp_path, max_iterations=4)
    truncate(tmp_path / "checkpoint.h5")
    with pytest.raises(qpmpi.InputError, match=r"cut short.*--force"):
        run(tmp_path)
    assert_ends_alike(run(tmp_path, force=True), unbroken)


@pytest.mark.parametrize("limit", [None, 3], ids=["result", "checkpoint"])
def test_another_case_is_refused_with_its_keys(tmp_path, limit):
    run(tmp_path, max_iterations=limit)
    before, other = contents(tmp_path), {"interface.twist": 0, "model.gamma": 0.6}
    with pytest.raises(qpmpi.InputError, match=r"gamma: 0.5 there, 0.6 here; interface.twist.*--force"):
        run(tmp_path, other)
    with pytest.raises(qpmpi.InputError, match="phase"):
        run(tmp_path, {"left.phase": "bbc"}, force=True)
    assert contents(tmp_path) == before
    assert run(tmp_path, other, force=True)["sigma"] == 1


def test_a_forced_command_starts_again_once_and_then_resumes(tmp_path):
    run(tmp_path, max_iterations=3)
    assert [run(tmp_path, max_iterations=2, force=True)["resumed_from"] for _ in range(2)] == [None, 2]


def test_a_finished_run_is_not_redone_but_its_files_are_restored(finished, unbroken, monkeypatch):
    before = contents(finished)
    (finished / "summary.json").unlink()
    monkeypatch.delattr(run_calculation, "Run")
    assert run(finished, {"comment": "another remark"}, picture=True) == unbroken
    after = contents(finished)
    assert after.pop("interface.png").startswith(b"\x89PNG") and after == before


@pytest.mark.parametrize("harm", [flip, truncate, lambda path: path.write_text("my own notes")])
def test_a_result_that_cannot_be_read_is_neither_trusted_nor_replaced(finished, harm):
    harm(finished / "result.h5")
    before = contents(finished)
    with pytest.raises(
        qpmpi.InputError, match=r"result\.h5: is (damaged.*--force|not a qpmpi result.*move it)"
    ):
        run(finished)
    assert contents(finished) == before


def test_more_iterations_take_up_a_run_that_did_not_converge(tmp_path, unbroken):
    short = run(tmp_path, {"solver.max_iterations": 5})
    assert (short["converged"], short["stopped"], short["iterations"]) == (False, None, 5)
    assert not qpmpi.load_field(tmp_path).converged
    assert run(tmp_path, {"solver.max_iterations": 5}) == short
    found = run(tmp_path)
    assert found["resumed_from"] == 5
    assert_ends_alike(found, unbroken)


@pytest.mark.parametrize(
    "keys", [{"grid.degree": 52, "grid.modes": 7}, {"interface.half_width": 2.5}, {"model.gamma": 0.51}]
)
def test_starting_from_another_field(finished, tmp_path, keys):
    steps = {"cold": [], "warm": []}
    cold = run(tmp_path / "cold", keys, progress=steps["cold"].append)
    warm = run(tmp_path / "warm", keys, progress=steps["warm"].append, start=finished)
    assert warm["energy"] == pytest.approx(cold["energy"], rel=1e-9)
    assert steps["warm"][0].energy - cold["energy"] < (steps["cold"][0].energy - cold["energy"]) / 2


def test_refining_in_place_saves_before_it_removes_its_start(finished, monkeypatch):
    def die(_):
        raise SystemExit

    with pytest.raises(SystemExit):
        run(finished, {"grid.degree": 52}, start=finished, force=True, progress=die)
    assert run(finished, {"grid.degree": 52}, start=finished, force=True)["resumed_from"] == 0


def test_stability_is_added_to_a_finished_run(finished, unbroken):
    found = run(finished, {"solver.stability": True})
    assert found["stable"] is False and found["lowest_eigenvalue"] < 0
    assert found["energy"] == pytest.approx(unbroken["energy"], rel=1e-10)
    assert run(finished, {"solver.stability": True}) == run(finished) == found


def test_relaxing_a_finished_run_keeps_its_result(finished, unbroken):
    keys, plain = {"solver.relax": True, "solver.starts": 1}, (finished / "result.h5").read_bytes()
    assert run(finished, keys, max_iterations=5)["stopped"]
    assert run(finished) == unbroken
    found = run(finished, keys)
    assert found["resumed_from"] == 5 and found["excess_energy"] < 0.95 * unbroken["excess_energy"]
    assert (finished / "result.unrelaxed.h5").read_bytes() == plain
    with pytest.raises(qpmpi.InputError, match=r"solver\.relax"):
        run(finished)


def test_a_structure_file_is_known_by_its_content(tmp_path):
    text = "iron\n2.87\n1 0 0\n0 1 0\n0 0 1\nFe\n2\nDirect\n0 0 0\n0.5 0.5 0.5\n"
    for name in ("first.vasp", "moved.vasp"):
        (tmp_path / name).write_text(text)
    run(tmp_path / "out", {"left.phase": tmp_path / "first.vasp"}, max_iterations=1)
    assert (
        run(tmp_path / "out", {"left.phase": tmp_path / "moved.vasp"}, max_iterations=1)["resumed_from"] == 1
    )
    (tmp_path / "moved.vasp").write_text(text.replace("0.5 0.5 0.5", "0.5 0.5 0.4"))
    with pytest.raises(qpmpi.InputError, match=r"left\.phase: the file has changed"):
        run(tmp_path / "out", {"left.phase": tmp_path / "moved.vasp"})


def test_two_runs_cannot_write_one_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "locked", partial(locked, patience=0.1))
    with locked(tmp_path), pytest.raises(FolderBusy, match="another run"):
        run(tmp_path, force=True)


@pytest.mark.parametrize(
    "options",
    [
        {"max_time": -1},
        {"max_time": "1h"},
        {"checkpoint_every": float("nan")},
        {"max_iterations": 2.5},
        {"progress": "bar"},
        {"start": "nowhere"},
        {"comm": 4},
    ],
)
def test_bad_options_leave_no_folder(tmp_path, options):
    with pytest.raises(qpmpi.InputError, match=f"{next(iter(options))}|nowhere"):
        run(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "folder"), [("twist-30", "twist-30"), ("../a b/$c", "a-b-c"), ("..", "case")]
)
def test_the_default_folder_stays_under_results(name, folder):
    assert output_folder(qpmpi.load_case({"name": name}), None).parts == ("results", folder)


@pytest.mark.mpi
@pytest.mark.parametrize("through_root", ["0", "1"])
def test_ranks_stop_together_and_store_the_serial_field(world, mpi_tmp_path, monkeypatch, through_root):
    monkeypatch.setenv("QPMPI_SERIAL_HDF5", through_root)
    serial, shared = mpi_tmp_path / f"serial-{world.rank}", mpi_tmp_path / "shared"
    wanted = run(serial)
    with signals.catching():
        if world.rank == world.size - 1:
            signal.raise_signal(signal.SIGUSR1)
        assert run(shared, comm=world)["stopped"] == "SIGUSR1"
    run(shared, comm=world, max_iterations=9)
    found = run(shared, comm=world)
    assert (found["ranks"], found["resumed_from"]) == (world.size, 9)
    assert found["energy"] == pytest.approx(wanted["energy"], rel=1e-10)
    assert world.allgather(found) == [found] * world.size
    points = np.random.default_rng(0).uniform(-2, 2, (20, 3))
    np.testing.assert_allclose(qpmpi.load_field(shared)(points), qpmpi.load_field(serial)(points), atol=1e-6)
    again = run(mpi_tmp_path / "again", comm=world, start=shared)
    assert again["iterations"] < wanted["iterations"] / 4


def test_a_start_from_a_relaxed_run_names_the_shift_that_keeps_its_state(tmp_path, caplog):
    relaxed = run(tmp_path / "relaxed", {"solver.relax": True, "solver.starts": 2}, REFINED)
    run(tmp_path / "unshifted", None, REFINED, start=tmp_path / "relaxed", max_iterations=0)
    shift = json.loads(caplog.text.partition("interface.shift=")[2].partition("'")[0])
    caplog.clear()
    kept = run(tmp_path / "kept", {"interface.shift": shift}, REFINED, start=tmp_path / "relaxed")
    assert kept["excess_energy"] == pytest.approx(relaxed["excess_energy"], rel=1e-3)
    assert "shift" not in caplog.text


@pytest.mark.parametrize("more", ["stability", "relax"])
def test_a_finished_result_is_never_made_worse(finished, unbroken, more):
    before = contents(finished)
    for _ in range(2):
        short = run(
            finished, {"solver.max_iterations": 2, "solver.starts": 1 + 5 * (more != "relax")}, **{more: True}
        )
        assert not short["converged"] and "earlier, converged result" in short["notes"][-1]
        assert contents(finished).items() >= before.items()
    assert run(finished) == unbroken
    found = run(finished, {"solver.starts": 1 + 5 * (more != "relax")}, **{more: True})
    assert found["converged"] and found["resumed_from"] == 2 and found["stable"] is (more == "relax")


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_files_that_are_open_in_h5py_read_as_usual(finished, unbroken, tmp_path, mode):
    with h5py.File(finished / "result.h5", mode) as file:
        assert run(finished) == unbroken
        assert np.isfinite(qpmpi.load_field(finished)([0.0, 0.1, 0.2])).all()
        assert file["modes"][0].size == 2  # and the user's own handle still works
    run(tmp_path / "stopped", max_iterations=2)
    with h5py.File(tmp_path / "stopped/checkpoint.h5", mode):
        assert run(tmp_path / "stopped", max_iterations=1)["resumed_from"] == 2


@pytest.mark.parametrize("name", ["result.h5", "checkpoint.h5"])
@pytest.mark.parametrize("attribute", [{"format_version": 99}, {"format": "another program's"}])
def test_no_advice_would_destroy_a_good_file(tmp_path, name, attribute):
    run(tmp_path, max_iterations=1 if name == "checkpoint.h5" else None)
    with h5py.File(tmp_path / name, "r+") as file:
        file.attrs.update(attribute)
    with pytest.raises(qpmpi.InputError, match=name) as caught:
        run(tmp_path)
    assert "force" not in caught.value.remedy and "damaged" not in caught.value.cause


def test_a_stop_file_stops_one_invocation_and_not_the_next(tmp_path, unbroken):
    def touch_at(iteration):
        return lambda step: step.iteration == iteration and (tmp_path / "STOP").touch()

    stopped = run(tmp_path, progress=touch_at(3))
    assert stopped["stopped"] == "STOP file" and 3 <= stopped["iterations"] < unbroken["iterations"]
    assert set(contents(tmp_path)) == {"checkpoint.h5"}
    (tmp_path / "STOP").touch()  # as if the run had been killed before it could remove it
    assert_ends_alike(run(tmp_path), unbroken)
    assert "STOP" not in contents(tmp_path)


def test_progress_true_shows_lines_in_a_log_and_a_bar_in_a_notebook(tmp_path, capsys, monkeypatch):
    run(tmp_path, max_iterations=1, progress=True)
    assert "iteration     1" in capsys.readouterr().err

    from IPython.core.interactiveshell import InteractiveShell

    shell = InteractiveShell.instance()
    shown = []
    monkeypatch.setattr(shell, "kernel", object(), raising=False)
    monkeypatch.setattr(
        shell.display_pub, "publish", lambda data, **how: shown.append((data, how.get("update")))
    )
    try:
        count = run(tmp_path, progress=True)["iterations"]
    finally:
        InteractiveShell.clear_instance()
    assert [bool(update) for _, update in shown] == [False] + [True] * (len(shown) - 1)
    assert f"iteration {count}" in shown[-1][0]["text/html"] and 'value="1.000"' in shown[-1][0]["text/html"]
    assert "iteration" not in capsys.readouterr().err
