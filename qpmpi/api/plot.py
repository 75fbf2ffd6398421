"""Draw a result."""

import os
from collections.abc import Sequence
from pathlib import Path

from qpmpi.case.numbers import number
from qpmpi.errors import InputError
from qpmpi.field.analysis.atoms import DEFAULT_THRESHOLD
from qpmpi.field.analysis.field import FieldLike, stored
from qpmpi.field.analysis.measurements import measurements_of
from qpmpi.formats.inputs import files_of_result
from qpmpi.formats.outputs import chosen, claim, names_a_file
from qpmpi.views.pictures import KINDS, check_applies, write_picture
from qpmpi.views.style import FORMATS, picture_format


def plot(
    result: FieldLike,
    output: str | os.PathLike[str] | None = None,
    *,
    kinds: str | Sequence[str] | None = None,
    format: str | None = None,
    dpi: int = 300,
    x: float = 0.0,
    centre: Sequence[float] = (0.0, 0.0),
    size: float | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    epsilon: float | None = None,
) -> list[Path]:
    """Write pictures of a result, and return their paths.

    output: a folder for the files KIND.FORMAT (by default the result's own), or one picture's file.
    kinds: of density, atoms, patches, cells, side, balls, profiles and convergence. By default all that
        apply, or the density if ``output`` is a file.
    format: png (the default), pdf or svg.
    x, centre, size, threshold, epsilon: the view, as for `analyze`.
    """
    dpi = round(number("dpi", dpi, 30, 1200))
    names = chosen("kind", kinds, KINDS)
    suffix = chosen("format", format or "png", FORMATS)[0]
    measured = measurements_of(result, x=x, centre=centre, size=size, threshold=threshold, epsilon=epsilon)
    for name in names:
        check_applies(measured, name)

    target = stored(measured.field).path.parent if output is None else Path(output)
    if output is None or not names_a_file(output):
        names = names or [name for name, kind in KINDS.items() if kind.applies(measured)]
        paths = {name: target / f"{name}.{suffix}" for name in names}
    elif len(names) > 1:
        raise InputError(f"can hold one picture, not {len(names)}", "give a folder, or one kind", key=output)
    elif format and target.suffix.lower() != f".{suffix}":
        raise InputError(
            f"does not end with .{suffix}", "change its name, or leave the format out", key=output
        )
    else:
        paths = {names[0] if names else "density": target}
    for name, path in paths.items():
        picture_format(path)
        claim(
            path,
            inputs=files_of_result(stored(measured.field)),
            is_named=path == target,
            inches=KINDS[name].size,
        )
    for name, path in paths.items():
        write_picture(measured, name, path, dpi)
    return list(paths.values())
