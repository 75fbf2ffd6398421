"""The engines against each other and against mathematics, and the perfect crystals that they give."""

import codecs
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk
from ase.calculators.calculator import PropertyNotImplementedError
from ase.calculators.emt import EMT
from ase.calculators.lammpsrun import LAMMPS

from qpmpi import InputError, load_case
from qpmpi.api.metal import energy_calculation
from qpmpi.atoms.choice import open_engine
from qpmpi.atoms.engine import FIXED, FREE, SLIDING, Cooling, EngineError, Outcome
from qpmpi.atoms.executor import task_name
from qpmpi.atoms.installation import find_program
from qpmpi.atoms.potential import find_potential
from qpmpi.atoms.tasks import Task, within_range
from qpmpi.runner.store import read_entry

IRON = {"element": "Fe", "potential": "Fe_mm.eam.fs"}


def keys_of(**material):
    return load_case({"material": material}).material


def metal_of(phase=None, **material):
    return energy_calculation().metal(load_case({"material": material}, {"left.phase": phase}))


@pytest.fixture(scope="module")
def engines():
    with (
        closing(open_engine(keys_of(**IRON, engine="lammps"))) as lammps,
        closing(open_engine(keys_of(**IRON, engine="matscipy"))) as matscipy,
    ):
        yield {"lammps": lammps, "matscipy": matscipy}


def rattled(pbc):
    """In an oblique cell that is turned out of LAMMPS's own frame, with atoms outside it."""
    atoms = bulk("Fe", a=2.86).repeat((2, 3, 2))
    atoms.rattle(0.1, seed=1)
    atoms.rotate(25, (1, 2, 3), rotate_cell=True)
    atoms.translate((9, -4, 2))
    atoms.pbc = pbc
    return atoms


def sandwich():
    """A perfect crystal between a fixed block and a sliding one."""
    atoms = bulk("Fe", a=2.855324, cubic=True).repeat((8, 2, 2))
    x, atoms.pbc = atoms.positions[:, 0], (False, True, True)
    atoms.set_tags(np.select([x < 7, x > 15], [FIXED, SLIDING], FREE))
    return atoms


@pytest.mark.parametrize("pbc", [True, (False, True, True), (False, True, False), False])
def test_lammps_and_matscipy_agree_on_each_atom(engines, pbc):
    one, other = (engine.evaluate(rattled(pbc), energies=True, stress=True) for engine in engines.values())
    assert one.positions == pytest.approx(rattled(pbc).positions, abs=1e-10)
    assert one.energies == pytest.approx(other.energies, abs=1e-9)
    assert one.forces == pytest.approx(other.forces, abs=1e-8)
    if pbc is True:
        assert one.stress == pytest.approx(other.stress, abs=1e-7)
    assert other.energies.sum() == pytest.approx(other.energy)


@pytest.mark.parametrize("name", ["lammps", "matscipy"])
def test_a_sliding_block_finds_its_way_back_in_one_piece(engines, name):
    atoms = sandwich()
    perfect, tags = atoms.positions.copy(), atoms.get_tags()
    atoms.positions[tags == SLIDING] += (0.2, 0.15, -0.1)
    moves = engines[name].minimise(atoms, 1e-3).positions - perfect
    assert np.abs(moves[tags == FIXED]).max() < 1e-10
    assert np.ptp(moves[tags == SLIDING], axis=0).max() < 1e-9
    assert np.abs(moves).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lammps", "matscipy"])
