"""Write one self-contained HTML page, with the figures and a live viewer of the atoms or the field."""

import argparse

from qpmpi.cli.viewing import add_output_argument, add_view_arguments, announce, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_view_arguments(parser)
    add_output_argument(parser, "the page, or its folder")


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi import report

    return announce(arguments, [report(arguments.result, **options(arguments))])
