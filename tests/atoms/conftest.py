import shutil
from pathlib import Path

import pytest

from qpmpi.atoms.installation import described, program_for


@pytest.fixture(scope="session")
def samples():
    """Made-up potentials, each in a folder with a case."""
    return Path(__file__).parent / "potentials"


@pytest.fixture(scope="session")
def has_meam():
    """Where micromamba is present, the set-up has installed a LAMMPS with MEAM."""
    found = "meam" in described(program_for(["meam"])).styles
    assert found or not shutil.which("micromamba"), "run tools/setup test"
    return found
