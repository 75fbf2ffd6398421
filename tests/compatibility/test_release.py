"""A program written for a release keeps working, and what the release stored stays usable.

The files beside this one were made by the release in their name; 0.1.0 is commit 45d7a39. Never make them
anew: a later release gets its own.
"""

import json
import shutil
from pathlib import Path

import pytest

import qpmpi

HERE = Path(__file__).parent
RELEASE = json.loads((HERE / "release-0.1.0.json").read_text())
OBJECTS = ("functions", "Field", "EnergyMap", "Prediction", "ModelSet")


def lost(old, new, place=""):
    """What ``old`` has and ``new`` lacks or has changed. A flag may cease to be required."""
    if isinstance(old, list) and isinstance(new, list):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if not (isinstance(old, dict) and isinstance(new, dict)):
        is_kept = old == new or (place.endswith("/required") and not new)
        return [] if is_kept else [f"{place}: was {old}, is {new}"]
    return [
        fault
        for key, value in old.items()
        for fault in (lost(value, new[key], f"{place}/{key}") if key in new else [f"{place}/{key} is gone"])
    ]


def newly_required(old, new):
    functions = [(old[part][name], new[part][name]) for part in OBJECTS for name in old.get(part, ())]
    parameters = [
        name
        for before, now in functions
        for name, entry in now.items()
        if name not in before and "default" not in entry and not entry["kind"].startswith("VAR")
    ]
    flags = [(before, new["flags"][command]) for command, before in old["flags"].items()]
    return parameters + [
        flag for before, now in flags for flag in now.keys() - before if now[flag]["required"]
    ]


@pytest.mark.slow
def test_names_parameters_flags_and_json_keys_are_kept(command):
    done = command(program=[HERE / "public_surface.py"])
    assert done.returncode == 0, done.stderr
    now = json.loads(done.stdout)
    for name in ("0.1.0", "3e83281", "4fca016"):
        release = json.loads((HERE / f"release-{name}.json").read_text())
        assert lost(release, now) == [], name
        assert newly_required(release, now) == [], name


def test_a_loss_would_be_seen():
    now = json.loads(json.dumps(RELEASE))
    del now["answers"]["plan case.toml"]["keys"]["modes"]
    now["functions"]["run"]["force"]["default"] = "True"
    now["functions"]["run"]["new"] = {"kind": "KEYWORD_ONLY"}
    assert len(lost(RELEASE, now)) == 2 and newly_required(RELEASE, now) == ["new"]


@pytest.mark.slow
def test_its_sweep_keeps_what_is_done_and_resumes_what_was_stopped(tmp_path):
    folder = shutil.copytree(HERE / "sweep-0.1.0", tmp_path / "sweep")
    case = {"name": "c", "interface": {"half_width": 0.5}, "grid": {"degree": 12, "modes": 1}}
    before = (folder / "twist=10/result.h5").read_bytes()
    done, resumed, fresh = qpmpi.sweep(case, {"interface.twist": [10, 20, -20]}, folder, picture=False)
    stored = json.loads((HERE / "sweep-0.1.0/twist=10/status.json").read_text())["summary"]
    assert {key: done[key] for key in stored} == stored
    assert (folder / "twist=10/result.h5").read_bytes() == before
    assert (resumed["status"], resumed["resumed_from"]) == ("done", 2)
    assert resumed["excess_energy"] == pytest.approx(fresh["excess_energy"], rel=1e-8)


@pytest.mark.parametrize(
    ("grid", "stored", "met"),
    [
        ({"accuracy": 0.01}, {"converged": True, "error_estimate": 0.004}, True),
        ({"accuracy": 0.01}, {"converged": True, "error_estimate": 0.17}, False),
        ({"accuracy": 0.01}, {"converged": False, "error_estimate": 0.004}, False),
        ({"degree": 20, "modes": 1}, {"converged": True, "error_estimate": None}, None),
    ],
)
def test_its_summaries_gain_accuracy_met(grid, stored, met):
    from qpmpi.storage.reading import with_accuracy_met

    assert with_accuracy_met(stored, {"grid": grid}) == stored | {"accuracy_met": met}
    assert qpmpi.load_field(HERE.parent / "storage/version-1").summary["accuracy_met"] is True


def test_its_forced_sweep_goes_on_under_force(tmp_path):
    folder = shutil.copytree(HERE / "sweep-0.1.0", tmp_path / "sweep")
    for path in folder.glob("*/status.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"forced": True}))
    case = {"interface": {"half_width": 0.5}, "grid": {"degree": 12, "modes": 1}}
    rows = qpmpi.sweep(case, {"interface.twist": [10, 20]}, folder, force=True, max_time=0)
    assert [row["status"] for row in rows] == ["done", "stopped"]
