"""Comparing phases, equal energy and coexistence."""

import numpy as np
import pytest
from scipy.optimize import minimize

from qpmpi import InputError, bulk, coexistence
from qpmpi.api.bulk import crossing


def test_bcc_against_an_independent_solver():
    found = bulk("BCC", alpha=0, gamma=0.5)
    assert found["chemical_potential"] == pytest.approx(-0.0331719214, abs=1e-10)
    stars = found["stars"][:3]
    assert [(star["indices"], star["waves"]) for star in stars] == [
        ([1, 1, 0], 12),
        ([2, 0, 0], 6),
        ([2, 1, 1], 24),
    ]
    assert [star["amplitude"] for star in stars] == pytest.approx(
        [0.1346640074, 0.0073734663, 0.0004103498], abs=1e-10
    )


def test_phases_are_ranked_and_the_lost_ones_come_last():
    ranked = bulk(["lamellae", "liquid", "fcc", "hex", "bcc"])
    assert [each["phase"] for each in ranked] == ["bcc", "cylinders", "fcc", "liquid", "lamellae"]
    assert ranked[-1] == {"phase": "lamellae", "energy": None, "note": "lamellae melts"}


def test_bcc_and_fcc_have_equal_energy_but_not_equal_chemical_potential():
    found = crossing("bcc", "fcc", vary="gamma", between=(0.9, 1.5))
    one, other = found["phases"]
    assert found["value"] == pytest.approx(1.0066, abs=5e-5)
    assert one["energy"] == pytest.approx(other["energy"], rel=1e-10)
    assert abs(one["chemical_potential"] - other["chemical_potential"]) > 0.01


def test_weak_bcc_melts_where_one_star_says_even_if_the_range_is_far_too_wide():
    found = crossing("bcc", "liquid", vary="alpha", between=(-0.001, 0.1), gamma=0.02)
    assert found["value"] == pytest.approx(16 * 0.02**2 / 135, rel=2e-3)


@pytest.mark.parametrize(
    ("phases", "model"),
    [
        (("liquid", "bcc"), {}),
        pytest.param(("bcc", "fcc"), {"gamma": 1.2}, marks=pytest.mark.slow),
        (("cylinders", "lamellae"), {"alpha": -0.3, "gamma": 0.4}),
        (("cylinders", "liquid"), {"epsilon": -0.5, "kappa": 1}),
    ],
)
def test_the_common_tangent_touches_both_energies_from_below(phases, model):
    found = coexistence(*phases, **model)
    assert abs(np.diff(found["mean_densities"])) > 1e-6
    for phase, mean in zip(phases, found["mean_densities"], strict=True):
        below, at, above = (
            bulk(phase, mean_density=mean + step, **model)["energy"]
            - found["chemical_potential"] * (mean + step)
            - found["grand_potential"]
            for step in (-1e-5, 0, 1e-5)
        )
        assert abs(at) < 1e-11
        assert above > at
        assert above - at == pytest.approx(below - at, rel=0.02)


def test_the_mirror_tangent_is_chosen_by_the_mean_density():
    # The energy is even about phi = gamma, up to a linear term.
    model = {"alpha": -0.3, "gamma": 0.4}
    near, far = (coexistence("hex", "lam", mean_density=mean, **model)["mean_densities"] for mean in (0, 1))
    assert np.add(near, far) == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bulk("bcc", gama=1), "^gama: .* did you mean 'gamma'"),
        (lambda: bulk("bcc", gamma=float("nan")), "^gamma: nan cannot be used"),
        (lambda: bulk("bcc", gamma=1, kappa=2), "^kappa: belongs to"),
        (lambda: bulk(["bcc", "fc"]), "^phase: 'fc' is unknown"),
        (lambda: bulk(5), "^phase: 5 cannot be used"),
        (lambda: coexistence("hex", "cylinders"), "two different"),
        (lambda: coexistence("bcc", "liquid", alpha=1), "do not coexist"),
        (lambda: coexistence("lamellae", "liquid"), "cross at no mean density"),
        (lambda: crossing("hex", "liquid", vary="gamma", between=(0.3, 0.4)), "do not cross"),
        (lambda: crossing("bcc", "fcc", vary="beta", between=(0, 1)), "^vary: "),
        (lambda: crossing("bcc", "fcc", vary="xi", between=(-1, 1)), "^xi: "),
        (lambda: crossing("bcc", "fcc", vary="xi", between=(1, 1)), "^between: "),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_comparison_goes_on_past_a_phase_that_is_too_large():
    liquid, sigma = bulk(["sigma", "liquid"], q=6)
    assert (liquid["energy"], sigma["energy"]) == (0, None)
    assert "a q nearer to 1" in sigma["note"]


def test_a_honeycomb_is_the_inverse_of_cylinders():
    honeycomb, cylinders = bulk("graphene", gamma=-0.5), bulk("cylinders", gamma=0.5)
    for key in ("energy", "lattice_constant"):
        assert honeycomb[key] == pytest.approx(cylinders[key], rel=1e-9)
    with pytest.raises(InputError, match=r"honeycomb (melts|turns into cylinders)"):
        bulk("honeycomb", gamma=0.5)


def test_a_faint_square_phase_has_the_energy_of_its_two_stars():
    # With amplitudes A on the four waves (10) and B on the four (11), and no other wave.
    def energy(amplitudes):
        a, b = amplitudes
        return -0.02 * (a * a + b * b) - 0.2 * 8 * a * a * b + 9 * (a**4 + b**4) + 36 * (a * b) ** 2

    found = bulk("square", q="sqrt(2)", epsilon=-0.01, kappa=0.2, c=1000)
    assert found["energy"] == pytest.approx(minimize(energy, [0.05, 0.05], tol=1e-12).fun, rel=1e-3)
    assert found["lattice_constant"] == pytest.approx(2 * np.pi, rel=1e-4) and found["elastically_stable"]
