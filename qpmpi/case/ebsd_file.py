"""Which kind of EBSD file a user has given: one that is read, or one that has to be exported first."""

import os
from contextlib import suppress
from pathlib import Path

from qpmpi.case.ang_file import read_ang
from qpmpi.case.arguments import path_of
from qpmpi.case.ctf_file import read_ctf
from qpmpi.case.scan import EXPORT_AGAIN, Scan
from qpmpi.case.text import read_text
from qpmpi.errors import InputError

MAX_BYTES = 400 << 20

_HEADER_LINES = 5000
_FROM_AZTEC = "export the map from AZtec or AZtecCrystal as a Channel text file (.ctf)"
_FROM_CHANNEL = "export the project from Channel 5 or AZtecCrystal as a Channel text file (.ctf)"
_FROM_OIM = "export the scan from OIM Analysis as an .ang file"
_HDF5 = ("an HDF5 file", "export the scan as .ang or .ctf, from the instrument's software, MTEX or orix")
#: By their endings, the formats that are not read: what each is, and what to do
_UNREAD = {
    ".h5oina": ("Oxford's HDF5 file (.h5oina)", _FROM_AZTEC),
    **dict.fromkeys((".oip", ".oipx", ".ebsp"), ("part of an AZtec project", _FROM_AZTEC)),
    **dict.fromkeys((".cpr", ".crc"), ("part of a Channel 5 project (.cpr and .crc)", _FROM_CHANNEL)),
    **dict.fromkeys((".oh5", ".edaxh5"), ("EDAX's HDF5 file (.oh5)", _FROM_OIM)),
    ".osc": ("EDAX's binary scan (.osc)", _FROM_OIM),
    ".bcf": ("Bruker's binary file (.bcf)", "export the map from Esprit as .ctf or .ang"),
    **dict.fromkeys((".h5", ".hdf5", ".h5ebsd", ".dream3d"), _HDF5),
}
_PACKED = ("a compressed file", "unpack it first")
_SIGNATURES = {b"\x89HDF": _HDF5, b"[General]": _UNREAD[".cpr"], b"PK\3\4": _PACKED, b"\x1f\x8b": _PACKED}


def read_scan(source: str | os.PathLike[str]) -> Scan:
    """The kind is told from the content, whatever the file's name."""
    path = path_of("scan", source)
    _refuse_other_formats(path)
    text = read_text(path, max_bytes=MAX_BYTES, strict=False)
    if not text or text.isspace():
        raise InputError("is empty", EXPORT_AGAIN, key=path)
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    head = text.split("\n", _HEADER_LINES)[:_HEADER_LINES]
    first = next((place for place, line in enumerate(head) if line.strip()), 0)
    try:
        if head[first].strip().lower().startswith("channel text file"):
            return read_ctf(path, text, head)
        if head[first].lstrip().startswith("#"):
            return read_ang(path, text, head)
        raise InputError(
            "begins neither with '#', as an .ang file does, nor with 'Channel Text File', so the convention "
            "of its angles is unknown",
            EXPORT_AGAIN,
            key=f"line {first + 1}",
        )
    except InputError as error:
        raise error.within(path) from None


def _refuse_other_formats(path: Path) -> None:
    """Before the file is read, since those of the instruments are often far over the limit of its size."""
    start = b""
    with suppress(OSError):  # reading the whole file reports it
        if not path.is_file():  # a pipe can be read only once
            return
        with path.open("rb") as stream:
            start = stream.read(200).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if start.lower().startswith((b"# ", b"#\n", b"#\r", b"channel text file")):
        return
    by_content = next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), None)
    if kind := _UNREAD.get(path.suffix.lower(), by_content):
        raise InputError(f"is {kind[0]}, which qpmpi does not read", kind[1], key=path)
