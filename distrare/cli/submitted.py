"""What a submitted job runs on the cluster. All that it prints goes to the job's log."""

import sys

from distrare.cli.progress import watching
from distrare.errors import DistrareError
from distrare.runtime.process import treat_sigterm_as_ctrl_c
from distrare.runtime.service.host import host_job
from distrare.runtime.service.layout import END_MARK, ERROR_MARK
from distrare.runtime.threads import exit_if_busy


def main() -> int:
    """Any answer counts as success for Ray. Its status is in the result."""
    treat_sigterm_as_ctrl_c()
    try:
        with watching() as watch:
            outcome = host_job(watch.on_round)
    except DistrareError as error:
        print(ERROR_MARK + " ".join(str(error).split()), flush=True)
        return 1
    except KeyboardInterrupt:
        return 130
    print(END_MARK, outcome.summary().text(), sep="\n\n", flush=True)
    return 0


if __name__ == "__main__":
    status = main()
    exit_if_busy(status)
    sys.exit(status)
