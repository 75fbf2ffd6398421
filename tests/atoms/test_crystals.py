"""The perfect crystal is found under awkward potentials, and called unstable only when it is."""

from contextlib import closing

import numpy as np
import pytest
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones

import qpmpi
from qpmpi import InputError, load_case
from qpmpi.atoms.choice import checked_metal, open_engine

pytestmark = pytest.mark.slow


def metal_of(case, calculator=None):
    case = load_case(case)
    with closing(open_engine(case.material, calculator)) as engine:
        return checked_metal(engine, case.material, case.left.phase, own_calculator=calculator is not None)


@pytest.mark.parametrize(
    ("folder", "a"),
    [
        ("false-minimum", 3.6052),
        ("line-ends", 3.6052),
        ("other-ending", 3.6052),
        ("spare-number", 3.6052),
        ("rough-table", 2.9405),
        ("snap-tantalum", 3.3163),
    ],
)
def test_lattice_constants(samples, folder, a):
    assert metal_of(samples / folder / "case.toml").lattice_constant == pytest.approx(a, abs=1e-4)


def test_real_units_give_one_crystal_in_both_engines(samples):
    for name in ("case.toml", "right.toml"):
        metal = metal_of(samples / "real-units" / name)
        assert (metal.energy, metal.notes) == (pytest.approx(-3.498452, abs=1e-6), ())


def test_nickels_pair_lines_do_not_pass_for_copper(samples):
    lines, energy = metal_of(samples / "other-element/case.toml").notes
    assert "are for Ni" in lines and "cohesive energy of 4.45 eV" in energy


def test_a_model_with_charges_is_refused_for_that(samples):
    with pytest.raises(InputError, match="real units, as ReaxFF's models with their charges"):
        metal_of(samples / "charged-model/case.toml")


def test_an_adp_table_keeps_its_angular_terms(samples, tmp_path):
    """Read as EAM, which has the same crystal, it gives 0.936."""
    one, other = (
        qpmpi.energy(samples / "adp-table" / name, tmp_path / name, picture=False)["joules_per_m2"]
        for name in ("case.toml", "right.toml")
    )
    assert one == pytest.approx(other, abs=1e-6)
    assert 1.0 < one < 1.114


def test_a_meam_alloy_is_computed(samples, tmp_path, has_meam):
    folder = samples / "meam-alloy"
    if not has_meam:
        with pytest.raises(InputError, match="a LAMMPS that has the package MEAM"):
            metal_of(folder / "case.toml")
        return
    one, other = (
        qpmpi.energy(folder / name, tmp_path / name, picture=False) for name in ("case.toml", "right.toml")
    )
    assert one["joules_per_m2"] == pytest.approx(other["joules_per_m2"], abs=1e-6)
    assert one["joules_per_m2"] > 0.1
    assert one["material"]["potential"] == "pair.meam and library.meam"
    assert one["potential_files"] == [str(folder / "library.meam"), str(folder / "pair.meam")]
    metal = metal_of(samples / "meam-library/case.toml")  # LAMMPS's own library has 3.58 eV
    assert (metal.lattice_constant, metal.energy) == pytest.approx((4.05, -3.0), abs=1e-6)


class SinglePrecision(EMT):
    core = 100  # eV for each atom

    def calculate(self, *arguments, **options):
        super().calculate(*arguments, **options)
        self.results["energy"] = float((self.results["energies"] - self.core).astype(np.float32).sum())


class WithoutStress(SinglePrecision):
    implemented_properties = ("energy", "forces")


class WithIdleStress(EMT):
    def calculate(self, *arguments, **options):
        super().calculate(*arguments, **options)
        self.results["stress"] = np.zeros(6)


@pytest.mark.parametrize("calculator", [SinglePrecision, WithoutStress, WithIdleStress])
def test_a_calculator_needs_neither_many_digits_nor_a_stress(calculator):
    metal = metal_of({"material": {"element": "Al"}}, calculator())
    assert (metal.lattice_constant, metal.notes) == (pytest.approx(3.9943, abs=3e-4), ())


def test_a_calculator_with_too_few_digits_is_told_so():
    case, calculator = {"material": {"element": "Al"}}, SinglePrecision()
    calculator.core = 2000
    metal = metal_of(case, calculator)
    assert "single precision" in metal.notes[0]
    assert not metal.has_atom_energies  # which do not add up to the total
    calculator.core = 50_000
    with pytest.raises(InputError, match="single precision"):
        metal_of(case, calculator)


@pytest.mark.parametrize("digits", [4, 5, 6])
@pytest.mark.parametrize("engine", ["lammps", "matscipy"])
def test_a_table_with_few_digits_gives_the_smooth_ones_crystal(samples, tmp_path, digits, engine):
    lines = (samples / "false-minimum/plain.eam.alloy").read_text().split("\n")
    lines[6:] = [" ".join(f"{float(word):.{digits}g}" for word in line.split()) for line in lines[6:]]
    (path := tmp_path / "rough").write_text("\n".join(lines))
    metal = metal_of({"material": {"element": "Cu", "potential": str(path), "engine": engine}})
    assert metal.lattice_constant == pytest.approx(3.6052, rel=1e-3)


def test_a_crystal_far_from_the_elements_own_is_found_and_gets_a_note():
    metal = metal_of({"material": {"element": "Cu"}}, LennardJones(sigma=2.8, epsilon=0.6, rc=3.9))
    assert metal.distance == pytest.approx(2.8 * 2 ** (1 / 6), rel=1e-6)
    assert "a lattice constant of 4.445 A, where the element's density means 3.61 A" in metal.notes[0]


@pytest.mark.parametrize("material", [{"element": "Si"}, {"element": "germanium"}])
def test_silicon_is_told_that_diamond_is_not_supported(material):
    with pytest.raises(InputError, match="diamond structure, which is not supported"):
        load_case({"material": material})


@pytest.mark.parametrize(
    ("element", "material", "message"),
    [
        ("Xe", {"potential": "EAM_Dynamo_SmirnovaKuskinStarikov_2013_UMoXe__MO_679329885632_005"}, "apart"),
        ("K", {"pair_style": "lj/cut 4", "pair_coeff": "* * 0.1 3.4"}, "its cut-off is long enough"),
    ],
)
def test_a_crystal_that_is_not_bound_is_refused(element, material, message):
    with pytest.raises(InputError, match=message):
        metal_of({"material": {"element": element, **material}})


@pytest.mark.parametrize(
    ("element", "model", "constants"),
    [  # from LAMMPS's box/relax
        ("Zn", "EAM_IMD_BrommerBoissieuEuchner_2009_MgZn__MO_710767216198_003", (2.91214, 1.48030)),
        ("Cu", "EAM_NN_Johnson_1988_Cu__MO_887933271505_002", (3.61473, None)),
    ],
    ids=["at the end of a narrow valley", "with a wrong total beside its atoms' energies"],
)
def test_awkward_models_give_their_crystals(element, model, constants):
    metal = metal_of({"material": {"element": element, "potential": model}})
    assert (metal.lattice_constant, metal.ratio) == pytest.approx(constants, abs=2e-5)
    assert metal.has_atom_energies
