"""`qpmpi example`, in a checkout. The installation's tests try it from a wheel."""

import json
from pathlib import Path

import pytest

import qpmpi
from qpmpi.cli.main import main

JOBS = Path(__file__).parents[2] / "jobs"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_case_and_script_is_listed_and_can_be_written_out(capsys):
    assert main(["example", "--json"]) == 0
    listed = json.loads(capsys.readouterr().out)
    sources = {*JOBS.rglob("*.toml"), *JOBS.rglob("*.sbatch")}
    for number, entry in enumerate(listed):
        assert entry["description"] and main(["example", entry["name"], "-o", str(number)]) == 0
        source, copy = JOBS / Path(entry["name"]).with_name(entry["file"]), Path(str(number), entry["file"])
        assert copy.read_bytes() == source.read_bytes()
        sources.discard(source)
        if entry["kind"] == "case":
            assert qpmpi.load_case(copy).name  # so it needs no file beside it
    assert not sources


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("Sigma-5.TOML", "sigma-5.toml"),
        ("twist-30", "twist-30.toml"),
        ("jobs/paper/twist-30.toml", "paper/twist-30.toml"),
        ("kurdjumov-sachs", "examples/kurdjumov-sachs.toml"),
        ("run", "run.sbatch"),
    ],
)
def test_the_folder_and_the_ending_may_be_left_out(name, source):
    assert main(["example", name]) == 0
    assert Path(Path(source).name).read_bytes() == (JOBS / source).read_bytes()


@pytest.mark.parametrize("link", [False, True])
def test_it_never_writes_over_a_file_or_through_a_link(link, capsys):
    mine = Path("sigma-5.toml")
    mine.symlink_to("absent") if link else mine.write_text("mine")
    assert main(["example", "sigma-5"]) == 2
    assert "sigma-5.toml: exists already" in capsys.readouterr().err
    assert not mine.exists() if link else mine.read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "advice"), [("sigma5", "did you mean 'sigma-5'"), ("../pyproject", "use one")]
)
def test_an_unknown_name_gets_advice(name, advice, capsys):
    assert main(["example", name]) == 2
    assert advice in capsys.readouterr().err and not any(Path().iterdir())