def test_an_anneal_gives_each_free_atom_its_share_of_heat(engines, name):
    engine, atoms = engines[name], sandwich()
    heat = (
        engine.anneal(atoms, Cooling(400, 300, 120, 0.01, 0.2, seed=1)).energy - engine.evaluate(atoms).energy
    )
    # 144 degrees of freedom fluctuate by 12%.
    assert heat == pytest.approx(1.5 * units.kB * 300 * (atoms.get_tags() == FREE).sum(), rel=0.35)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("potential", "other"),
    [
        ("FeP_mm.eam.fs", "P"),
        ("EAM_Dynamo_MendelevSrolovitzAckland_2005_AlFe__MO_577453891941_005", "Al"),
        ("AlSiMgCuFe.meam", "Cu"),
        (None, "Ni"),
    ],
    ids=["table", "OpenKIM", "MEAM", "calculator"],
)
def test_an_outcome_does_not_depend_on_what_the_engine_did_before(potential, other, has_meam):
    if potential == "AlSiMgCuFe.meam" and not has_meam:
        potential, other = "VFe_mm.eam.fs", "V"
    host, cooling = "Fe" if potential else "Cu", Cooling(900, 300, 10, 0.005, 0.5, seed=3)
    slab, block = sandwich(), rattled(True)
    for atoms in (slab, block):
        atoms.symbols = [other if place % 5 == 0 else host for place in range(len(atoms))]
    tasks = [
        lambda engine: engine.anneal(slab, cooling),
        lambda engine: engine.minimise(block, 1e-2, evaluations=12, energies=True),
        lambda engine: engine.minimise(slab, 1e-2, evaluations=12),
        lambda engine: engine.evaluate(block, stress=True),
    ]

    def outcomes(order):
        keys, calculator = keys_of(element=host, potential=potential), None if potential else EMT()
        with closing(open_engine(keys, calculator, elements=[host, other])) as engine:
            return [task(engine) for task in tasks[::order]][::order]

    forwards = outcomes(1)
    for one, again in zip(forwards, outcomes(-1), strict=True):
        assert one.energy == again.energy and (one.positions == again.positions).all()
    assert np.ptp((forwards[0].positions - slab.positions)[slab.get_tags() == SLIDING], axis=0).max() < 1e-9


@pytest.mark.parametrize(
    ("element", "potential", "phase", "a", "energy"),
    [  # from each potential's own paper
        ("Fe", "Fe_mm.eam.fs", "bcc", 2.8553, -4.122),
        ("Cu", "Cu_u3.eam", "fcc", 3.615, -3.54),
        ("Cu", "Cu_mishin1.eam.alloy", "fcc", 3.615, -3.54),
        ("Ni", "Ni.adp", "fcc", 3.52, -4.45),
        ("Al", "EAM_Dynamo_ErcolessiAdams_1994_Al__MO_123629422045_005", "fcc", 4.032, -3.36),
        ("Cu", "MEAM_LAMMPS_AsadiZaeemNouranian_2015_Cu__MO_390178379548_000", "fcc", 3.62, -3.54),
    ],
)
def test_each_kind_of_potential_gives_its_crystal(element, potential, phase, a, energy):
    metal = metal_of(element=element, potential=potential)
    assert metal.phase == phase
    assert (metal.lattice_constant, metal.energy) == pytest.approx((a, energy), rel=1e-3)


def test_a_meam_file_works_where_lammps_has_the_style_and_is_refused_elsewhere(has_meam):
    material = {"element": "Ni", "potential": "library.meam"}
    if has_meam:
        assert metal_of(**material).energy == pytest.approx(-4.45, rel=1e-3)
    else:
        with pytest.raises(InputError, match="a LAMMPS that has the package MEAM"):
            metal_of(**material)


def test_only_a_potential_with_steep_parts_gets_a_shorter_time_step():
    assert metal_of(**IRON).substeps == 1
    assert metal_of(element="Cu", pair_style="mie/cut 3.3", pair_coeff="* * 0.4 2.3 100 6").substeps > 1


def test_own_pair_lines_give_the_lattice_sum():
    """With nearest neighbours alone, they lie at the minimum of the pair's energy."""
    metal = metal_of(element="Cu", pair_style="pair_style lj/cut 3.3  # short", pair_coeff="* * 0.4 2.3")
    assert metal.distance == pytest.approx(2.3 * 2 ** (1 / 6), rel=1e-5)
    assert metal.energy == pytest.approx(-6 * 0.4)


