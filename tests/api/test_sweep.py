import csv
import json
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import qpmpi
from qpmpi.field.search.refiner import Refiner
from qpmpi.runner import sweep as module
from qpmpi.runner.job import Job
from qpmpi.storage.lock import locked
from qpmpi.storage.tickets import Tickets
from qpmpi.views import sweep as views
from qpmpi.views import sweep_table

CASE = {"interface": {"twist": 30, "half_width": 1}, "grid": {"degree": 20, "modes": 1}}
TWISTS = {"interface.twist": [10, 20, 30]}


@pytest.fixture(autouse=True)
def pictures(monkeypatch):
    """What the picture was asked to show. Drawing has its own tests, and takes longer than these runs."""
    calls = []
    monkeypatch.setattr(views, "draw_sweep", lambda rows, path, **options: calls.append(options))
    return calls


@pytest.fixture
def solved(monkeypatch):
    """The folders of the runs that were started, in order."""
    folders = []

    class Noted(Job):
        def run(self, stop):
            folders.append(self.folder.name)
            return super().run(stop)

    monkeypatch.setattr(module, "Job", Noted)
    return folders


def sweep(folder, vary=TWISTS, case=CASE, **options):
    return qpmpi.sweep(case, vary, folder, picture=False, **options)


def statuses(rows):
    return [row["status"] for row in rows]


def table(folder):
    with (folder / "sweep.csv").open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_each_row_is_that_cases_own_run(tmp_path):
    rows = sweep(tmp_path / "out")
    for row, line, twist in zip(rows, table(tmp_path / "out"), (10, 20, 30), strict=True):
        alone = qpmpi.run(
            qpmpi.load_case(CASE, {"interface.twist": twist}), tmp_path / str(twist), picture=False
        )
        assert row["excess_energy"] == float(line["excess_energy"]) == pytest.approx(alone["excess_energy"])
        assert alone.keys() <= row.keys()
        assert (float(line["interface.twist"]), line["status"], line["converged"]) == (twist, "done", "true")


def test_it_resumes_and_grows_without_repeating_work(tmp_path, solved):
    assert statuses(sweep(tmp_path, max_iterations=2)) == ["stopped"] * 3
    assert [row["resumed_from"] for row in sweep(tmp_path)] == [2, 2, 2]
    solved.clear()
    (tmp_path / "twist=20" / "result.h5").unlink()
    assert statuses(sweep(tmp_path, {"interface.twist": "5,10:30:10"})) == ["done"] * 4
    assert solved == ["twist=5", "twist=20"]


def test_a_signal_or_the_time_limit_starts_no_further_case(tmp_path):
    assert statuses(sweep(tmp_path, max_time=0)) == ["pending"] * 3
    rows = sweep(tmp_path, progress=lambda row: signal.raise_signal(signal.SIGUSR1))
    assert statuses(rows) == statuses(table(tmp_path)) == ["done", "pending", "pending"]


def test_a_failed_case_is_recorded_and_goes_last_the_next_time(tmp_path, solved):
    rows = sweep(tmp_path, {"model.alpha": [5, 0]})
    assert statuses(rows) == ["failed", "done"]
    assert "melts" in rows[0]["error"] == table(tmp_path)[0]["error"]
    solved.clear()
    sweep(tmp_path, {"model.alpha": [5, 0, -0.01]})
    assert solved == ["alpha=-0.01", "alpha=5"]


def test_neither_a_crash_nor_an_unwritable_case_stops_the_others(tmp_path, monkeypatch):
    run = Job.run
    monkeypatch.setattr(
        Job, "run", lambda job, stop: 1 / 0 if job.case.interface.twist == 10 else run(job, stop)
    )
    (tmp_path / "twist=20").touch()
    rows = sweep(tmp_path)
    assert statuses(rows) == statuses(table(tmp_path)) == ["failed", "failed", "done"]
    assert rows[0]["error"] == "ZeroDivisionError: division by zero"
    assert "a file is in its place" in rows[1]["error"]


def test_a_case_that_another_run_holds_is_left_to_it(tmp_path):
    with locked(tmp_path / "twist=20"):
        assert statuses(sweep(tmp_path)) == ["done", "started", "done"]
    assert statuses(sweep(tmp_path)) == ["done"] * 3


def test_a_case_that_did_not_converge_goes_on_with_more_iterations(tmp_path):
    vary = {"interface.twist": [30]}
    assert statuses(sweep(tmp_path, vary, CASE | {"solver": {"max_iterations": 3}})) == ["not converged"]
    assert [(row["status"], row["resumed_from"]) for row in sweep(tmp_path, vary)] == [("done", 3)]


