"""Choosing an output, and writing it so that nothing of the user's is lost, even by a failure."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from qpmpi.case.arguments import PathLike, path_of
from qpmpi.errors import InputError, StorageError
from qpmpi.storage.authorship import real_path, refuse_to_replace, written_by_qpmpi
from qpmpi.storage.files import replacing

# The endings that promise a certain format. Others, such as .txt, .dat and .out, promise none.
_FORMAT_ENDINGS = re.compile(
    r"\.(csv|tsv|jsonl?|toml|ya?ml|xml|html?|md|xls[xmb]?|ods|numbers|docx?|parquet|feather|sqlite|db"
    r"|png|jpe?g|gif|bmp|tiff?|webp|svg|pdf|eps|ps|h5|hdf5?|nc|np[yz]|mat|pkl|pickle|zip|gz|bz2|xz|tar|zst"
    r"|xyz|extxyz|cif|pdb|xsf|cfg|traj|dump|lmp|lammps|vasp|poscar|vt[iku]|ang|ctf)"
)


def claim(
    target: PathLike,
    *,
    inputs: Iterable[object],
    is_named: bool = True,
    inches: tuple[float, float] | None = None,
) -> None:
    """Refuse an output that would destroy something. Claim every output before writing the first.

    Unless the user has named that very file, it may replace only a file that qpmpi wrote. ``inches`` is the
    size of a picture.
    """
    path, sizes = real_path(target), [inches] if inches else []
    is_foreign = not is_named and os.path.isfile(path) and not written_by_qpmpi(path, *sizes)
    remedy = "move it away, choose another place with -o, or name that very file with -o"
    refuse_to_replace(target, inputs=inputs, is_foreign=is_foreign, remedy=remedy)


def check_ending(target: PathLike, endings: Sequence[str]) -> None:
    """Refuse a name that promises another format than those of these endings."""
    ending = Path(target).suffix.lower()
    if ending not in endings and _FORMAT_ENDINGS.fullmatch(ending):
        cause = f"its ending names the format {ending}, in which this is not written"
        raise InputError(cause, f"end it with {' or '.join(endings)}", key=target)


def check_folder(target: Path) -> Path:
    """Refuse the name of a file where a folder is wanted."""
    if not os.path.isdir(target) and (
        os.path.exists(target) or _FORMAT_ENDINGS.fullmatch(target.suffix.lower())
    ):
        raise InputError("is the name of a file, but a folder is needed", "give a folder", key=target)
    return target


@contextmanager
def writing(target: PathLike) -> Iterator[Path]:
    """A path to write to, which takes the place of ``target`` once the block has succeeded."""
    path = real_path(target)
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError("is a folder or a device", "give the name of a file", key=target)
    try:
        with replacing(path) as draft:
            yield draft
    except StorageError as error:
        raise error.replace(key=target, remedy="choose another place with -o") from None


def destination(output: PathLike | None, folder: Path) -> tuple[Path, bool]:
    """The place that a user gave, or else ``folder``; and whether a file is meant.

    A name such as "figures", "twist-12.5" or "all.png/" means a folder.
    """
    if output is None:
        return folder, False
    path = path_of("output", output)
    has_ending = bool(re.search(r"[^/]\.[A-Za-z]\w*$", os.fspath(output)))
    return path, not os.path.isdir(path) and (os.path.isfile(path) or has_ending)
