"""An input script for LAMMPS that goes with a data file, and the copy of the potential that it reads."""

import hashlib
import re
from pathlib import Path

import numpy as np
from ase import Atoms

from qpmpi.arrays import Flags
from qpmpi.atoms.potential import Potential
from qpmpi.errors import InputError
from qpmpi.storage.authorship import signed_script

_DYNAMICS = """
timestep 0.001
velocity mobile create ${T} ${seed} mom yes
fix motion all nve
fix bath mobile langevin ${T} ${T} 0.1 ${seed} zero yes
compute mobile_temp mobile temp
thermo_style custom step time c_mobile_temp pe etotal
thermo 100
# dump film all custom 100 film.dump id type x y z
run ${steps}
"""


def script_files(data: Path, atoms: Atoms, potential: Potential) -> dict[Path, bytes]:
    """The script first, and then the potential's files. All lie beside ``data``, to travel with it."""
    if re.search(r'["$]', data.name) or not data.name.isprintable():
        raise InputError("LAMMPS cannot read a file of this name", "choose a plainer one", key=data)
    contents = potential.files_for_lammps()
    names = {name: _name_by_content(name, content, potential) for name, content in contents.items()}
    interactions = [
        " ".join(names.get(word, word) for word in line.split(" ")) for line in potential.interactions
    ]
    lines = [
        f"# {_comment(atoms.info['boundary'])}, under {_comment(potential.name)}.",
        "# In this folder, `lmp -in THIS_FILE` runs 1 ps at 300 K; see also -var T and -var steps.",
        *(f"# {_comment(note[0].upper() + note[1:])}." for note in atoms.info["notes"]),
        "variable T index 300",
        "variable steps index 1000",
        "variable seed index 1",
        "",
        *potential.opening,
        # An open face follows the atoms, should they expand beyond the vacuum.
        "boundary " + " ".join("p" if is_periodic else "m" for is_periodic in atoms.pbc),
        f'read_data "{data.name}"',
        *interactions,
        "",
        *_groups(atoms),
    ]
    script = signed_script("\n".join(lines) + "\n" + _DYNAMICS)
    copies = {data.with_name(names[name]): content for name, content in contents.items()}
    return {data.with_suffix(".in" if data.suffix != ".in" else ".in.in"): script} | copies


def _name_by_content(name: str, content: bytes, potential: Potential) -> str:
    """So that two potentials can share a folder. A file that another one names keeps its name."""
    if not any(name in line.split(" ") for line in potential.interactions):
        return name
    ending = "." + potential.table.style.replace("/", ".") if potential.table else Path(name).suffix
    return f"{Path(name).stem}-{hashlib.sha256(content).hexdigest()[:8]}{ending}"


def _groups(atoms: Atoms) -> list[str]:
    is_right, is_held = atoms.arrays["grain"] == 1, atoms.arrays["held"] == 1
    lines = [_group("left", ~is_right), _group("right", is_right), _group("mobile", ~is_held)]
    if atoms.pbc.all():
        return lines
    lines.append(_group("held", is_held))
    if not atoms.pbc[1:].all():
        return [*lines, "fix hold held setforce 0 0 0"]
    return [
        *lines,
        "# The left grain's outer atoms are fixed. The right one's move as a block, so the grains can slide.",
        "group fixed intersect held left",
        "group sliding intersect held right",
        "fix hold fixed setforce 0 0 0",
        "fix slide sliding aveforce 0 0 0",
    ]


def _group(name: str, members: Flags) -> str:
    """Of atoms that follow each other in the data file, in one or a few runs."""
    runs = np.flatnonzero(np.diff(members, prepend=False, append=False)).reshape(-1, 2)
    ranges = " ".join(f"{start + 1}:{end}" for start, end in runs)
    return f"group {name} id {ranges}" if ranges else f"group {name} empty"


def _comment(text: str) -> str:
    """Without the characters that could carry a comment on to the next line."""
    return re.sub(r'[^ -~]|["&]', "?", text)
