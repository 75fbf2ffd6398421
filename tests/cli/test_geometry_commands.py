"""`qpmpi pcps` and `qpmpi csl`, as a user types them."""

import json

import matplotlib.image
import numpy as np
import pytest

from qpmpi.cli.main import main


@pytest.fixture
def typed(tmp_path, monkeypatch, capsys):
    """The exit code, output and errors of a command line, in a folder that holds two cases."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "twist.toml").write_text('name = "$a_{ <b>"\n[interface]\ntwist = 30\n')
    grain = "x = [1, -1, 0]\ny = [1, 1, 0]\n"
    (tmp_path / "tilt.toml").write_text(f"[left]\n{grain}[right]\n{grain}[interface]\ntilt = 90\n")
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_json_of_a_real_process(command, typed):
    answer = command.json("pcps", "twist.toml", "--epsilon", 0.4, "--size", 60)
    assert np.shape(answer["points"]) == np.shape(answer["pairs"]) == (answer["count"], 2)
    assert answer["density"] == answer["count"] / 3600 and max(answer["misfits"]) <= 0.4
    assert answer["predicted_density"] == pytest.approx(np.pi * 0.16)
    rows = command.json("csl", "--axis", 1, -1, 0, "--max-sigma", 9)
    assert [(row["sigma"], round(row["angle"], 2)) for row in rows] == [(3, 70.53), (9, 38.94)]


@pytest.mark.slow
def test_everything_at_once(typed):
    assert typed("pcps twist.toml --epsilon 0.45 -o wide.xyz")[0] == 0
    line = "pcps twist.toml --density 0.3 --order --merge --compare wide.xyz --spectrum s.png --plot p.png"
    code, text, _ = typed(line)
    assert code == 0 and "12-fold about the origin" in text and "within epsilon/2       no: " in text
    for name in ("s.png", "p.png"):
        assert matplotlib.image.imread(name).std() > 0.05
    answer = json.loads(typed(line + " --json")[1])
    assert answer["epsilon"] == pytest.approx(np.sqrt(0.3 / np.pi))
    assert answer["spectrum"][0]["amplitude"] == pytest.approx(0.3)
    assert len(answer["comparison"]["distances"]) - len(answer["comparison"]["outliers"]) == answer["count"]
    assert answer["order"]["patches"]["count"] == answer["order"]["patches"]["count_in_half"] > 1


def test_words(typed):
    assert "L -> LSL, S -> L" in typed("pcps tilt.toml --epsilon 1-1/sqrt(2) --sites Corner --order")[1]
    assert "L -> LS, S -> L" in typed("pcps fibonacci")[1]
    assert len(json.loads(typed("pcps ammann-beenker --size 2.5 --json")[1])["points"]) == 9


def test_a_rounded_angle_gets_the_exact_one(typed):
    code, text, errors = typed("pcps twist.toml --set interface.twist=36.87 --epsilon 0.1 --json")
    assert code == 0 and "2*atan(1/3)" in errors and json.loads(text)["dimension"] == 4


@pytest.mark.parametrize(("line", "cell"), [("--axis 110", True), ("tilt.toml --near", False)])
def test_dichromatic_pattern(typed, tmp_path, line, cell):
    code, text, _ = typed(f"csl {line} --plot d.svg")
    assert code == 0 and "2*atan(2*sqrt(2)/3)" in text
    assert ("coincidence cell" in (tmp_path / "d.svg").read_text()) == cell


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("pcps twist.toml", "epsilon: give either"),
        ("pcps twist.toml --epsilon -1", "epsilon: -1 cannot be used"),
        ("pcps twist.toml --epsilon 0,4", "decimal point"),
        ("pcps twist.toml --epsilon 0.4 --size 90000", "the limit is 5,000,000"),
        ("pcps twist.toml --epsilon 0.4 -o twist.toml", "end it with .csv or .xyz"),
        ("pcps twist.toml --epsilon 0.4 --compare a.csv -o a.csv", "would be lost"),
        ("pcps twist.toml --epsilon 0.4 --plot p.gif", "end it with .png"),
        ("pcps twist.toml --epsilon 0.001 --spectrum", "spectrum: about"),
        ("pcps twist.toml --epsilon 0.4 --patch-radius 500", "patch_radius: 500 cannot"),
        ("pcps twist.toml --epsilon 0.4 --set left.phase=lamellae", "twist.toml: left.phase"),
        ("pcps fibonacci --epsilon 0.4", "does not apply"),
        ("csl", "either a case or an axis"),
        ("csl --axis 1 0 x", "axis: "),
        ("csl --axis 1 0 0 --set interface.twist=3", "no case"),
    ],
)
def test_refusals(typed, line, message):
    code, text, errors = typed(line)
    assert (code, text) == (2, "") and message in errors


@pytest.mark.parametrize("flag", ["--centre", "--center"])
def test_a_negative_number_may_have_an_exponent(typed, flag):
    code, output, _ = typed(f"pcps twist.toml --epsilon 0.4 --size 4 {flag} -1e3 0 --json")
    assert (code, json.loads(output)["centre"]) == (0, [-1000, 0])
