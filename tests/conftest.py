"""What all tests share: the serial and the MPI pass, and the program started as a user starts it.

Tests marked ``mpi`` run only under ``mpirun -n N pytest --with-mpi``, and the others only without it.
`tools/test quick` leaves out those marked ``slow``, here or where they stand.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parent.parent

# A test that asks for one of these starts other programs, and is slow for that alone.
SLOW_FIXTURES = {"browser", "clone", "command", "slurm"}
# Files in which most tests solve a case of full size.
SLOW_FILES = (
    "tests/field/analysis/test_solved_twists.py",
    "tests/jobs/",
    "tests/field/solver/test_references.py",
    "tests/field/solver/test_stability.py",
    "tests/field/search/test_runs.py",
)
# Workers take a file at a time, so the folders with the longest files must not come last.
FIRST = ("tests/tools/", "tests/jobs/")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure")


def pytest_configure(config):
    if hasattr(config, "workerinput"):
        # Two launchers that start at once can collide in making Open MPI's one session folder.
        folder = tempfile.TemporaryDirectory(prefix="qpmpi-", ignore_cleanup_errors=True)
        os.chmod(folder.name, 0o755)
        os.environ["TMPDIR"] = folder.name
        config.add_cleanup(folder.cleanup)


def pytest_itemcollected(item):
    if SLOW_FIXTURES.intersection(item.fixturenames) or item.nodeid.startswith(SLOW_FILES):
        item.add_marker(pytest.mark.slow)


def pytest_collection_modifyitems(config, items):
    """Deselect the other pass's tests, so that a skip always means that something is missing."""
    ranks = _world().size if config.getoption("--with-mpi") else None

    def belongs(item):
        mark = item.get_closest_marker("mpi")
        if mark is None or ranks is None:
            return mark is None and ranks is None
        return ranks >= mark.kwargs.get("min_size", 1)

    config.hook.pytest_deselected(items=[item for item in items if not belongs(item)])
    items[:] = sorted(filter(belongs, items), key=lambda item: not item.nodeid.startswith(FIRST))


def _world():
    from mpi4py import MPI

    return MPI.COMM_WORLD


def _judged(report, config):
    if report.skipped and not hasattr(report, "wasxfail") and config.getoption("--no-skips"):
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure under --no-skips: {report.longrepr[-1]}"
    if report.failed and config.getoption("--with-mpi") and _world().size > 1:
        # The other ranks may be waiting for this one in a collective call, and would wait for ever.
        heading = f"FAILED {report.nodeid} on rank {_world().rank} of {_world().size}"
        captured = "".join(f"--- {name}\n{text}\n" for name, text in report.sections)
        with config.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
            print(f"\n{heading}\n{report.longreprtext}\n{captured}", file=sys.stderr, flush=True)
            _world().Abort(1)
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    return _judged((yield), item.config)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report(collector):
    return _judged((yield), collector.config)


@pytest.fixture(autouse=True)
def default_signal_handlers():
    """The command's `main` keeps its handlers until its process ends, and some tests call it in theirs."""
    yield
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for number in (signal.SIGUSR1, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)


@pytest.fixture
def world():
    """All the ranks of an ``mpi`` test, as an mpi4py communicator."""
    return _world()


class Command:
    """Starts ``qpmpi`` in ``folder``, alone or under mpirun, with nothing inherited from a launcher."""

    def __init__(self, folder):
        self.folder = folder
        inherited = ("OMPI_", "OPAL_", "ORTE_", "PMI_", "PMIX_", "SLURM_", "PYTEST_")
        self.environment = {
            name: value for name, value in os.environ.items() if not name.startswith(inherited)
        }
        self.environment |= {
            "PYTHONPATH": str(ROOT),
            "OMPI_ALLOW_RUN_AS_ROOT": "1",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
            "OMPI_MCA_rmaps_base_oversubscribe": "1",
            "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
            "OMPI_MCA_hwloc_base_binding_policy": "none",
            "OMPI_MCA_mpi_yield_when_idle": "1",
            "OMPI_MCA_plm": "isolated",
            "OMPI_MCA_pml": "ob1",  # spares each start the search for network cards
            "OMPI_MCA_btl": "self,vader",
        }

    def start(self, *arguments, ranks=None, env=None, program=("-m", "qpmpi"), **options):
        """The running process, its output piped as text. ``program`` is what Python is told to run."""
        launcher = [] if ranks is None else ["mpirun", "-n", str(ranks)]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(
            [*launcher, sys.executable, *map(str, (*program, *arguments))],
            env=self.environment | (env or {}),
            **({"cwd": self.folder, "text": True} | pipes | options),
        )

    def __call__(self, *arguments, timeout=300, **options):
        """The finished process, with ``returncode``, ``stdout`` and ``stderr``."""
        with self.start(*arguments, **options) as process:
            try:
                stdout, stderr = process.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                process.terminate()  # unlike a kill, this lets mpirun end its ranks
                pytest.fail(f"still running after {timeout} s: {process.args}\n{process.communicate()[1]}")
        return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)

    def json(self, *arguments, code=0, **options):
        """The answer under ``--json`` of a command that must exit with ``code``."""
        done = self(*arguments, "--json", **options)
        assert done.returncode == code, done.stderr
        return json.loads(done.stdout)


@pytest.fixture
def small_case(tmp_path):
    """``case.toml`` in ``tmp_path``: a twist boundary that is solved in a fraction of a second."""
    path = tmp_path / "case.toml"
    path.write_text("interface = { twist = 30, half_width = 1 }\ngrid = { degree = 20, modes = 1 }\n")
    return path


@pytest.fixture
def command(tmp_path):
    """``command("run", "case.toml", ranks=2)`` runs the program in ``tmp_path``; see `Command`."""
    return Command(tmp_path)
