"""Every benchmark, as one docs page: python -m scripts.benchmarks [PART ...]"""

import argparse
import importlib
import sys
from pathlib import Path

from scripts.machine import hardware
from scripts.pages import replace_sections

_PARTS = (
    "field",
    "learning",
    "kernel",
    "clocks",
    "calls",
    "schedules",
    "explaining",
    "storm",
    "line",
    "scaling",
    "clusters",
    "times",
    "startup",
)
_HEAD = """\
# Benchmarks

Written by `python -m scripts.benchmarks`, on {hardware}.
Each section's figures come from one run, with kernels compiled beforehand.
Seconds belong to that machine, and differ up to threefold between such machines; the ratios travel better.
The C baseline needs a compiler, and Storm and LINE the `bench` extra.
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"rewrite only these, of: {', '.join(_PARTS)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the script")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[2] / "docs" / "benchmarks.md")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(_PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for part in args.parts or _PARTS:
        text = importlib.import_module(f"scripts.benchmarks.{part}").section(args.quick)
        print(text, file=sys.stderr, flush=True)
        replace_sections(args.out, _HEAD.format(hardware=hardware()) + text)


if __name__ == "__main__":
    main()
