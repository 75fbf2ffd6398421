"""The files that a metal adds to the folder of its energy."""

XYZ_NAME, DATA_NAME, ATOMS_PICTURE_NAME = "boundary.xyz", "boundary.data", "boundary.png"
PHASES_NAME, PHASES_PICTURE_NAME = "phases", "phases.png"
MISFIT_PICTURE_NAME = "misfit.png"


def phase_file(number: int) -> str:
    """Of the phase with this place in the list, from 0."""
    return f"{PHASES_NAME}/{number + 1}.xyz" if number else XYZ_NAME