def test_tasks_fill_one_table(tmp_path):
    assert [row["values"] for row in sweep(tmp_path, task=2)] == [{"interface.twist": 30}]
    sweep(tmp_path, task=0)
    assert statuses(table(tmp_path)) == ["done", "pending", "done"]


def test_a_task_that_ends_while_another_writes_the_table_is_not_lost(tmp_path, monkeypatch):
    sweep(tmp_path / "aside", task=1)
    late = (tmp_path / "aside" / "twist=20", tmp_path / "out" / "twist=20")
    monkeypatch.setattr(views, "draw_sweep", lambda *_, **__: shutil.copytree(*late, dirs_exist_ok=True))
    sweep(tmp_path / "out", task=0)
    assert statuses(table(tmp_path / "out")) == ["done", "done", "pending"]


def test_another_sweeps_results_are_replaced_only_by_force_which_a_job_may_repeat(tmp_path, solved):
    before = sweep(tmp_path)
    other = CASE | {"model": {"gamma": 0.6}}
    with pytest.raises(qpmpi.InputError, match=r"model.gamma: 0.5 there, 0.6 here.*--force"):
        sweep(tmp_path, case=other)
    assert sweep(tmp_path, solve=False) == before

    solved.clear()
    for _ in range(3):
        after = sweep(
            tmp_path, case=other, force=True, progress=lambda row: signal.raise_signal(signal.SIGUSR1)
        )
    assert statuses(after) == ["done"] * 3
    assert solved == ["twist=10", "twist=20", "twist=30"]
    assert all(new["energy"] < old["energy"] for new, old in zip(after, before, strict=True))


def test_a_finished_sweep_can_be_asked_for_more(tmp_path):
    vary = {"interface.twist": [30]}
    sweep(tmp_path, vary)
    assert isinstance(sweep(tmp_path, vary, CASE | {"solver": {"stability": True}})[0]["stable"], bool)
    assert table(tmp_path)[0]["lowest_eigenvalue"]


@pytest.mark.parametrize(
    "damage", ["", "[]", "\0\xff", '{"format": "qpmpi sweep status", "format_version": 1}']
)
def test_a_damaged_record_is_made_again_from_the_result(tmp_path, damage):
    vary = {"interface.twist": [30]}
    before = sweep(tmp_path, vary)
    (tmp_path / "twist=30" / "status.json").write_text(damage)
    assert sweep(tmp_path, vary) == before


def test_a_record_of_version_1_is_read_and_a_newer_one_is_refused(tmp_path):
    record = json.loads(Path(__file__).with_name("sweep-status-1.json").read_text())
    (tmp_path / "twist=10").mkdir()
    (tmp_path / "twist=10" / "status.json").write_text(json.dumps(record))
    first = sweep(tmp_path, solve=False)[0]
    assert (first["status"], first["iterations"]) == ("stopped", 2)
    (tmp_path / "twist=10" / "status.json").write_text(json.dumps(record | {"format_version": 2}))
    with pytest.raises(qpmpi.InputError, match="newer qpmpi"):
        sweep(tmp_path)


def test_names_stay_text_in_the_table(tmp_path):
    names = ["it's $HOME", 'a, "b"\nc', "=1+1", " @x", "-y", "Σ5"]
    sweep(tmp_path, {"name": names, "interface.twist": ["-2*15"]}, max_time=0)
    assert [line["name"] for line in table(tmp_path)] == [*names[:2], "'=1+1", "' @x", "'-y", "Σ5"]
    assert {line["interface.twist"] for line in table(tmp_path)} == {"-30.0"}


