import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

from qpmpi.views.sweep import cusps, draw_sweep, read_shockley
from qpmpi.views.sweep_table import status_of


def row(values, energy, status="done", sigma=None):
    return {"values": values, "excess_energy": energy, "status": status, "sigma": sigma}


@pytest.fixture
def drawn(tmp_path, monkeypatch):
    """Draws and saves a sweep, and returns the figure."""
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda self, *a, **k: (figures.append(self), save(self, *a, **k)))

    def draw(rows, **options):
        draw_sweep(rows, tmp_path / "sweep.png", **options)
        return figures[-1]

    return draw


def law(degrees):
    theta = np.radians(degrees)
    return 0.07 * theta * (0.3 - np.log(theta))


def test_read_shockley_is_fitted_to_the_low_angles_alone():
    degrees = np.array([2.0, 5, 9, 14, 30])
    assert read_shockley(degrees, np.where(degrees < 15, law(degrees), 1)) == pytest.approx((0.07, 0.3))
    assert read_shockley(degrees[2:], law(degrees[2:])) is None


def test_energy_against_angle_keeps_doubtful_cases_off_the_curve(drawn):
    rows = [row({"model.gamma": 0.5, "interface.twist": angle}, law(angle)) for angle in (12.0, 4.0, 8.0)]
    rows += [
        row({"model.gamma": 0.5, "interface.twist": angle}, energy, status)
        for angle, energy, status in [
            (20.0, 1, "not converged"),
            (30.0, None, "failed"),
            (40.0, 2, "stopped"),
        ]
    ]
    figure = drawn(rows, periodic=[(36.87, 5), (37.0, 99), (22.62, 13), (53.13, 5)], perfect_at_zero=True)
    axes = figure.axes[0]
    assert axes.lines[0].get_xydata().tolist() == [[angle, law(angle)] for angle in (4, 8, 12)]
    legend = [text.get_text() for text in axes.get_legend().get_texts()]
    assert legend == [r"Read-Shockley: $0.07\,\theta\,(0.3 - \ln\theta)$", "not converged", "failed"]
    marks = {text.get_position()[0]: text.get_text() for text in axes.child_axes[0].get_xticklabels()}
    assert marks == {36.87: "Σ5", 22.62: "Σ13"}
    assert "3 of 6 cases done" in figure.get_suptitle()


def test_the_gamma_surface_takes_the_least_energy_over_the_normal_shift(drawn):
    keys = [f"interface.shift.{axis}" for axis in "xyz"]
    shifts = list(itertools.product([0, 0.1], [0, 0.25, 0.5], [0, 0.25, 0.5]))
    energies = [1 - x + (y - 0.25) ** 2 + (z - 0.5) ** 2 for x, y, z in shifts]
    for values in (lambda s: dict(zip(keys, s, strict=True)), lambda s: {"interface.shift": list(s)}):
        axes = drawn([row(values(s), energy) for s, energy in zip(shifts, energies, strict=True)]).axes[0]
        assert axes.get_title() == "least: 0.9 at (0.25, 0.5)"
        assert (axes.get_xlabel(), axes.get_ylabel()) == ("shift along y (a)", "shift along z (a)")


@pytest.mark.parametrize("done", [0, 1, 2, 4])
def test_a_surface_can_be_drawn_however_little_is_done(drawn, done):
    shifts = [{"interface.shift.y": y, "interface.shift.z": z} for y in (0, 0.5) for z in (0, 0.5)]
    figure = drawn([row(shift, 0.0, "done" if i < done else "pending") for i, shift in enumerate(shifts)])
    assert len(figure.axes[0].collections[-1].get_offsets()) == done


def test_names_stay_text(drawn):
    names = [r"$\nonsense{$", "_hidden"]
    rows = [row({"left.phase": one, "right.phase": other}, 1.0) for one in names for other in names]
    axes = drawn(rows, name=names[0]).axes[0]
    assert [text.get_text() for text in axes.get_xticklabels()] == [r"\$\nonsense{\$", "_hidden"]
    assert len(axes.get_legend().get_texts()) == 2


