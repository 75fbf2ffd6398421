"""The maps that come with qpmpi, against their cases and against values from elsewhere."""

import re
from pathlib import Path

import numpy as np
import pytest

import qpmpi
from qpmpi.case.schema import differences
from qpmpi.maps.function import EnergyFunction, is_current
from qpmpi.maps.map_file import map_path, read_map
from qpmpi.maps.samples import frames_of

ROOT = Path(__file__).parents[2]
NAMES = ["bcc", "Fe", "Al", "Cu", "Ni", "W", "Mg"]


@pytest.mark.parametrize("name", NAMES)
def test_a_bundled_map_is_the_finished_work_of_its_case(name):
    path, case = map_path(name), ROOT / "jobs" / "maps" / f"{name}.toml"
    record = read_map(path)
    assert differences(qpmpi.load_case(record.request["case"]), qpmpi.load_case(case)) == []
    assert f"--samples {len(record.computed)}`" in case.read_text()
    assert is_current(record) and not any(sample.is_pending for sample in record.samples)
    assert path.stat().st_size < 1e6
    energies = [sample.energy for sample in record.computed]
    assert qpmpi.load_map(name).cross_validation_error < 0.35 * np.std(energies)


@pytest.mark.parametrize("name", NAMES)
def test_it_returns_its_own_samples_within_their_errors(name):
    record = read_map(map_path(name))
    energies, errors = np.array([(sample.energy, sample.error) for sample in record.computed]).T
    found = EnergyFunction(record).energies(frames_of(record.computed, record.phase.phase()))
    assert (np.abs(found - energies) <= errors).all()


# Fe and W are from Ratanaphan and co-workers, and Al from Olmsted, Foiles and Holm, Acta Mater. 57, 3694
# (2009). Cu is the lowest in one period among the examples of GRIP (github.com/enze-chen/grip).
@pytest.mark.parametrize(
    ("name", "keys", "energy"),
    [
        ("Fe", {"interface.twin": "112"}, 0.262),
        ("Fe", {"interface.twin": "111"}, 1.295),
        ("Fe", {"interface.twin": "210"}, 1.096),
        ("Al", {"interface.twin": "111"}, 0.058),
        ("Al", {"interface.twin": "310"}, 0.463),
        ("Cu", {"interface.twin": "210"}, 0.951),
        ("W", {"interface.twin": "210"}, 2.114),
        ("bcc", {"interface.twin": "112"}, 0.005625),
    ],
)
def test_it_has_the_known_energies_of_twins(name, keys, energy):
    (found,) = qpmpi.load_map(name).lookup(keys)
    assert found["energy"] == pytest.approx(energy, rel=0.02) and found["error"] < 0.05 * energy


@pytest.mark.parametrize(
    ("keys", "energy", "share"),
    [({"interface.twist": 30}, 0.0204, 0.03), ({"interface.tilt": 3}, 0.00734, 0.1)],
)
def test_the_field_models_map_foresees_boundaries_that_are_no_samples(keys, energy, share):
    (found,) = qpmpi.load_map("bcc").lookup(keys)
    assert abs(found["energy"] - energy) < 2 * found["error"] < 2 * share * energy


@pytest.mark.parametrize(
    ("name", "axis", "plane"),
    [(name, [1, 1, 1], [1, 1, -2]) for name in ("bcc", "Fe", "W")]
    + [(name, [1, 1, 1], [1, 1, 1]) for name in ("Al", "Cu", "Ni")],
)
def test_the_twin_is_a_cusp(name, axis, plane):
    """From its point the energy rises in proportion to the deviation, and not as its square."""
    energy_map, keys = qpmpi.load_map(name), {"interface.axis": axis, "interface.plane": plane}
    twin, *others = (
        energy_map.lookup(keys | {"interface.angle": 60 + step})[0]["energy"]
        for step in (0, 0.05, -0.05, 0.1)
    )
    rises = np.array(others) - twin
    assert rises.min() > 0 and rises[2] / rises[0] == pytest.approx(2, abs=0.2)


@pytest.mark.slow
def test_the_manuals_python_runs(command):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/maps.md").read_text("utf-8"), re.DOTALL)
    done = command(program=["-c", code], env={"MPLBACKEND": "agg"})
    assert done.returncode == 0 and not done.stderr, done.stderr
    assert 1 < float(done.stdout.split()[0]) < 1.4 and "(1000, 3)" in done.stdout
