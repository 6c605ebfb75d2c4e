"""The command line."""

import argparse
import json
import sys


def main() -> None:
    from distrare.estimation.result import Result
    from distrare.methods.catalogue import first_state
    from distrare.model.job import Options
    from distrare.model.jobfile import load_job
    from distrare.runtime.driver import Run, drive

    parser = argparse.ArgumentParser()
    for name in (
        "command",
        "job",
        "--level",
        "--workers",
        *(f"--{n.replace('_', '-')}" for n in Options.model_fields),
    ):
        parser.add_argument(name)
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    job = load_job(args.job).with_options(**{name: getattr(args, name) for name in Options.model_fields})
    job = job.with_level(int(args.level)) if args.level else job
    run = drive(
        Run(first_state(job), job.run.seed or 0),
        max_seconds=job.run.max_seconds,
        workers=args.workers and int(args.workers),
        on_round=lambda line: print(line, file=sys.stderr),
    )
    answer = run.state.answer()
    print(
        json.dumps(
            Result(answer, run.stopped or answer.status, run.seed, run.transitions, run.seconds).to_dict()
        )
    )
