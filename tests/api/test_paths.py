"""Every function takes a path in the same way, and says what a wrong one holds."""

import shutil
from pathlib import Path

import ase.io
import pytest
from ase.calculators.emt import EMT

import qpmpi

STORED = Path(__file__).parents[1] / "compatibility"
METAL = STORED / "folders-4fca016" / "metal"
VIEWERS = [qpmpi.analyze, qpmpi.export, qpmpi.load_atoms, qpmpi.plot, qpmpi.plot_atoms, qpmpi.report]


@pytest.mark.slow
def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    home = shutil.copytree(METAL, tmp_path / "home" / "metal").parent
    (home / "case.toml").write_text("interface.twist = 30")
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(tmp_path)
    qpmpi.export("~/metal", "~/a.xyz")
    qpmpi.plot("~/metal", "~/a.png", dpi=30)
    points = qpmpi.pcps("~/case.toml", epsilon=0.3, size=3)
    points.write("~/a.csv")
    assert points.compare("~/a.csv").within and qpmpi.load_field("~/metal").converged
    assert {path.name for path in home.glob("a.*")} == {"a.xyz", "a.png", "a.csv"}
    assert list(tmp_path.iterdir()) == [home]


@pytest.mark.parametrize("wrong", [{"converged": True}, None, 3, "a\0b"])
@pytest.mark.parametrize("function", [*VIEWERS, qpmpi.load_field, qpmpi.load_map])
def test_what_is_no_path_is_refused(function, wrong):
    with pytest.raises(qpmpi.InputError, match="is not a path"):
        function(wrong)


@pytest.mark.parametrize("function", VIEWERS)
@pytest.mark.parametrize(
    ("folder", "advice"),
    [
        ("folders-4fca016/segregation", "give the folder of the boundary itself"),
        ("folders-3e83281/metal-stopped", "has not finished"),
        ("sweep-0.1.0", "such as .*twist=10$"),
        ("folders-3e83281/map", "a finished `qpmpi energy`"),
    ],
)
def test_another_kind_of_folder_is_told_apart(function, folder, advice):
    with pytest.raises(qpmpi.InputError, match=advice):
        function(STORED / folder)


@pytest.mark.parametrize("name", ["Sigma5(310).xyz", "tilt[001].xyz", "a b#.xyz"])
def test_a_name_with_an_ending_is_a_file(tmp_path, name):
    assert qpmpi.export(METAL, tmp_path / name)["files"] == [str(tmp_path / name)]


def test_a_case_with_no_name_leaves_the_other_keys_of_its_atoms_whole(tmp_path):
    qpmpi.export(METAL, tmp_path / "a.xyz")
    assert ase.io.read(tmp_path / "a.xyz").info["boundary"].startswith("Sigma 5 (310)")


@pytest.mark.slow
def test_each_format_that_is_named_is_drawn(tmp_path):
    paths = qpmpi.plot(METAL, tmp_path, kinds="phases", format="png,svg", dpi=30)
    assert paths == [tmp_path / "phases.png", tmp_path / "phases.svg"] and all(map(Path.exists, paths))


def test_a_calculators_class_is_no_calculator(tmp_path):
    with pytest.raises(qpmpi.InputError, match="is not an ASE calculator"):
        qpmpi.segregate(METAL, "P", tmp_path, calculator=EMT)
    with pytest.raises(qpmpi.InputError, match="is not an ASE calculator"):
        qpmpi.load_atoms(METAL, periodic=True, calculator=EMT)
