"""What this installation has and lacks. Each part is imported inside its check, since it may be broken."""

import platform
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, NamedTuple

from qpmpi import __version__
from qpmpi.errors import InputError, StorageError
from qpmpi.parallel import probe
from qpmpi.parallel.communicator import Communicator

OK, MISSING, BROKEN = "ok", "missing", "broken"

_IN_A_CLONE = "in a clone, `tools/setup mpi` does it all"
_GET_MPI = (
    "install MPI and FFTW (apt-get install openmpi-bin libopenmpi-dev libfftw3-dev) or load their modules, "
    f"then `pip install mpi4py mpi4py-fft`; {_IN_A_CLONE}"
)
_MATCH = (
    "use the mpirun of the MPI named above, or `srun --mpi=pmix`; or else rebuild with "
    "`pip install --force-reinstall --no-cache-dir --no-binary mpi4py mpi4py`"
)
_REINSTALL = "load the modules that qpmpi was built with, or install it again with pip"

_TRY_FFTW = """
import mpi4py, numpy as np
mpi4py.rc.initialize = False
import mpi4py_fft.fftw
plan, given = mpi4py_fft.fftw.fftn(np.zeros(12, complex)), np.arange(12) ** 2 + 0j
assert np.allclose(plan(given.copy()), np.fft.fft(given)), "a known transform comes out wrong"
print(mpi4py_fft.__version__)
"""
_TRY_FINUFFT = """
import finufft, numpy as np
y, z, k = np.array([0.3, 2.0]), np.array([1.1, -0.7]), np.arange(-8, 8)
found = finufft.nufft2d1(y, z, np.ones(2, complex), (16, 16), eps=1e-11, nthreads=1)
right = np.exp(1j * np.outer(k, y)) @ np.exp(1j * np.outer(z, k))
assert np.allclose(found, right), "a known transform comes out wrong"
print(finufft.__version__)
"""


class Finding(NamedTuple):
    status: str
    detail: str
    remedy: str | None = None


def doctor(*, comm: Any = None) -> dict[str, Any]:
    """Say which libraries, kernels and atomistic engines are in use, and solve a small case as a self-test.

    ``mpi``, ``fftw``, ``parallel_hdf5``, ``native_kernels``, ``lammps``, ``openkim`` and ``matscipy`` are
    true for what is there and works.
    ``checks`` has each part's ``name``, ``status`` (ok, missing or broken), ``detail`` and ``remedy``.
    ``healthy`` means that none is broken: a missing part only costs speed, or some kinds of potential.

    comm: an mpi4py communicator to test, all of whose ranks make this call. Without one, two ranks are
        started with mpirun if there is an MPI.
    """
    return examine(Communicator(comm))


def examine(comm: Communicator, launch_error: InputError | None = None) -> dict[str, Any]:
    parts = {
        "kernels": _kernels,
        "BLAS": _blas,
        "finufft": _finufft,
        "FFTW": _fftw,
        "HDF5": _hdf5,
        "MPI": _mpi,
        "LAMMPS": _lammps,
        "potentials": _potentials,
        "OpenKIM": _openkim,
        "matscipy": _matscipy,
    }
    # Nodes can differ, so the worst that any rank finds is what counts.
    everywhere = comm.gather({name: _guarded(check, _REINSTALL) for name, check in parts.items()})
    severity = (OK, MISSING, BROKEN).index
    found = {
        name: max((each[name] for each in everywhere), key=lambda f: severity(f.status)) for name in parts
    }
    if launch_error:
        found["launcher"] = Finding(BROKEN, launch_error.cause, launch_error.remedy)
    elif comm.size == 1 and found["MPI"].status == OK and found["kernels"].status == OK:
        found["launcher"] = _guarded(_launcher, _MATCH)
    if any(found[name].status == BROKEN for name in ("kernels", "BLAS", "HDF5")):
        found["self-test"] = Finding(BROKEN, "not run", "mend what is broken above")
    else:
        found["self-test"] = _guarded(lambda: _self_test(comm), f"try it in another folder; {_REINSTALL}")
    works = {name: finding.status == OK for name, finding in found.items()}
    return {
        "version": __version__,
        "python": f"{platform.python_version()} at {sys.executable}",
        "ranks": comm.size,
        "healthy": all(finding.status != BROKEN for finding in found.values()),
        "mpi": works["MPI"] and not ("launcher" in found and found["launcher"].status == BROKEN),
        "fftw": works["FFTW"],
        "parallel_hdf5": works["HDF5"],
        "native_kernels": works["kernels"],
        "lammps": works["LAMMPS"],
        "openkim": works["OpenKIM"],
        "matscipy": works["matscipy"],
        "checks": [{"name": name, **finding._asdict()} for name, finding in found.items()],
    }


