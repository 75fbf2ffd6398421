"""A solute at a metal's boundary, with real LAMMPS: against whole cells, and as a job that resumes."""

import csv
import json
import shutil
from contextlib import closing
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase.calculators.emt import EMT
from scipy.spatial import KDTree

import qpmpi
from qpmpi.atoms.boundary_sites import boundary_sites, equivalents
from qpmpi.atoms.cells import repeated
from qpmpi.atoms.choice import checked_metal
from qpmpi.atoms.segregation import bulk_substitution, site_energy
from qpmpi.atoms.substitution import Host, Substitution
from qpmpi.cli.main import main
from qpmpi.formats.relaxed import load_relaxed
from qpmpi.formats.segregation import segregation_tables
from qpmpi.storage.reading import read_answer
from qpmpi.views.segregation import draw_stored_segregation

pytestmark = pytest.mark.slow

TESTS = Path(__file__).parents[1]
SIGMA_5 = {"axis": "[001]", "sigma": 5, "plane": "(310)"}
IRON = {"element": "Fe", "potential": "FeP_mm.eam.fs", "minimisations": 12}
# From plain LAMMPS runs on whole cells that are 22 angstroms wide, good to about 0.01 eV
PHOSPHORUS_IN_IRON = [-0.688, -0.278, 0.132]
SILVER_IN_COPPER = [-0.688, -0.20, -0.125, -0.094]
FINDINGS = ("sites", "mean", "mean_error", "spread", "embrittlement")


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder, case = tmp_path_factory.mktemp("sweep"), {"material": IRON, "interface": SIGMA_5}
    qpmpi.sweep(case, {"interface.plane": ["(310)", "(210)"]}, folder, energy=True, picture=False)
    return folder


@pytest.fixture(scope="module")
def iron(sweep):
    return next(path.parent for path in sweep.glob("*/summary.json") if "(310)" in path.read_text())


@pytest.fixture(scope="module")
def phosphorus(iron):
    return qpmpi.segregate(iron, "P", temperature=800, concentration=1e-3)


def column(summary, key):
    return np.array([site[key] for site in summary["sites"]])


def findings(summary):
    return [summary[key] for key in FINDINGS]


def test_phosphorus_in_iron(iron, phosphorus):
    energies, weights = column(phosphorus, "energy"), column(phosphorus, "weight")
    assert energies == pytest.approx(PHOSPHORUS_IN_IRON, abs=0.01)
    # The plane of the mirror has one atom in a period, and the two planes on each side of it count too.
    assert weights == pytest.approx([0.4, 0.4, 0.2])
    assert phosphorus["sites_per_nm2"] == pytest.approx(5 / (0.28553**2 * np.sqrt(10) / 2), rel=1e-3)
    assert (phosphorus["mean"], phosphorus["mean_error"]) == pytest.approx((weights @ energies, 0))
    filled = 1 / (1 + 999 * np.exp(energies / (8.617333e-5 * 800)))
    assert phosphorus["coverage"] == pytest.approx(phosphorus["sites_per_nm2"] * weights @ filled, rel=1e-5)
    atoms = ase.io.read(iron / "boundary.xyz")
    assert column(phosphorus, "position") == pytest.approx(atoms.positions[column(phosphorus, "atom")])


def test_silver_in_copper(tmp_path):
    potential = "EAM_Dynamo_WilliamsMishinHamilton_2006_CuAg__MO_128703483589_005"
    case = {"material": {"element": "Cu", "potential": potential, "minimisations": 20}, "interface": SIGMA_5}
    qpmpi.energy(case, tmp_path, picture=False)
    summary = qpmpi.segregate(tmp_path, "silver", picture=False)
    assert column(summary, "energy") == pytest.approx(SILVER_IN_COPPER, abs=0.01)
    assert summary["coverage"] is None
    with pytest.raises(qpmpi.InputError, match="Zr"):
        qpmpi.segregate(tmp_path, "Zr")


def test_the_embrittlement_is_that_of_whole_cells(iron, phosphorus):
    """Each of a period's five sites is tried in wide cells, in which the bulk's site drops out."""
    boundary = load_relaxed(iron)
    sites, changes = boundary_sites(boundary), []
    with closing(boundary.open_engine(elements=["Fe", "P"])) as engine:
        for cell in (sites.whole, sites.cleaved):
            cell.positions = engine.minimise(cell, 1e-3).positions
            wide = cell.repeat((1, *np.ceil(20 / cell.cell.lengths()[1:]).astype(int)))
            pure = engine.evaluate(wide).energy
            for index in sites.indices:
                alloy = wide.copy()
                alloy.symbols[index] = "P"
                changes.append(engine.minimise(alloy, 3e-3).energy - pure)
    whole, cleaved = np.reshape(changes, (2, -1))
    assert phosphorus["embrittlement"] == pytest.approx(np.mean(whole - cleaved), abs=0.01)
    assert phosphorus["embrittlement"] > 0.1


