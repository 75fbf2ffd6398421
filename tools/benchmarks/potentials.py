"""The crystal of every metal under every installed EAM, ADP, MEAM and SNAP potential, against LAMMPS alone.

LAMMPS is given each potential as its owner would give it, and relaxes the element's usual crystal with
box/relax. Where qpmpi refuses a crystal, LAMMPS lets a rattled block of it go, to confirm that it gives way.
Results are kept in the output file, so the same command goes on where it stopped. With another QPMPI_LAMMPS
it tries again those that did not load.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from _measuring import report
from ase.data import atomic_numbers, reference_states

import qpmpi
from qpmpi.atoms.choice import checked_metal, open_engine
from qpmpi.atoms.installation import child_environment, find_program, program_for
from qpmpi.atoms.openkim import installed_models
from qpmpi.storage.files import as_json, write_text

Record = dict[str, Any]

FOLDER = Path("/usr/share/lammps/potentials")
TOLERANCE = 1e-3
LOWER = 1e-5  # eV for each atom, by which a block that gave way lies below its crystal
EQUAL, DIFFERENT, UNLOADED = "equal", "DIFFERENT", "does not load"
CONFIRMED, UNCONFIRMED = "refused, and confirmed", "REFUSED, NOT CONFIRMED"
TABLE_STYLES = {".alloy": "eam/alloy", ".fs": "eam/fs", ".adp": "adp", ".cdeam": "eam/cd", ".he": "eam/he"}
#: The entries of library.meam that each file of parameters was made for
MEAM_ENTRIES = {"Ni": "Ni", "Cu": "Cu", "WL": "WL", "AlSiMgCuFe": "AlS SiS MgS CuS FeS"}


class Entry(NamedTuple):
    name: str
    element: str
    keys: Record  # of [material]
    lines: list[str]  # the same potential, for LAMMPS alone
    types: tuple[int, int] = (1, 1)  # the element's own, and how many there are


def entries() -> Iterator[Entry]:
    for path in sorted(FOLDER.iterdir()):
        yield from file_entries(path)
    for model in sorted(installed_models()):
        if re.match(r"(Sim_LAMMPS_)?(EAM|ADP|MEAM|SNAP)", model):
            formula = re.sub(r"_\d{4}EAM\d", "", model.partition("__")[0]).rpartition("_")[2]
            for element in re.findall("[A-Z][a-z]?", formula):
                yield Entry(model, element, {"potential": model}, [f"kim interactions {element}"])


def file_entries(path: Path) -> Iterator[Entry]:
    name, keys = path.name, {"potential": str(path)}
    if path.suffix == ".eam":
        yield Entry(name, name.partition("_")[0], keys, ["pair_style eam", f"pair_coeff 1 1 {name}"])
    elif style := TABLE_STYLES.get(path.suffix):
        held = path.read_text(errors="replace").split("\n")[3].split()[1:]
        for element in held:
            if style == "eam/cd":  # which insists on both its elements
                lines = [f"pair_style {style}", f"pair_coeff * * {name} {' '.join(held)}"]
                yield Entry(name, element, keys, lines, (1 + held.index(element), len(held)))
            else:
                yield Entry(name, element, keys, [f"pair_style {style}", f"pair_coeff * * {name} {element}"])
    elif name == "library.meam":
        for element in dict.fromkeys(re.findall(r"^'(\w+)'", path.read_text(), re.MULTILINE)):
            lines = ["pair_style meam", f"pair_coeff * * {name} {element} NULL {element}"]
            yield Entry(name, element, keys, lines)
    elif path.suffix == ".meam" and (listed := MEAM_ENTRIES.get(path.stem)):
        for own in listed.split():
            lines = ["pair_style meam", f"pair_coeff * * library.meam {listed} {name} {own}"]
            yield Entry(name, own.rstrip("SL"), keys, lines)
    elif name.startswith("Ti") and ".meam." in name:
        held = ["Ti", "O"] if name.startswith("TiO") else ["Ti"]
        style = name.partition(".")[2].replace(".", "/")
        lines = [f"pair_style {style}", f"pair_coeff * * {name} {' '.join(held)}"]
        yield Entry(name, "Ti", {"pair_style": lines[0], "pair_coeff": lines[1:]}, lines, (1, len(held)))
    elif path.suffix == ".snap":
        yield from snap_entries(path)


def snap_entries(path: Path) -> Iterator[Entry]:
    """Such a file is a script, whose pair lines a user would copy with their variables filled in."""
    script = re.sub(r"#.*", "", path.read_text()).replace("&\n", " ")
    for variable, value in re.findall(r"variable\s+(\w+)\s+equal\s+(\S+)", script):
        script = script.replace(f"${{{variable}}}", value)
    style, *coefficients = re.findall(r"^pair_.*", script, re.MULTILINE)
    held = next(line for line in coefficients if "snapparam" in line).partition("snapparam")[2].split()
    for number, element in enumerate(held, 1):
        keys = {"pair_style": style, "pair_coeff": coefficients}
        yield Entry(path.name, element, keys, [f"include {path}"], (number, len(held)))


def usual_state(element: str) -> Record | None:
    state = reference_states[atomic_numbers.get(element, 0)] or {}
    return state if state.get("symmetry") in ("bcc", "fcc", "hcp") else None


def lammps_alone(entry: Entry, state: Record, *, rattled: bool) -> list[float] | str:
    """a, c/a and the energy of an atom, and that energy once the block is let go; or else the error."""
    phase, size, (own, count) = state["symmetry"], 6 if rattled else 2, entry.types
    is_model, is_hexagonal = entry.lines[0].startswith("kim"), phase == "hcp"
    stretch = state["c/a"] / (8 / 3) ** 0.5 if is_hexagonal else 1
    relaxing = ["minimize 0 1e-9 2000 2000"] * 3  # each takes the last one's box for its reference
    commands = [
        f"kim init {entry.name} metal" if is_model else "units metal",
        f"lattice {phase} {state['a']}",
        f"region box prism 0 {size} 0 {size} 0 {size} 0 0 0",
        f"create_box {count} box",
        f"create_atoms {own} box",
        f"change_box all z scale {stretch} remap",
        *entry.lines,
        "mass * 50",
        f"fix relax all box/relax {'x 0 y 0 z 0 couple xy' if is_hexagonal else 'iso 0'} vmax 0.001",
        *relaxing,
        f'print "found $(lx/{size}) $(lz/lx) $(pe/atoms)"',
    ]
    if rattled:
        commands += [
            "displace_atoms all random 0.03 0.03 0.03 1 units box",
            "change_box all x scale 1.004 y scale 0.996 xy delta 0.04 xz delta 0.03 remap units box",
            "fix relax all box/relax tri 0 vmax 0.001",
            "minimize 0 1e-6 1000 2000",
            'print "found $(pe/atoms)"',
        ]
    style = [] if is_model or "potential" in entry.keys else entry.keys["pair_style"].split()[1:]
    program = program_for(style or entry.lines[0].split()[1:]) if not is_model else find_program()
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [str(program), "-log", "none", "-nocite"],
            input="\n".join([*commands, ""]),
            cwd=folder,
            env=child_environment() | {"LAMMPS_POTENTIALS": str(FOLDER), "TMPDIR": folder},
            capture_output=True,
            errors="replace",
        )
    found = " ".join(re.findall(r"^found (.*)", done.stdout, re.MULTILINE)).split()
    error = re.search(r"^ERROR.*", done.stdout, re.MULTILINE)
    return list(map(float, found)) or (error[0] if error else f"exit code {done.returncode}")


def judged_refusal(entry: Entry, state: Record, error: qpmpi.InputError) -> Record:
    """box/relax stalls where a faulty model's stress is not the slope of its energy, so it has two starts."""
    for scale in (1, 1.15):
        theirs = lammps_alone(entry, state | {"a": scale * state["a"]}, rattled=True)
        if isinstance(theirs, str):
            return {"verdict": UNLOADED, "ours": str(error), "theirs": theirs}
        is_unbound, gave_way = theirs[2] >= 0, len(theirs) == 4 and theirs[3] < theirs[2] - LOWER
        if gave_way if "unstable" in error.cause else is_unbound:
            return {"verdict": CONFIRMED, "ours": str(error), "theirs": theirs}
    return {"verdict": UNCONFIRMED, "ours": str(error), "theirs": theirs}


