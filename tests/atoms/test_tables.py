"""Tables are known by their content, and mean what they mean to a LAMMPS that is given the file itself."""

import re
from contextlib import closing

import numpy as np
import pytest
from ase.build import bulk

from qpmpi import InputError, load_case
from qpmpi.atoms.choice import open_engine
from qpmpi.atoms.potential import find_potential


def keys_of(element="Cu", **material):
    return load_case({"material": {"element": element, **material}}).material


def system_text(name, element):
    return find_potential(keys_of(element, potential=name)).sources["potential"].text


def outcome(elements, **material):
    atoms = bulk("Cu", a=3.8, cubic=True).repeat((2, 2, 1))[1:]
    atoms.symbols = np.resize(elements, len(atoms)).tolist()
    atoms.rattle(0.15, seed=2)
    with closing(open_engine(keys_of(elements[0], **material), elements=elements)) as engine:
        return engine.evaluate(atoms, energies=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("elements", "potential", "style", "coefficients"),
    [
        (["Cu", "Ni"], "CuNi.eam.alloy", "eam/alloy", "* * CuNi.eam.alloy Ni Cu"),
        (["Al", "H", "Ni"], "NiAlH_jea.eam.fs", "eam/fs", "* * NiAlH_jea.eam.fs Ni Al H"),
        (["Cu", "Al"], "AlCu.adp", "adp", "* * AlCu.adp Al Cu"),
        (["Pd", "He"], "PdHHe.eam.he", "eam/he", "* * PdHHe.eam.he Pd He"),
        (["Cu", "Ag"], ["Ag_u3.eam", "Ni_u3.eam", "Cu_u3.eam"], "eam", ["1 1 Ag_u3.eam", "2 2 Cu_u3.eam"]),
        (["Cu", "Ni"], ["Cu_u6.eam", "Ni_smf7.eam"], "eam", ["1 1 Cu_u6.eam", "2 2 Ni_smf7.eam"]),
    ],
    ids=["setfl", "Finnis-Sinclair", "ADP", "helium", "funcfl", "other funcfl"],
)
def test_both_engines_give_an_alloy_what_lammps_reads_from_its_files(
    elements, potential, style, coefficients
):
    right = outcome(elements, pair_style=style, pair_coeff=coefficients)
    tolerance = 1e-5 if style == "eam" else 1e-9  # LAMMPS brings funcfl to one grid by other cubics
    for engine in ["lammps"] if style == "adp" else ["lammps", "matscipy"]:
        found = outcome(elements, potential=potential, engine=engine)
        assert found.energies == pytest.approx(right.energies, abs=tolerance)
        assert found.forces == pytest.approx(right.forces, abs=100 * tolerance)


def with_body(text, change):
    lines = text.split("\n")
    return "\n".join([*lines[:6], change("\n".join(lines[6:]))])


UNTIDY = {
    "doubled returns": lambda text: text.replace("\n", "\r\r\n"),
    "returns alone": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: text.replace("\n", "\n\n"),
    "empty comments": lambda text: "\n\n\n" + text.split("\n", 3)[3],
    "more comments": lambda text: "# a licence\n# 2 of 3\n" + text,
    "comments that look like a heading": lambda text: "x\n29 63.5\n9 1 9 1 5\n" + text.split("\n", 3)[3],
    "comments among the numbers": lambda text: with_body(text, lambda body: body.replace("\n", " # 1 2\n")),
    "a spare number": lambda text: text.rstrip() + " 0.0\n",
    "words at the end": lambda text: text + "\nfitted in 2004 by hand\n",
    "one long line": lambda text: with_body(text, lambda body: body.replace("\n", "\t")),
    "Fortran's exponents": lambda text: with_body(text, lambda body: body.replace("e", "D")),
    "a heading on two lines": lambda text: text.replace(" 300 0.01", "\n300 0.01", 1),
    "a sixth number in the heading": lambda text: text.replace("5.239800", "5.239800 1.0", 1),
    "a wrong atomic number": lambda text: text.replace("29 63.546", "1 63.546", 1),
    "no mass": lambda text: text.replace("29 63.546 3.615 fcc", "0 0", 1),
    "many zeros at the end": lambda text: text + "0.0\n" * 400,
    "a name in capitals": lambda text: text.replace("1 Cu", "1 CU", 1),
    "a name of its own": lambda text: text.replace("1 Cu", "1 copper_2", 1),
}


@pytest.mark.parametrize("change", UNTIDY.values(), ids=UNTIDY)
@pytest.mark.parametrize("name", ["other-ending/toy.eam", "adp-table/toy.adp.alloy"])
def test_an_untidy_table_under_any_name_is_the_same_table(samples, tmp_path, name, change):
    (path := tmp_path / "download.txt").write_bytes(change((samples / name).read_text()).encode())
    one, other = (find_potential(keys_of(potential=str(each))) for each in (path, samples / name))
    assert one.style == other.style == ("adp" if "adp" in name else "eam/alloy")
    assert one.files_for_lammps() == other.files_for_lammps()