def test_a_site_far_from_the_boundary_gives_zero(iron):
    boundary = load_relaxed(iron)
    atoms = boundary_sites(boundary).whole
    with closing(boundary.open_engine(elements=["Fe", "P"])) as engine:
        metal = checked_metal(engine, boundary.keys, "bcc", own_calculator=False)
        bulk, host = bulk_substitution(metal, "P").carried_out(engine), Host(atoms, metal.distance)
        for x in (-14, 14):
            far = Substitution(host, np.abs(atoms.positions[:, 0] - x).argmin(), "P").carried_out(engine)
            assert abs(site_energy(far, bulk)) < 0.003


def test_a_supercell_has_the_same_distinct_sites(iron):
    boundary = load_relaxed(iron)
    once, wider = boundary_sites(boundary), boundary_sites(repeated(boundary, np.array([[2, 1], [0, 3]])))
    assert wider.per_nm2 == pytest.approx(once.per_nm2)

    def shares(atoms):
        _, counts = np.unique(equivalents(Host(atoms, boundary.distance), wider.indices), return_counts=True)
        return sorted(5 * counts / counts.sum())

    assert shares(wider.whole) == [1, 2, 2]
    assert shares(wider.cleaved) == [1] * 5  # Cleaving parts the mirror images.
    wider.whole.rattle(0.02)
    assert len(shares(wider.whole)) == len(wider.indices)


@pytest.mark.parametrize("periodic", [(False, False), (True, False)])
def test_a_disc_and_a_strip_have_the_density_of_sites_of_the_plane(iron, periodic):
    boundary = load_relaxed(iron)
    atoms = repeated(boundary, np.array([[24, 0], [0, 16]])).atoms
    atoms.pbc[1:] = periodic
    steps = atoms.positions[:, 1:] - atoms.cell.array[1:, 1:].sum(axis=0) / 2
    along = atoms.cell[1, 1:] / atoms.cell.lengths()[1] * periodic[0]
    away = np.linalg.norm(steps - np.outer(steps @ along, along), axis=1)
    atoms.set_tags(np.where(away < 25, atoms.get_tags(), 1))
    sites = boundary_sites(boundary.with_atoms(atoms))
    assert sites.per_nm2 == pytest.approx(boundary_sites(boundary).per_nm2, rel=0.04)
    assert away[sites.stored_indices].max() < 21
    assert (
        KDTree(sites.whole.positions[sites.indices]).query(atoms.positions[sites.stored_indices])[0].max()
        == 0
    )


def test_the_files_hold_the_answer_and_come_back(iron, phosphorus):
    folder = iron / "segregation-P"
    contents = {path: path.read_bytes() for path in folder.glob("*.*") if path.suffix != ".h5"}
    assert {path.name for path in contents} == {
        "summary.json",
        "sites.csv",
        "coverage.csv",
        "segregation.png",
    }
    sites, isotherms = (
        list(csv.DictReader(contents[folder / name].decode().splitlines()))
        for name in ("sites.csv", "coverage.csv")
    )
    assert [float(row["energy"]) for row in sites] == list(column(phosphorus, "energy"))
    (asked,) = (row for row in isotherms if (row["temperature"], row["concentration"]) == ("800.0", "0.001"))
    assert float(asked["coverage"]) == pytest.approx(phosphorus["coverage"])
    assert (
        json.loads(contents[folder / "summary.json"])["format_version"] == int(asked["format_version"]) == 1
    )
    for path in contents:
        path.unlink()
    assert qpmpi.segregate(iron, "P", temperature=800, concentration=1e-3) == phosphorus
    assert all(path.read_bytes() == content for path, content in contents.items())


def test_it_stops_resumes_and_goes_on_to_more_sites(iron, phosphorus, tmp_path):
    steps = []

    def run(**options):
        return qpmpi.segregate(iron, "P", tmp_path, picture=False, progress=steps.append, **options)

    stopped = run(sites=2, max_iterations=4)
    assert (stopped["stopped"], stopped["mean"], len(steps)) == ("iteration limit", None, 4)
    two = run(sites=2)
    assert (
        len(two["sites"]) == 2 and two["mean_error"] > 0 and column(two, "weight").sum() == pytest.approx(1)
    )
    assert findings(run()) == findings(phosphorus)
    assert run(temperature=300, concentration=1)["coverage"] == pytest.approx(phosphorus["sites_per_nm2"])
    assert len(steps) == phosphorus["iterations"]  # Nothing was done twice.