def surveyed(entry: Entry, state: Record) -> Record:
    keys = qpmpi.load_case({"material": {"element": entry.element, **entry.keys}}).material
    try:
        with closing(open_engine(keys)) as engine:
            metal = checked_metal(engine, keys, state["symmetry"], own_calculator=False)
    except qpmpi.InputError as error:
        return judged_refusal(entry, state, error)
    ours, theirs = [metal.lattice_constant, metal.ratio or 1], lammps_alone(entry, state, rattled=False)
    is_equal = not isinstance(theirs, str) and all(
        abs(one / other - 1) <= TOLERANCE for one, other in zip(ours, theirs, strict=False)
    )
    return {"verdict": EQUAL if is_equal else DIFFERENT, "ours": ours, "theirs": theirs, "notes": metal.notes}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("build/potentials.json"))
    output = parser.parse_args().output
    output.parent.mkdir(parents=True, exist_ok=True)
    records = json.loads(output.read_text()) if output.exists() else {}
    for entry in entries():
        name, state = f"{entry.element} under {entry.name}", usual_state(entry.element)
        known = records.get(name)
        if state and (not known or (known["verdict"] == UNLOADED and known["program"] != find_program())):
            records[name] = surveyed(entry, state) | {"program": find_program()}
            write_text(output, as_json(records))
    for name, record in records.items():
        if record["verdict"] != EQUAL:
            print(f"{record['verdict']}: {name}\n  qpmpi: {record['ours']}\n  LAMMPS: {record['theirs']}")
    counts = Counter(record["verdict"] for record in records.values())
    print(", ".join(f"{count} {verdict}" for verdict, count in counts.most_common()))
    misses = counts[DIFFERENT] + counts[UNCONFIRMED]
    return not report("different, or refused with no confirmation", misses, 0, "crystals")


if __name__ == "__main__":
    sys.exit(main())
