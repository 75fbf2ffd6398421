"""A CIF's space group, in every setting and however it is given. spglib's operations are the reference."""

import gemmi
import numpy as np
import pytest
import spglib
from ase.cell import Cell

from qpmpi import InputError
from qpmpi.case.structure_file import read_structure

from .test_structure_file import cif

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

CUBE, HEXAGONAL, BRICK = [5.4] * 3 + [90] * 3, [3, 3, 5, 90, 90, 120], [5.1, 6.7, 4.5, 90, 90, 90]
GENERAL = "Fe1 0.11 0.27 0.43 1"


def gaps(first, second):
    return np.abs((first[:, None] - second + 0.5) % 1 - 0.5).max(axis=2)


def general_orbit(rotations, translations, random):
    """A cell that the rotations keep, and the images of a site that lie well apart in it."""
    edges = np.eye(3) * 6 + random.uniform(-1, 1, (3, 3))
    metric = (rotations.transpose(0, 2, 1) @ edges.T @ edges @ rotations).mean(axis=0)
    while True:
        site = random.random(3).round(6)
        images = rotations @ site + translations
        if (gaps(images, images) + np.eye(len(images))).min() > 0.2 / np.cbrt(len(images)):
            return Cell(np.linalg.cholesky(metric)).cellpar(), site, images


@pytest.mark.slow
def test_a_general_site_is_read_back_in_each_of_the_530_settings():
    random = np.random.default_rng(13)
    for serial, group in zip(range(1, 531), gemmi.spacegroup_table(), strict=False):
        entry, symmetry = spglib.get_spacegroup_type(serial), spglib.get_symmetry_from_database(serial)
        cell, site, images = general_orbit(symmetry["rotations"], symmetry["translations"], random)
        bare = cif("?", cell, "Fe1 {} {} {} 1".format(*site))
        listed = "\n".join(f"'{operation.triplet()}'" for operation in group.operations())
        for given in (
            f"_space_group_name_H-M_alt '{group.xhm()}'",
            f"_space_group.name_H-M_alt {group.xhm().replace(' ', '')}\n"
            f"_space_group.IT_number {entry.number}",
            f"_space_group.name_H-M_full '{entry.international_full}'\n"
            f"_space_group.IT_coordinate_system_code {entry.choice or '?'}",
            f"_space_group_name_Hall '{entry.hall_symbol}'",
            f"loop_\n_space_group_symop.operation_xyz\n{listed}",
        ):
            crystal, notes = read_structure(bare + given, "a.cif")
            assert len(crystal.sites) == len(images) and not notes, given
            assert gaps(images, crystal.sites).min(axis=1).max() < 1e-9, given


@pytest.mark.parametrize(
    ("name", "cell", "setting"),
    [
        ("Im3m", CUBE, "I m -3 m"),
        ("FM-3M", CUBE, "F m -3 m"),
        ("P6(3)/mmc", HEXAGONAL, "P 63/m m c"),
        ("F d -3 m S", CUBE, "F d -3 m:1"),
        ("F d -3 m Z", CUBE, "F d -3 m:2"),
        ("Fd-3m (origin choice 2)", CUBE, "F d -3 m:2"),
        ("R -3 m :H", HEXAGONAL, "R -3 m:H"),
        ("R -3 m H", HEXAGONAL, "R -3 m:H"),
        ("R-3m", HEXAGONAL, "R -3 m:H"),
        ("R-3m", [4] * 3 + [70] * 3, "R -3 m:R"),
        ("P 21/n", [5, 6, 7, 90, 101, 90], "P 1 21/n 1"),
        ("P 21/n", [5, 6, 7, 90, 90, 90.3], "P 1 1 21/n"),
        ("Amam", BRICK, "A m a m"),
        ("Cmce", BRICK, "C m c a"),
    ],
)
def test_names_as_people_write_them(name, cell, setting):
    site = np.array(GENERAL.split()[1:4], dtype=float)
    images = np.array([each.apply_to_xyz(list(site)) for each in gemmi.SpaceGroup(setting).operations()])
    sites = read_structure(cif(name, cell, GENERAL), "a.cif")[0].sites
    assert len(sites) == len(images) and gaps(images, sites).min(axis=1).max() < 1e-9


@pytest.mark.parametrize("site", ["0 0 0", "0.125 0.125 0.125"])
def test_the_formula_or_the_multiplicity_settles_the_origin(site):
    silicon = cif("F d -3 m", CUBE, f"Si {site} 1")
    with pytest.raises(InputError, match="add :1 or :2"):
        read_structure(silicon, "a.cif")
    counted = silicon.replace("occupancy", "symmetry_multiplicity").replace(f"{site} 1", f"{site} 8")
    for text in (silicon + "_chemical_formula_sum Si\n_cell_formula_units_Z 8", counted):
        assert len(read_structure(text, "a.cif")[0].sites) == 8


def test_symmetry_that_contradicts_itself_is_reported():
    iron = cif("I m -3 m", CUBE, "Fe 0 0 0 1")
    with pytest.raises(InputError, match="is number 229, not 225"):
        read_structure(iron + "_space_group_IT_number 225", "a.cif")
    (note,) = read_structure(iron + "loop_\n_symmetry_equiv_pos_as_xyz\nx, y, z\n", "a.cif")[1]
    assert "lists 1 of the 96 symmetry operations" in note
