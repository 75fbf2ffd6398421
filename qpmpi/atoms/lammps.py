"""LAMMPS as a child process, which lives as long as its engine and takes its commands through a pipe.

It runs in a folder of its own, where every file has a name that this module chose. So no path from a case
is ever part of its input.
"""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from ase import Atoms

from qpmpi.arrays import Floats
from qpmpi.atoms.engine import (
    FIXED,
    FREE,
    MAX_EVALUATIONS,
    MAX_MOVE,
    SLIDING,
    Cooling,
    EngineError,
    Outcome,
    OutOfRange,
    boxed,
)
from qpmpi.atoms.installation import child_environment
from qpmpi.atoms.potential import Potential

_FINISHED = "qpmpi-finished"
_OUT_OF_RANGE = ("KIM Compute returned error", "Lost atoms")
_GROUPS = {"free": FREE, "fixed": FIXED, "sliding": SLIDING}
_SETTINGS = (
    "neighbor 0.5 bin",
    "min_modify norm inf line quadratic",
    *(f"group {name} empty" for name in _GROUPS),
    "fix hold fixed setforce 0 0 0",
    "fix slide sliding aveforce 0 0 0",
    "compute each all pe/atom",
    "compute total all reduce sum c_each",  # only what the last step had to print can be dumped
    "thermo_style custom step pe c_total",
)


class Lammps:
    name = "LAMMPS"

    def __init__(self, program: str, potential: Potential) -> None:
        self._program, self._potential = program, potential
        self._scratch = tempfile.TemporaryDirectory(prefix="qpmpi-lammps-")
        self._folder = Path(self._scratch.name)
        self._process: subprocess.Popen[str] | None = None
        potential.place_files(self._folder)

    def evaluate(self, atoms: Atoms) -> Outcome:
        return self._run(atoms, "run 0 post no")

    def minimise(self, atoms: Atoms, tolerance: float) -> Outcome:
        return self._run(atoms, f"minimize 0 {tolerance:g} {MAX_EVALUATIONS} {MAX_EVALUATIONS}")

    def anneal(self, atoms: Atoms, cooling: Cooling) -> Outcome:
        ramp = f"{cooling.hot:g} {cooling.cold:g}"
        return self._run(
            atoms,
            # A pair that is listed late is still near the cut-off, and only a structure is wanted here.
            "neigh_modify every 8 check no",
            f"timestep {cooling.time_step:g}",
            # Half of the kinetic energy becomes potential within one vibration.
            f"velocity free create {2 * cooling.hot:g} {cooling.seed} mom yes",
            f"fix motion all nve/limit {MAX_MOVE}",
            f"fix bath free langevin {ramp} {cooling.damping_time:g} {cooling.seed}",
            f"run {cooling.steps} post no",
            "unfix bath",
            "unfix motion",
        )

    def close(self) -> None:
        self._end()
        self._scratch.cleanup()

    def _run(self, atoms: Atoms, *work: str) -> Outcome:
        copy, offset = boxed(atoms)
        edges, turn = _lammps_cell(np.array(copy.cell), atoms.pbc)
        (self._folder / "atoms.data").write_text(_data(copy.positions @ turn, edges))
        self._send(
            *self._empty_box(edges, atoms),
            "read_data atoms.data add merge",
            *_groups(atoms.get_tags()),
            "reset_timestep 0",
            "neigh_modify delay 0 every 1 check yes",
            *work,
            "write_dump all custom atoms.dump xu yu zu fx fy fz c_each modify sort id format float %.17g",
        )
        table = np.loadtxt(self._folder / "atoms.dump", skiprows=9, ndmin=2)
        if len(table) != len(atoms) or not np.isfinite(table).all():
            raise EngineError("LAMMPS lost atoms, or gave energies that are not numbers")
        energies = table[:, 6]
        return Outcome(
            table[:, :3] @ turn.T - offset, float(energies.sum()), table[:, 3:6] @ turn.T, energies
        )

    def _empty_box(self, edges: Floats, atoms: Atoms) -> Iterator[str]:
        """The potential is read once for each process, since that takes as long as a small minimisation."""
        if self._process:
            yield "delete_atoms group all"
        else:
            yield from (
                *self._potential.opening,
                "region first prism 0 99 0 99 0 99 0 0 0",
                "create_box 1 first",
            )
            yield from (*self._potential.interactions, *_SETTINGS)
        names = ("x final 0", "y final 0", "z final 0", "xy final", "xz final", "yz final")
        sizes = " ".join(f"{name} {size:.17g}" for name, size in zip(names, _box(edges), strict=True))
        faces = " ".join("p" if periodic else "f" for periodic in atoms.pbc)
        # Upright first, since LAMMPS checks the tilts after each change.
        yield f"change_box all xy final 0 xz final 0 yz final 0 boundary {faces} {sizes} units box"
        yield f"mass 1 {atoms.get_masses()[0]:g}"

    def _send(self, *commands: str) -> None:
        """Return once LAMMPS has done them all."""
        process = self._process or self._start()
        assert process.stdin and process.stdout
        # Its screen is buffered, but a file that it prints to is closed at once. That comes after the
        # included file has been closed too, which the next request overwrites.
        request = f"include commands.in\nprint {_FINISHED} append /dev/stdout screen no\n"
        said = []
        try:
            (self._folder / "commands.in").write_text("\n".join([*commands, ""]))
            with suppress(BrokenPipeError):
                process.stdin.write(request)
                process.stdin.flush()
            for line in process.stdout:
                if line.rstrip().endswith(_FINISHED):
                    return
                said.append(line)
                if line.startswith("ERROR"):  # a script around it may outlive it, and hold the pipe open
                    break
        except BaseException:
            self._end()
            raise
        self._end()
        complaint = _complaint(said, process.returncode)
        raise (OutOfRange if any(map(complaint.__contains__, _OUT_OF_RANGE)) else EngineError)(complaint)

    def _start(self) -> "subprocess.Popen[str]":
        pipe = subprocess.PIPE
        try:
            self._process = subprocess.Popen(
                [self._program, "-log", "none", "-suffix", "opt"][: 5 if self._potential.tabulated else 3],
                cwd=self._folder,
                env=child_environment(),
                stdin=pipe,
                stdout=pipe,
                stderr=subprocess.STDOUT,
                errors="replace",
                start_new_session=True,  # a signal that asks this program to stop must not end its engine
            )
        except OSError as error:
            raise EngineError(f"{self._program} cannot be started ({error.strerror})") from None
        return self._process

    def _end(self) -> None:
        process, self._process = self._process, None
        if process:
            try:
                process.communicate(timeout=2)  # at the end of its input it leaves, and tidies up
            except (subprocess.TimeoutExpired, OSError):
                process.kill()
                process.wait()


