"""A metal in pictures, in words and in a real browser, against its atoms in Python."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy.spatial import KDTree

import qpmpi
from qpmpi.cli.main import main
from qpmpi.formats.relaxed import load_relaxed
from qpmpi.views.atom_colours import ENERGY

from ..browser import Browser
from ..metals import CASES, OLD_TWIN, metal_folder
from .test_report import HOSTILE, SETTLED, enter

pytestmark = pytest.mark.slow


def drawn(folder, kind="side", **options):
    axes = Figure(figsize=(6, 5), layout="constrained").add_subplot()
    assert qpmpi.plot_atoms(folder, kind, axes, **options) is axes
    return axes


@pytest.mark.parametrize("along", ["[0-11]", "0-11"])
def test_a_twin_seen_along_its_axis_is_a_mirror_image_with_the_bulk_at_the_zero_of_the_colours(along):
    axes = drawn(OLD_TWIN, along=along, size=8)
    [balls] = axes.collections
    places, excess = np.array(balls.get_offsets()), balls.get_array()
    assert "0.262 ± 0.013 J/m²" in axes.get_title() and "[01-1], one period of 4.0 Å" in axes.get_title()
    # BCC has two atoms for each a^2 of a projection along <110>, times the square root of two.
    inner = (np.abs(places) < [11, 7]).all(axis=1)
    assert inner.sum() == pytest.approx(22 * 14 * 2 * 2**0.5 / 2.8553**2, rel=0.1)
    # This twin's mirror glides by half of its period along <111>.
    mirror = np.average(places[:, 1], weights=excess)
    images = places[inner] * [1, -1] + [2.8553 * 3**0.5 / 4, 2 * mirror]
    assert KDTree(places).query(images[np.abs(images[:, 1]) < 7])[0].max() < 0.3
    assert balls.to_rgba(0.0) == ENERGY(0.5) and np.abs(excess[np.abs(places[:, 1]) > 6]).max() < 0.005


def test_columns_are_bright_where_the_atoms_are_and_brighter_for_the_heavier_element():
    options = {"along": "[011]", "size": 6}
    [image], [balls] = (
        drawn(metal_folder("pair"), "columns", **options).images,
        drawn(metal_folder("pair"), **options).collections,
    )
    values, (left, right, bottom, top) = np.array(image.get_array()), image.get_extent()
    places = np.array(balls.get_offsets())
    places = places[(np.abs(places[:, 0]) < 10) & (np.abs(np.abs(places[:, 1]) - 5) < 2)]
    rows, columns = (
        ((places[:, ::-1] - [bottom, left]) / [top - bottom, right - left] * values.shape).astype(int).T
    )
    silver, nickel = (values[rows, columns][side] for side in (places[:, 1] < 0, places[:, 1] > 0))
    assert nickel.min() > np.median(values) and np.median(silver) > 1.5 * np.median(nickel)


@pytest.mark.parametrize(
    ("kind", "colour", "names"),
    [
        ("pair", "element", ["Ag", "Ni"]),
        ("old twin", "structure", ["other", "BCC"]),
        ("old twin", "grain", ["left grain", "right grain"]),
    ],
)
def test_classes_have_a_legend_from_any_direction(kind, colour, names):
    axes = drawn(metal_folder(kind), colour=colour, along=(0.3, 1, 0.2))
    assert [text.get_text() for text in axes.get_legend().get_texts()] == names
    assert len(np.unique(axes.collections[0].get_facecolor(), axis=0)) == len(names)


def test_every_kind_is_written_and_no_colour_bar_covers_a_title(tmp_path):
    paths = qpmpi.plot(metal_folder("tilt"), tmp_path, format="pdf", boundary_phase=2)
    assert [path.stem for path in paths] == ["side", "balls", "atoms", "columns", "profiles", "phases"]
    assert all(path.read_bytes().startswith(b"%PDF") for path in paths)
    axes = drawn(metal_folder("tilt"), boundary_phase=2)
    axes.figure.draw_without_rendering()
    assert "Shown: phase 2" in axes.get_title()
    assert not axes.child_axes[0].get_tightbbox().overlaps(axes.title.get_window_extent())


@pytest.mark.parametrize("colour", ["element", "energy"])
def test_no_title_or_legend_is_cut_off(colour, tmp_path):
    options = {"kinds": "side,atoms,columns", "colour": colour, "dpi": 100}
    for path in qpmpi.plot(metal_folder("pair"), tmp_path, **options):
        pixels = imread(path)
        assert pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 1


def test_a_picture_of_a_metals_field_says_so(tmp_path, capsys):
    assert "not the relaxed atoms" in qpmpi.load_field(OLD_TWIN).plot(
        ax=Figure().add_subplot()
    ).get_title().replace("\n", " ")
    for options, source in ((["--kind", "density"], "field"), ([], "atoms")):
        assert (
            main(["plot", str(OLD_TWIN), "-o", str(tmp_path / "a.png"), "--dpi", "40", "--json", *options])
            == 0
        )
        assert ("phase field" in capsys.readouterr().err) == (source == "field")


@pytest.mark.parametrize(
    "options",
    [
        "--along w",
        "--along [000]",
        "--along [12]",
        "--colour red",
        "--thickness 0",
        "--kind phases",
        "--kind density --along y",
    ],
)
def test_a_bad_view_is_refused(options, tmp_path):
    assert main(["plot", str(OLD_TWIN), "-o", str(tmp_path), *options.split()]) == 2
    assert not list(tmp_path.iterdir())


def test_analyze_describes_the_atoms_and_keeps_the_keys_of_the_field(capsys):
    found, fieldless = qpmpi.analyze(OLD_TWIN), qpmpi.analyze(metal_folder("pair"))
    assert found.keys() == fieldless.keys() and found["levels"] and fieldless["levels"] is None
    periods = found["relaxed_atoms"]["periods"]
    assert [each["length"] / 2.8553244 for each in periods] == pytest.approx([3**0.5 / 2, 2**0.5])
    assert [each["direction"] for each in periods] == ["[1-1-1]", "[01-1]"]
    assert main(["analyze", str(OLD_TWIN)]) == 0
    text = capsys.readouterr().out
    assert "0.262 +- 0.013 J/m^2" in text and "level 1" not in text
    assert main(["analyze", str(OLD_TWIN), "--source", "field"]) == 0
    text = capsys.readouterr().out
    assert "not the metal's relaxed atoms" in text and "level 1" in text


def test_the_summary_and_the_progress_are_about_the_metal(command, tmp_path):
    keys = CASES["tilt"] | {"material.minimisations": 8, "name": HOSTILE, "comment": HOSTILE}
    (tmp_path / "iron.toml").write_text(
        "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    )
    done = command("energy", "iron.toml", "-o", "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    part, size = max(summary["joules_per_m2_error_parts"].items(), key=lambda part: part[1])
    assert f"error from          {part} {size:.4f}" in done.stdout
    assert f"phases found        1: {summary['joules_per_m2']:.3f} J/m^2" in done.stdout
    assert not any(word in done.stdout for word in ("excess mass", "half width", "states found", "accuracy"))
    assert "best so far 0.9" in done.stderr and (tmp_path / "out" / "boundary.png").exists()
    assert "[material]" in command("energy", "--help").stdout
    page = qpmpi.report(tmp_path / "out").read_text("utf-8")
    assert page.count("<script") == 2 and "<img src=x" not in page


def test_the_viewer_turns_and_slices_the_atoms(tmp_path):
    page, browser = qpmpi.report(metal_folder("tilt"), tmp_path), Browser(tmp_path / "profile")
    assert page.stat().st_size < 5e6

    def checked_view():
        """The viewer must have exactly the atoms that Python finds in its piece and its slice."""
        browser.evaluate(SETTLED)
        view, balls = browser.evaluate("[view, balls.map((ball) => [ball.right, ball.up, ball.height])]")
        atoms, axes = load_relaxed(metal_folder("tilt"), view["phase"]).atoms, np.array(view["axes"])
        steps = (np.indices((61, 61)).reshape(2, -1).T - 30) @ atoms.cell.array[1:]
        points = (atoms.positions + steps[:, None]).reshape(-1, 3)
        offsets = points - view["middle"]
        beyond = [
            np.abs(points[:, 0]) - view["depth"],
            np.abs(offsets[:, 1:]).max(axis=1) - view["side"] / 2,
            np.abs(offsets @ axes[2] - view["place"]) - view["thickness"] / 2,
        ]
        surely, perhaps = (offsets[np.max(beyond, axis=0) < margin] @ axes.T for margin in (-1e-3, 1e-3))
        assert 0 < len(surely) <= len(balls) <= len(perhaps) and KDTree(perhaps).query(balls)[0].max() < 1e-3
        assert axes @ axes.T == pytest.approx(np.eye(3)) and np.linalg.det(axes) > 0
        return view, np.array(balls)

    try:
        browser.open(page)
        first, all_balls = checked_view()
        box = browser.evaluate("canvas.getBoundingClientRect().toJSON()")
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        browser.mouse("Pressed", x, y, button="left", clickCount=1)
        browser.mouse("Moved", x + 60, y, button="left")
        browser.mouse("Released", x + 60, y, button="left", clickCount=1)
        # What was nearest has followed the pointer.
        assert np.dot(checked_view()[0]["axes"][0], first["axes"][2]) > 0.2
        enter(browser, "thickness", 3, "input")
        enter(browser, "place", 5, "input")
        enter(browser, "phase", 2, "change")
        view, balls = checked_view()
        assert view["phase"] == 2 and np.abs(balls[:, 2] - 5).max() < 1.51 and len(balls) < len(all_balls) / 5

        browser.evaluate("element('reset').click()")
        enter(browser, "colour", "'grain'", "change")
        balls = checked_view()[1]
        for side, is_blue in ((balls[:, 1] < -5, True), (balls[:, 1] > 5, False)):
            right, up = balls[side & (np.abs(balls[:, 0]) < 5)][-1, :2] / (1.2 * first["side"])
            pixel = f"canvas.getContext('2d').getImageData({1024 * (0.5 + right)}, {1024 * (0.5 - up)}, 1, 1)"
            red, _, blue, _ = browser.evaluate(f"[...{pixel}.data]")
            assert (blue > red + 50) if is_blue else (red > blue + 50)
        browser.mouse("Moved", x + right * box["width"], y - up * box["height"])
        assert "Cu of the right grain" in browser.evaluate("element('readout').textContent")
        browser.evaluate("element('defects').click()")
        browser.evaluate(SETTLED)
        assert 0 < browser.evaluate("Math.max(...balls.map((ball) => Math.abs(ball.up)))") < 5
        assert not browser.seen("Runtime.exceptionThrown")
        assert all(event["entry"]["level"] != "error" for event in browser.seen("Log.entryAdded"))
        urls = [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]
        assert all(url.startswith(("file:", "data:")) for url in urls)
    finally:
        browser.close()
