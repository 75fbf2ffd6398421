"""`qpmpi run` as users meet it: exit codes, signals, launchers, and disks that refuse."""

import ctypes
import json
import os
import pty
import resource
import signal
from contextlib import suppress
from pathlib import Path

import pytest

from qpmpi import load_case
from qpmpi.cli.run import _report

CASE = '[interface]\ntwist = "2*atan(1/3)"\nhalf_width = 2\n[grid]\ndegree = 44\nmodes = 6\n'
LONG = ("--set", "interface.twist=30", "--set", "grid.modes=3", "--set", "solver.method=apg")
RUN = ("run", "case.toml", "-o", "out", "--no-picture")
CONTRACT = {"converged", "energy", "excess_energy", "error_estimate", "mass", "dimension", "sigma"}
CONTRACT |= {"iterations", "evaluations", "resumed_from", "seconds", "ranks"}


@pytest.fixture(autouse=True)
def case(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)


def as_ordinary_user():
    """For a child of root: give up the right to write everywhere (PR_CAPBSET_DROP, CAP_DAC_OVERRIDE)."""
    if os.geteuid() == 0:
        ctypes.CDLL(None).prctl(24, 1, 0, 0, 0)


def test_a_first_run(command, tmp_path):
    done = command("run", "case.toml")
    assert done.returncode == 0 and "excess energy" in done.stdout
    assert "iteration     1" in done.stderr and not {"\x1b", "\r"} & set(done.stderr)
    assert set(os.listdir(tmp_path / "results/case")) == {"result.h5", "summary.json", "interface.png"}
    summary = command.json("run", "case.toml")
    assert set(summary) >= CONTRACT
    assert summary == json.loads((tmp_path / "results/case/summary.json").read_text())
    assert command.json("run", "case.toml", "--stability", "--no-picture")["stable"] is False


def test_a_terminal_gets_a_bar(command):
    reader, writer = pty.openpty()
    with command.start(*RUN, "--json", stderr=writer, env={"TERM": "xterm"}) as process:
        os.close(writer)
        shown = b""
        with suppress(OSError):
            while block := os.read(reader, 4096):
                shown += block
        assert json.load(process.stdout)["converged"]
    os.close(reader)
    assert b"\x1b[" in shown and b"stage 0, iteration" in shown


def test_names_stay_text(command, tmp_path):
    folder = "é 'a' $(b) [bold]%s"
    done = command(*RUN, "-o", folder, "--set", f"name={folder}", env={"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0 and folder[1:] in done.stdout and folder[1:] in done.stderr
    assert json.loads((tmp_path / folder / "summary.json").read_text())["name"] == folder


def test_not_converged(command):
    done = command(*RUN, "--set", "solver.max_iterations=3")
    assert done.returncode == 3 and "NOT converged" in done.stdout and "max_iterations=" in done.stdout


def test_from_two_ranks_to_three_to_one(command):
    wanted = command.json("run", "case.toml", "--no-picture")
    assert command.json(*RUN, "--max-iterations", 6, ranks=2, code=75)["iterations"] == 6
    assert command.json(*RUN, "--max-iterations", 6, ranks=3, code=75)["resumed_from"] == 6
    found = command.json(*RUN)
    assert found["resumed_from"] == 12 and found["energy"] == pytest.approx(wanted["energy"], rel=1e-9)


@pytest.mark.parametrize(("name", "ranks"), [("SIGTERM", None), ("SIGINT", None), ("SIGUSR1", 2)])
def test_a_signal_stops_with_a_checkpoint(command, name, ranks):
    def in_the_foreground():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with command.start(*RUN, *LONG, "--json", ranks=ranks, preexec_fn=in_the_foreground) as process:
        next(line for line in process.stderr if line.startswith("iteration"))
        process.send_signal(getattr(signal, name))
        summary = json.loads(process.communicate(timeout=60)[0])
    assert (process.returncode, summary["stopped"]) == (75, name)
    assert command.json(*RUN, *LONG, "--max-time", 0, code=75)["resumed_from"] == summary["iterations"]


def test_kills_at_random_moments(command):
    done = command("--kills", 3, program=[Path(__file__).parents[2] / "tools/kills.py"])
    assert done.returncode == 0 and "passed: 3 kills" in done.stdout, done.stdout + done.stderr


def test_a_full_disk_and_a_read_only_folder_spare_the_checkpoint(command, tmp_path):
    command.json(*RUN, "--max-iterations", 4, code=75)

    def full():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    done = command(*RUN, "--checkpoint-every", 0, preexec_fn=full)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert done.stderr.count("warning: out/checkpoint.h5: cannot be written") == 1
    assert "error: out/result.h5: cannot be written" in done.stderr

    (tmp_path / "out").chmod(0o555)
    done = command(*RUN, preexec_fn=as_ordinary_user)
    (tmp_path / "out").chmod(0o755)
    assert done.returncode == 2 and "out: the output folder cannot be written (Permission" in done.stderr
    assert os.listdir(tmp_path / "out") == ["checkpoint.h5"]
    assert command.json(*RUN)["resumed_from"] == 4


@pytest.mark.parametrize(
    ("arguments", "ranks", "message"),
    [
        (("run", "missing.toml"), None, "missing.toml: cannot be read"),
        ((*RUN, "--max-time", "1h"), None, "give a number of seconds"),
        (("run", "case.toml", "-o", "case.toml"), None, "a file is in its place"),
        ((*RUN, "--set", "left.phase=bbc"), 3, "case.toml: left.phase"),
    ],
)
def test_bad_input_gets_one_message(command, arguments, ranks, message):
    done = command(*arguments, ranks=ranks)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count(message) == 1 and "Traceback" not in done.stderr


def test_a_serial_command_answers_once_under_a_launcher(command):
    assert command.json("csl", "--axis", 1, 0, 0, "--max-sigma", 5, ranks=2)[0]["sigma"] == 5


def test_help_loads_no_heavy_library(command):
    script = "import sys; from qpmpi.cli.main import main; main(['--help']); print(*sys.modules)"
    assert not {"numpy", "h5py", "mpi4py", "rich", "msgspec"} & set(
        command(program=["-c", script]).stdout.split()
    )


def test_a_saddle_that_a_relaxation_could_not_leave_gets_no_advice_to_relax():
    summary = {"converged": True, "iterations": 9, "seconds": 1, "stable": False, "lowest_eigenvalue": -0.1}
    for relax in (False, True):
        rows = dict(_report(summary, Path("out"), load_case({"solver": {"relax": relax}})))
        assert ("--relax" in rows["stable"]) != relax


def test_the_report_gives_the_error_in_percent_the_state_and_a_missed_accuracy():
    summary = {
        "converged": True,
        "iterations": 9,
        "seconds": 1,
        "error_estimate": 0.17,
        "accuracy_met": False,
    }
    rows = dict(_report(summary, Path("out"), load_case({})))
    assert "17%" in rows["error estimate"] and "1% is NOT met" in rows["accuracy"]
    assert "symmetry" in rows["state"] and "`qpmpi energy`" in rows["state"]
    assert "accuracy" not in dict(_report(summary | {"accuracy_met": True}, Path("out"), load_case({})))