@pytest.mark.parametrize("own_lines", [False, True])
def test_a_path_stays_text(tmp_path, own_lines):
    path = tmp_path / "a b $x #1 & 'é'" / "IRON ${y}.eam.fs"
    path.parent.mkdir()
    path.write_bytes(find_potential(keys_of(**IRON)).files["potential"].read_bytes())
    lines = {"pair_style": "eam/fs", "pair_coeff": [f'* * "{path}" Fe']}
    metal = metal_of(element="iron", **(lines if own_lines else {"potential": str(path)}))
    assert metal.energy == pytest.approx(-4.122435, abs=1e-6)


@pytest.mark.parametrize("engine", ["lammps", "matscipy"])
def test_a_potential_that_windows_saved_is_read(tmp_path, engine):
    text = find_potential(keys_of(**IRON)).files["potential"].read_text().replace("\n", "\r\n")
    (path := tmp_path / "FE.EAM.FS").write_bytes(codecs.BOM_UTF16_LE + text.encode("utf-16-le"))
    with closing(open_engine(keys_of(element="Fe", potential=str(path), engine=engine))) as opened:
        assert opened.evaluate(bulk("Fe", a=2.855324)).energy == pytest.approx(-4.122435, abs=1e-6)


def test_atoms_beyond_a_potentials_tables_are_passed_over_and_the_engine_goes_on():
    aluminium = keys_of(element="Al", potential="EAM_Dynamo_ErcolessiAdams_1994_Al__MO_123629422045_005")
    with closing(open_engine(aluminium)) as engine:
        energies = [Task(bulk("Al", a=a), 0.01).carried_out(engine).energy for a in (3.0, 4.032)]
    assert energies == pytest.approx([np.inf, -3.36])
    assert within_range(energies, float) == energies[1:]
    with pytest.raises(EngineError, match="too crowded"):
        within_range(energies[:1], float)


def test_an_outcome_of_format_version_1_is_found_by_its_task():
    task = Task(Atoms("Fe2", [(0, 0, 0), (2.5, 0, 0)], cell=[9, 9, 9]), 0.01, energies=True)
    name = task_name(task, "iron")
    found = read_entry(Path(__file__).parent / "journal-1" / f"{name}.npz", Outcome).outcome
    assert (found.energy, found.positions[1, 0], list(found.energies)) == (-3.0, 2.25, [-1.5, -1.5])
    assert task_name(Task(task.atoms, 0.001), "iron") != name != task_name(task, "another iron")


@pytest.mark.parametrize("name", ["lammps", "matscipy"])
def test_a_minimisation_keeps_to_its_limit_and_says_whether_it_converged(engines, name):
    short = engines[name].minimise(rattled(True), 1e-4, evaluations=5)
    whole = engines[name].minimise(rattled(True), 1e-4)
    assert (short.converged, whole.converged, whole.energies) == (False, True, None)
    assert short.evaluations <= 8 < whole.evaluations
    assert whole.energy < short.energy < engines[name].evaluate(rattled(True)).energy


@pytest.mark.parametrize("name", ["lammps", "matscipy"])
def test_the_stress_is_the_slope_of_the_energy(engines, name):
    atoms, strain = rattled(True), 1e-5 * np.array([[1, 2, 0], [2, -1, 3], [0, 3, 2]])
    stress, energies = engines[name].evaluate(atoms, stress=True).stress, []
    for side in (1, -1):
        strained = atoms.copy()
        strained.set_cell(atoms.cell @ (np.eye(3) + side * strain), scale_atoms=True)
        energies.append(engines[name].evaluate(strained).energy)
    assert (energies[0] - energies[1]) / 2 == pytest.approx(
        atoms.get_volume() * np.vdot(stress, strain), rel=1e-4
    )