def _guarded(check: Callable[[], Finding], remedy: str) -> Finding:
    try:
        return check()
    except Exception as error:
        return Finding(BROKEN, " ".join(str(error).split()) or type(error).__name__, remedy)


def _kernels() -> Finding:
    from qpmpi.native import library

    library.kernels()
    return Finding(OK, f"compiled C, {library.instruction_set()} instructions")


def _blas() -> Finding:
    import numpy as np
    from threadpoolctl import threadpool_info

    loaded = [entry for entry in threadpool_info() if entry["user_api"] == "blas"]
    if loaded:
        entry = loaded[0]
        threads = "1 thread" if entry["num_threads"] == 1 else f"{entry['num_threads']} threads"
        processor = f" for {entry['architecture']}" if entry.get("architecture") else ""
        return Finding(OK, f"{entry['internal_api']} {entry['version']}{processor}, {threads} for each rank")
    built = np.show_config(mode="dicts")["Build Dependencies"]["blas"]
    if built.get("found") and built["name"] != "blas":
        return Finding(OK, built["name"])
    return Finding(
        MISSING, "NumPy has no tuned BLAS, so runs are slow", "`pip install --force-reinstall numpy`"
    )


def _fftw() -> Finding:
    """Only mpi4py-fft is linked to it, and importing that would start MPI in this process."""
    if not (find_spec("mpi4py") and find_spec("mpi4py_fft")):
        return Finding(MISSING, "only mpi4py-fft needs it, and that is not installed", _GET_MPI)
    try:
        return Finding(OK, f"through mpi4py-fft {probe.python('-c', _TRY_FFTW)}")
    except probe.ProbeError as error:
        return Finding(BROKEN, f"mpi4py-fft cannot use it ({error})", _GET_MPI)


def _finufft() -> Finding:
    """A build for another processor ends its process, so it is tried in a child."""
    try:
        return Finding(OK, f"version {probe.python('-c', _TRY_FINUFFT)}, for pictures and exports")
    except probe.ProbeError as error:
        return Finding(
            BROKEN,
            f"it fails on this machine ({error}), so results cannot be drawn or exported",
            "its wheels from 2.5 on need a processor with AVX2: `pip install 'finufft<2.5'`, or build it "
            "here with `pip install --force-reinstall --no-deps --no-binary finufft finufft`",
        )


def _hdf5() -> Finding:
    import h5py

    from qpmpi.storage.distributed import parallel_hdf5

    versions = f"HDF5 {h5py.version.hdf5_version}, through h5py {h5py.version.version}"
    if parallel_hdf5():
        return Finding(OK, f"parallel {versions}")
    remedy = f"build h5py for your MPI as docs/install.md shows; {_IN_A_CLONE}"
    if h5py.get_config().mpi:
        remedy = "unset QPMPI_SERIAL_HDF5"
    return Finding(MISSING, f"serial {versions}; files are written through rank 0", remedy)


def _mpi() -> Finding:
    if absent := [name for name in ("mpi4py", "mpi4py_fft") if not find_spec(name)]:
        return Finding(MISSING, f"no {' or '.join(absent)}; runs use one process", _GET_MPI)
    try:
        return Finding(OK, probe.library())
    except probe.ProbeError as error:
        return Finding(BROKEN, f"mpi4py cannot load an MPI library ({error})", _GET_MPI)


