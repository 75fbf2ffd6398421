"""What to do about each way in which LAMMPS refuses a potential."""

import re

from qpmpi.atoms.installation import GET_FULLER_LAMMPS, PROGRAM_VARIABLE, find_program
from qpmpi.atoms.openkim import installed_models
from qpmpi.atoms.potential import OPENKIM, PAIR_LINES, Potential

_WHOLE = "check that the potential is whole, and is one for {elements}"
# By what LAMMPS says. A remedy may quote the groups of its pattern as {0} and {1}.
_REMEDIES = {
    r"Unknown command: kim": (
        f"this LAMMPS cannot use OpenKIM; set {PROGRAM_VARIABLE} to one that has the package KIM, from 2021 "
        "or later"
    ),
    r"Incompatible units for KIM.*required units = (\w+)": (
        "this model works only in LAMMPS's {0} units, as ReaxFF's models with their charges do, and qpmpi "
        "takes only metal units; choose another model, or pass this one to qpmpi.energy as calculator="
    ),
    r"atom attribute q|requires atom_style|(?:Incorrect (?:atom )?format|[Aa]tom style) .*data file": (
        "this potential needs charges or bonds, and qpmpi's atoms have neither; choose another, or pass it "
        "to qpmpi.energy as calculator="
    ),
    r"symbol not found: (\w+)|Species '(\w+)' is not supported": (
        "this model has no {0}{1}; choose one for {elements}"
    ),
    r"style '([^']+)' is part of the (\S+) package": (
        f"the style {{0}} needs a LAMMPS that has the package {{1}}; {GET_FULLER_LAMMPS}"
    ),
    r"Unrecognized \w+ style '([^']+)'": (
        f"this LAMMPS has no style {{0}}; check its spelling, or {GET_FULLER_LAMMPS}"
    ),
    r"[Cc]annot open|not found: ": "check the names of the files; they are looked for beside the case",
    r"All pair coeffs are not set": "give pair_coeff for every pair of the elements {elements}",
    r"Numeric index.*out of bounds": "number the types of atom from 1, in the order {elements}",
    r"KIM Compute returned error": "the model fails even on a perfect crystal; choose another",
    r"Failed to (?:re)?allocate": "give the job more memory",
}


def remedy_for(cause: str, potential: Potential) -> str:
    elements = " and ".join(potential.elements)
    if potential.style == OPENKIM and "name not found" in cause:
        return _for_unknown_model(potential.name)
    if potential.style == OPENKIM and (style := re.search(r"Unrecognized \w+ style '([^']+)'", cause)):
        return (
            f"the model is installed, but it needs the style {style[1]}, which this LAMMPS lacks; choose a "
            "portable model, whose ID has MO_, or give the potential's own files"
        )
    for pattern, remedy in _REMEDIES.items():
        if found := re.search(pattern, cause):
            return remedy.format(*found.groups(""), elements=elements)
    if potential.style == PAIR_LINES:
        return f"check pair_style and pair_coeff against LAMMPS's manual; they are to be for {elements} alone"
    if potential.style == OPENKIM:
        return "the model is installed, but this LAMMPS cannot use it; choose another model or another LAMMPS"
    return _WHOLE.format(elements=elements)


def _for_unknown_model(name: str) -> str:
    installed = installed_models(find_program())
    if name in installed:
        return (
            f"the model lies in {installed[name][0].parent}, where this LAMMPS does not look; set "
            f"{PROGRAM_VARIABLE} to the LAMMPS that came with it, or install the model for this one"
        )
    number = name[-len("MO_000000000000_000") : -len("_000")]  # the same in each version of a model
    if others := [other for other in installed if number in other]:
        return f"did you mean '{others[0]}', which is installed?"
    return (
        "check the ID, and install the model (`apt-get install openkim-models` for Debian's LAMMPS, or "
        "`kim-api-collections-management install user ID`)"
    )
