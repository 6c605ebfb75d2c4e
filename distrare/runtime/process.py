"""What a run borrows from its process, and gives back: environment variables and signals."""

import os
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager


def _set(values: Mapping[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextmanager
def environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """Sets environment variables for a while. None unsets one."""
    before = {name: os.environ.get(name) for name in values}
    _set(values)
    try:
        yield
    finally:
        _set(before)


def treat_sigterm_as_ctrl_c() -> None:
    """For a command. A program that imports distrare keeps its own answer to SIGTERM."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)


@contextmanager
def interruptible() -> Iterator[threading.Event]:
    """Turns the first Ctrl-C into an event, so that it cannot tear a write or a shutdown.

    A second one has its usual effect. Handlers that the caller has installed are left alone.
    """
    event, usual = threading.Event(), signal.default_int_handler
    on_main_thread = threading.current_thread() is threading.main_thread()
    taken = [
        each for each in (signal.SIGINT, signal.SIGTERM) if on_main_thread and signal.getsignal(each) is usual
    ]

    def give_back() -> None:
        for number in taken:
            signal.signal(number, usual)

    def note(number: int, frame: object) -> None:
        event.set()
        give_back()

    for number in taken:
        signal.signal(number, note)
    try:
        yield event
    finally:
        give_back()
