"""A node's executable that tells, as it ends, what compiled code it needed after its warm-up."""

import atexit
import sys

from localization_nodes.nodes import executable

MISSED = "missing from pipeline/warm_up:"


def _signatures():
    from localization_nodes.compiled import FUNCTIONS

    return {(f.py_func.__module__, f.__name__, str(s)) for f in FUNCTIONS for s in f.signatures}


def _report(warm):
    for missed in sorted(_signatures() - warm):
        print(MISSED, *missed, file=sys.stderr)


def main():
    from localization_nodes.nodes.runtime.stage_node import StageNode

    start = StageNode.start

    def start_and_watch(node):
        StageNode.start = start
        atexit.register(_report, _signatures())
        start(node)

    StageNode.start = start_and_watch
    return executable.main()
