"""Which pairs of grains have a boundary energy, and that every remedy works."""

import re

import pytest

from qpmpi.case.reading import given_keys, load_case
from qpmpi.errors import InputError
from qpmpi.field.model.existence import in_equilibrium
from qpmpi.field.model.grains import place_grains


def settled(keys):
    case = load_case(keys)
    return in_equilibrium(case, given_keys(case))


def both(**keys):
    return {f"{side}.{key}": value for side in ("left", "right") for key, value in keys.items()}


def test_unlike_phases_get_the_densities_at_which_they_coexist():
    case, notes = settled({"right.phase": "liquid"})
    solid, liquid = place_grains(case)
    assert solid.chemical_potential == pytest.approx(liquid.chemical_potential, abs=1e-9)
    assert solid.grand_potential == pytest.approx(liquid.grand_potential, abs=1e-9)
    assert solid.mean_density > liquid.mean_density
    assert "coexist" in notes[0]
    typed = {"right.phase": "liquid", "left.mean_density": round(solid.mean_density, 6)}
    assert settled(typed)[0].right.mean_density == pytest.approx(liquid.mean_density, abs=1e-7)


def test_one_stable_phase_is_left_as_it_is():
    keys = both(mean_density=0.01)
    assert settled(keys) == (load_case(keys), [])


@pytest.mark.parametrize(
    ("keys", "key", "cause"),
    [
        (both(phase="fcc"), "left.phase", "shear"),
        (both(phase="liquid") | {"model.alpha": -0.2, "model.gamma": 0}, "left.phase", "order by itself"),
        ({"model.alpha": 0.1}, "left.phase", "bcc"),
        ({"right.phase": "liquid", "left.mean_density": 0}, "left.mean_density", "do not coexist"),
        ({"right.mean_density": 0.02}, "right.mean_density", "not in equilibrium"),
        pytest.param({"right.phase": "fcc"}, "model", "do not coexist", marks=pytest.mark.slow),
    ],
)
def test_a_refusal_names_values_that_work(keys, key, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        settled(keys)
    assert refusal.value.key == key
    values = re.findall(r"(\w+\.\w+) = (-?[\d.]+)", refusal.value.remedy)
    assert values
    settled(keys | {name: float(value) for name, value in values})


def test_a_fixed_cell_is_refused_only_under_stress():
    settled(both(cell=[8.90012]))
    with pytest.raises(InputError, match="under stress"):
        settled(both(cell=[8.8]))
