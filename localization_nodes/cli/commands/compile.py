"""Compile the hot loops for this machine, so that nodes and commands start at once.

Run it after installing or upgrading. It uses all cores, and skips what is compiled already.
"""

import argparse

from localization_nodes.cli.options import add_settings, load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_settings(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = load_settings(arguments)

    from localization_nodes.offline.compilation import compile_all

    count = compile_all(settings)
    print(f"Compiled {count} functions." if count else "Everything was compiled already.")
