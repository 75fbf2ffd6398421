"""The density on a box, as VTK image data (.vti) for ParaView."""

import base64
import zlib
from pathlib import Path

import numpy as np

from qpmpi.arrays import Floats

_BLOCK = 1 << 20  # bytes that are compressed together


def write_volume(path: Path, values: Floats, origin: Floats, spacing: Floats, *, converged: bool) -> None:
    """``values`` (x, y, z) become the point array "density"; the field array "converged" is 1 or 0."""
    raw = values.astype("<f4").tobytes("F")  # VTK lets x run fastest
    blocks = [zlib.compress(raw[start : start + _BLOCK], 1) for start in range(0, len(raw), _BLOCK)]
    header = np.array([len(blocks), _BLOCK, len(raw) % _BLOCK, *map(len, blocks)], dtype="<u8")
    extent = " ".join(f"0 {count - 1}" for count in values.shape)
    corner, steps = (" ".join(map(repr, vector.tolist())) for vector in (origin, spacing))
    with open(path, "wb") as file:
        file.write(
            f"""<?xml version="1.0"?>{"" if converged else "<!-- NOT CONVERGED -->"}
<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64"
         compressor="vtkZLibDataCompressor">
<ImageData WholeExtent="{extent}" Origin="{corner}" Spacing="{steps}">
<FieldData>
<DataArray type="Int32" Name="converged" NumberOfTuples="1" format="ascii">{converged:d}</DataArray>
</FieldData>
<Piece Extent="{extent}">
<PointData Scalars="density">
<DataArray type="Float32" Name="density" format="binary">
""".encode()
        )
        file.write(base64.b64encode(header.tobytes()))
        file.write(base64.b64encode(b"".join(blocks)))
        file.write(b"\n</DataArray>\n</PointData>\n</Piece>\n</ImageData>\n</VTKFile>\n")