def with_a_cusp(degrees, at=36.87):
    """A concave curve, which falls into one cusp as the Read-Shockley law does."""
    return 0.018 + law(np.abs(degrees - at)) / 4 - 1e-6 * (degrees - 30) ** 2


@pytest.mark.parametrize("step", [0.1, 1.0])
def test_a_cusp_is_marked_only_where_the_errors_cannot_explain_it(step):
    angles = np.arange(33, 41, step)
    periodic = [(36.87, 5), (35.3, 61), (38.6, 53), (53.13, 5)]
    errors = np.full(len(angles), 2e-4)
    assert angles[cusps(angles, with_a_cusp(angles), errors, periodic)] == pytest.approx(
        [36.87], abs=step / 2
    )
    assert cusps(angles, with_a_cusp(angles), 100 * errors, periodic) == []
    assert cusps(angles, 0.02 + 1e-4 * angles, 0 * errors, periodic) == []


def energy_row(values, energy, met=True, **more):
    figures = {"boundary_energy": energy, "boundary_energy_error": 1e-4, "accuracy_met": met, "sigma": None}
    return {"values": values, "status": "done" if met else "not converged", **figures, **more}


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_energies_get_error_bars_and_those_that_missed_their_accuracy_stand_apart(drawn):
    angles = [33.0, 35.0, 37.0, 39.0, 41.0]
    rows = [energy_row({"interface.twist": angle}, with_a_cusp(angle), angle < 40) for angle in angles]
    axes = drawn(rows, periodic=[(36.87, 5)]).axes[0]
    assert axes.lines[0].get_xdata().tolist() == angles[:4]
    bars = np.concatenate([each.get_segments() for each in axes.collections])
    np.testing.assert_allclose(np.ptp(bars[..., 1], axis=1), [2e-4] * 5)
    assert legend_of(axes) == ["accuracy not met", "cusp"]


def test_a_converged_run_that_missed_its_accuracy_is_marked(drawn):
    rows = [row({"model.gamma": gamma}, gamma) | {"accuracy_met": gamma < 1} for gamma in (0.5, 0.6, 1.0)]
    axes = drawn(rows).axes[0]
    assert axes.lines[0].get_xdata().tolist() == [0.5, 0.6] and legend_of(axes) == ["accuracy not met"]


def test_a_tables_boundaries_are_drawn_against_their_disorientation(drawn):
    kinds = [(36.9, "twist"), (53.1, "symmetric tilt"), (60.0, "twist")]
    rows = [
        energy_row(
            {"left.x": [n, 1, 0], "right.x": [n, -1, 0]}, 0.02, boundary={"angle": angle, "character": kind}
        )
        | {"joules_per_m2": 1.0 + n, "joules_per_m2_error": 0.1}
        for n, (angle, kind) in enumerate(kinds)
    ]
    axes = drawn(rows).axes[0]
    twists = next(line for line in axes.lines if line.get_label() == "twist")
    assert twists.get_xydata().tolist() == [[36.9, 1], [60, 3]] and "J/m²" in axes.get_ylabel()


def test_a_gamma_surface_marks_a_missed_accuracy_too(drawn):
    shifts = [{"interface.shift.y": y, "interface.shift.z": z} for y in (0, 0.5) for z in (0, 0.5)]
    axes = drawn([row(shift, n) | {"accuracy_met": n != 1} for n, shift in enumerate(shifts)]).axes[0]
    assert axes.lines[-1].get_xydata().tolist() == [[0, 0.5]] and "accuracy not met" in axes.get_title()


def test_a_metal_that_is_done_is_not_doubted_for_its_rough_field(drawn):
    metal = {"joules_per_m2": 1.0, "joules_per_m2_error": 0.01, "accuracy_met": False, "error": None}
    rows = [row({"interface.twist": angle}, 0.02) | metal for angle in (20.0, 30.0)]
    rows[1]["status"] = "not converged"
    assert list(map(status_of, rows)) == ["done", "not converged, accuracy NOT met"]
    (doubted,) = (line for line in drawn(rows).axes[0].lines if line.get_label() == "accuracy not met")
    assert list(doubted.get_xdata()) == [30.0]
