"""What a run borrows from its process, and gives back: environment variables and signals."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def environment(values: dict[str, str]) -> Iterator[None]:
    """Sets environment variables for a while."""
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def interruptible() -> Iterator[threading.Event]:
    """Turns the first Ctrl-C or SIGTERM into an event, so that it cannot tear a write or a shutdown.

    A second one has its usual effect. Handlers that the caller has installed are left alone.
    """
    event = threading.Event()
    usual = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    on_main_thread = threading.current_thread() is threading.main_thread()
    taken = [number for number in usual if on_main_thread and signal.getsignal(number) == usual[number]]

    def give_back() -> None:
        for number in taken:
            signal.signal(number, usual[number])

    def note(number: int, frame: object) -> None:
        event.set()
        give_back()

    for number in taken:
        signal.signal(number, note)
    try:
        yield event
    finally:
        give_back()
