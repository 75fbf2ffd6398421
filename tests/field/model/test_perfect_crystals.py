"""Every phase and model through the interface solver: two identical grains have no boundary."""

import pytest

import qpmpi

WEAK = {"alpha": -0.3, "gamma": 0.4}
TWO_SCALES = {"c": 100, "epsilon": -0.1, "kappa": 1}
ACROSS = {"x": [0, 1, 0], "y": [1, 0, 0]}
ALONG = {"x": [0, 0, 1], "y": [1, 0, 0]}
IRON = """data_iron
_symmetry_space_group_name_H-M 'I m -3 m'
_cell_length_a 2.8665
_cell_length_b 2.8665
_cell_length_c 2.8665
_cell_angle_alpha 90
_cell_angle_beta 90
_cell_angle_gamma 90
loop_
_atom_site_label
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
Fe 0 0 0
"""


def solve(folder, **tables):
    return qpmpi.run(tables, folder, picture=False)


@pytest.mark.parametrize(
    ("model", "grain", "dimension"),
    [
        ({}, {"phase": "liquid", "mean_density": -0.2}, 0),
        (WEAK, {"phase": "lamellae"}, 0),
        (WEAK, {"phase": "lamellae", **ACROSS}, 1),
        ({}, {"phase": "cylinders"}, 1),
        ({}, {"phase": "cylinders", **ALONG}, 2),
        (WEAK, {"phase": "sc"}, 2),
        ({}, {"phase": "hcp", "x": [0, 0, 0, 1], "y": [2, -1, -1, 0]}, 2),
        ({}, {"phase": "hcp", "cell": [8.3, 12.6]}, 2),
        ({}, {"phase": "a15"}, 2),
        ({}, {"phase": "c15"}, 2),
        ({}, {"phase": "sigma", **ALONG}, 2),
        (WEAK, {"phase": "gyroid"}, 2),
        ({"xi": 0.7, "alpha": -0.1}, {"phase": "bcc", "mean_density": -0.1}, 2),
        (TWO_SCALES, {"phase": "cylinders"}, 1),
        (TWO_SCALES, {"phase": "bcc"}, 2),
        (TWO_SCALES, {"phase": "dodecagonal"}, 2),
        (TWO_SCALES, {"phase": "dodecagonal", **ALONG}, 4),
    ],
    ids=str,
)
def test_identical_grains_have_no_excess_energy(tmp_path, model, grain, dimension):
    # The slab holds no whole number of periods, so the ends' share of energy and mass is tested too.
    summary = solve(
        tmp_path,
        model=model,
        left=grain,
        right=grain,
        interface={"half_width": 1.13},
        grid={"accuracy": 1e-5},
    )
    bulk = qpmpi.bulk(**{key: value for key, value in grain.items() if key not in "xy"}, **model)
    assert (summary["converged"], summary["dimension"]) == (True, dimension)
    assert abs(summary["excess_energy"]) < 1e-5 * 0.1 * bulk["lattice_constant"] * abs(bulk["energy"])
    assert not [note for note in summary["notes"] if "coexist" in note]


def test_the_iron_cif_gives_the_boundary_of_bcc(tmp_path):
    (tmp_path / "iron.cif").write_text(IRON)
    tables = {"interface": {"twist": "2*atan(1/3)", "half_width": 2}, "grid": {"degree": 48, "modes": 6}}
    iron = {"phase": tmp_path / "iron.cif"}
    ours, theirs = (
        solve(tmp_path / "bcc", **tables),
        solve(tmp_path / "iron", left=iron, right=iron, **tables),
    )
    assert (theirs["converged"], theirs["sigma"]) == (True, 5)
    assert theirs["excess_energy"] == pytest.approx(ours["excess_energy"], rel=1e-9)
    assert ours["excess_energy"] > 0.02


def test_a_run_says_when_its_phases_do_not_coexist(tmp_path):
    def notes(name, one, other):
        left, right = (
            {"phase": "cylinders", "mean_density": one},
            {"phase": "lamellae", "mean_density": other},
        )
        summary = solve(tmp_path / name, model=WEAK, left=left, right=right, interface={"half_width": 3})
        return [note for note in summary["notes"] if "do not coexist" in note]

    assert notes("apart", 0.0, 0.0)
    assert not notes("together", *qpmpi.coexistence("cylinders", "lamellae", **WEAK)["mean_densities"])
