"""`qpmpi bulk`, as a user types it."""

import pytest

from qpmpi.cli.main import build_parser
from qpmpi.field.model.catalogue import PHASES


def test_one_phase(command):
    found = command.json("bulk", "fcc", "--alpha", "0", "--gamma", "1.5")
    assert (found["lattice_constant"], found["energy"]) == pytest.approx((11.7489664589, -0.2831128785862))
    lines = command("bulk", "hcp", "--cell", "8.2", "12.8", "--mean-density", "-0.01").stdout
    assert "8.2 x 8.2 x 12.8, angles 90, 90, 120" in lines
    assert "-0.01" in lines


def test_a_comparison(command):
    rows = [line.split()[:2] for line in command("bulk", "sc", "liquid", "bcc").stdout.splitlines()[1:]]
    assert rows == [["bcc", "-0.0025733467"], ["liquid", "0"], ["sc", "melts"]]


def test_crossing_and_coexistence(command):
    model = ("cylinders", "lamellae", "--alpha", "-0.3", "--gamma", "0.4")
    crossing = command.json("bulk", *model, "--crossing", "mean-density=0,0.3")["value"]
    one, other = command.json("bulk", *model, "--coexist")["mean_densities"]
    assert one < crossing < other
    assert f"{other:.10g}" in command("bulk", *model, "--coexist").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bcc", "--alpha", "0.1"], "bcc melts"),
        (["bcc", "--gamma", "nan"], "gamma: nan"),
        (["bcc", "--coexist"], "two phases"),
        (["bcc", "fcc", "--crossing", "gamma"], "KEY=LOW,HIGH"),
    ],
)
def test_bad_input_is_one_message(command, arguments, message):
    done = command("bulk", *arguments, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert len(done.stderr.splitlines()) == 1


def test_the_help_names_every_phase(capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args(["bulk", "--help"])
    assert set(PHASES) <= set(capsys.readouterr().out.replace(",", " ").split())
