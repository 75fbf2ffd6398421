"""A trial of LAMMPS on two atoms whose energy is known, by the way that all real work takes."""

import time
from contextlib import closing

from ase import Atoms

from qpmpi.atoms.engine import EngineError
from qpmpi.atoms.lammps import Lammps
from qpmpi.atoms.potential import PAIR_LINES, Potential

_SECONDS = 60
_ARGON = Potential("a pair", PAIR_LINES, ("Ar",), ("Ar",), ("pair_style lj/cut 5", "pair_coeff * * 1 3"))


def try_out(program: str) -> None:
    """It raises EngineError if this LAMMPS fails, stalls or is wrong."""
    deadline = time.monotonic() + _SECONDS

    def give_up_in_the_end() -> None:
        if time.monotonic() > deadline:
            raise EngineError(f"{program} has not answered in {_SECONDS} s")

    pair = Atoms("Ar2", [(0, 0, 0), (3.6, 0, 0)], cell=(1, 1, 1))
    with closing(Lammps(program, _ARGON, give_up_in_the_end)) as engine:
        energy = engine.minimise(pair, 1e-4).energy
    if abs(energy + 1) > 1e-4:
        raise EngineError(f"{program} gives {energy:g} eV for a pair of atoms that has -1")
