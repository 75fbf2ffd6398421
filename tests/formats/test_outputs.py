"""No command writes over an input, or over a file of the user's that the user did not name."""

import shutil

import ase.build
import ase.io
import pytest
from matplotlib.figure import Figure

import qpmpi
from qpmpi.cli.main import main
from qpmpi.storage.authorship import written_by_qpmpi

CASE = """
[left]
phase = "POSCAR"
[right]
phase = "iron.xyz"
[interface]
half_width = 1
"""


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """A case with its structure files, which differ in size, and its result in a folder below."""
    folder = tmp_path_factory.mktemp("solved")
    ase.io.write(folder / "POSCAR", ase.build.bulk("Fe", a=2.87, cubic=True))
    ase.io.write(folder / "iron.xyz", ase.build.bulk("Fe", a=2.95, cubic=True))
    (folder / "case.toml").write_text(CASE)
    return folder, qpmpi.run(folder / "case.toml", folder / "result", picture=False)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "link", "target"),
    [
        ("export result -o POSCAR", None, None),
        ("export result -o .", None, None),
        ("export result -o result/../iron.xyz", None, None),
        ("export result -o a.xyz", "a.xyz", "result/result.h5"),
        ("plot result -o a.png", "a.png", "result/result.h5"),
        ("report result -o a.html", "a.html", "POSCAR"),
        ("pcps case.toml --epsilon 0.3 --size 3 -o iron.xyz", None, None),
        ("pcps case.toml --epsilon 0.3 --size 3 -o a.csv", "a.csv", "case.toml"),
        ("csl case.toml --plot a.svg", "a.svg", "case.toml"),
        ("csl case.toml --plot a.pdf", "a.pdf", "iron.xyz"),
    ],
)
def test_an_input_is_never_written_over(solved, monkeypatch, capsys, command, link, target):
    folder = solved[0]
    monkeypatch.chdir(folder)
    if link:
        (folder / link).symlink_to(target)
    before = contents(folder)
    assert main(command.split()) == 2 and "is an input" in capsys.readouterr().err
    assert contents(folder) == before


@pytest.mark.slow
def test_the_points_do_not_replace_their_structure_file_from_python(solved):
    with pytest.raises(qpmpi.InputError, match="is an input"):
        qpmpi.pcps(solved[0] / "case.toml", epsilon=0.3, size=3).write(solved[0] / "iron.xyz")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("export", ["atoms.xyz", "atoms.data", "POSCAR", "density.vti"]),
        ("plot --kind profiles --dpi 40", ["profiles.png"]),
        ("plot --kind profiles --format pdf", ["profiles.pdf"]),
        ("plot --kind profiles --format svg", ["profiles.svg"]),
        ("report --size 2", ["report.html"]),
    ],
)
def test_a_file_in_a_folder_is_replaced_only_if_qpmpi_wrote_it(solved, tmp_path, capsys, command, names):
    arguments = [*command.split(), str(solved[0] / "result"), "-o", str(tmp_path)]
    for name in names:
        shutil.copy(solved[0] / "iron.xyz", tmp_path / name)
        assert main(arguments) == 2 and "qpmpi did not write it" in capsys.readouterr().err
        assert contents(tmp_path) == {tmp_path / name: (solved[0] / "iron.xyz").read_bytes()}
        (tmp_path / name).unlink()
    assert [main(arguments), main(arguments)] == [0, 0]


@pytest.mark.slow
def test_a_file_that_is_named_is_replaced(solved, tmp_path):
    (tmp_path / "POSCAR").write_text("mine")
    qpmpi.export(solved[0] / "result", tmp_path / "POSCAR")
    assert (tmp_path / "POSCAR").read_text().startswith("qpmpi")


@pytest.mark.slow
def test_an_export_that_another_program_has_written_anew_is_the_users(solved, tmp_path):
    qpmpi.export(solved[0] / "result", tmp_path, formats="xyz")
    ase.io.write(tmp_path / "atoms.xyz", ase.io.read(tmp_path / "atoms.xyz"))
    with pytest.raises(qpmpi.InputError, match="did not write it"):
        qpmpi.export(solved[0] / "result", tmp_path)


@pytest.mark.parametrize("ending", ["png", "pdf", "svg"])
def test_a_picture_with_no_mark_is_known_by_its_size(tmp_path, ending):
    Figure(figsize=(6.0, 5.2)).savefig(tmp_path / f"a.{ending}", dpi=57)
    assert written_by_qpmpi(tmp_path / f"a.{ending}", (6.0, 5.2))
    assert not written_by_qpmpi(tmp_path / f"a.{ending}", (6.4, 5.2))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.vti", "a.cif", "POSCAR"])
def test_an_export_is_not_given_the_name_of_another_format(solved, tmp_path, name):
    with pytest.raises(qpmpi.InputError, match="the format"):
        qpmpi.export(solved[0] / "result", tmp_path / name, formats="xyz")


@pytest.mark.slow
def test_the_misfit_of_two_structure_files_gets_a_note_unless_the_cells_keep_it(solved):
    folder, summary = solved
    assert any("drops their misfit of 2.8%" in note for note in summary["notes"])
    for keys in ({"left.cell": 8.8, "right.cell": 8.8 * 2.95 / 2.87}, {"right.phase": folder / "POSCAR"}):
        assert "misfit" not in str(qpmpi.plan(qpmpi.load_case(folder / "case.toml", keys))["notes"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "warned"),
    [
        ({}, ""),
        ({"lattice_constant": 2.8553}, ""),
        ({"elements": "W"}, ""),
        ({"lattice_constant": 0.287}, "Fe"),
        ({"lattice_constant": 8.9}, "Fe"),
        ({"lattice_constant": 3.6, "elements": "Fe"}, "Fe"),
        ({"elements": "Fe,Na"}, "Na"),
    ],
)
def test_an_absurd_lattice_constant_gets_a_warning(solved, tmp_path, options, warned):
    notes = qpmpi.export(solved[0] / "result", tmp_path / "a.xyz", **options)["notes"]
    assert {note.split()[0] for note in notes if "far from" in note} == set(warned.split())
