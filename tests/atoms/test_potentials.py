"""MEAM files, pair lines and OpenKIM's models, and what tells one potential from another."""

import shutil
from contextlib import closing

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT
from matscipy.calculators.eam import EAM

from qpmpi import InputError, load_case
from qpmpi.atoms.choice import checked_metal, identity, open_engine
from qpmpi.atoms.installation import described_lammps
from qpmpi.atoms.openkim import counted_models
from qpmpi.atoms.potential import find_potential
from qpmpi.runner.request import is_same

ALUMINIUM = "'Al' 'fcc' 12 13 26.98\n4.6 2.2 2.2 6.0 2.2 4.05 3.0 1.05\n1.0 -1.5 -2.0 7.5 1.0 0\n"
SILVER = "Ag fcc 12 47 107.87 5.8 4.4 2.2 6.0 2.2 4.10 2.4 1.0 1.0 4.0 2.4 1.5 1.0 0\n"
OTHER_ALUMINIUM = ALUMINIUM.replace("4.05", "4.0")
ONE, TWO = "rc = 4.2\nzbl(1,1) = 0\n", "rc=4.2\nzbl(1, 1)=0\nCmin(2,2,2) = 1.4\n"
ERCOLESSI = "EAM_Dynamo_ErcolessiAdams_1994_Al__MO_123629422045_005"


def keys_of(element="Al", **material):
    return load_case({"material": {"element": element, **material}}).material


def meam_of(folder, files, elements=("Al",)):
    """The potential of the first of these files."""
    for name, text in files.items():
        (folder / name).write_text(text)
    return find_potential(keys_of(potential=str(folder / next(iter(files)))), elements)


@pytest.mark.parametrize(
    ("files", "library"),
    [
        (
            {"mine.meam": ONE, "library.meam": OTHER_ALUMINIUM, "library-mine.meam": ALUMINIUM},
            "library-mine.meam",
        ),
        ({"Al.parameter": ONE, "Al.library": ALUMINIUM, "Al2.library": OTHER_ALUMINIUM}, "Al.library"),
        ({"a.meam": "# for b.meam\n" + ONE, "b.meam": ALUMINIUM, "library.meam": OTHER_ALUMINIUM}, "b.meam"),
        ({"a.meam": ONE, "library.meam": ALUMINIUM, "b.meam": OTHER_ALUMINIUM}, "library.meam"),
        ({"a.meam": ONE, "meamf": ALUMINIUM, "silver.meam": SILVER}, "meamf"),
        ({"a.meam": ONE, "elements.txt": ALUMINIUM}, "elements.txt"),
    ],
)
def test_meam_parameters_find_their_own_library(tmp_path, files, library):
    potential = meam_of(tmp_path, files)
    assert potential.files["library"].name == library
    assert potential.name == f"{next(iter(files))} and {library}"


