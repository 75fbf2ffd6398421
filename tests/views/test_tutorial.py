"""The tutorial, followed to the letter."""

import re
import shlex
from pathlib import Path

import ase.io

PAGE = Path(__file__).parents[2] / "docs" / "tutorial.md"


def test_every_step_of_the_tutorial_works(command, tmp_path):
    done = None
    for language, text in re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL):
        if language == "toml":
            (tmp_path / "twist.toml").write_text(text)
        elif language == "text":
            assert text in done.stdout
        else:
            done = command(*shlex.split(text)[1:]) if language == "sh" else command(program=["-c", text])
            assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    assert done.stdout.endswith("atoms; rotation order 12\n")
    assert (tmp_path / "far.pdf").read_bytes().startswith(b"%PDF")
    assert 1e5 < (tmp_path / "twist" / "report.html").stat().st_size < 5e6
    # Two atoms to a cell, in 8 x 10 x 10 cells.
    assert abs(len(ase.io.read(tmp_path / "iron.data", format="lammps-data")) / 1600 - 1) < 0.1
