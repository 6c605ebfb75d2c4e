"""Progress on standard error: live in a terminal, plain lines elsewhere."""

import contextlib
import logging
import os
import statistics
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from distrare.model.methods import METHODS

if TYPE_CHECKING:
    from rich.text import Text

    from distrare.results.outcome import RoundLike, Snapshot

_SECONDS_APART = 2.0
"""Of plain lines within one stage and level, so that an hour's log stays readable."""
_FEWEST_TIMED = 2
"""Rounds behind a pace, since the first of a stage may be spent on compiling."""


def describe(snapshot: "Snapshot", seconds_left: float | None = None) -> str:
    from distrare.results.summary import amount, duration, magnitude, percent

    parts = [f"round {snapshot.round}", f"{snapshot.method} {snapshot.stage}"]
    if snapshot.point:
        parts.insert(0, snapshot.point)
    if snapshot.level is not None:
        parts.append(f"level {snapshot.level}")
    if snapshot.log10_estimate is not None:
        error = (
            ""
            if snapshot.rel_error is None or METHODS[snapshot.method].certain
            else f" ± {percent(snapshot.rel_error)}"
        )
        parts.append(f"provisional {magnitude(snapshot.log10_estimate)}{error}")
    if seconds_left is not None and seconds_left >= 1:
        rounded = duration(float(f"{seconds_left:.1g}")).replace(".0 ", " ")
        parts.append(f"about {rounded} left in this stage")
    if snapshot.transitions:
        parts.append(f"{amount(snapshot.transitions)} transitions")
    return "  ".join(parts)


def _task(snapshot: "Snapshot") -> tuple[object, ...]:
    return snapshot.point, snapshot.method, snapshot.stage, snapshot.level


class Pace:
    """Turns the nominal work that a stage has left into seconds, by the clock of its rounds so far."""

    def __init__(self) -> None:
        self._last: Snapshot | None = None
        self._paces: list[float] = []

    def seconds_left(self, snapshot: "Snapshot") -> float | None:
        """To be called once for each round. The points of a study share their rounds, and get no time."""
        last, self._last = self._last, snapshot
        if last is None or _task(last) != _task(snapshot):
            self._paces = []
        elif snapshot._work:
            self._paces.append((snapshot.seconds - last.seconds) / snapshot._work)
        if snapshot.point or snapshot._work_left is None or len(self._paces) < _FEWEST_TIMED:
            return None
        return snapshot._work_left * statistics.median_low(self._paces[-5:])


class Watch(logging.Handler):
    """Shows rounds, and the notices that the package logs, as plain lines."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: Snapshot | None = None
        self._pace = Pace()

    def on_round(self, line: "RoundLike") -> None:
        from distrare.results.outcome import Snapshot

        self.show(Snapshot.of(line))

    def show(self, snapshot: "Snapshot") -> None:
        from distrare.results.summary import duration

        last, left = self._shown, self._pace.seconds_left(snapshot)
        if (
            last is None
            or _task(last) != _task(snapshot)
            or snapshot.seconds >= last.seconds + _SECONDS_APART
        ):
            self._shown = snapshot
            self.say(f"{describe(snapshot, left)}  {duration(snapshot.seconds)}")

    def say(self, text: str) -> None:
        # A closed terminal or pipe is no reason to lose the run.
        with contextlib.suppress(OSError):
            print(text, file=sys.stderr, flush=True)

    def emit(self, record: logging.LogRecord) -> None:
        self.say(record.getMessage())


class _LiveWatch(Watch):
    """One line that keeps moving, and is gone when the answer comes."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner

        super().__init__()
        self._text, self._began = "starting", time.monotonic()
        self._spinner = Spinner("dots", style="cyan")
        console = Console(file=sys.stderr)
        self._live = Live(console=console, get_renderable=self._line, transient=True, refresh_per_second=8)
        self._live.start()

    def _line(self) -> "Text":
        from rich.text import Text

        from distrare.results.summary import duration

        now = time.monotonic()
        line = Text(no_wrap=True, overflow="ellipsis")
        line.append(self._spinner.frames[int(now * 8) % len(self._spinner.frames)], "cyan")
        return line.append(f" {duration(now - self._began)}  ", "dim").append(self._text)

    def show(self, snapshot: "Snapshot") -> None:
        self._text = describe(snapshot, self._pace.seconds_left(snapshot))

    def say(self, text: str) -> None:
        self._live.console.print(text, style="dim", markup=False, highlight=False, emoji=False)

    def emit(self, record: logging.LogRecord) -> None:
        super().emit(record)
        if record.name == "distrare.compiled.notice":
            self._text = "compiling"

    def close(self) -> None:
        self._live.stop()
        super().close()


@contextlib.contextmanager
def watching() -> Iterator[Watch]:
    """Shows progress. Meanwhile whatever is written to standard output goes to standard error."""
    logger = logging.getLogger("distrare")
    with _stdout_diverted():
        live = sys.stderr.isatty() and os.environ.get("TERM") not in ("dumb", "unknown")
        watch = _LiveWatch() if live else Watch()
        level, propagate = logger.level, logger.propagate
        logger.addHandler(watch)
        logger.setLevel(logging.INFO)
        logger.propagate = False
        try:
            yield watch
        finally:
            logger.removeHandler(watch)
            logger.setLevel(level)
            logger.propagate = propagate
            watch.close()


@contextlib.contextmanager
def _stdout_diverted() -> Iterator[None]:
    """By file descriptor as well, since Ray's native code and child processes write to it."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)
