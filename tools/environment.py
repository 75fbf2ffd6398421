"""Makes .venv ready for serial runs, MPI runs, metals or the tests. tools/setup starts it.

Each step looks at what is there and adds only what is missing, so an interrupted set-up goes on where it
stopped. It uses the standard library alone, and prints to standard error, which leaves --json output clean.
"""

import fcntl
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple, NoReturn

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
LEVELS = ("serial", "mpi", "test")
METALS = "metals"  # no level, since it goes with any of them
ENGINES = frozenset({"lammps", "openkim", "meam"})
FULLER_LAMMPS = VENV / "lammps"  # qpmpi turns to it for the pair styles that the machine's own lacks
BUILD_TOOLS = ("setuptools>=77", "wheel")


class Need(NamedTuple):
    """Something that pip cannot install."""

    name: str
    is_there: Callable[[], object]
    packages: str  # Debian's and Ubuntu's; empty if they would not suit this machine's other software
    elsewhere: str
    without: str = ""  # what happens if it stays missing; empty if nothing works without it


def say(message: str) -> None:
    print(f"qpmpi: {message}", file=sys.stderr, flush=True)


def fail(message: str) -> NoReturn:
    say(f"error: {message}")
    sys.exit(1)


def output(*command: str | Path, text: str = "") -> str | None:
    """What a command prints when given ``text``, or None if it is missing or fails."""
    try:
        done = subprocess.run(command, input=text, capture_output=True, text=True)
    except OSError:
        return None
    return None if done.returncode else done.stdout.strip()


def holds(statement: str) -> bool:
    return output(PYTHON, "-I", "-c", statement) is not None


def do(purpose: str, *command: str | Path, **settings: str) -> None:
    say(f"set-up: {purpose}")
    environment = os.environ | {"PATH": f"{VENV / 'bin'}{os.pathsep}{os.environ['PATH']}"} | settings
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    done = subprocess.run(command, cwd=ROOT, env=environment, **pipes)
    if done.returncode:
        print(*done.stdout.decode(errors="replace").splitlines()[-40:], sep="\n", file=sys.stderr)
        fail(
            f"{purpose} failed; mend the cause shown above and try again. "
            f"The command was: {shlex.join(map(str, command))}"
        )


def pip(purpose: str, *arguments: str, **settings: str) -> None:
    do(purpose, PYTHON, "-m", "pip", "install", "--disable-pip-version-check", *arguments, **settings)


def has_own_mpi() -> bool:
    """Whether MPI comes from a module or a private build, which the system's packages would not match."""
    compiler = shutil.which("mpicc")
    return compiler is not None and not is_the_systems(compiler)


def is_the_systems(program: str) -> bool:
    return Path(program).parent in (Path("/usr/bin"), Path("/bin"))


def fftw_settings() -> dict[str, str] | None:
    """What tells the build of mpi4py-fft where FFTW is."""
    prefixes = [os.environ.get(name) for name in ("FFTW_ROOT", "FFTW_DIR")]
    for prefix in (*prefixes, output("pkg-config", "--variable=prefix", "fftw3"), "/usr", "/usr/local"):
        if prefix and Path(prefix, "include", "fftw3.h").exists():
            return {} if prefix == "/usr" else {"FFTW_ROOT": prefix, "FFTW_DIR": prefix}
    return None


def hdf5_settings() -> dict[str, str] | None:
    """What tells the build of h5py where a parallel HDF5 for this MPI is."""
    wrapper = shutil.which("h5pcc")
    prefixes = [os.environ.get(name) for name in ("HDF5_DIR", "HDF5_ROOT")]
    for prefix in filter(None, (*prefixes, wrapper and str(Path(wrapper).parent.parent))):
        with suppress(OSError):
            if "#define H5_HAVE_PARALLEL 1" in Path(prefix, "include", "H5pubconf.h").read_text():
                return {"HDF5_DIR": prefix}
    name = f"hdf5-{mpi_flavour()}"
    if not has_own_mpi() and output("pkg-config", "--exists", name) is not None:
        return {"HDF5_PKGCONFIG_NAME": name}
    return None


def mpi_flavour() -> str:
    return "mpich" if "HYDRA" in (output("mpirun", "--version") or "") else "openmpi"


