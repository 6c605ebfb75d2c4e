"""The calibration studies, and a replay of a sample of their jobs."""

import argparse
import json
import math
import sys
import time
from collections import Counter
from pathlib import Path

from distrare.input.writing import job_to_dict
from scripts.calibration import features, logs, markovian, real, replay
from scripts.calibration.running import carry_out
from scripts.pages import replace_sections

_STUDIES = {"features": features, "real": real, "markovian": markovian}


def _study(args: argparse.Namespace) -> int:
    study = _STUDIES[args.command]
    work, rows = study.work(range(args.first, args.first + args.jobs)), logs.read_log(args.log)
    commits = {row.commit for row in rows.values()}
    recent = {commit for commit in commits if not args.since or logs.descends(commit, args.since)}
    done = {name for name, row in rows.items() if row.commit in recent and not row.error}
    waiting = {name: each for name, each in work.items() if name not in done}
    left = len(waiting)
    for name, row in carry_out(waiting, args.truths, processes=args.processes, minutes=args.minutes):
        logs.add_to_log(args.log, name, row)
        rows[name], left = row, left - (not row.error)
    own = [rows[name] for name in work if name in rows]
    counts = Counter(row.commit for row in own).most_common()
    stamps = ", ".join(f"{count} job{'s' * (count > 1)} at commit {commit}" for commit, count in counts)
    section = study.section([each for row in own for each in row.trials])
    failed = ", ".join(name for name in work if name in rows and rows[name].error)
    errors = f" These jobs raised an error, and are in no table: {failed}." * bool(failed)
    replace_sections(args.out, f"{section}\nThese figures come from {stamps}.{errors}\n")
    print(f"{len(work) - left} of {len(work)} jobs are done, and logged in {args.log}.{errors}")
    return int(left > 0)


def _replay(args: argparse.Namespace) -> int:
    began, recorded = time.monotonic(), logs.read_log(args.log)
    work = {}
    for study in _STUDIES.values():
        work |= study.work(range(study.FIRST, study.FIRST + study.JOBS))
    recorded = {name: row for name, row in recorded.items() if name in work}
    names = args.names or replay.sample(recorded)
    if unknown := [name for name in names if name not in recorded]:
        sys.exit(f'{args.log} has no job "{unknown[0]}"; a name is written as "real {real.FIRST}".')
    # With the longest first, the cores finish together.
    names = sorted(names, key=lambda name: -sum(each.seconds for each in recorded[name].trials))
    chosen, now = {name: work[name] for name in names}, {}
    for name, row in carry_out(chosen, args.truths, processes=args.processes, seed=args.seed):
        if not row.error:
            now[name] = row
        if args.keep:
            logs.add_to_log(args.keep, name, row)
    checks = replay.checks({name: recorded[name] for name in names}, now, args.slowdown)
    print("", *(f"{'pass' if c.passed else 'FAIL'}  {c.name}: {c.words}" for c in checks), sep="\n")
    passed = all(check.passed for check in checks)
    minutes = (time.monotonic() - began) / 60
    print(f"The replay {'passes' if passed else 'fails'}. It took {minutes:.1f} minutes.")
    return int(not passed)


def _misses(args: argparse.Namespace) -> int:
    """Lists the logged errors, the far misses and what `auto` flagged, each with its job."""
    rows, cases = logs.read_log(args.log), logs.read_truths(args.truths)
    for name in (name for name in rows if name.startswith(args.prefix)):
        lines = [rows[name].error] * bool(rows[name].error)
        for each in rows[name].trials:
            if each.status == "ok" and not abs(each.z or 0) <= args.over:
                lines.append(f"{each.method} missed by {each.z:+.1f} s.e., with {each.used}")
            elif each.status == "error" or (each.status != "ok" and each.method == "auto"):
                lines.append(f"{each.method} ended {each.status} after {each.seconds:.0f} s")
        if lines:
            print(f"{name}: {'; '.join(lines)}")
        if lines and (case := cases.get(name)):
            print(f"  {case.groups[0]}. The truth is {math.exp(case.truth.log_value):.5g}.")
            print(f"  {json.dumps(job_to_dict(case.job))}")
    return 0


def _commit(name: str) -> str:
    if not logs.is_commit(name):
        raise argparse.ArgumentTypeError(f"{name} is not a commit of this checkout")
    return name


def main(words: list[str] | None = None) -> int:
    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument("--log", type=Path, default=logs.LOG, help="the recorded rows")
    shared.add_argument("--truths", type=Path, default=logs.TRUTHS, help="the cached jobs and their truths")
    shared.add_argument("--processes", type=int, help="default: one for each core")
    parser = argparse.ArgumentParser(prog="python -m scripts.calibration", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, study in _STUDIES.items():
        add = commands.add_parser(name, parents=[shared], help=study.__doc__).add_argument
        add("--since", type=_commit, help="also run the jobs whose rows are older than this commit")
        add("--jobs", type=int, default=study.JOBS, help="random jobs")
        add("--first", type=int, default=study.FIRST, help="the first one; after tuning on some, take others")
        add("--minutes", type=float, default=1e6, help="start no job after this")
        add("--out", type=Path, default=logs.ROOT / "docs" / "validation.md")
    add = commands.add_parser("replay", parents=[shared], help=replay.__doc__).add_argument
    add("names", nargs="*", help='jobs in place of the sample, such as "real 2000"')
    add("--seed", type=int, default=0, help="0 repeats the recorded seeds, and any other draws new ones")
    add("--slowdown", type=float, default=replay.SLOWDOWN, help="the ratio of times that is allowed")
    add("--keep", type=Path, help="a log for the new rows, which a later replay can take as its --log")
    add = commands.add_parser("misses", parents=[shared], help=_misses.__doc__).add_argument
    add("prefix", nargs="?", default="", help="of the names of the jobs, such as features")
    add("--over", type=float, default=3.5, help="the standard errors beyond which a miss is listed")
    args = parser.parse_args(words)
    return {"replay": _replay, "misses": _misses}.get(args.command, _study)(args)


if __name__ == "__main__":
    sys.exit(main())
