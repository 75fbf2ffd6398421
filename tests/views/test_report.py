"""The report in a real browser: what its viewer draws against the field in Python."""

import json
import re

import numpy as np
import pytest

import qpmpi
from qpmpi.cli.main import main
from qpmpi.field.analysis.strongest_modes import strongest_modes
from qpmpi.views import report
from qpmpi.views.style import DENSITY

from ..blends import KINDS, inverted, twist
from ..browser import Browser

HOSTILE = "</script><script>window.ran = 1</script><img src=x onerror='window.ran = 1'> $script $\\alpha$ & é"
SETTLED = """new Promise((done) => {
    const wait = () => canvas.getAttribute("aria-busy") === "false" ? done() : setTimeout(wait, 30);
    setTimeout(wait, 60);
})"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture(scope="module")
def twisted(tmp_path_factory):
    """A field and its page. The boundary is off centre, so that no mirror hides a wrong sign."""
    blend = twist(17, position=0.3)
    folder = blend.write(tmp_path_factory.mktemp("twist"), name=HOSTILE, comment=HOSTILE, converged=False)
    return qpmpi.load_field(folder), qpmpi.report(folder)


def drawn(browser):
    """The view, and the values and colours of a few hundred pixels with their places (x, y, z)."""
    browser.evaluate(SETTLED)
    view, n = browser.evaluate("[view, shown.n]")
    pixels = np.random.default_rng(0).integers(n * n, size=300)
    values, colours = browser.evaluate(f"""{{
        const image = canvas.getContext("2d").getImageData(0, 0, {n}, {n}).data, at = {pixels.tolist()};
        [at.map((i) => shown.values[i]), at.map((i) => [...image.slice(4 * i, 4 * i + 3)])]
    }}""")
    down, across = (np.array(np.divmod(pixels, n)) + 0.5) / n - 0.5
    y, z = view["y"] + across * view["size"], view["z"] - down * view["size"]
    return view, np.column_stack([view["x"] + 0 * y, y, z]), np.array(values), np.array(colours)


def enter(browser, name, value, event):
    browser.evaluate(
        f"element('{name}').value = {value}; element('{name}').dispatchEvent(new Event('{event}'))"
    )


def test_the_viewer_draws_the_field_wherever_it_is_moved(browser, twisted):
    field, page = twisted
    browser.open(page)

    def checked_view():
        view, places, values, colours = drawn(browser)
        np.testing.assert_allclose(values, field(places), rtol=0, atol=3e-4)
        low, high = browser.evaluate("[shown.low, shown.high]")
        expected = DENSITY((field(places) - low) / (high - low), bytes=True)[:, :3]
        np.testing.assert_allclose(colours, expected, rtol=0, atol=4)
        return view

    first = checked_view()
    box = browser.evaluate("canvas.getBoundingClientRect().toJSON()")
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    browser.mouse("Pressed", x, y, button="left", clickCount=1)
    browser.mouse("Moved", x + 100, y + 50, button="left", buttons=1)
    browser.mouse("Released", x + 100, y + 50, button="left", clickCount=1)
    dragged = checked_view()
    scale = first["size"] / box["width"]
    assert (dragged["y"], dragged["z"]) == pytest.approx((-100 * scale, 50 * scale), abs=1e-3)

    browser.mouse("Wheel", x, y, deltaX=0, deltaY=200)
    assert checked_view()["size"] > 1.3 * first["size"]

    enter(browser, "x", -0.77, "input")
    enter(browser, "y", 3e7, "change")
    enter(browser, "size", 1e9, "change")
    assert checked_view() | {"z": 0} == {"x": -0.77, "y": 3e7, "z": 0, "size": 213, "threshold": 0.7}

    browser.mouse("Moved", x, y)
    browser.evaluate(SETTLED)
    *place, value = map(float, re.findall(r"= (\S+)", browser.evaluate("element('readout').textContent")))
    assert value == pytest.approx(field([-0.77, *place]), abs=0.01)


def test_the_threshold_fades_what_lies_below_it(browser, twisted):
    browser.open(twisted[1])
    *_, before = drawn(browser)
    enter(browser, "threshold", 0.4, "input")
    _, _, values, after = drawn(browser)
    low, high = browser.evaluate("[shown.low, shown.high]")
    above = values > low + 0.4 * (high - low)
    assert 20 < above.sum() < 280
    assert np.array_equal((after == before).all(axis=1), above)


def test_the_threshold_keeps_atoms_that_are_dips(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "KINDS", {})
    browser.open(qpmpi.report(inverted(twist(17)).write(tmp_path)))
    *_, before = drawn(browser)
    enter(browser, "threshold", 0.4, "input")
    _, _, values, after = drawn(browser)
    low, high = browser.evaluate("[shown.low, shown.high]")
    assert np.array_equal((after == before).all(axis=1), values < high - 0.4 * (high - low))


def test_the_page_is_inert_and_asks_for_nothing(browser, twisted):
    browser.open(twisted[1])
    browser.evaluate(SETTLED)
    texts = "['h1', '.comment', '.warning'].map((name) => document.querySelector(name).textContent)"
    name, comment, warning = browser.evaluate(texts)
    assert name == comment == HOSTILE
    assert "NOT CONVERGED" in warning
    assert browser.evaluate("[window.ran === undefined, document.scripts.length]") == [True, 2]
    widths = browser.evaluate("[...document.images].map((image) => image.naturalWidth)")
    assert len(widths) == 6 and min(widths) > 600
    addresses = [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]
    assert [address for address in addresses if not address.startswith("data:")] == [twisted[1].as_uri()]
    assert not browser.seen("Runtime.exceptionThrown") and not browser.seen("Log.entryAdded")


@pytest.mark.parametrize("kind", ["liquid", "kinked lamellae", "general"])
def test_the_viewer_takes_any_dimension(kind, browser, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "KINDS", {})
    blend = KINDS[kind][0]
    browser.open(qpmpi.report(blend.write(tmp_path), x=0.4, centre=(3, -2)))
    _, places, values, _ = drawn(browser)
    np.testing.assert_allclose(values, blend(places), rtol=0, atol=3e-4)
    assert not browser.seen("Runtime.exceptionThrown")


def test_the_page_says_truly_what_it_left_out(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "KINDS", {})
    monkeypatch.setattr(report, "SERIES_BYTES", 4 * 600)
    field = qpmpi.load_field(twist(30).write(tmp_path))
    browser.open(qpmpi.report(field, x=3, size=100))
    _, places, values, _ = drawn(browser)
    # Each bulk has the mean square 12 A^2: 8 A^2 in the two modes that are kept, and 4 A^2 in two others.
    assert "4 of the result's 9 modes" in browser.evaluate("element('kept').textContent")
    strongest = strongest_modes(field, 4 * 600)
    assert strongest.power == pytest.approx(2 / 3, abs=0.01)
    assert strongest.error == pytest.approx(2 * 0.135, rel=1e-3)
    assert np.std(values - field(places)) == pytest.approx(strongest.error, rel=0.15)


def test_the_command_names_its_page_and_refuses_other_names(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(report, "KINDS", {})
    monkeypatch.chdir(tmp_path)
    KINDS["liquid"][0].write(tmp_path / "run")
    assert main(["report", "run", "-o", "mail/a.html", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"files": ["mail/a.html"], "converged": True}
    assert "NOT CONVERGED" not in (tmp_path / "mail/a.html").read_text()
    with pytest.raises(qpmpi.InputError, match=r"end it with \.html"):
        qpmpi.report(tmp_path / "run", tmp_path / "run/result.h5")


def test_the_page_gives_what_a_relaxation_found(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "KINDS", {})
    interface = {"twist": "2*atan(1/3)", "half_width": 1, "mass": "open"}
    case = {"interface": interface, "grid": {"accuracy": 0.3}, "solver": {"relax": True, "starts": 2}}
    summary = qpmpi.run(case, tmp_path, picture=False)
    rows = dict(re.findall("<th>(.*?)</th><td>(.*?)</td>", qpmpi.report(tmp_path).read_text()))
    assert json.loads(f"[{rows['shift'].removesuffix(' a')}]") == pytest.approx(summary["shift"], abs=1e-4)
    for key in ("excess_energy_before", "excess_mass"):
        assert float(rows[key.replace("_", " ")]) == pytest.approx(summary[key], rel=1e-5)