def test_the_periodic_angles_of_the_cases_own_axis_are_marked(tmp_path, pictures):
    def marks(vary, case=CASE):
        sweep(tmp_path, vary, case, max_time=0)
        return {round(angle, 2): sigma for angle, sigma in pictures[-1]["periodic"] if sigma < 15}

    assert marks({"interface.twist": [10, 40]}) == {22.62: 13, 36.87: 5}
    along_110 = {"x": [1, -1, 0], "y": [1, 1, 0]}
    tilted = {"left": along_110, "right": along_110}
    assert marks({"interface.tilt": [30, 80]}, tilted) == {38.94: 9, 50.48: 11, 70.53: 3}
    assert pictures[-1]["perfect_at_zero"]
    assert marks({"interface.twist": [10, 40], "interface.tilt": [0, 10]}) == {}
    assert not pictures[-1]["perfect_at_zero"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"task": 3}, "from 0 to 2"),
        ({"task": -1}, "from 0 to 2"),
        ({"ranks_per_case": 2}, "from 1 to 1"),
        ({"max_time": "soon"}, "number of seconds"),
        ({"progress": "bar"}, "cannot be called"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(qpmpi.InputError, match=message):
        sweep(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_each_ticket_goes_to_one_taker(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        taken = pool.map(lambda _: Tickets(tmp_path).take(), range(200))
    assert sorted(taken) == list(range(200))


@pytest.mark.mpi
@pytest.mark.parametrize("ranks_per_case", [None, 2])
def test_groups_of_ranks_take_each_case_once(world, mpi_tmp_path, solved, ranks_per_case):
    vary = {"model.alpha": [0, 5, -0.01, -0.02, -0.03]}
    rows = sweep(mpi_tmp_path / "shared", vary, comm=world, ranks_per_case=ranks_per_case)
    size = ranks_per_case or 1
    assert world.allgather(rows) == [rows] * world.size
    assert statuses(rows) == ["done", "failed", "done", "done", "done"]
    assert sorted(world.allreduce(solved)) == sorted([row["folder"] for row in rows] * size)
    assert sum(map(bool, world.allgather(solved))) == world.size // size * size
    assert not list(mpi_tmp_path.glob("shared/.tickets*"))
    mine = rows[[0, 2, 3, 4][world.rank]]
    alone = qpmpi.run(qpmpi.load_case(CASE, mine["values"]), mpi_tmp_path / str(world.rank), picture=False)
    assert (mine["ranks"], mine["energy"]) == (size, pytest.approx(alone["energy"], rel=1e-10))


@pytest.mark.mpi
def test_ranks_that_outnumber_the_cases_share_them(world, mpi_tmp_path):
    rows = sweep(mpi_tmp_path, {"interface.twist": [10, 20]}, comm=world)
    assert sorted(row["ranks"] for row in rows) == [world.size // 2, (world.size + 1) // 2]


@pytest.mark.mpi
def test_groups_grow_until_the_largest_case_fits_their_share_of_the_memory(world, mpi_tmp_path, monkeypatch):
    large = qpmpi.load_case(CASE, {"grid.modes": 12, "grid.degree": 200})
    share = qpmpi.plan(large, ranks=2)["memory_bytes"] / 2
    monkeypatch.setattr(module, "available_bytes", lambda comm: share * comm.size)
    monkeypatch.setattr(
        Job, "run", lambda job, stop: {"converged": False, "stopped": None, "ranks": job.comm.size}
    )
    rows = sweep(mpi_tmp_path, {"grid.modes": [1, 2, 3, 12]}, large, comm=world)
    assert {row["ranks"] for row in rows} == {3 if world.size == 3 else 2}


def test_an_edited_structure_file_is_another_case(tmp_path):
    def save(*sites):
        cell = "\n".join(["Fe", "3.0", "1 0 0", "0 1 0", "0 0 1", "Fe", str(len(sites)), "Direct"])
        (tmp_path / "POSCAR").write_text("\n".join([cell, *sites, ""]))

    grain = {"phase": str(tmp_path / "POSCAR")}
    case = CASE | {"model": {"gamma": 1}, "left": grain, "right": grain, "grid": {"degree": 20, "modes": 2}}
    arguments = (tmp_path / "out", {"interface.twist": [20]}, case)
    save("0 0 0", "0.5 0.5 0.5")
    [before] = sweep(*arguments)
    save("0 0 0", "0 0.5 0.5", "0.5 0 0.5", "0.5 0.5 0")
    with pytest.raises(qpmpi.InputError, match="phase: the file has changed"):
        sweep(*arguments)
    [after] = sweep(*arguments, force=True)
    assert after["lattice_constant"] > 1.2 * before["lattice_constant"]


def test_an_unknown_phase_is_refused_before_any_case_is_solved(tmp_path, solved):
    with pytest.raises(qpmpi.InputError, match=r"right\.phase: 'bbc' is unknown"):
        sweep(tmp_path, {"right.phase": ["bcc", "bbc"]})
    assert solved == []


@pytest.mark.slow
def test_force_on_an_extended_list_solves_the_old_cases_again(tmp_path, solved):
    sweep(tmp_path, {"interface.twist": [10]}, force=True)
    sweep(tmp_path, {"interface.twist": [10, 20]}, force=True)
    sweep(
        tmp_path, {"interface.twist": [10, 20]}, force=True, progress=lambda row: (tmp_path / "STOP").touch()
    )
    sweep(tmp_path, force=True)
    assert [int(name[-2:]) for name in solved] == [10, 10, 20, 10, 10, 20, 30]


def test_one_stop_file_stops_every_task_and_holds_none_back_afterwards(tmp_path, monkeypatch):
    """Task 1 works inside a step of task 0, which must still find the file when task 1 has ended."""
    step, inner = Refiner.step, []

    def stepping(driver):
        if not inner:
            inner.append(None)
            inner[:] = sweep(tmp_path, task=1)
            inner.extend(sweep(tmp_path, task=2))  # a task that starts afterwards
        elif inner == [None]:
            (tmp_path / "STOP").touch()
        return step(driver)

    monkeypatch.setattr(Refiner, "step", stepping)
    rows = sweep(tmp_path, task=0) + inner
    assert [row["stopped"] for row in rows] == ["STOP file", "STOP file", None]
    assert statuses(sweep(tmp_path)) == ["done"] * 3
    assert not (tmp_path / "STOP").exists()


def test_a_table_gives_a_row_for_each_of_its_own_and_carries_its_columns(tmp_path, solved):
    lines = ["id;Interface.Twist;sigma;measured;note", "007;20,0;9;-1,10;=A1", "8;10;9;2,5;", "9;20;9;;again"]
    (tmp_path / "cases.csv").write_text("\r\n".join(lines), encoding="utf-16")
    pending = sweep(tmp_path / "out", None, table=tmp_path / "cases.csv", solve=False)
    rows = sweep(tmp_path / "out", None, table=tmp_path / "cases.csv")
    assert solved == ["twist=20", "twist=10"] and statuses(rows) == ["done"] * 3
    assert rows[0]["excess_energy"] == rows[2]["excess_energy"] != rows[1]["excess_energy"]
    for found in (pending, rows):
        assert [(row["id"], row["input.sigma"], row["sigma"], row["measured"]) for row in found] == [
            ("007", 9, None, -1.1),
            ("8", 9, None, 2.5),
            ("9", 9, None, None),
        ]
    assert [(line["id"], line["measured"], line["note"]) for line in table(tmp_path / "out")] == [
        ("007", "-1.10", "'=A1"),
        ("8", "2.5", ""),
        ("9", "", "again"),
    ]
    # The sweep's own table names the same cases.
    assert (
        statuses(sweep(tmp_path / "out", None, table=tmp_path / "out/sweep.csv", solve=False)) == ["done"] * 3
    )


def test_an_empty_cell_leaves_the_cases_own_value_and_vary_multiplies_the_rows(tmp_path):
    (tmp_path / "cases.csv").write_text("interface.twist,interface.shift.y\n10,0.25\n,0.5\n")
    rows = sweep(tmp_path / "out", {"model.gamma": [0.5, 0.6]}, table=tmp_path / "cases.csv", solve=False)
    assert [tuple(row["values"].values()) for row in rows] == [
        (10, 0.25, 0.5),
        (10, 0.25, 0.6),
        (30, 0.5, 0.5),
        (30, 0.5, 0.6),
    ]
    with pytest.raises(qpmpi.InputError, match="varied twice"):
        sweep(tmp_path / "out", table=tmp_path / "cases.csv")


@pytest.mark.slow
def test_energies_are_those_of_the_energy_command_and_never_mix_with_runs(tmp_path):
    case, vary = {"grid": {"accuracy": 0.05}}, {"interface.twist": ["2*atan(1/3)"]}
    [pending] = sweep(tmp_path / "out", vary, case, energy=True, solve=False)
    assert statuses(sweep(tmp_path / "out", vary, case, energy=True, max_iterations=5)) == ["stopped"]
    [row] = sweep(tmp_path / "out", vary, case, energy=True)
    assert (pending["boundary_energy"], row["status"], row["resumed_from"]) == (None, "done", 5)
    assert row["boundary_energy"] == pytest.approx(0.018491, abs=2 * row["boundary_energy_error"] + 2e-6)
    [line] = table(tmp_path / "out")
    assert float(line["boundary_energy_error"]) == row["boundary_energy_error"] > 0
    assert line["boundary.name"] == row["boundary"]["name"]
    assert row.keys() - pending.keys() <= set(sweep_table.LATER_KEYS)

    alone = qpmpi.load_case(case, {"interface.twist": vary["interface.twist"][0]})
    assert row | qpmpi.energy(alone, tmp_path / "out" / row["folder"], picture=False) == row
    with pytest.raises(qpmpi.InputError, match="`qpmpi energy` there, `qpmpi run` here"):
        sweep(tmp_path / "out", vary, case)
    with pytest.raises(qpmpi.InputError, match="`qpmpi energy` there, `qpmpi run` here"):
        qpmpi.run(alone, tmp_path / "out" / row["folder"])
