"""The errors that reach a user as one sentence, without a traceback."""


class DistrareError(Exception):
    """A failure whose message says what happened and what to do."""


class InputError(DistrareError, ValueError):
    """The job or an option is wrong. The message names the place and the fix."""


class NotApplicableError(InputError):
    """The method cannot answer this job. The message says why, and names one that can."""