@pytest.mark.parametrize(
    ("files", "entries"),
    [
        ({"pair.meam": TWO, "library.meam": SILVER + ALUMINIUM}, "Ag Al parameters Al"),
        (
            {
                "AlAg.meam": TWO,
                "library.meam": SILVER.replace("Ag fcc 12 47 107.87", "Au fcc 12 79 197")
                + SILVER
                + ALUMINIUM,
            },
            "Al Ag parameters Al",
        ),
        (
            {
                "a.meam": "# pair_coeff * * library.meam Al Ag a.meam Ag\n" + TWO,
                "library.meam": SILVER + ALUMINIUM,
            },
            "Al Ag parameters Al",
        ),
        (
            {"Al2.meam": ONE, "library.meam": ALUMINIUM + OTHER_ALUMINIUM.replace("'Al'", "'Al2'")},
            "Al2 parameters Al2",
        ),
        ({"a.meam": ONE, "library.meam": ALUMINIUM.replace("'Al'", "'AlS'")}, "AlS parameters AlS"),
        ({"library-mine.meam": ALUMINIUM}, "Al NULL Al"),
        (
            {"a.meam": "# Al and Ag, see the library\n" + TWO, "library.meam": SILVER + ALUMINIUM},
            "Ag Al parameters Al",
        ),
        (
            {"a.meam": "Ec(2,2) = 2.40\nEc(1,1)=3.0", "library.meam": SILVER + ALUMINIUM},
            "Al Ag parameters Al",
        ),
    ],
)
def test_meam_parameters_count_the_entries_that_they_were_made_for(tmp_path, files, entries):
    assert meam_of(tmp_path, files).interactions[1] == f"pair_coeff * * library {entries}"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"mine.meam": "", "library.meam": ALUMINIUM}, "mine.meam is empty"),
        ({"mine.meam": ONE}, "material.library: is needed, since no MEAM library lies beside"),
        ({"a.meam": ONE, "b.meam": ALUMINIUM, "c.meam": OTHER_ALUMINIUM}, "may go with b.meam or c.meam"),
        ({"AlAg.meam": TWO, "library.meam": SILVER + ALUMINIUM}, "does not tell which entries"),
        ({"Ag.meam": ONE, "library.meam": SILVER + ALUMINIUM}, "Ag.meam has no Al, only Ag"),
        ({"a.meam": ONE, "library.meam": SILVER}, "library.meam has no Al, only Ag"),
        ({"a.meam": TWO, "library.meam": ALUMINIUM}, "does not tell which entries"),
    ],
)
def test_meam_files_that_leave_a_doubt_get_a_question(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        meam_of(tmp_path, files)


def test_a_meam_library_that_is_given_without_its_parameters_gets_a_note(tmp_path):
    assert (
        "if Al.meam belongs to it" in meam_of(tmp_path, {"library.meam": ALUMINIUM, "Al.meam": ONE}).notes[0]
    )


def test_the_meam_files_of_lammps_take_the_entries_that_its_examples_take():
    def entries(name, *elements):
        return find_potential(keys_of(potential=name), elements).interactions[1].partition("library ")[2]

    assert entries("AlSiMgCuFe.meam", "Fe", "Al") == "AlS SiS MgS CuS FeS parameters FeS AlS"
    assert entries("WL.meam", "W") == "WL parameters WL"
    assert entries("SiC.meam", "C") == "Si C parameters C"


@pytest.mark.parametrize(
    ("lines", "elements", "types"),
    [
        (("eam/alloy", "* * CuNi.eam.alloy Ni Cu"), ["Cu"], ("Ni", "Cu")),
        (("meam", "* * library.meam Si C NULL C Si"), ["Si", "C"], ("C", "Si")),
        (("meam", "* * library.meam Ni4 Ni.meam Ni4"), ["Ni"], ("Ni",)),
        (("lj/cut 5", ["1 1 0.4 2.3", "2 2 0.3 2.5"]), ["Cu", "Ag"], ("Cu", "Ag")),
        (
            ("hybrid eam/fs lj/cut 5", ["* * eam/fs Fe_mm.eam.fs NULL Fe", "1 * lj/cut 1 2"]),
            ["Fe", "He"],
            ("He", "Fe"),
        ),
    ],
)
def test_pair_lines_give_each_element_its_type(lines, elements, types):
    potential = find_potential(keys_of(pair_style=lines[0], pair_coeff=lines[1]), elements)
    assert (potential.types, potential.notes) == (types, ())


@pytest.mark.parametrize(
    ("style", "line"),
    [
        ("eam/alloy", "* * CuNi.eam.alloy Ni"),
        ("eam", "* * Ni_u3.eam"),
        ("meam", "* * library.meam Ni4 NULL Ni4"),
        ("hybrid/overlay eam/alloy", "* * eam/alloy CuNi.eam.alloy Ni"),
    ],
)
def test_pair_lines_for_another_element_are_noticed(style, line):
    keys = keys_of("Cu", pair_style=style, pair_coeff=line)
    assert "are for Ni, but material.element is Cu" in find_potential(keys).notes[0]
    with pytest.raises(InputError, match="has no Cu, only Ni"):
        find_potential(keys, ["Ni", "Cu"])


def test_pair_lines_that_take_an_adp_table_for_eam_get_a_note(samples):
    line = f"* * '{samples}/adp-table/toy.adp.alloy' Cu"
    (note,) = find_potential(keys_of("Cu", pair_style="eam/alloy", pair_coeff=line)).notes
    assert "of the kind adp, but pair_style reads it as eam/alloy" in note


def test_a_quoted_argument_stays_one(samples):
    potential = find_potential(load_case(samples / "quoted-argument/case.toml").material)
    assert potential.interactions[1] == 'pair_coeff * * file0.xml "Potential xml_label=GAP_1" 74'


@pytest.mark.parametrize("text", ["two ${words} # $(1+1) &", 'a "b"; shell touch x', "it's (r^2)"])
def test_a_quoted_argument_reaches_lammps_as_text(text):
    """LAMMPS quotes back an argument that is no number."""
    quoted = f"'{text}'" if '"' in text else f'"{text}"'
    keys = keys_of("Cu", pair_style="lj/cut 3", pair_coeff=f"* * {quoted} 2.3")
    with closing(open_engine(keys)) as engine, pytest.raises(InputError) as refusal:
        checked_metal(engine, keys, "fcc", own_calculator=False)
    assert f"'{text}'" in refusal.value.cause


def test_the_files_that_a_gap_names_come_with_it(tmp_path):
    (tmp_path / "gap.xml").write_text('<x sparseX_filename="gap.xml.sparseX.1"/>')
    for name in ("gap.xml.sparseX.1", "gap.xml.old"):
        (tmp_path / name).write_text("1")
    potential = find_potential(keys_of("W", pair_style="quip", pair_coeff=f"* * {tmp_path}/gap.xml x 74"))
    assert set(potential.files_for_lammps()) == {"file0.xml", "gap.xml.sparseX.1"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("material", "message"),
    [
        ({"potential": "Sim_LAMMPS_ReaxFF_KeithFantauzziJacob_2010_AuO__SM_974345878378_001"}, "real units"),
        ({"potential": ERCOLESSI}, "this model has no Au"),
        ({"potential": "MO_123629422045_004"}, f"did you mean '{ERCOLESSI}'"),
        ({"potential": "Nothing__MO_000000000000_000"}, "install the model"),
        ({"pair_style": "quip", "pair_coeff": "* * x y 79"}, "a LAMMPS that has the package ML-QUIP"),
        ({"pair_style": "morze 5", "pair_coeff": "* * 1 1 3"}, "has no style morze"),
        ({"pair_style": "lj/cut/coul/cut 5", "pair_coeff": "* * 1 2.6"}, "needs charges"),
        ({"pair_style": "morse 5", "pair_coeff": "* * 1"}, "check pair_style and pair_coeff"),
    ],
)
def test_each_failure_gets_its_own_remedy(material, message):
    keys = keys_of("Au", **material)
    with closing(open_engine(keys)) as engine, pytest.raises(InputError) as refusal:
        checked_metal(engine, keys, "fcc", own_calculator=False)
    assert message in refusal.value.remedy


@pytest.mark.slow
def test_only_the_models_that_lammps_finds_are_counted(tmp_path, monkeypatch):
    before = counted_models(described_lammps())
    assert before.usable > 0
    (tmp_path / ".kim-api/other/portable-models-dir/Stray__MO_000000000001_000").mkdir(parents=True)
    monkeypatch.setenv("HOME", str(tmp_path))
    after = counted_models(described_lammps())
    assert (after.usable, after.unseen) == (before.usable, before.unseen + 1)


@pytest.mark.parametrize("own_lines", [False, True])
def test_a_potential_is_its_bytes_wherever_they_lie_and_whatever_becomes_of_them(
    samples, tmp_path, own_lines
):
    def keys_for(path):
        lines = {"pair_style": "eam/alloy", "pair_coeff": f"* * '{path}' Cu"}
        return keys_of("Cu", **(lines if own_lines else {"potential": str(path)}))

    original = samples / "false-minimum/plain.eam.alloy"
    keys = keys_for(shutil.copy(original, tmp_path / "moved.eam.alloy"))
    potential = find_potential(keys)
    assert identity(keys) == identity(keys_for(original))
    shutil.copy(samples / "real-units/real.eam.alloy", tmp_path / "moved.eam.alloy")
    assert identity(keys) != potential.identity
    (tmp_path / "moved.eam.alloy").unlink()
    with closing(open_engine(keys, potential=potential)) as engine:
        assert engine.evaluate(bulk("Cu", a=3.60523)).energy == pytest.approx(-3.498452, abs=1e-6)


def test_calculators_are_told_apart_by_what_they_compute():
    """Both tables were fitted to one lattice constant and one cohesive energy."""
    keys = keys_of("Ni")

    def of_table(name, kind):
        return identity(
            keys, EAM(str(find_potential(keys_of("Ni", potential=name)).files["potential"]), kind=kind)
        )

    class Rounded(EMT):
        def calculate(self, *arguments, **options):
            super().calculate(*arguments, **options)
            self.results = {name: np.float32(value) * (1 + 1e-6) for name, value in self.results.items()}

    assert not is_same(of_table("Ni_u3.eam", "eam"), of_table("NiAlH_jea.eam.alloy", "eam/alloy"))
    assert is_same(identity(keys, EMT()), identity(keys, Rounded()))
    assert not is_same(identity(keys, EMT()), identity(keys, EMT(asap_cutoff=True)))


def test_a_list_of_files_is_found_beside_its_case(tmp_path):
    for element in ("Cu", "Ag"):
        shutil.copy(
            find_potential(keys_of(element, potential=f"{element}_u3.eam")).files["potential"],
            tmp_path / element,
        )
    (tmp_path / "case.toml").write_text('material = { element = "Cu", potential = ["Cu", "Ag"] }')
    case = load_case(tmp_path / "case.toml")
    assert list(find_potential(case.material, ["Ag", "Cu"]).files.values()) == [
        tmp_path / "Cu",
        tmp_path / "Ag",
    ]
    assert load_case(case.to_dict()) == case