def needs(level: str) -> list[Need]:
    def programs(*names: str) -> Callable[[], bool]:
        search = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
        return lambda: all(shutil.which(name, path=search) for name in names)

    compiler = shlex.split(os.environ.get("CC") or "cc")[0]
    headers = Path(sysconfig.get_path("include"), "Python.h")
    serial = [
        Need("a C compiler and make", programs(compiler, "make"), "gcc libc6-dev make", "module load gcc"),
        Need("Python's venv", lambda: find_spec("ensurepip"), "python3-venv", "module load python"),
    ]
    mpi = [
        Need("Python's headers", headers.exists, "python3-dev", "module load python"),
        Need("MPI", programs("mpicc", "mpirun"), "openmpi-bin libopenmpi-dev", "module load openmpi"),
        Need("FFTW", lambda: fftw_settings() is not None, "libfftw3-dev", "module load fftw; set FFTW_ROOT"),
        Need(
            "parallel HDF5",
            hdf5_settings,
            "" if has_own_mpi() else f"libhdf5-{mpi_flavour()}-dev pkg-config",
            "module load hdf5, the build for your MPI; set HDF5_DIR",
            without="files are written through rank 0",
        ),
    ]
    slurm = programs("slurmctld", "slurmd", "sbatch", "munged")
    test = [
        Need("SLURM", slurm, "slurmctld slurmd slurm-client munge", "", without="its tests fail"),
        Need("iproute2", programs("ip", "tc"), "iproute2", "", without="the test hosts are all on loopback"),
        Need("Chromium", programs("chromium"), "chromium", "", without="the report's tests fail"),
        Need("git", programs("git"), "git", "", without="the installation tests fail"),
    ]
    return {"serial": serial, "mpi": serial + mpi, "test": serial + mpi + test}[level]


def lammps_program() -> str | None:
    names = (
        [os.environ["QPMPI_LAMMPS"]] if os.environ.get("QPMPI_LAMMPS") else ["lmp", "lmp_serial", "lmp_mpi"]
    )
    return next(filter(None, map(shutil.which, names)), None)


def engine_needs(engines: frozenset[str]) -> list[Need]:
    """A site's own LAMMPS, or one that the user has named, is trusted to have its own potentials."""
    program = lammps_program()
    if "lammps" not in engines or os.environ.get("QPMPI_LAMMPS") or (program and not is_the_systems(program)):
        return []
    found = [
        Need("LAMMPS", lammps_program, "lammps", "module load lammps", without="only EAM files can be used"),
        Need(
            "LAMMPS's potentials",
            lambda: os.environ.get("LAMMPS_POTENTIALS") or os.path.isdir("/usr/share/lammps/potentials"),
            "lammps-data",
            "set LAMMPS_POTENTIALS",
            without="a case must give its potential's path",
        ),
    ]
    models = Need(
        "OpenKIM's models",
        lambda: any(Path("/usr/lib").glob("*/kim-api/portable-models/*__MO_*")),
        "openkim-models",
        "kim-api-collections-management install user ID",
        without="only those that you have installed yourself can be used",
    )
    return [*found, models] if "openkim" in engines else found


def engines_for(arguments: list[str]) -> frozenset[str]:
    """What a command line of qpmpi needs, from its own words and from the case and table that it names."""
    if not {"energy", "--energy", "map"} & set(arguments):
        return frozenset()
    texts = list(arguments)
    for name in (word.rpartition("=")[2] if word.startswith("--") else word for word in arguments):
        if os.path.isfile(name):
            with suppress(OSError), open(name, "rb") as stream:
                # Without its zero bytes, UTF-16 reads as ASCII.
                texts.append(stream.read(1 << 20).replace(b"\0", b"").decode("ascii", "ignore"))
    text = re.sub(r"#.*", "", "\n".join(texts))
    if not re.search(r"\bmaterial\s*[\].=]", text, re.IGNORECASE):
        return frozenset()
    if re.search(r"engine\W+matscipy", text, re.IGNORECASE):
        return frozenset({"matscipy"})
    if re.search(r"(MO|SM)_\d{12}", text):
        return frozenset({"lammps", "openkim"})
    # A MEAM file may have any name, but it is seldom without this word.
    is_fuller = re.search(
        r"(potential|library)\W.*meam|pair_style\W.*(meam|snap|pace|mliap)", text, re.IGNORECASE
    )
    return frozenset({"lammps", "meam"} if is_fuller else {"lammps"})


