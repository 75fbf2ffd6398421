"""The search for a boundary's atoms, with no field and no runner. Values are GRIP's where none is derived."""

import itertools
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import qpmpi
from qpmpi.atoms import aperiodic, evidence
from qpmpi.atoms.bicrystal import exact_cell, joined
from qpmpi.atoms.boundary import route
from qpmpi.atoms.choice import checked_metal, open_engine
from qpmpi.atoms.executor import task_name
from qpmpi.atoms.finding import Finding
from qpmpi.atoms.forecast import forecast
from qpmpi.atoms.metal_field import placed_grains
from qpmpi.atoms.neighbours import ladder, nearest_cusp
from qpmpi.atoms.patches import outlines
from qpmpi.atoms.periodic import lowest_structure
from qpmpi.atoms.prism import Prism, sites_in
from qpmpi.atoms.slab import Depths
from qpmpi.atoms.supercells import Supercell, Tour, of_size
from qpmpi.crystallography.approximants import periods

COPPER = {"element": "Cu", "potential": "Cu_mishin1.eam.alloy"}
KITES = {"axis": "001", "sigma": 5, "plane": "210"}


class Copper:
    def __init__(self, engine):
        self.engine, self.asked = engine, []
        self.metal = checked_metal(engine, self.case().material, "fcc", own_calculator=False)

    def case(self, interface=None, **keys):
        return qpmpi.load_case({"material": COPPER | keys, "interface": interface or {}})

    def grains(self, interface=None):
        return placed_grains(self.case(interface), self.metal)

    def carry_out(self, strategy):
        self.asked, outcomes = [], None
        try:
            while True:
                tasks = strategy.send(outcomes)
                self.asked += tasks
                outcomes = [task.carried_out(self.engine) for task in tasks]
        except StopIteration as end:
            return end.value

    def search(self, interface, **keys):
        way = route(self.grains(interface), self.case(interface, **keys).material)
        return self.carry_out(way.search(cutoff=self.engine.cutoff, seed=0))


@pytest.fixture(scope="module")
def copper():
    with closing(open_engine(qpmpi.load_case({"material": COPPER}).material)) as engine:
        yield Copper(engine)


@pytest.mark.parametrize("seed", range(4))
def test_the_sites_of_a_prism_are_those_that_a_plain_search_finds(copper, seed):
    random, crystal = np.random.default_rng(seed), copper.grains()[0].crystal.shifted(np.full(3, 0.1))
    crystal = crystal.mapped(Rotation.random(rng=seed).as_matrix()) if seed else crystal
    prism = Prism(random.normal(size=2), np.array([[9.0, 0], [random.normal(), 7.0]]), (True, True))
    cells = np.array(list(itertools.product(range(-7, 8), repeat=3)))
    points = (cells[:, None] @ crystal.cell.T + crystal.positions).reshape(-1, 3)
    inside = (np.floor(prism.fractions(points)) == 0).all(axis=1) & (np.abs(points[:, 0] - 1) < 6)
    found = sites_in(crystal, prism, -5, 7)
    assert np.sort(found @ [1, np.e, np.pi]) == pytest.approx(np.sort(points[inside] @ [1, np.e, np.pi]))


def test_there_are_as_many_supercells_as_sublattices():
    assert [len(of_size(size)) for size in range(1, 7)] == [1, 3, 4, 7, 6, 12]
    for outer, inner in itertools.product(of_size(4) + of_size(6), of_size(2) + of_size(3)):
        ratio = outer.matrix @ np.linalg.inv(inner.matrix)
        assert outer.holds(inner) == np.allclose(ratio, np.rint(ratio))


def test_a_long_tour_turns_to_the_plane_fraction_that_has_stayed_lowest():
    tour, gaps = Tour(np.eye(2), plane=1), {Fraction(1, 3): 0.0, Fraction(2, 3): 0.04}
    shares = [tour.next(3, gaps).share for _ in range(800)]
    early, late = (
        part.count(Fraction(1, 3)) / part.count(Fraction(2, 3)) for part in (shares[:100], shares[400:])
    )
    assert 1 < early < late / 2


