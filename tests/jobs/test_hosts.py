"""A run across hosts. `tools/cluster-test` has the longer trials."""

import pytest

import qpmpi


def test_a_run_on_three_hosts_outlives_a_cut_link_and_ends_on_two(hosts, site, small_case):
    run = ["run", small_case, "-o", "out", "--checkpoint-every", 0]
    if hosts.are_apart:
        process = site.start([0, 1, 2], *run, slowly=True, QPMPI_STALL_SECONDS="3")
        site.interrupt(3, lambda: hosts.cut(2))
        assert "a link or a node has probably failed" in site.ended(process)[1]
    else:
        site.answer([0, 1, 2], *run, "--max-iterations", 2, code=75)
    summary = site.answer([1, 0], *run[:-2])
    unbroken = qpmpi.run(small_case, site.folder / "unbroken", picture=False)
    assert summary["ranks"] == 2 and 2 == summary["resumed_from"] < summary["iterations"]
    assert summary["energy"] == pytest.approx(unbroken["energy"], rel=1e-10)
    assert {path.name for path in (site.folder / "out").iterdir()} == {"result.h5", "summary.json"}
