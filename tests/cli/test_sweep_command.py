import json

import pytest


def test_a_sweep_on_two_ranks_stops_resumes_and_leaves_a_table_and_pictures(command, small_case):
    sweep = ["sweep", small_case, "--vary", "interface.twist=10,20,2*15"]
    listed = command(*sweep, "--list")
    assert listed.stdout.splitlines()[-1] == "3 pending"
    assert not (command.folder / "results").exists()

    stopped = command.json(*sweep, "--max-iterations", 2, ranks=2, code=75)
    assert [row["status"] for row in stopped] == ["stopped"] * 3
    done = command(*sweep, "--json", ranks=2)
    assert done.returncode == 0, done.stderr
    assert [(row["converged"], row["resumed_from"]) for row in json.loads(done.stdout)] == [(True, 2)] * 3
    assert done.stderr.count("): done") == 3
    folder = command.folder / "results" / "case-sweep"
    for picture in ("sweep.png", "twist=30/interface.png"):
        assert (folder / picture).read_bytes().startswith(b"\x89PNG")
    assert len((folder / "sweep.csv").read_text().splitlines()) == 4


@pytest.mark.parametrize(
    ("vary", "code", "closing"),
    [("model.alpha=5,0", 1, "1 failed, 1 done"), ("solver.max_iterations=2", 3, "1 not converged")],
)
def test_the_exit_code_tells_the_worst_case(command, small_case, vary, code, closing):
    done = command("sweep", small_case, "--vary", vary, "-o", "out", "--no-picture", "--quiet")
    assert (done.returncode, done.stdout.splitlines()[-2]) == (code, closing)
    assert done.stderr.startswith(f"qpmpi: warning: {vary.split('.')[1].split('=')[0]} = ")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary", "interface.twist"], "write KEY=VALUES"),
        (["--vary", "twist=1,2"], "case.toml: twist: unknown key; did you mean 'interface.twist'?"),
        (["--vary", "interface.half_width=1,0"], "case.toml: interface.half_width: 0 cannot be used"),
        (["--vary", "interface.twist=1", "--vary", "interface.twist=2"], "varied twice"),
        (["--vary", "interface.twist=1", "-o", "case.toml"], "a file is in its place"),
    ],
)
def test_bad_input_is_one_message_and_exit_2(command, small_case, arguments, message):
    done = command("sweep", "case.toml", *arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr


@pytest.mark.slow
def test_a_stop_file_ends_a_tables_sweep_on_two_ranks(command, small_case):
    (command.folder / "cases.csv").write_text(
        "id,interface.twist\n" + "".join(f"{n},{20 + n}\n" for n in range(40))
    )
    sweep = ["sweep", small_case, "--table", "cases.csv", "-o", "out", "--no-picture"]
    with command.start(*sweep, "--json", ranks=2) as process:
        next(line for line in process.stderr if line.startswith("case"))
        (command.folder / "out/STOP").touch()
        rows = json.loads(process.communicate(timeout=120)[0])
    assert process.returncode == 75 and [row["id"] for row in rows] == list(range(40))
    assert {"done", "pending"} <= {row["status"] for row in rows} <= {"done", "pending", "stopped"}
    assert command.json(*sweep, "--task", 39)[0]["status"] == "done"