def test_a_strained_crystal_has_no_boundary_energy(copper):
    grains, stretch = copper.grains(), np.diag([1, 1.01, 1.004])
    edges = periods(grains[0].lattice, grains[1].lattice) @ stretch[1:, 1:]
    cell = replace(exact_cell(edges), maps=np.array([stretch] * 2), strain=0.01)
    found = copper.carry_out(lowest_structure(grains, cell, cutoff=copper.engine.cutoff, budget=4, seed=0))
    assert (found.energy, found.excess_volume) == pytest.approx((0, 0), abs=0.01)
    assert abs(found.energy) < 3e-4
    assert copper.carry_out(joined(grains, cell, 5.5)).references[0].energy > copper.metal.energy + 1e-4


@pytest.mark.slow
def test_the_split_kites_of_copper_need_a_supercell_and_half_a_plane(copper):
    one_period = copper.search(KITES, minimisations=12, repeats=[1, 1])
    assert {tuple(each["repeats"]) for each in one_period.candidates} == {(1, 1)}
    assert one_period.energy == pytest.approx(0.951, abs=1e-3)

    found = copper.search(KITES, minimisations=70)
    lowest, kites = found.phases[0], next(each for each in found.phases if each.slab.plane_fraction == 0)
    assert (lowest.energy, kites.energy) == pytest.approx((0.942, 0.951), abs=1e-3)
    assert lowest.slab.plane_fraction == Fraction(1, 2) and lowest.slab.supercell.size >= 4
    assert len(found.phases) >= 3 and found.minimisations <= 70
    assert found.energy - 0.936 < 2 * found.error < 0.04


@pytest.mark.slow
def test_a_longer_search_begins_as_a_shorter_one(copper):
    names = []
    for budget in (8, 15):
        assert copper.search(KITES, minimisations=budget).minimisations <= budget
        names.append([task_name(task, "copper") for task in copper.asked])
    assert names[0][:-1] == names[1][: len(names[0]) - 1]


def test_thickening_and_repeating_keep_the_energy_and_the_plane_fraction(copper):
    (phase, *_) = copper.search(KITES, minimisations=4).phases
    slab = phase.slab.repeated(Supercell(2, 2, 1)).centred(Depths(27.0, 9.0))
    assert np.ptp(slab.positions[:, 0]) > 70 and slab.plane_fraction == phase.slab.plane_fraction
    assert slab.excess_energy(copper.engine.evaluate(slab.atoms).energy) == pytest.approx(
        phase.energy, abs=1e-4
    )
    assert slab.excess_volume == pytest.approx(phase.slab.excess_volume)


def test_even_the_least_patches_have_two_sizes_and_a_shell_as_thick_as_the_cutoff():
    small, large = outlines(2.5, cutoff=10.4, moire=0, budget=4)
    assert small.radius < large.radius and small.shell > 10.4


def error_of(energies, visits=None):
    found = [SimpleNamespace(energy=energy, parent=None) for energy in energies]
    return evidence.search_error(found, visits)


def test_the_error_follows_the_evidence():
    rivals = [1.02, 1.05, 1.08, 1.1] * 5
    once, often = error_of([1.0, *rivals, *rivals[:8]]), error_of([1.0] * 9 + rivals)
    assert once > 2.5 * often > 0
    assert error_of([*rivals, *rivals[:8], 1.0]) > once  # the second half still gained
    assert error_of([1.0] * 9 + rivals, visits=2) > 2 * often  # in one period, with supercells untried
    assert error_of([1.0] * 9 + [1.8] * 20) < often / 10  # it stands alone
    assert error_of([1.0] * 3) > often


def test_the_weights_of_the_law_are_exact_on_the_law():
    places = np.array([3.0, 4.5, 7.0])
    assert aperiodic.read_shockley_weights(places) @ (places * (0.7 - 0.2 * np.log(places))) == pytest.approx(
        0.7
    )