@pytest.mark.parametrize("name", ["lammps", "matscipy"])
def test_an_element_that_the_potential_lacks_is_refused(engines, name):
    atoms = rattled(True)
    atoms.symbols[3] = "Cr"
    with pytest.raises(InputError, match="read for Fe, and not for Cr"):
        engines[name].evaluate(atoms)


@pytest.mark.parametrize(
    ("material", "cutoff"),
    [
        (IRON, 5.3),
        (IRON | {"engine": "matscipy"}, 5.3),
        ({"element": "Cu", "pair_style": "morse 6.25", "pair_coeff": "* * 0.34 1.36 2.87"}, 6.25),
        ({"element": "Al", "potential": "EAM_Dynamo_ErcolessiAdams_1994_Al__MO_123629422045_005"}, 5.558),
    ],
)
def test_the_cutoff_is_known(material, cutoff):
    with closing(open_engine(keys_of(**material))) as engine:
        assert engine.cutoff == pytest.approx(cutoff, abs=1e-3)


@pytest.mark.slow
def test_a_minimisation_converges_on_a_rough_table(samples):
    atoms = bulk("Ti", orthorhombic=True).repeat((5, 3, 3))[2:]
    atoms.pbc = (False, True, True)
    atoms.rattle(0.25, seed=0)
    with closing(open_engine(load_case(samples / "rough-table/case.toml").material)) as engine:
        assert engine.minimise(atoms, 1e-3).converged


@pytest.mark.slow
def test_a_minimisation_ends_once_a_coarse_table_lets_it_gain_nothing():
    atoms = bulk("Cu", a=3.6, cubic=True).repeat((5, 4, 4))[3:]
    atoms.pbc = (False, True, True)
    atoms.symbols[::2] = "Ni"
    atoms.rattle(0.2, seed=0)
    keys = keys_of(element="Cu", potential="CuNi.eam.alloy")
    with closing(open_engine(keys, elements=["Cu", "Ni"])) as engine:
        first = engine.minimise(atoms, 1e-7)
        atoms.positions = first.positions
        assert first.evaluations < 1000 and first.energy - engine.minimise(atoms, 1e-7).energy < 1e-4


def test_the_cutoff_of_pair_lines_is_right_after_an_anneal_too():
    keys = keys_of(element="Cu", pair_style="lj/cut 4.5", pair_coeff="* * 0.4 2.3")
    with closing(open_engine(keys)) as engine:
        engine.anneal(bulk("Cu").repeat(3), Cooling(300, 100, 2, 0.002, 0.1, 1))
        assert engine.cutoff == 4.5


def test_a_calculator_is_asked_only_for_what_is_needed_and_may_list_more_than_it_gives():
    asked = set()

    class Boastful(EMT):
        def get_property(self, name, *arguments, **options):
            asked.add(name)
            if name in ("energies", "stress"):
                raise PropertyNotImplementedError
            return super().get_property(name, *arguments, **options)

    engine, atoms = open_engine(keys_of(element="Cu"), Boastful()), bulk("Cu").repeat(2)
    atoms.rattle(0.1, seed=1)
    assert engine.minimise(atoms, 1e-3).converged
    assert asked == {"energy", "forces"}
    outcome = engine.evaluate(atoms, energies=True, stress=True)
    assert (outcome.energies, outcome.stress) == (None, None)


@pytest.mark.slow
def test_ases_own_lammps_calculator_lists_energies_that_it_does_not_give(engines, tmp_path):
    path = find_potential(keys_of(**IRON)).files["potential"]
    lines = {"pair_style": "eam/fs", "pair_coeff": [f"* * {path} Fe"]}
    with LAMMPS(command=find_program(), tmp_dir=str(tmp_path), **lines) as calculator:
        outcome = open_engine(keys_of(element="Fe"), calculator).evaluate(sandwich(), energies=True)
    assert outcome.energy == pytest.approx(engines["lammps"].evaluate(sandwich()).energy, abs=1e-6)
    assert outcome.energies is None
