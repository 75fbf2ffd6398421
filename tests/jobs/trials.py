"""The longer trials across hosts, which `tools/cluster-test` runs. They need network namespaces."""

import json
from pathlib import Path

import pytest

JOBS = Path(__file__).resolve().parents[2] / "jobs"
SIGMA_5 = 'interface.twist = "2*atan(1/3)"\ngrid.accuracy = 0.05\n'
SMALL = "interface = { twist = 30, half_width = 1 }\ngrid = { degree = 20, modes = 2 }\n"
# The case, the command and the key of its answer
COMMANDS = {
    "run": (SMALL, ["run"], "energy"),
    "energy": (SIGMA_5, ["energy"], "boundary_energy"),
    "sweep": (SMALL, ["sweep", "--vary", "interface.twist=15:30:5"], "energy"),
}
FAULTS = {
    "cut link": lambda hosts: hosts.cut(2),
    "killed ranks": lambda hosts: hosts.crash(2, "qpmpi.cli.main"),
    "dead host": lambda hosts: (hosts.cut(2), hosts.crash(2)),
}
_unbroken = {}


@pytest.fixture(autouse=True)
def needs_namespaces(hosts):
    assert hosts.are_apart, "these trials need network namespaces, and so root"


def values(name, answer):
    return [case[COMMANDS[name][2]] for case in (answer if isinstance(answer, list) else [answer])]


def prepared(site, name):
    """The command's arguments, and what it gives on one host."""
    (site.folder / "case.toml").write_text(COMMANDS[name][0])
    line = [*COMMANDS[name][1], "case.toml"]
    if name not in _unbroken:
        _unbroken[name] = values(name, site.answer([0], *line, "-o", "unbroken"))
    return [*line, "-o", "out"], pytest.approx(_unbroken[name], rel=1e-9)


@pytest.mark.parametrize("name", COMMANDS)
def test_one_two_and_three_hosts_give_one_answer(site, name):
    line, unbroken = prepared(site, name)
    for on in ([0, 1], [0, 1, 2]):
        found = values(name, site.answer(on, *line, "--force"))
        print(f"\n{name} on {len(on)} hosts: {found}; on one: {_unbroken[name]}")
        assert found == unbroken


@pytest.mark.parametrize(
    ("name", "fault"),
    [("run", "killed ranks"), ("energy", "dead host"), ("sweep", "cut link"), ("sweep", "killed ranks")],
)
def test_a_fault_ends_the_job_which_resumes_on_fewer_hosts(site, name, fault):
    line, unbroken = prepared(site, name)
    process = site.start([0, 1, 2], *line, "--checkpoint-every", 0, slowly=True, QPMPI_STALL_SECONDS="4")
    site.interrupt(3, lambda: FAULTS[fault](site.hosts))
    site.ended(process)
    assert process.returncode
    assert list(site.folder.glob("out/**/*.h5"))
    assert values(name, site.answer([0, 1], *line)) == unbroken


def test_a_second_host_is_kept_out_of_a_run_s_folder_until_the_first_has_died(site):
    line, unbroken = prepared(site, "run")
    first = site.start([1], *line, "--checkpoint-every", 0, slowly=True)
    site.wait_for("paused-*")
    second = site.start([2, 0], *line)
    assert "on host1) is writing" in site.ended(second)[1] and second.returncode == 2
    first.kill()
    summary = site.answer([2], *line)
    assert summary["resumed_from"] == 2 and values("run", summary) == unbroken


def test_two_hosts_that_start_one_sweep_at_once_share_it(site):
    line, unbroken = prepared(site, "sweep")
    for process in [site.start([host], *line) for host in (1, 2)]:
        site.ended(process)
        assert process.returncode in (0, 75)
    assert values("sweep", site.answer([0], *line)) == unbroken


def test_the_batch_script_finds_an_energy(slurm, site):
    line, unbroken = prepared(site, "energy")
    job = site.submit(slurm, "--ntasks=3", JOBS / "run.sbatch", *line, "--no-picture")
    assert slurm.finished(job)[None]["JobState"] == "COMPLETED"
    assert values("energy", json.loads((site.folder / "out/summary.json").read_text())) == unbroken


@pytest.mark.parametrize("launcher", ["", "mpirun"], ids=["srun", "mpirun"])
def test_a_batch_job_that_loses_a_node_is_requeued_and_ends_on_the_others(slurm, site, launcher):
    line, unbroken = prepared(site, "run")
    slurm.wait_for("all nodes", lambda: slurm("sinfo", "--noheader", "--format=%t") == "idle")
    arguments = ["--nodelist=host0", JOBS / "run.sbatch", *line[1:], "--checkpoint-every", 0, "--no-picture"]
    job = site.submit(slurm, *arguments, launcher=launcher, slowly=True, QPMPI_STALL_SECONDS="4")
    nodes = []

    def cut():
        nodes.extend(slurm("scontrol", "show", "hostnames", slurm("squeue", "-h", "-j", job, "-o%N")).split())
        site.hosts.cut(site.hosts.names.index(nodes[1]))

    site.interrupt(2, cut)
    record = slurm.finished(job)[None]
    assert (record["JobState"], record["Restarts"]) == ("COMPLETED", "1")
    assert nodes[1] not in slurm("scontrol", "show", "hostnames", record["NodeList"])
    summary = json.loads((site.folder / "out/summary.json").read_text())
    assert summary["resumed_from"] == 2 and values("run", summary) == unbroken
