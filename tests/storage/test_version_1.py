"""Files of format version 1 stay usable. Never write them anew: a new version gets a folder of its own."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import qpmpi

FILES = Path(__file__).with_name("version-1")
INTERFACE = {"twist": "2*atan(1/3)", "half_width": 0.5}
PLAIN = {"interface": INTERFACE, "grid": {"accuracy": 1e-5}}
RELAXED = {"interface": INTERFACE, "grid": {"degree": 12, "modes": 4}, "solver": {"relax": True, "starts": 2}}
# The excess energies of the unbroken runs that wrote the files.
PLAIN_EXCESS, RELAXED_EXCESS = 0.04108162243, 0.03836966437


@pytest.mark.parametrize(
    ("phase", "case", "iteration", "excess", "tolerance"),
    [
        ("solve", PLAIN, 3, PLAIN_EXCESS, 1e-5),
        ("search", RELAXED, 25, RELAXED_EXCESS, 1e-8),
        ("check", RELAXED, 64, RELAXED_EXCESS, 1e-8),
    ],
)
def test_a_checkpoint_resumes(tmp_path, phase, case, iteration, excess, tolerance):
    shutil.copy(FILES / f"checkpoint-{phase}.h5", tmp_path / "checkpoint.h5")
    summary = qpmpi.run(case, tmp_path, picture=False)
    assert summary["converged"] and summary["resumed_from"] == iteration
    assert summary["excess_energy"] == pytest.approx(excess, rel=tolerance)


def test_a_result_gives_its_field():
    values = qpmpi.load_field(FILES)([[0, 0, 0], [0.2, 0.3, -0.7], [1, 0.1, 0.2]])
    np.testing.assert_allclose(values, [1.574208194532, -0.118467860119, 0.752866851411], atol=1e-9)


def test_a_result_counts_as_finished_and_serves_as_a_start(tmp_path):
    shutil.copy(FILES / "result.h5", tmp_path)
    assert qpmpi.run(PLAIN, tmp_path, picture=False) == qpmpi.load_field(FILES).summary
    summary = qpmpi.run(PLAIN, tmp_path / "again", start=FILES, picture=False)
    assert summary["excess_energy"] == pytest.approx(PLAIN_EXCESS, rel=1e-5)
