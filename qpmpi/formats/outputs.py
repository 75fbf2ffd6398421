"""Choosing an output, and writing it so that nothing of the user's is lost, even by a failure."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from qpmpi.errors import InputError, StorageError, suggestion
from qpmpi.storage.authorship import written_by_qpmpi
from qpmpi.storage.files import replacing

# The endings that promise a certain format. Others, such as .txt, .dat and .out, promise none.
_FORMAT_ENDINGS = re.compile(
    r"\.(csv|tsv|jsonl?|toml|ya?ml|xml|html?|md|xls[xmb]?|ods|numbers|docx?|parquet|feather|sqlite|db"
    r"|png|jpe?g|gif|bmp|tiff?|webp|svg|pdf|eps|ps|h5|hdf5?|nc|np[yz]|mat|pkl|pickle|zip|gz|bz2|xz|tar|zst"
    r"|xyz|extxyz|cif|pdb|xsf|cfg|traj|dump|lmp|lammps|vasp|poscar|vt[iku]|ang|ctf)"
)


def claim(
    target: str | os.PathLike[str],
    *,
    inputs: Iterable[object],
    is_named: bool = True,
    inches: tuple[float, float] | None = None,
) -> None:
    """Refuse an output that would destroy something. Claim every output before writing the first.

    No output may be one of the ``inputs``, by any link or spelling; those that are no paths are passed over.
    Unless the user has named that very file, it may replace only a file that qpmpi wrote. ``inches`` is the
    size of a picture.
    """
    # As in `writing`, which also gets past a folder that does not exist, in missing/../name.
    path = Path(os.path.realpath(target))
    for source in inputs:
        if isinstance(source, str | os.PathLike) and _is_same_file(path, source):
            raise InputError(
                "is an input of this command, and would be lost", "give -o another name", key=target
            )
    if not is_named and os.path.isfile(path) and not written_by_qpmpi(path, inches):
        remedy = "move it away, choose another place with -o, or name that very file with -o"
        raise InputError("is in the way, and is kept since qpmpi did not write it", remedy, key=target)


def _is_same_file(path: Path, other: str | os.PathLike[str]) -> bool:
    with suppress(OSError, ValueError):
        source = os.path.expanduser(other)
        return str(path) == os.path.realpath(source) or path.samefile(source)
    return False


def check_ending(target: str | os.PathLike[str], endings: Sequence[str]) -> None:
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
def writing(target: str | os.PathLike[str]) -> Iterator[Path]:
    """A path to write to, which takes the place of ``target`` once the block has succeeded."""
    path = Path(os.path.realpath(target))
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError("is a folder or a device", "give the name of a file", key=target)
    try:
        with replacing(path) as draft:
            yield draft
    except StorageError as error:
        raise error.replace(key=target, remedy="choose another place with -o") from None


def names_a_file(target: str | os.PathLike[str]) -> bool:
    """Whether a user means a file, and not a folder such as "figures" or "twist-12.5"."""
    text = os.fspath(target)
    return not os.path.isdir(text) and (os.path.isfile(text) or bool(re.search(r"\w\.[A-Za-z]\w*$", text)))


def chosen(option: str, given: str | Sequence[str] | None, known: Collection[str]) -> list[str]:
    """The ``known`` names that were given, in any letter case, as a list or separated by commas."""
    text = given if isinstance(given, str) else ",".join(map(str, given or ()))
    names = list(dict.fromkeys(name.strip().lower() for name in text.split(",") if text))
    for name in names:
        if name not in known:
            raise InputError(f"{name!r} is not known", suggestion(name, known), key=option)
    return names
