"""Finds the commands, runs one, and turns a failure into one message.

A command is a module in `commands` whose docstring is its help. It defines
`add_arguments(parser)` and `run(arguments)`, and imports heavy libraries only inside `run`, so
that `--help` is instant. A package there is a group of commands; its `DEFAULT` names the one to
run when none is given.
"""

import argparse
import importlib
import logging
import os
import pkgutil
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from types import ModuleType

from localization_nodes import __version__
from localization_nodes.allocator import keep_freed_images
from localization_nodes.cli import commands
from localization_nodes.errors import LocalizationError
from localization_nodes.pipeline.interrupts import signals_as_interrupts

_SIGNAL_STATUS = 128  # Plus the signal's number, as shells have it.


def main(argv: Sequence[str] | None = None) -> int:
    with signals_as_interrupts(is_last=argv is None) as received:
        try:
            _run(sys.argv[1:] if argv is None else argv)
        except (Exception, KeyboardInterrupt) as error:
            is_explained = isinstance(error, LocalizationError | OSError)
            # Compiled code and imports turn an interrupt into errors of their own.
            if not (is_explained or received.number or isinstance(error, KeyboardInterrupt)):
                raise
            with suppress(OSError):  # After SIGHUP there is no terminal.
                print(f"localize: {error if is_explained else 'interrupted'}", file=sys.stderr)
            return 1 if is_explained else _SIGNAL_STATUS + (received.number or signal.SIGINT)
    return 0


def _run(argv: Sequence[str]) -> None:
    # The matrices here are tiny; BLAS threads would only spin on a core that decoding can use.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_images()
    arguments = build_parser().parse_args(_with_default(argv))
    logging.basicConfig(format="localize: %(message)s")
    arguments.command.run(arguments)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="localize", description="Tell a ground robot where it is.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=__version__)
    _add_commands(parser, commands)
    return parser


def _members(group: ModuleType) -> dict[str, ModuleType]:
    return {
        entry.name: importlib.import_module(f"{group.__name__}.{entry.name}")
        for entry in pkgutil.iter_modules(group.__path__)
    }


def _add_commands(parser: argparse.ArgumentParser, group: ModuleType) -> None:
    choices = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, module in _members(group).items():
        text = module.__doc__ or ""
        child = choices.add_parser(
            name, help=text.partition("\n")[0], description=text, allow_abbrev=False
        )
        if hasattr(module, "__path__"):
            _add_commands(child, module)
        else:
            module.add_arguments(child)
            child.set_defaults(command=module)


def _with_default(argv: Sequence[str]) -> list[str]:
    words = list(argv)
    group = _members(commands).get(words[0]) if words else None
    if (
        group
        and hasattr(group, "DEFAULT")
        and not {*words[1:2]} & {*_members(group), "-h", "--help"}
    ):
        words.insert(1, group.DEFAULT)
    return words
