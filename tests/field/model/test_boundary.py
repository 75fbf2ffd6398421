"""Every way to name a boundary, and what is said back."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import qpmpi
from qpmpi import InputError, load_case
from qpmpi.case.orientations import orientations
from qpmpi.crystallography.rotations import axis_and_angle, from_bunge, to_bunge
from qpmpi.field.model.bicrystal import join
from qpmpi.field.model.boundary import boundary_notes, describe_boundary, is_perfect_but_for
from qpmpi.field.model.grains import lattices, place_crystals, place_grains

HCP = {"model.gamma": 1.5, "left.phase": "hcp", "right.phase": "hcp"}
COLUMNS = {"left.phase": "cylinders", "right.phase": "cylinders"}
LAYERS = {"model.alpha": -0.3, "model.gamma": 0.4, "left.phase": "lamellae", "right.phase": "lamellae"}


def interface(**keys):
    return {f"interface.{key}": value for key, value in keys.items()}


def said(keys):
    return describe_boundary(load_case(keys))


def rotations(keys):
    case = load_case(keys)
    return orientations(case, *lattices(case))


def family(indices):
    return sorted(np.abs(indices).tolist())


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        (interface(axis="001", sigma=5, plane="310"), "Sigma 5 (310)[001] symmetric tilt, 36.87 degrees"),
        (
            interface(axis="001", sigma=5, plane="210"),
            "Sigma 5 (210)[001] symmetric tilt, 53.13 degrees (disorientation 36.87)",
        ),
        (interface(axis="001", sigma=5, plane="100"), "Sigma 5 (100)|(4-30)[001] tilt, 36.87 degrees"),
        (interface(axis="001", sigma=13), "Sigma 13 (001) twist, 22.62 degrees"),
        (
            interface(axis="1-10", sigma=11, plane="113"),
            "Sigma 11 (113)[1-10] symmetric tilt, 129.52 degrees",
        ),
        (interface(twin="111"), "Sigma 3 (111) twist, 60 degrees"),
        ({"left.x": "111", "right.x": "111"} | interface(twist=60), "Sigma 3 (111) twist, 60 degrees"),
        (interface(tilt=30), "[010] symmetric tilt, 30 degrees"),
        (interface(twist=90), "bcc (100) with no misorientation"),
        (interface(axis="123", angle=20, plane="100"), "mixed, 20 degrees about [123]"),
        (HCP | interface(axis="0001", sigma=7), "Sigma 7 (0001) twist, 21.79 degrees"),
        (
            COLUMNS | interface(axis="001", sigma=7, plane="120"),
            "Sigma 7 (12-30)[0001] symmetric tilt, 21.79",
        ),
        (LAYERS | interface(twist=40), "lamellae with no misorientation"),
        (LAYERS | interface(tilt=140), "[0-10] symmetric tilt, 40 degrees"),
        (LAYERS | {"left.x": "010", "right.x": "010"} | interface(twist=30), "[010] twist, 30 degrees"),
        ({"right.phase": "liquid"}, "bcc (100) | liquid"),
    ],
)
def test_names(keys, name):
    assert said(keys)["name"].startswith(name)


def test_the_rule_for_y():
    assert said({"left.x": "111"})["left_y"] == [-1, 2, -1]
    assert said({"left.x": "010"})["left_y"] == [0, 0, 1]
    assert said(interface(axis="001", angle=9, plane="101"))["left_y"] == [-1, 0, 1]
    assert said(interface(axis="001", angle=9))["left_y"] == [0, 1, 0]
    assert rotations(HCP)[0] == pytest.approx(np.eye(3))
    euler = {"left.euler": [0, 0, 0], "right.euler": [0, 0, 0], "interface.normal": [0, 1, 0]}
    assert said(euler)["left_y"] == [0, 0, 1]
    with pytest.raises(InputError, match=r"^left\.y: .* 45 degrees apart"):
        said({"left.x": [1, 1, 0], "left.y": [0, 1, 0]})


def test_the_right_grain_is_the_left_turned_right_handedly_and_twist_and_tilt_follow():
    left, right = rotations(interface(axis="001", angle=20, plane="100"))
    assert left.T @ right[:, 0] == pytest.approx([np.cos(np.radians(20)), np.sin(np.radians(20)), 0])
    assert said(interface(axis="001", angle=20, plane="100", tilt=-20))["character"] == "none"
    assert said(interface(axis="111", angle=20, twist=40))["sigma"] == 3


def test_conversions_of_rotations_also_near_their_poles():
    angles = np.random.default_rng(0).uniform(0, 360, (60, 3))
    angles[:40, 1] = np.tile([0, 180, 1e-7, 180 - 1e-7], 10)
    matrices = from_bunge(angles)
    assert matrices.mT == pytest.approx(Rotation.from_euler("ZXZ", angles, degrees=True).as_matrix())
    assert from_bunge(to_bunge(matrices)) == pytest.approx(matrices, abs=1e-14)
    axes, turns = axis_and_angle(matrices)
    assert Rotation.from_rotvec(axes * turns[:, None], degrees=True).as_matrix() == pytest.approx(matrices)


@pytest.mark.parametrize("seed", range(12))
def test_a_seeded_coincidence_is_the_same_in_every_form(seed):
    rng = np.random.default_rng(seed)
    quaternion, x = rng.integers(1, 5, 4) * rng.choice([-1, 1], 4), rng.integers(1, 4, 3) * [1, -1, 1]
    quaternion //= np.gcd.reduce(quaternion)
    norm, turn = int(quaternion @ quaternion), Rotation.from_quat(quaternion)
    y = np.cross(x, rng.permutation([0, 0, 1]))
    right_x, right_y = np.rint(norm * turn.inv().apply([x, y]))
    given = {"left.x": x, "left.y": y, "right.x": right_x, "right.y": right_y}
    first = said(given)
    assert first["sigma"] == norm // np.gcd(norm, 4) == join(*place_grains(load_case(given))).sigma

    sample = Rotation.random(random_state=seed)
    left, right = ((sample * Rotation.from_matrix(g)).as_euler("ZXZ", True) for g in rotations(given))
    angle = np.degrees(2 * np.arctan2(np.linalg.norm(quaternion[:3]), quaternion[3]))
    for keys in (
        {"left.euler": left, "right.euler": right, "interface.normal": sample.apply([1, 0, 0])},
        {"left.plane": x, "left.y": y, "right.plane": right_x, "right.y": right_y},
        interface(axis=quaternion[:3], angle=angle, plane=x),
        interface(axis=first["axis"], angle=first["angle"], plane=first["left_plane"]),
    ):
        other = said(keys)
        assert other["angle"] == pytest.approx(first["angle"], abs=1e-9)
        assert all(other[key] == first[key] for key in ("sigma", "character", "left_plane"))
        assert all(family(other[key]) == family(first[key]) for key in ("right_plane", "axis"))
    assert said(interface(axis=quaternion[:3], sigma=first["sigma"], plane=x))["sigma"] == first["sigma"]


@pytest.mark.slow
@pytest.mark.parametrize("hexagonal", [False, True])
def test_orix_has_the_same_conventions(hexagonal, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")  # compiling takes far longer than these few calls
    from diffpy.structure import Lattice, Structure
    from orix.crystal_map import Phase
    from orix.quaternion import Orientation
    from orix.vector import Miller

    keys = HCP | {"left.cell": [8, 13], "right.cell": [8, 13]} if hexagonal else {}
    cell = Lattice(8, 8, 13, 90, 90, 120) if hexagonal else Lattice(1, 1, 1, 90, 90, 90)
    phase = Phase(point_group="6/mmm" if hexagonal else "m-3m", structure=Structure(lattice=cell))
    rng = np.random.default_rng(1)
    for _ in range(10):
        euler, hkl = rng.uniform(0, [360, 180, 360], (2, 3)), rng.permutation([1, *rng.integers(-4, 5, 2)])
        left, right = (Orientation.from_euler(row, phase.point_group, degrees=True) for row in euler)
        normal = (~left * Miller(hkl=hkl, phase=phase)).unit
        found = said(
            keys | {"left.euler": euler[0], "right.euler": euler[1], "interface.normal": normal.data[0]}
        )
        assert found["angle"] == pytest.approx(left.angle_with(right, degrees=True)[0], abs=1e-5)
        assert np.array(found["left_plane"])[[0, 1, -1]].tolist() == hkl.tolist()
        assert found["right_plane"] == pytest.approx((right * normal).data[0], abs=1e-9)


@pytest.mark.parametrize("cell", [None, [8, 12.7]])
@pytest.mark.parametrize("plane", [[1, 0, -1, 2], [1, 1, -2, 1]])
def test_a_hexagonal_twin_is_periodic_at_any_axial_ratio(cell, plane):
    keys = HCP | {"left.cell": cell, "right.cell": cell}
    for form in (
        interface(twin=plane),
        {"left.plane": plane, "right.plane": np.multiply(plane, [-1, -1, -1, 1])},
    ):
        if "left.plane" in form:
            along = [plane[1] - plane[2], plane[2] - plane[0], plane[0] - plane[1], 0]
            form |= {"left.y": along, "right.y": along}
        bicrystal, found = join(*place_grains(load_case(keys | form))), said(keys | form)
        assert (bicrystal.dimension, bicrystal.internal_dimension) == (2, 0)
        assert (found["character"], found["left_plane"]) == ("symmetric tilt", plane)
        a, _, c = np.linalg.norm(bicrystal.left.cell, axis=0)
        inclination = np.arctan(c / a / np.sqrt(3) if plane[3] == 2 else a / c / 2)
        assert found["angle"] == pytest.approx(np.degrees(2 * inclination))


def test_every_command_has_one_hexagonal_cell():
    grain = {"x": [0, 0, 0, 1], "y": [2, -1, -1, 0]}
    ideal_twin = HCP | {"left": grain, "right": grain, "interface.tilt": "2*atan(2*sqrt(2)/3)"}
    bulk, atoms = place_grains(load_case(ideal_twin))[0], place_crystals(load_case(ideal_twin))[0]
    assert atoms.cell * bulk.lattice_constant == pytest.approx(bulk.cell, abs=1e-12)
    assert qpmpi.csl(ideal_twin) == [] and qpmpi.pcps(ideal_twin, epsilon=0.2, size=3).dimension == 3
    named = HCP | interface(axis="[2-1-10]", sigma=17)
    with pytest.raises(InputError, match=r"^interface\.sigma: at c/a = 1\.63\d+, hcp has no Sigma 17"):
        said(named)
    assert said(named | {"left.cell": [8], "right.cell": [8]})["sigma"] == 17


def test_a_file_is_taken_as_given_with_a_note_and_has_the_axes_of_its_crystal(tmp_path):
    from ase.build import bulk

    bulk("Mg").write(tmp_path / "mg.vasp")
    case = {side: {"phase": tmp_path / "mg.vasp"} for side in ("left", "right")}
    assert "a run lets the model find" in qpmpi.pcps(case, epsilon=0.2, size=3).notes[0]
    iron = bulk("Fe")  # a primitive cell, in no particular orientation
    iron.rotate(37, (1, 2, 5), rotate_cell=True)
    case = {side: {"phase": iron, "euler": [angle, 0, 0]} for side, angle in (("left", 0), ("right", 20))}
    assert qpmpi.pcps(case, epsilon=0.2, size=3).notes == []
    for crystal, angle in zip(place_crystals(load_case(case)), (0, 20), strict=True):
        edges = Rotation.from_euler("z", -angle, degrees=True).apply(crystal.primitive_cell().T)
        assert np.abs(edges) == pytest.approx(np.full((3, 3), 0.5))


@pytest.mark.parametrize(
    ("name", "angle"),
    [("kurdjumov-sachs", 42.85), ("nishiyama-wassermann", 45.99), ("pitsch", 45.99), ("bain", 45)],
)
def test_relationships_have_their_known_least_rotations(name, angle):
    keys = {"model.gamma": 1, "right.phase": "fcc", "interface.relationship": name}
    left, right = rotations(keys)
    group = Rotation.create_group("O")
    assert np.degrees((Rotation.from_matrix(left.T @ right) * group).magnitude().min()) == pytest.approx(
        angle, abs=0.005
    )
    assert rotations(keys | {"left.phase": "fcc", "right.phase": "bcc"})[0] == pytest.approx(right)
    found = said(keys)
    assert found["angle"] is found["axis"] is None and name.title() in found["name"]

    other = rotations(keys | interface(plane="123"))
    assert other[0].T @ other[1] == pytest.approx(left.T @ right)
    assert other[0][0] == pytest.approx(np.array([1, 2, 3]) / np.sqrt(14))


def test_parallel_planes_and_directions():
    def parallels(keys):
        found = said(keys)
        return [family(found[key]) for key in ("left_plane", "right_plane", "left_y", "right_y")]

    steel = {"model.gamma": 1, "left.phase": "fcc"}
    assert parallels(steel | interface(relationship="ks")) == [[1, 1, 1], [0, 1, 1], [0, 1, 1], [1, 1, 1]]
    assert parallels(steel | interface(relationship="nw")) == [[1, 1, 1], [0, 1, 1], [0, 1, 1], [0, 0, 1]]
    assert parallels(steel | interface(relationship="pitsch")) == [[0, 0, 1], [0, 1, 1], [0, 1, 1], [1, 1, 1]]
    assert said(steel | interface(relationship="ks", plane="112"))["left_y"] == [1, -1, 0]
    titanium = HCP | {"left.phase": "bcc", "interface.relationship": "burgers"}
    assert parallels(titanium) == [[0, 1, 1], [0, 0, 0, 1], [1, 1, 1], [0, 1, 1, 2]]


@pytest.mark.parametrize(
    ("keys", "note"),
    [
        (interface(twist=36.87), r'Sigma 5 .* twist = "2\*atan\(1/3\)"$'),
        (interface(axis="001", angle=-36.87, plane="310"), r'Sigma 5 .* angle = "-2\*atan\(1/3\)"$'),
        (COLUMNS | {"left.y": "001", "right.y": "001"} | interface(tilt=21.79), r"Sigma 7 .* tilt = "),
        (
            {"left.euler": [0, 0, 0], "right.euler": [36.87, 0.01, 0], "interface.normal": [3, 1, 0]},
            r'axis = "\[001\]", angle = "2\*atan\(1/3\)" and plane = "\(310\)"',
        ),
        (
            {"right.x": [0.9129, 0.3651, 0.1826], "right.y": [-0.4082, 0.8165, 0.4082]},
            r"right.y are 90\.0002\d degrees apart, .* x = \[5, 2, 1\] and y = \[-1, 2, 1\]",
        ),
    ],
)
def test_notes(keys, note):
    (found,) = boundary_notes(load_case(keys))
    assert re.search(note, found)
    for rotation in rotations(keys):
        assert rotation @ rotation.T == pytest.approx(np.eye(3), abs=1e-14)


def test_a_rounded_angle_is_not_moved():
    grain = {"x": "[1 -1 0]", "y": "[110]"}
    case = load_case({"left": grain, "right": grain, "interface": {"tilt": "70.53°", "shift": ["1/4", 0, 0]}})
    assert (case.interface.tilt, case.interface.shift, describe_boundary(case)["sigma"]) == (
        70.53,
        (0.25, 0, 0),
        None,
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (interface(axis="001", sigma=7), r"interface.sigma: bcc has no Sigma 7 coincidence about \[001\]"),
        (interface(axis=[1, 2**0.5, 0], sigma=3), "about an irrational axis"),
        (LAYERS | interface(axis="001", sigma=5), "lamellae has no Sigma 5"),
        (interface(axis=[0.9487, 0.3162, 0], sigma=7), r"if you mean \[310\]"),
        (interface(axis="000", angle=1), "interface.axis: is the zero vector"),
        (interface(relationship="bain"), "interface.relationship: .* but the phases are bcc and bcc"),
        (HCP | {"left.x": "(10-12)"}, r"left.x: is a direction, .* or give left.plane"),
        ({"left.x": [1, 0, 0.01], "left.y": [0, 1, 0.2]}, "left.y: .* not perpendicular"),
        ({"left.cell": [2.87]}, r"left.cell: \[2.87\] seems to be in angstroms .* a = 8.89"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        place_grains(load_case(keys))


def test_whether_a_sweep_starts_from_a_perfect_crystal():
    assert is_perfect_but_for(load_case(interface(axis="011", sigma=3)), "interface.angle")
    assert not is_perfect_but_for(load_case(interface(axis="011", sigma=3)), "interface.twist")


def test_the_cases_of_the_manual_name_what_it_says():
    page = (Path(__file__).parents[3] / "docs/naming.md").read_text("utf-8")
    names = [said(tomllib.loads(text))["name"] for text in re.findall("```toml(.*?)```", page, re.DOTALL)]
    assert names[0] == names[4] == "Sigma 5 (310)[001] symmetric tilt, 36.87 degrees" and names[0] in page
    assert names[1].startswith("(10-12)[-12-10] symmetric tilt")
    assert names[2] == "fcc (111) | bcc (110), Kurdjumov-Sachs" and names[3].startswith("mixed")
