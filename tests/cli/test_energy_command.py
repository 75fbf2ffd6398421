"""`qpmpi energy` as a user starts it."""

import signal
import time

import pytest

TWIN = "[interface]\naxis = [1, 1, 0]\nsigma = 3\nplane = [1, -1, 2]\n[solver]\nstarts = 1\n"


@pytest.fixture(autouse=True)
def case(tmp_path):
    (tmp_path / "twin.toml").write_text(TWIN)


def test_killed_under_way_it_goes_on_to_the_twins_energy_on_two_ranks(command, tmp_path):
    arguments = ("energy", "twin.toml", "--no-picture")
    folder = tmp_path / "results" / "twin-energy"
    with command.start(*arguments, "--checkpoint-every", 0, "--quiet") as process:
        while process.poll() is None and not any(folder.glob("states/[0-9a-f]*.h5")):
            time.sleep(0.005)
        process.send_signal(signal.SIGKILL)
    done = command(*arguments, ranks=2)
    assert done.returncode == 0, done.stderr
    assert "resuming from iteration" in done.stderr
    rows = dict(line.split("  ", 1) for line in done.stdout.splitlines())
    value, error = map(float, rows["boundary energy"].split("+-"))
    assert abs(value - 0.0056253) <= error + 1e-7
    assert "Sigma 3" in rows["boundary"]


def test_exit_codes(command):
    stopped = command.json("energy", "twin.toml", "--max-iterations", 1, code=75)
    assert stopped["boundary_energy"] is None
    short = command.json("energy", "twin.toml", "--set", "solver.max_iterations=1", "--no-picture", code=3)
    assert short["accuracy_met"] is False
    assert short["boundary_energy_error"] > 0.01 * short["boundary_energy"]
    refused = command("energy", "twin.toml", "--set", "model.gamma=1.5", "-o", "other")
    assert refused.returncode == 2
    assert "twin.toml: left.phase: bcc would shear" in refused.stderr
