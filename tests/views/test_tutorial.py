"""The tutorial, followed to the letter."""

import re
import shlex
from pathlib import Path

import ase.io
import pytest

PAGE = Path(__file__).parents[2] / "docs" / "tutorial.md"
ENERGY = re.compile(r"boundary energy +([\d.]+) \+- ([\d.]+)")


def test_every_step_of_the_tutorial_works(command, tmp_path):
    done = energy = None
    for language, text in re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL):
        if language == "toml":
            (tmp_path / "twist.toml").write_text(text)
        elif shown := ENERGY.match(text):
            energy, error = map(float, ENERGY.search(done.stdout).groups())
            assert abs(energy - float(shown[1])) <= error + float(shown[2])
        elif language == "text":
            assert text in done.stdout
        else:
            if language == "sh":
                ranks, arguments = re.fullmatch(r"(?:mpirun -n (\d+) )?qpmpi (.*)\n", text).groups()
                done = command(*shlex.split(arguments), ranks=ranks)
            else:
                done = command(program=["-c", text], env={"MPLBACKEND": "agg"})
            assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    assert (tmp_path / "far.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "side.png").read_bytes().startswith(b"\x89PNG")
    assert 1e5 < (tmp_path / "twist" / "report.html").stat().st_size < 5e6
    count = len(ase.io.read(tmp_path / "iron.data", format="lammps-data"))
    assert count == pytest.approx(2 * 8 * 10 * 10, rel=0.1)  # two atoms to a cell
    assert [float(word) for word in done.stdout.split()[:2]] == pytest.approx([energy, count], abs=1e-5)
