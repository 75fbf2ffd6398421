"""What a notebook needs: pictures on the caller's axes, short printouts, and names that editors see."""

import ast
import inspect
from pathlib import Path

import ase.io
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import qpmpi
from qpmpi.views.pictures import KINDS

from ..blends import tilt


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    return qpmpi.load_field(tilt(90).write(tmp_path_factory.mktemp("tilt")))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_picture_keeps_to_the_place_of_the_callers_axes(kind, field):
    figure = Figure(figsize=(12, 5), dpi=30)
    other, mine = figure.subplots(1, 2)
    place = mine.get_position().padded(1e-9)
    assert field.plot(kind, ax=mine, size=20) is mine
    assert mine.has_data() and mine.get_title().startswith("blend")
    assert not (other.has_data() or figure.legends or figure.texts or pyplot.get_fignums())
    for panel in figure.axes[1:]:
        assert all(place.contains(*corner) for corner in panel.get_position().corners())


def test_by_default_it_draws_the_density_at_the_boundary_on_a_new_figure(field):
    axes = field.plot()
    try:
        assert pyplot.get_fignums() == [axes.figure.number]
    finally:
        pyplot.close(axes.figure)
    (image,) = axes.images
    low, high = image.get_extent()[:2]
    centres = low + (high - low) * (np.arange(len(image.get_array())) + 0.5) / len(image.get_array())
    np.testing.assert_allclose(image.get_array(), field.grid(0, centres, centres).T, atol=1e-9)


def test_panels_also_fit_axes_that_were_placed_by_hand(field):
    figure = Figure()
    field.plot("Profiles", figure.add_axes((0.5, 0.2, 0.4, 0.6)))
    corners = np.vstack([axes.get_position().corners() for axes in figure.axes])
    assert len(figure.axes) == 3
    np.testing.assert_allclose([corners.min(axis=0), corners.max(axis=0)], [(0.5, 0.2), (0.9, 0.8)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "densty"}, "did you mean 'density'"),
        ({"kind": "side,atoms"}, "must name just one"),
        ({"kind": None}, "must name just one"),
        ({"ax": np.array([None, None])}, "ndarray; give one matplotlib Axes"),
        ({"size": -1}, "size"),
    ],
)
def test_a_bad_request_opens_no_figure(options, message, field):
    with pytest.raises(qpmpi.InputError, match=message):
        field.plot(**options)
    assert not pyplot.get_fignums()


def test_its_atoms_are_those_of_an_export_with_the_same_options(field, tmp_path):
    options = {
        "elements": "Fe,Cr",
        "lattice_constant": 3,
        "centre": (1, 5),
        "size": 4,
        "depth": 2,
        "threshold": 0.6,
    }
    of_relaxed_atoms = {"boundary_phase", "periodic", "orthogonal", "calculator"}
    assert of_relaxed_atoms <= set(inspect.signature(qpmpi.load_atoms).parameters)
    of_files = {"result", "output", "formats", "source", "spacing"}
    taken = set(inspect.signature(qpmpi.export).parameters) - of_files - of_relaxed_atoms
    assert taken == set(options) == set(inspect.signature(field.to_ase).parameters)
    qpmpi.export(field, tmp_path / "a.xyz", **options)
    atoms, written = field.to_ase(**options), ase.io.read(tmp_path / "a.xyz")
    assert list(atoms.symbols) == list(written.symbols) and set(atoms.symbols) == {"Fe", "Cr"}
    assert atoms.pbc.tolist() == written.pbc.tolist() == [False, True, False]
    np.testing.assert_allclose(
        [*atoms.positions, *atoms.cell], [*written.positions, *written.cell], atol=1e-5
    )


def test_point_sets_draw_on_the_callers_axes_and_all_objects_print_briefly(field, tmp_path):
    points = qpmpi.pcps({"interface": {"twist": 30}}, epsilon=0.45, size=12)
    chain = qpmpi.cut_and_project([[1, 1], [2**0.5, -(2**0.5)]], dimension=1, size=30)
    left, right = Figure().subplots(1, 2)
    assert (points.plot(ax=left), chain.plot(ax=right)) == (left, right)
    assert len(left.collections[1].get_offsets()) == points.count and right.has_data()
    with pytest.raises(qpmpi.InputError, match="either axes or a file"):
        points.plot(tmp_path / "a.png", ax=left)
    for value in (field, points, chain, points.spectrum(), points.compare(points.points)):
        assert len(repr(value)) < 240 and repr(value).count("\n") < 4 and " object at " not in repr(value)


def test_type_checkers_see_the_public_names_where_python_finds_them():
    tree = ast.parse(Path(qpmpi.__file__).read_text())
    imports = (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
    seen = {alias.asname: node.module for node in imports for alias in node.names if alias.asname}
    assert seen == {name: f"qpmpi.{qpmpi._HOMES[name]}" for name in qpmpi.__all__}
    assert all(callable(getattr(qpmpi, name)) for name in qpmpi.__all__)
