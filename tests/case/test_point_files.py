"""Files of points, as they are written here and as people save them."""

import csv
from pathlib import Path

import ase.io
import numpy as np
import pytest

from qpmpi import InputError
from qpmpi.case.points import read_points
from qpmpi.formats.xyz import write_csv, write_xyz

POINTS = [[1.5, -2], [0.25, 3]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p.csv", "1.5,-2\n0.25,3"),
        ("p.txt", "# y z\n1.5  -2\n\n0.25 3\n"),
        ("p.txt", "9\t1.5\t-2\n9\t0.25\t3\n"),
        ("p.csv", 'Atoms of a run\r\n"Z";"kind";"Y"\r\n-2;a, b;1,5\r\n3;c;0,25\r\n;;\r\n'),
        ("p.csv", 'y,z,kind\n1.5,-2,a\n0.25,3,"b; c"\n'),
        ("P.XYZ", "2\n\nFe 0 1.5 -2\nFe 0 0.25 3\n"),
        ("p.xyz", "2\nProperties=id:I:1:species:S:1:pos:R:3\n1 Fe 0 1.5 -2\n2 Fe 0 0.25 3\n"),
    ],
)
def test_forms_of_one_file(tmp_path, name, text, encoding):
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert read_points(tmp_path / name).tolist() == POINTS


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("p.csv", "", "holds no points"),
        ("p.csv", "y,z\n1,2\n3\n", "line 3"),
        ("p.csv", "y,z\n1,5,2,5\n", "line 2"),
        ("p.csv", "y,z\n1,nan\n", "line 2: 'nan'"),
        ("p.csv", "y,z\n1,2\n#DIV/0!,3\n", "line 3: '#DIV/0!'"),
        ("p.csv", "1,2,3,4\n", "no columns headed y and z"),
        ("p.xyz", "3\n\nFe 0 1 2\n", "whole XYZ frame"),
    ],
)
def test_unusable_files(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_points(tmp_path / name)


def test_version_1_of_the_xyz_file(tmp_path):
    stored = Path(__file__).with_name("points_v1.xyz")
    write_xyz(
        tmp_path / "p.xyz",
        np.pad(POINTS, [(0, 0), (1, 0)]),
        columns={"site": ["body centre", ""], "pair": [[0, 1], [2, 3]]},
        cell=np.diag([1.0, 2, 3]),
        pbc=(False, True, False),
        info={"name": 'a "b"\nc=d', "epsilon": 0.25},
    )
    assert (tmp_path / "p.xyz").read_text() == stored.read_text() and read_points(stored).tolist() == POINTS
    atoms = ase.io.read(stored)
    assert atoms.info == {"format_version": 1, "name": 'a "b" c=d', "epsilon": 0.25}
    assert atoms.pbc.tolist() == [False, True, False] and atoms.cell[2, 2] == 3
    assert atoms.arrays["site"].tolist() == ["body_centre", "_"] and atoms.arrays["pair"][1, 0] == 2


def test_text_in_a_csv_stays_text(tmp_path):
    write_csv(tmp_path / "p.csv", {"y": [-1.0, 2.0], "site": ["=1+1", 'a,"b']})
    with (tmp_path / "p.csv").open() as stream:
        assert list(csv.reader(stream)) == [["y", "site"], ["-1.0", "'=1+1"], ["2.0", 'a,"b']]
