"""The command that reproduces the paper, on thin slabs."""

import json
import time
from pathlib import Path

import pytest

import qpmpi

PAPER = Path(__file__).parents[2] / "jobs" / "paper"
PROGRAM = [PAPER / "reproduce.py"]


def test_there_are_21_distinct_cases_at_the_papers_width():
    cases = [qpmpi.load_case(path) for path in PAPER.glob("*.toml")]
    assert len({(case.interface, case.right) for case in cases}) == 21
    for case in cases:
        expected = (1.5, 0.05) if case.right.phase == "fcc" else (0.5, 0.01)
        assert (case.interface.half_width, case.model.gamma, case.grid.accuracy) == (8, *expected)


def test_it_stops_when_asked_goes_on_and_repeats_nothing(command, tmp_path):
    flags = [
        "-o",
        "out",
        "--only",
        "twist-30",
        "--only",
        "*-090",
        "--set",
        "interface.half_width=3",
        "--dpi",
        30,
    ]
    with command.start(*flags, "--jobs", 1, program=PROGRAM) as process:
        while not (tmp_path / "out/twist-30").exists():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.02)
        process.terminate()
        assert "goes on from here" in process.communicate()[0] and process.returncode == 75

    done = command(*flags, program=PROGRAM)
    assert done.returncode == 0, done.stdout + done.stderr
    rows = {row["subject"]: row for row in json.loads((tmp_path / "out/claims.json").read_text())}
    for subject in ("Table I, first level", "30°: rotation order", "Tilt 90°: L", "Tilt 90°: substitution"):
        assert rows[subject]["holds"]
    assert not rows["Length of a column of P"]["holds"]
    assert rows["Length of a column of P"]["measured"].startswith("6.283")
    assert "images/paper-tilt-090.jpg" in (tmp_path / "out/gallery.md").read_text("utf-8")

    stamps = {path: path.stat().st_mtime_ns for path in (tmp_path / "out").glob("t*/*.[pjh]*")}
    assert command(*flags, program=PROGRAM).stdout.endswith(done.stdout[done.stdout.index("\n\n") :])
    assert len(stamps) > 15 and stamps == {path: path.stat().st_mtime_ns for path in stamps}


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--only", "twins"], "matches none"), (["--only", "*twin", "--set", "grid.acuracy=1"], "accuracy")],
)
def test_a_bad_flag_is_named(flags, message, command):
    done = command(*flags, program=PROGRAM)
    assert done.returncode == 2 and message in done.stdout + done.stderr