def _lammps_cell(edges: Floats, periodic: Floats) -> tuple[Floats, Floats]:
    """The same cell with lower triangular edges and the least tilts, and the rotation that takes it there."""
    turn, triangle = np.linalg.qr(edges.T)
    signs = np.sign(np.diag(triangle))
    turn, edges = turn * signs, triangle.T * signs
    for edge, along in ((2, 1), (2, 0), (1, 0)):
        if periodic[along]:
            edges[edge] -= edges[along] * np.rint(edges[edge, along] / edges[along, along])
    return edges, turn


def _box(edges: Floats) -> list[float]:
    """The three sides and the three tilts. LAMMPS refuses a tilt that round-off has taken beyond a half."""
    return [*np.diag(edges), *edges[(1, 2, 2), (0, 0, 1)] * (1 - 1e-14)]


def _data(positions: Floats, edges: Floats) -> str:
    box = [f"{size:.17g}" for size in _box(edges)]
    lines = ["atoms", "", f"{len(positions)} atoms", "1 atom types"]
    lines += [f"0 {side} {axis}lo {axis}hi" for axis, side in zip("xyz", box[:3], strict=True)]
    lines += [" ".join(box[3:]) + " xy xz yz", "", "Atoms # atomic", ""]
    lines += [f"{number} 1 {x!r} {y!r} {z!r}" for number, (x, y, z) in enumerate(positions.tolist(), 1)]
    return "\n".join(lines) + "\n"


def _groups(tags: Floats) -> Iterator[str]:
    for name, tag in _GROUPS.items():
        runs = np.flatnonzero(np.diff(tags == tag, prepend=False, append=False)).reshape(-1, 2)
        if len(runs):
            yield f"group {name} id " + " ".join(f"{start + 1}:{end}" for start, end in runs)


def _complaint(said: list[str], code: int) -> str:
    lines = [line.strip() for line in said if line.strip(" -*\n")]
    errors = [line for line in lines if line.startswith("ERROR")]
    ending = f"was ended by signal {-code}" if code < 0 else f"ended with exit code {code}"
    return f"LAMMPS said: {errors[0][:400]}" if errors else f"LAMMPS {ending}: {' '.join(lines[-3:])[:400]}"