def _lammps() -> Finding:
    from qpmpi.atoms.installation import GET_LAMMPS, described, described_lammps, second_program
    from qpmpi.atoms.trial import try_out

    try:
        lammps = described_lammps()
        if lammps is None:
            return Finding(
                MISSING, "no lmp; a [material] can only use EAM files, through matscipy", GET_LAMMPS
            )
        try_out(lammps.program)
    except probe.ProbeError as error:
        return Finding(BROKEN, str(error), GET_LAMMPS)
    except StorageError as error:
        return Finding(BROKEN, error.cause, error.remedy or GET_LAMMPS)
    kinds = {
        "eam/fs": "EAM files",
        "adp": "ADP files",
        "meam": "MEAM files",
        "snap": "SNAP",
        "kim": "OpenKIM",
    }
    takes = ", ".join(f"{'' if style in lammps.styles else 'not '}{kind}" for style, kind in kinds.items())
    detail = f"{lammps.program}, version {lammps.version}; it takes {takes}"
    if second := second_program():
        with suppress(probe.ProbeError):
            added = (described(second).styles - lammps.styles) - {"kim"}
            if further := [kind for style, kind in kinds.items() if style in added]:
                detail += f"; {second} takes {' and '.join(further)}"
    return Finding(OK, detail)


def _potentials() -> Finding:
    from qpmpi.atoms.installation import potential_folders

    if folders := potential_folders():
        return Finding(OK, f"found by name in {', '.join(map(str, folders))}")
    return Finding(
        MISSING,
        "no folder of potentials; a [material] must give its file's path",
        "`apt-get install lammps-data`, or set LAMMPS_POTENTIALS",
    )


def _openkim() -> Finding:
    from qpmpi.atoms.installation import described_lammps
    from qpmpi.atoms.openkim import counted_models

    try:
        lammps = described_lammps()
    except probe.ProbeError:
        lammps = None
    if lammps is None or "kim" not in lammps.styles:
        return Finding(MISSING, "no LAMMPS that can load its models", "install a LAMMPS with the package KIM")
    models = counted_models(lammps)
    detail = f"{models.usable} models that this LAMMPS can load"
    if models.unsuited:
        detail += f"; {models.unsuited} more need other pair styles, charges or units"
    if models.unseen:
        detail += f"; {models.unseen} more lie where it does not look"
    if models.usable:
        return Finding(OK, detail)
    return Finding(
        MISSING,
        detail,
        "`apt-get install openkim-models` for Debian's LAMMPS, or else the `kim-api-collections-management "
        "install user ID` that came with this one",
    )


def _matscipy() -> Finding:
    if not find_spec("matscipy"):
        return Finding(MISSING, "EAM files need LAMMPS", "`pip install 'qpmpi[eam]'`")
    version = probe.python("-c", "import matscipy.calculators.eam; print(matscipy.__version__)")
    return Finding(OK, f"version {version}, for EAM files where there is no LAMMPS")


def _launcher() -> Finding:
    launcher = shutil.which("mpirun") or shutil.which("mpiexec")
    if not launcher:
        return Finding(
            MISSING, "no mpirun to try", "load your MPI module, or run `srun qpmpi doctor` in a job"
        )
    try:
        answer = probe.python("-m", "qpmpi.diagnosis.self_test", launcher=(launcher, "-n", "2"))
    except probe.ProbeError as error:
        return Finding(BROKEN, f"{launcher} -n 2 fails: {error}", _MATCH)
    if "ranks 2: " not in answer:
        return Finding(BROKEN, f"{launcher} -n 2 starts separate copies, and not two ranks", _MATCH)
    return Finding(OK, f"{launcher}: {answer.rpartition('ranks 2: ')[2].splitlines()[0]}")


def _self_test(comm: Communicator) -> Finding:
    from qpmpi.diagnosis.self_test import self_test

    return Finding(OK, self_test(comm))
