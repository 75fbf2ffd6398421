"""The density on a box, as VTK image data (.vti) for ParaView, and for OVITO, which reads no compression."""

import base64
from pathlib import Path

from qpmpi.arrays import Floats


def write_volume(path: Path, values: Floats, origin: Floats, spacing: Floats, *, converged: bool) -> None:
    """``values`` (x, y, z) become the point array "density"; the field array "converged" is 1 or 0."""
    raw = values.astype("<f4").tobytes("F")  # VTK lets x run fastest
    extent = " ".join(f"0 {count - 1}" for count in values.shape)
    corner, steps = (" ".join(map(repr, vector.tolist())) for vector in (origin, spacing))
    with open(path, "wb") as file:
        file.write(
            f"""<?xml version="1.0"?>{"" if converged else "<!-- NOT CONVERGED -->"}
<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<ImageData WholeExtent="{extent}" Origin="{corner}" Spacing="{steps}">
<FieldData>
<DataArray type="Int32" Name="converged" NumberOfTuples="1" format="ascii">{converged:d}</DataArray>
</FieldData>
<Piece Extent="{extent}">
<PointData Scalars="density">
<DataArray type="Float32" Name="density" format="binary">
""".encode()
        )
        file.write(base64.b64encode(len(raw).to_bytes(8, "little") + raw))
        file.write(b"\n</DataArray>\n</PointData>\n</Piece>\n</ImageData>\n</VTKFile>\n")