def test_the_rest_of_a_line_after_a_table_is_dropped_as_lammps_drops_it(samples, tmp_path):
    lines = (samples / "other-ending/toy.eam").read_text().split("\n")
    lines[5 + 60] += " 7.0 8.0"  # the last line of the embedding energy
    (path := tmp_path / "padded").write_text("\n".join(lines))
    one, other = (
        find_potential(keys_of(potential=str(each))) for each in (path, samples / "other-ending/toy.eam")
    )
    assert one.files_for_lammps() == other.files_for_lammps()


@pytest.mark.parametrize(
    ("name", "element", "kind"),
    [
        ("Cu_u3.eam", "Cu", "eam"),
        ("CuNi.eam.alloy", "Ni", "eam/alloy"),
        ("AlFe_mm.eam.fs", "Fe", "eam/fs"),
        ("AlCu.adp", "Cu", "adp"),
    ],
)
@pytest.mark.parametrize("ending", [".eam", ".eam.alloy", ".eam.fs", ".adp", ".meam", ""])
def test_the_content_tells_the_kind(tmp_path, name, element, kind, ending):
    (path := tmp_path / f"table{ending}").write_text(system_text(name, element))
    assert find_potential(keys_of(element, potential=str(path))).style == kind


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["lammps", "matscipy"])
def test_real_units_in_a_funcfl_file_are_converted_as_lammps_does(tmp_path, engine):
    (path := tmp_path / "real.eam").write_text(
        system_text("Cu_u3.eam", "Cu").replace("UNITS: metal", "UNITS: real")
    )
    right = outcome(["Cu"], pair_style="eam", pair_coeff=f"* * {path}").energy
    assert right == pytest.approx(
        outcome(["Cu"], potential="Cu_u3.eam", engine="matscipy").energy / 23.0605, rel=1e-5
    )
    assert outcome(["Cu"], potential=str(path), engine=engine).energy == pytest.approx(right, rel=1e-7)


def test_a_funcfl_file_with_no_atomic_number_is_known_by_its_mass(tmp_path):
    text = re.sub(r"\n\s*29 ", "\n 0 ", system_text("Cu_u3.eam", "Cu"), count=1)
    (path := tmp_path / "old.eam").write_text(text)
    assert find_potential(keys_of(potential=str(path))).table.elements == ("Cu",)
    with pytest.raises(InputError, match="has no Ni, only Cu"):
        find_potential(keys_of("Ni", potential=str(path)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 4], "ends before its tables"),
        (lambda text: text[: len(text) * 9 // 10], "numbers more than a table of the kind eam/alloy"),
        (lambda text: text.replace("-1.09727543e+00", "-1.0972x543e+00"), "is not a number"),
        (lambda text: text.rstrip().rpartition(" ")[0] + " nan", "not finite"),
        (lambda text: text.replace("300 0.40", "900000000 0.40"), "ends before its tables"),
        (lambda text: "UNITS: si " + text, "si units"),
        (lambda text: "", "is empty"),
        (lambda text: "<!DOCTYPE html>\n<p>404", "is a web page"),
        (lambda text: "Si Si Si 2.1683 2.0951 1.80", "give pair_style and pair_coeff"),
    ],
)
def test_a_damaged_table_is_refused_with_its_cause(samples, tmp_path, change, message):
    (path := tmp_path / "toy.adp.alloy").write_text(change((samples / "adp-table/toy.adp.alloy").read_text()))
    with pytest.raises(InputError, match=message):
        find_potential(keys_of(potential=str(path)))


def test_numbers_after_an_alloys_tables_get_a_note():
    """They hold the dependence on concentration, which a pure element does not feel."""
    keys = keys_of("Fe", potential="FeCr.cdeam")
    assert not find_potential(keys).notes
    assert "eam/cd" in find_potential(keys, ["Fe", "Cr"]).notes[0]


@pytest.mark.parametrize(
    ("potential", "message"),
    [
        ("Cu_mishin1.eam.alloy", "has no Ni, only Cu"),
        (["Cu_u3.eam", "Ag_u3.eam"], "has no Ni, only Cu, Ag"),
        (["Cu_mishin1.eam.alloy", "Ni_u3.eam"], "do not tell how unlike atoms interact"),
    ],
)
def test_tables_that_lack_an_element_or_a_pair_are_refused(potential, message):
    with pytest.raises(InputError, match=message):
        find_potential(keys_of(potential=potential), ["Cu", "Ni"])


def test_matscipy_refuses_an_adp_table(samples):
    with pytest.raises(InputError, match="is an ADP table; use LAMMPS"):
        open_engine(keys_of(potential=str(samples / "adp-table/toy.adp.alloy"), engine="matscipy"))