def lacks_fuller_lammps(engines: frozenset[str]) -> bool:
    """Debian's LAMMPS has neither MEAM nor SNAP. conda-forge's has, and micromamba can fetch it."""
    if "meam" not in engines or os.environ.get("QPMPI_LAMMPS") or not shutil.which("micromamba"):
        return False
    program = lammps_program()
    return not (FULLER_LAMMPS / "ready").exists() and (program is None or is_the_systems(program))


def install_fuller_lammps() -> None:
    """All else works without it, so a failure does not end the set-up."""
    say(f"set-up: installing conda-forge's LAMMPS, for MEAM and SNAP, in {FULLER_LAMMPS} (about 2 GB)")
    if (FULLER_LAMMPS / "conda-meta").is_dir() and not FULLER_LAMMPS.is_symlink():  # a try that was cut short
        shutil.rmtree(FULLER_LAMMPS)
    create = ["micromamba", "create", "--yes", "--quiet", "--prefix", str(FULLER_LAMMPS)]
    create += ["--override-channels", "--channel", "conda-forge", "lammps=*=cpu*nompi*"]
    if output(*create) is None:
        say(f"that failed, so MEAM files cannot be used yet. The command was: {shlex.join(create)}")
    else:
        (FULLER_LAMMPS / "ready").touch()


def lacks_matscipy(engines: frozenset[str]) -> bool:
    """It stands in where LAMMPS cannot be had."""
    wanted = "matscipy" in engines or (engines and not lammps_program())
    return bool(wanted) and not holds("from importlib.metadata import version; version('matscipy')")


def apt_command() -> list[str] | None:
    """apt-get, if this user may run it without being asked for a password."""
    if os.environ.get("QPMPI_NO_APT") or not shutil.which("apt-get"):
        return None
    command = ["env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-q", "-o", "DPkg::Lock::Timeout=300"]
    if os.geteuid() == 0:
        return command
    # sudo is tried only by members of its group, since a refusal is reported to a cluster's administrators.
    if {"sudo", "admin", "wheel"} & set((output("id", "-Gn") or "").split()):
        return ["sudo", "-n", *command] if output("sudo", "-n", "true") is not None else None
    return None


def install_system_packages(wanted: list[Need]) -> None:
    missing = [need for need in wanted if not need.is_there()]
    packages = " ".join(need.packages for need in missing).split()
    if packages and (apt := apt_command()):
        say(f"set-up: about to install with apt: {' '.join(packages)} (QPMPI_NO_APT=1 forbids this)")
        output(*apt, "update")  # one dead source fails this, yet the packages may well be there
        do("installing system packages", *apt, "install", "-y", "--no-install-recommends", *packages)
        missing = [need for need in missing if not need.is_there()]
    for need in missing:
        ways = [need.packages and f"sudo apt-get install {need.packages}", need.elsewhere]
        effect = f", so {need.without}" if need.without else ""
        say(f"{need.name}: not found{effect}. To get it: {'; or on a cluster: '.join(filter(None, ways))}")
    if not all(need.without for need in missing):
        fail("install or load what is named above, and try again")


def install_serial(project: dict) -> None:
    if not holds("import pip"):
        do("making .venv", sys._base_executable, "-m", "venv", VENV)
    pip("installing Python packages", *project["dependencies"])
    if not holds(f"import qpmpi; assert qpmpi.__path__[0] == {str(ROOT / 'qpmpi')!r}"):
        pip("installing build tools", *BUILD_TOOLS, "cmake>=3.18")
        pip("building qpmpi", "--no-build-isolation", "--no-deps", "--editable", ".")


