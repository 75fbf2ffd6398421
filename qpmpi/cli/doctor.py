"""Say what this installation has and lacks, and test it on the ranks that it is started on."""

import argparse

from qpmpi.cli.common import DONE, FAILED, aligned, show

PARALLEL = SURVIVES_LAUNCH = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Started alone, it also tries two ranks with mpirun. "
        "Exit codes: 0 all that is installed works; 1 something is broken."
    )


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.diagnosis.doctor import examine

    report = examine(arguments.comm, arguments.launch_error)
    rows = [("qpmpi", f"{report['version']}, Python {report['python']}")]
    for check in report["checks"]:
        status = check["status"] if check["status"] == "ok" else check["status"].upper()
        rows.append((check["name"], f"{status:<7}  {check['detail']}"))
        if check["remedy"]:
            rows.append(("", f"remedy:  {check['remedy']}"))
    if arguments.comm.rank == 0:
        show(arguments, report, aligned(rows))
    return DONE if report["healthy"] else FAILED
