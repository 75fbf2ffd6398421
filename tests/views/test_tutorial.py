"""The tutorial, followed to the letter, and then the manual's Python, which goes on from its files."""

import json
import re
import shlex
from pathlib import Path

import ase.io
import pytest

DOCS = Path(__file__).parents[2] / "docs"
ENERGY = re.compile(r"boundary energy +([\d.]+) \+- ([\d.]+)")


def examples(page):
    return re.findall(r"```(\w+)\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def succeeded(done):
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    return done


def test_every_step_of_the_tutorial_and_the_python_after_it_work(command, tmp_path):
    case_files, done, energy = iter(["twist.toml", "iron.toml"]), None, None
    for language, text in examples("tutorial.md"):
        if language == "toml":
            (tmp_path / next(case_files)).write_text(text)
        elif language == "sh":
            for line in text.splitlines():
                ranks, arguments = re.fullmatch(r"(?:mpirun -n (\d+) )?qpmpi (.*)", line).groups()
                done = succeeded(command(*shlex.split(arguments), ranks=ranks))
        elif shown := ENERGY.match(text):
            energy, error = map(float, ENERGY.search(done.stdout).groups())
            assert abs(energy - float(shown[1])) <= error + float(shown[2])
        elif language == "text":
            assert text in done.stdout

    pages = "tutorial.md", "python.md", "pcps.md"
    code = "\n".join(text for page in pages for language, text in examples(page) if language == "python")
    done = succeeded(command(program=["-c", code], env={"MPLBACKEND": "agg"}))

    count = len(ase.io.read(tmp_path / "md" / "atoms.data", format="lammps-data"))
    assert [float(word) for word in done.stdout.split()[:2]] == pytest.approx([energy, count], abs=1e-3)
    assert all((tmp_path / name).read_bytes().startswith(b"%PDF") for name in ("far.pdf", "both.pdf"))
    assert 1e5 < (tmp_path / "twist" / "report.html").stat().st_size < 5e6
    documented = set(re.findall(r"`(\w+)`", (DOCS / "results.md").read_text("utf-8")))
    assert set(json.loads((tmp_path / "iron" / "summary.json").read_text())) - documented == set()
