"""Whether a file may be replaced. That qpmpi wrote it is told by its content, which holds for copies too."""

import hashlib
import os
import re
import struct
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from qpmpi.case.arguments import PathLike, path_of
from qpmpi.errors import InputError

MOVE_IT = "move it away, or choose another place with -o"
PICTURE_MARK = "drawn by qpmpi"  # in a picture's metadata

_END = 1 << 16  # how many bytes of each end of a file are read
_PICTURES = (b"\x89PNG", b"%PDF", b"<?xml")
_BEGINNINGS = (
    # VASP and ASE keep a title and keys when they write a structure anew, but not these lines as they stand.
    rb"qpmpi[^\n]*; boundary [pf ]+; lengths in \w+\n(1\.0)?\n",  # POSCAR and LAMMPS data
    rb'\d+\n(Lattice="[^"]*" )?Properties=\S+ pbc="[TF ]+" format_version=',  # extended XYZ
    rb'(?s)<\?xml.{0,600}Name="converged" NumberOfTuples="1".{0,300}Scalars="density"',  # a volume
    rb"(?s)<!DOCTYPE html>.{0,300}default-src 'none'; img-src data:; style-src [^;]*; script-src 'sha",
    rb"Boundaries between \d+ grains, from qpmpi",  # MOOSE's file
    rb"energy,weight,surface_energy,multiplicity,x,y,z,atom,boundary,format_version\r\n",  # a solute's sites
    rb"temperature,concentration,coverage,occupied_fraction,format_version\r\n",
    rb"x1,y1,x2,y2,length,left_grain,right_grain,left_phase,right_phase,left_euler,right_euler,covered,",
)


def refuse_to_replace(
    target: PathLike, *, inputs: Iterable[object] = (), is_foreign: bool, remedy: str = MOVE_IT
) -> None:
    """Refuse an output in the place of a foreign file, or of one of the ``inputs`` by any link or spelling.

    Inputs that are no paths are passed over.
    """
    path = real_path(target)
    for source in inputs:
        if isinstance(source, str | os.PathLike) and _is_same_file(path, source):
            cause = "is an input of this command, and would be lost"
            raise InputError(cause, "choose another place with -o", key=target)
    if is_foreign:
        raise InputError("is in the way, and is kept since qpmpi did not write it", remedy, key=target)


def real_path(target: PathLike) -> Path:
    """Where an output goes: past links, and past a folder that does not exist, as in missing/../name."""
    return Path(os.path.realpath(path_of("output", target)))


def written_by_qpmpi(path: Path, *early_sizes: tuple[float, float]) -> bool:
    """The pictures of commit 3e83281 and before have no mark, and are known by their size in inches."""
    content = _ends(path)
    if content.startswith(_PICTURES):
        has_early_size = any(_has_size(content, inches) for inches in early_sizes)
        if b"Matplotlib" in content and (PICTURE_MARK.encode() in content or has_early_size):
            return True
    is_script = content == signed_script(content.partition(b"\n")[2].decode(errors="replace"))
    return is_script or any(re.match(pattern, content) for pattern in _BEGINNINGS)


def signed_script(text: str) -> bytes:
    """Users edit scripts, so one begins with a checksum, and is qpmpi's only for as long as that fits."""
    return f"# Written by qpmpi; checksum {hashlib.sha256(text.encode()).hexdigest()[:8]}\n{text}".encode()


def _is_same_file(path: Path, other: PathLike) -> bool:
    with suppress(OSError, ValueError):
        return path == real_path(other) or path.samefile(real_path(other))
    return False


def _ends(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            content = stream.read(_END)
            stream.seek(max(len(content), path.stat().st_size - _END))
            return content + stream.read(_END)
    except OSError:
        return b""


def _has_size(picture: bytes, inches: tuple[float, float]) -> bool:
    if picture.startswith(b"\x89PNG") and (density := re.search(rb"(?s)pHYs(.{4})", picture)):
        per_inch = 0.0254 * int.from_bytes(density[1]) or 1.0  # the file has pixels for each metre
        sides = [pixels / per_inch for pixels in struct.unpack(">II", picture[16:24].ljust(8))]
    elif points := re.search(rb'(?:MediaBox \[ 0 0|viewBox="0 0) (\d+\.?\d*) (\d+\.?\d*)', picture):
        sides = [float(side) / 72 for side in points.groups()]
    else:
        return False
    return all(abs(side - wanted) < 0.035 for side, wanted in zip(sides, inches, strict=True))
