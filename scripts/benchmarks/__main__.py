"""Every benchmark, as one docs page: python -m scripts.benchmarks"""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

from scripts.benchmarks import clocks, clusters, field, kernel, learning, line, scaling, startup, storm
from scripts.machine import hardware

_HEAD = """\
# Benchmarks

Written by `python -m scripts.benchmarks`, on {hardware}.
Each section's figures come from one run, with kernels compiled beforehand.
Seconds belong to that machine; the ratios travel better.
The C baseline needs a compiler, and Storm and LINE the `bench` extra.
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the script")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[2] / "docs" / "benchmarks.md")
    args = parser.parse_args()
    sections: list[Callable[[bool], str]] = [
        field.section,
        learning.section,
        kernel.section,
        clocks.section,
        storm.section,
        line.section,
        scaling.section,
        clusters.section,
        startup.section,
    ]
    parts = [_HEAD.format(hardware=hardware())]
    for section in sections:
        parts.append(section(args.quick).rstrip() + "\n")
        print(parts[-1], file=sys.stderr, flush=True)
    args.out.write_text("\n".join(parts))


if __name__ == "__main__":
    main()
