"""Measure the rig: cameras, mount, odometer, frames and clocks; or bench the markers."""

import argparse
import math
import re


def add_board(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--board",
        type=_corners,
        required=True,
        metavar="9x6",
        help="inner corners, across and down",
    )
    parser.add_argument(
        "--square", type=positive, required=True, metavar="METRES", help="the side of one square"
    )


def positive(text: str) -> float:
    if not 0.0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not above 0")
    return float(text)


def _corners(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,2})[xX](\d{1,2})", text)
    if not match or min(map(int, match.groups())) < 3:
        raise argparse.ArgumentTypeError(f"{text} is not like 9x6, with 3 to 99 corners each way")
    return int(match[1]), int(match[2])