def test_two_ranks_give_the_same_answer(iron, phosphorus, command):
    summary = command.json("segregate", iron, "--solute", "P", "-o", "two", "--no-picture", ranks=2)
    assert findings(summary) == findings(phosphorus)


def test_a_sweep_is_pooled(sweep, iron, phosphorus, tmp_path):
    copy = shutil.copytree(sweep, tmp_path / "sweep")
    (copy / "unfinished").mkdir()
    shutil.copy(next(copy.glob("*/status.json")), copy / "unfinished")
    summary = qpmpi.segregate(copy, "P", sites=6)
    other, same = sorted(summary["boundaries"], key=lambda each: each["boundary"] == iron.name)
    assert (same["mean"], same["computed_sites"]) == (pytest.approx(phosphorus["mean"]), 3)
    densities, means = ([each[key] for each in (other, same)] for key in ("sites_per_nm2", "mean"))
    assert summary["mean"] == pytest.approx(np.average(means, weights=densities))
    assert column(summary, "weight").sum() == pytest.approx(1)
    assert any("unfinished" in note for note in summary["notes"])
    with pytest.raises(qpmpi.InputError, match="2 boundaries"):
        qpmpi.segregate(copy, "P", sites=1)


def test_another_potential_may_bring_the_solute_but_not_another_crystal(tmp_path):
    twin = {"axis": "[111]", "sigma": 3, "plane": "(111)"}
    case = {"material": {"element": "Ni", "potential": "Ni_u3.eam", "minimisations": 4}, "interface": twin}
    qpmpi.energy(case, tmp_path, picture=False)
    with pytest.raises(qpmpi.InputError, match=r"Ni_u3\.eam has no Ag"):
        qpmpi.segregate(tmp_path, "Ag")
    with pytest.raises(qpmpi.InputError, match=r"was relaxed with 3\.52"):
        qpmpi.segregate(tmp_path, "Ag", calculator=EMT())
    summary = qpmpi.segregate(tmp_path, "Ag", potential=["Ni_u3.eam", "Ag_u3.eam"], picture=False)
    # A coherent twin has one plane of sites, which are much like the bulk's. A surface draws silver.
    (site,) = summary["sites"]
    assert abs(site["energy"]) < 0.02 and summary["embrittlement"] > 0.3
    assert summary["sites_per_nm2"] == pytest.approx(4 / np.sqrt(3) / 0.352**2, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--solute", "Ag"], "FeP_mm.eam.fs has no Ag"),
        (["--solute", "Xx"], "'Xx' is not an element"),
        (["--solute", "Fe"], "Fe is the metal itself"),
        (["--solute", "P", "--concentration", "1.5", "--temperature", "300"], "from 0 to 1"),
        (["--solute", "P", "--concentration", "-1e-3"], "from 0 to 1"),
        (["--solute", "P", "--concentration", "nan", "--temperature", "300"], "concentration"),
        (["--solute", "P", "--concentration", "0.1"], "temperature: is missing"),
        (["--solute", "P", "--concentration", "0.1", "--temperature", "0"], "kelvins"),
        (["--solute", "P", "--sites", "0"], "1 or more"),
        (["--solute", "P", "-o", ".", "--force"], "holds the boundary itself"),
    ],
)
def test_bad_input_exits_2_and_changes_nothing(iron, arguments, cause, capsys, monkeypatch):
    monkeypatch.chdir(iron)
    before = sorted(iron.rglob("*"))
    assert main(["segregate", ".", *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert sorted(iron.rglob("*")) == before


@pytest.mark.parametrize("folder", ["folders-3e83281/energy", "sweep-0.1.0", "folders-3e83281"])
def test_a_result_with_no_atoms_is_refused(folder, tmp_path):
    with pytest.raises(qpmpi.InputError, match=r"atoms; give the folder of `qpmpi energy`"):
        qpmpi.segregate(TESTS / "compatibility" / folder, "P", tmp_path)


def test_a_stored_result_of_version_1_gives_its_tables_and_its_picture(tmp_path):
    shutil.copy(TESTS / "compatibility" / "segregation-1.h5", tmp_path / "result.h5")
    stored = read_answer(tmp_path)
    assert column(stored.summary, "energy") == pytest.approx(PHOSPHORUS_IN_IRON, abs=0.01)
    assert segregation_tables(stored.summary)["sites.csv"] == stored.companion("sites.csv")
    draw_stored_segregation(tmp_path / "segregation.svg")
    assert "P in Fe" in (tmp_path / "segregation.svg").read_text()


def test_a_users_table_is_kept(iron, tmp_path):
    (tmp_path / "sites.csv").write_text("mine")
    with pytest.raises(qpmpi.InputError, match="qpmpi did not write it"):
        qpmpi.segregate(iron, "P", tmp_path, force=True)
    assert (tmp_path / "sites.csv").read_text() == "mine"
