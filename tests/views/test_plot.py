"""Pictures: that they show the field where their axes say, and what they do with users' words."""

import json
import xml.etree.ElementTree as ElementTree

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import qpmpi
from qpmpi.field.analysis.measurements import measurements_of
from qpmpi.views.convergence import stage_names
from qpmpi.views.interface import draw_interface
from qpmpi.views.pictures import KINDS as PICTURES

from ..blends import KINDS, SIGMA_5, inverted, tilt, twist

ALWAYS = {"density", "side", "profiles", "convergence"}


def drawn(kind, folder, **view):
    measured = measurements_of(folder, **view)
    figure = Figure(dpi=40)
    return figure, PICTURES[kind].draw(figure.add_subplot(), measured)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "more"),
    [
        ("liquid", set()),
        ("kinked lamellae", {"cells"}),
        ("tilt", {"atoms", "patches", "cells", "balls"}),
    ],
)
def test_each_result_gets_the_pictures_that_suit_it(kind, more, tmp_path):
    paths = qpmpi.plot(KINDS[kind][0].write(tmp_path), dpi=30)
    assert {path.stem for path in paths} == ALWAYS | more
    assert all(np.asarray(Image.open(path).convert("L")).std() > 5 for path in paths)


@pytest.mark.parametrize("kind", ["density", "atoms"])
def test_a_maps_pixels_are_where_its_axes_say(kind, tmp_path):
    blend = KINDS["general"][0]
    figure, _ = drawn(kind, blend.write(tmp_path), x=0.25, centre=(7, -30), size=6)
    axes = figure.axes[0]
    image = axes.images[0]
    left, right, bottom, top = image.get_extent()
    steps = (np.arange(len(image.get_array())) + 0.5) / len(image.get_array())
    across, up = np.meshgrid(left + steps * (right - left), bottom + steps * (top - bottom))
    points = (0.25 + 0 * up, across, up)
    np.testing.assert_allclose(image.get_array(), blend(np.stack(points, axis=-1)), atol=1e-6)
    assert image.origin == "lower" and image.colorbar and axes.get_ylabel() == r"$z\,/\,a$"


def test_spots_with_no_lattice_get_no_pcps(tmp_path):
    figure, _ = drawn("atoms", KINDS["quasicrystal"][0].write(tmp_path), size=8)
    assert [text.get_text() for text in figure.axes[0].get_legend().texts] == ["atom"]


def test_cell_lines_pass_through_the_coincidence_sites(tmp_path):
    blend = twist(SIGMA_5)
    figure, subject = drawn("cells", blend.write(tmp_path), centre=(40, 13))
    corners = figure.axes[0].patches[0].get_xy()
    np.testing.assert_allclose(blend(np.pad(corners, ((0, 0), (1, 0)))), 12 * 0.135)
    starts, ends = np.array(figure.axes[0].collections[0].get_segments()).transpose(1, 2, 0)
    (dy, dz), (y, z) = ends - starts, corners[0, :, None] - starts
    assert np.count_nonzero(np.abs(dy * z - dz * y) < 1e-6) == 2
    assert "2.236 a by 2.236 a" in subject


def test_the_ball_model_marks_the_silver_sequence(tmp_path):
    figure, subject = drawn("balls", tilt(90).write(tmp_path))
    word = "".join(text.get_text() for text in figure.axes[0].texts)
    assert len(word) > 8 and word in "L".replace("L", "LSLLLSLLSLLSLLLSL" * 2)
    assert "L = 2.91" in subject and "S = 1.2" in subject


def test_users_words_stay_text_and_an_unconverged_run_is_marked(command, tmp_path):
    name = r"<b>$\nosuch{$ & 5$"
    twist(30).write(tmp_path / "run", name=name, converged=False)
    done = command(
        "plot", "run", "--kind", "Profiles", "--kind", "density", "--format", "SVG", "-o", "figs", "--dpi", 40
    )
    assert done.stdout.split() == ["figs/profiles.svg", "figs/density.svg"] and "NOT CONVERGED" in done.stderr
    for path in (tmp_path / "figs").iterdir():
        # Each line of text is drawn as outlines, after a comment that quotes it.
        assert "NOT CONVERGED" in path.read_text() and r"&lt;b&gt;$\nosuch{$ &amp; 5$" in path.read_text()
        assert ElementTree.parse(path).getroot().tag.endswith("svg")


@pytest.mark.slow
def test_files_are_in_the_format_of_their_name(tmp_path):
    twist(30).write(tmp_path)
    assert qpmpi.plot(tmp_path, tmp_path / "a.PDF", dpi=40)[0].read_bytes().startswith(b"%PDF")
    draw_interface(tmp_path / "result.h5", tmp_path / "interface.png")
    red, _, blue = np.asarray(Image.open(tmp_path / "interface.png").convert("RGB"), int).transpose(2, 0, 1)
    assert (red > blue + 60).mean() > 0.01 and (blue > red + 20).mean() > 0.1