def install_mpi(project: dict) -> None:
    # pip's cache ignores the compiler and these settings, and would hand back a build for another MPI.
    fresh = ["--no-cache-dir", "--no-build-isolation"]
    mpi4py, mpi4py_fft = project["optional-dependencies"]["mpi"]
    hdf5 = hdf5_settings()
    needs_h5py = hdf5 and not holds("import h5py; assert h5py.get_config().mpi")
    if needs_h5py or not holds("from importlib.metadata import version; version('mpi4py-fft')"):
        pip("installing build tools", *BUILD_TOOLS, "Cython", "pkgconfig", "packaging")
    pip("installing mpi4py", *([*fresh, "--no-binary=mpi4py"] if has_own_mpi() else []), mpi4py)
    pip("installing mpi4py-fft (up to a minute)", *fresh, mpi4py_fft, **(fftw_settings() or {}))
    if hdf5 and needs_h5py:
        # With build isolation, h5py would first compile an old mpi4py, which takes far longer.
        arguments = [*fresh, "--no-binary=h5py", "--no-deps", "--force-reinstall", "h5py"]
        settings = {"CC": "mpicc", "HDF5_MPI": "ON", "CFLAGS": "-O1 -g0", **hdf5}
        pip("compiling h5py for parallel HDF5 (about three minutes)", *arguments, **settings)


def install_test(project: dict) -> None:
    pip("installing test tools", *project["optional-dependencies"]["test"])


def stale_kernels() -> list[Path]:
    """The libraries that are older than a source, or the one that every machine needs if it is missing."""
    native = ROOT / "qpmpi" / "native"
    changed = max(source.stat().st_mtime for source in (ROOT / "CMakeLists.txt", *native.glob("*.[ch]")))
    libraries = {native / "libgeneric.so", *native.glob("lib*.so")}
    return [library for library in libraries if not library.exists() or library.stat().st_mtime < changed]


def read_project() -> dict:
    return tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def stamp_text(project: dict) -> str:
    """What a set-up depends on; it is looked at again when any of this changes."""
    return repr((str(ROOT), sys.version_info[:2], project["dependencies"], project["optional-dependencies"]))


def outstanding(level: str, wanted: str) -> list[str]:
    """The levels up to ``level`` whose stamps do not show that they were set up for ``wanted``."""
    stamps = {name: VENV / f"ready-{name}" for name in LEVELS[: LEVELS.index(level) + 1]}
    return [
        name
        for name, stamp in stamps.items()
        if not (PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted)
    ]


def main(level: str, engines: frozenset[str]) -> None:
    project = read_project()
    wanted = stamp_text(project)
    has_launcher = level == "serial" or shutil.which("mpirun")
    has_engines = all(need.is_there() for need in engine_needs(engines))
    has_engines = has_engines and not lacks_matscipy(engines) and not lacks_fuller_lammps(engines)
    if has_launcher and has_engines and not outstanding(level, wanted) and not stale_kernels():
        return
    VENV.mkdir(exist_ok=True)
    with (VENV / "setup.lock").open("w") as lock:
        with suppress(OSError):  # some cluster file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        install_system_packages(needs(level) + engine_needs(engines))
        for name in outstanding(level, wanted):
            {"serial": install_serial, "mpi": install_mpi, "test": install_test}[name](project)
            (VENV / f"ready-{name}").write_text(wanted)
        if lacks_matscipy(engines):
            pip("installing matscipy, for EAM files", *project["optional-dependencies"]["eam"])
        if lacks_fuller_lammps(engines):
            install_fuller_lammps()
        if stale_kernels():
            do("compiling the C kernels", PYTHON, "setup.py", "build_ext", "--inplace")


if __name__ == "__main__":
    words = [*sys.argv[1:], "--for"]
    chosen, command = " ".join(words[: words.index("--for")]) or "serial", words[words.index("--for") + 1 :]
    if chosen not in (*LEVELS, METALS):
        say(f"error: '{chosen}' is not a kind of set-up; write tools/setup [{'|'.join((*LEVELS, METALS))}]")
        sys.exit(2)
    try:
        main(
            "serial" if chosen == METALS else chosen,
            ENGINES if chosen in (METALS, "test") else engines_for(command),
        )
    except OSError as error:
        fail(f"set-up cannot go on ({error}); use a clone that you can write to")
    except KeyboardInterrupt:
        fail("set-up was interrupted; the same command goes on with it")