@pytest.mark.parametrize("degrees", [0.02, 0.4])
def test_a_ladder_of_cells_is_carried_to_a_low_angle_by_the_law(copper, monkeypatch, degrees):
    """Each cell gets the energy of a Read-Shockley curve, which a line through the first would miss."""

    def curve(angle):
        return 0.9 * angle / 20 * (1 - np.log(angle / 20))

    def on_the_curve(grains, cell, **_):
        yield []
        errors = {"thickness": 0.0, "search": 0.0}
        return Finding("", curve(cusp.degrees * cusp.place(cell)), errors, 0.1, 0.0, None, [], 1)

    monkeypatch.setattr(aperiodic, "lowest_structure", on_the_curve)
    cusp = nearest_cusp(copper.grains({"tilt": degrees}))
    found = copper.search({"tilt": degrees})
    assert found.energy == pytest.approx(curve(degrees), rel=1e-6)
    assert found.cells[0][1].energy / cusp.place(found.cells[0][0]) < 0.8 * found.energy
    assert "Read-Shockley" in found.notes[0]


@pytest.mark.parametrize("angle", [0, 60])
def test_the_cells_of_a_coincidence_on_a_general_plane_keep_its_misorientation(copper, angle):
    grains = copper.grains({"axis": "111", "angle": angle, "plane": "1 0.3183 -2.7183"})
    cells = aperiodic.stand_ins(grains, 40).cells
    assert len(cells) == 4 and all(cell.angles[0] + cell.strain < 1e-6 < cell.angles[1] < 2 for cell in cells)


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [1.5, 6])
def test_a_general_plane_near_sigma_3_gets_a_ladder_from_there(copper, degrees):
    chosen = aperiodic.stand_ins(
        copper.grains({"axis": "111", "angle": 60 - degrees, "plane": "1 0.3183 -2.7183"}), 40
    )
    assert chosen.cusp.degrees == pytest.approx(degrees) and chosen.cells[-1].strain < 1e-9
    places = [chosen.cusp.place(cell) for cell in chosen.cells]
    assert places[3] < 1e-6 and 0.7 < places[0] < places[1] < places[2]


def test_a_general_boundary_whose_misorientation_rounds_to_a_mirror_has_no_cusp(copper):
    left = {"plane": [0.422175608, 1, -0.098291527], "y": [0.366280069, -0.056342983, 1]}
    right = {"plane": [0.016176411, -1, 0.359796681], "y": [1, -0.152031403, -0.467507962]}
    case = qpmpi.load_case({"material": COPPER, "left": left, "right": right})
    assert nearest_cusp(placed_grains(case, copper.metal)) is None


def test_a_cell_follows_the_spacing_of_the_dislocations(copper):
    grains = copper.grains({"tilt": 4})
    first = ladder(grains, nearest_cusp(grains), 1)[0]
    spacing = copper.metal.lattice_constant / np.radians(4)
    assert first.area == pytest.approx(spacing * copper.metal.lattice_constant, rel=0.02)


@pytest.mark.parametrize(
    ("interface", "keys", "method"),
    [
        (KITES, {}, "periodic cell"),
        ({"twist": 30}, {}, "periodic approximants"),
        (KITES, {"patches": "always"}, "open patches"),
    ],
)
def test_the_forecast_needs_no_potential(copper, interface, keys, method):
    found = forecast(copper.case(interface, potential="missing.eam", **keys))
    assert found.method == method and 30 < found.atoms < 20_000 and 0.5 < found.seconds < 300


@pytest.mark.parametrize(
    ("interface", "keys", "message"),
    [
        ({"twist": 30}, {"repeats": [2, 2]}, "no short period"),
        (KITES, {"repeats": [2, 2], "patches": "always"}, "have no cell"),
        (KITES, {"repeats": [50, 50]}, "too large"),
    ],
)
def test_repeats_that_cannot_be_used_are_refused(copper, interface, keys, message):
    with pytest.raises(qpmpi.InputError, match=message):
        route(copper.grains(interface), copper.case(interface, **keys).material)
