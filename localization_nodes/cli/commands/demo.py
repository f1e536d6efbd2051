"""Simulate a Pioneer with a Kinect, map its building, and find it there on a second drive."""

import argparse

from localization_nodes.cli.options import add_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    from localization_nodes.offline.demo import run_demo

    run_demo(arguments.output, lambda line: print(line, flush=True))