@pytest.mark.parametrize(
    ("output", "options", "message"),
    [
        ("", {"kinds": "densty"}, "did you mean 'density'"),
        ("", {"kinds": "density,balls"}, "'balls' needs two crystals tilted"),
        ("", {"kinds": "cells"}, "needs a period"),
        ("", {"format": "gif"}, "png, pdf, svg"),
        ("", {"dpi": 10**6}, "dpi"),
        ("a.gif", {}, "not the name of a picture"),
        ("result.h5", {}, "not the name of a picture"),
        ("a.png", {"kinds": ["side", "atoms"]}, "one picture"),
        ("a.png", {"format": "pdf"}, r"does not end with \.pdf"),
    ],
)
def test_a_bad_request_draws_nothing(output, options, message, tmp_path):
    with pytest.raises(qpmpi.InputError, match=message):
        qpmpi.plot(twist(30).write(tmp_path), tmp_path / output, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["result.h5"]


def test_a_place_that_cannot_be_written_gets_a_message(tmp_path):
    with pytest.raises(qpmpi.StorageError, match="cannot be written"):
        qpmpi.plot(twist(30).write(tmp_path), tmp_path / "result.h5" / "a.png", dpi=30)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_level_set_shows_the_atoms_whether_peaks_or_dips(sign, tmp_path):
    blend = twist(30) if sign > 0 else inverted(twist(30))
    image = drawn("atoms", blend.write(tmp_path), size=6)[0].axes[0].images[0]
    heights, bright = sign * image.get_array(), image.get_alpha() == 1
    assert 0 < bright.mean() < 0.2
    assert heights[bright].min() > heights[~bright].max()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("y", [0, 0.25, 0.3536])
def test_the_side_view_shows_atoms_wherever_it_cuts(y, sign, tmp_path):
    """Seen along [110], the layers are 0.707 a apart, so a plane can pass between them."""
    blend = tilt(90) if sign > 0 else inverted(tilt(90))
    image = drawn("side", blend.write(tmp_path), centre=(y, 3))[0].axes[0].images[0]
    values = sign * np.asarray(image.get_array())
    left, right, bottom, top = image.get_extent()
    for columns in np.array_split(np.arange(len(values)), 4)[::3]:  # deep in each grain
        row, column = np.unravel_index(values[:, columns].argmax(), (len(values), len(columns)))
        x, z = (np.array([columns[column], row]) + 0.5) / len(values) * (right - left, top - bottom)
        line = [(left + x, depth, bottom + z) for depth in y + np.linspace(-0.3536, 0.3536, 71)]
        assert values[row, columns[column]] == pytest.approx((sign * blend(np.array(line))).max(), rel=0.03)
        assert values[row, columns[column]] > 0.95 * 12 * 0.135


def test_each_start_of_a_relaxation_is_named():
    phases = ["solve", "solve", "search", "search", "search", "refine", "check"]
    names = stage_names({"stages": phases}, np.array([0, 1, 1, 2, 4, 5, 6]))
    assert [names[stage] for stage in (1, 2, 4)] == ["first state", "start 1", "start 3"]
    assert stage_names({"excess_energy_before": 1.0}, np.array([0, 3])) == {0: "stage 0", 3: "stage 3"}


def test_pictures_and_the_report_give_the_boundary_its_energy_and_a_missed_accuracy(command, tmp_path):
    name = "Sigma 5 (310)[001] <tilt>"
    with h5py.File(twist(30).write(tmp_path) / "result.h5", "r+") as file:
        added = {"boundary": {"name": name}, "boundary_energy": 0.02, "boundary_energy_error": 0.001}
        added |= {"accuracy_met": False, "error_parts": {"grid": 0.001}, "minima": [{"shift": [0.25, 0, 0]}]}
        file.attrs["summary"] = json.dumps(json.loads(file.attrs["summary"]) | added)
    field = qpmpi.load_field(tmp_path)
    title = field.plot("profiles", Figure().add_subplot()).get_title()
    assert title.splitlines()[:3] == ["ACCURACY NOT MET", "blend", name]
    assert name in repr(field) and "0.0200 +- 0.0010 (5%)" in repr(field)
    assert "ACCURACY NOT MET" in command("report", ".", "--size", 4).stderr
    page = (tmp_path / "report.html").read_text("utf-8")
    for text in ("(310)[001] &lt;tilt&gt;", "energy = 0.0200 +- 0.0010", "grid 0.001", "shift 0.25, 0, 0"):
        assert text in page
    assert '"alert">ACCURACY NOT MET' in page
