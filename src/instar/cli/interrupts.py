"""Ctrl-C without a traceback, wherever it lands."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

INTERRUPTED = 130
_AGAIN_SECONDS = 0.05

_pressed = threading.Event()


def _on_interrupt(number: int, frame: Any) -> None:
    _pressed.set()
    raise KeyboardInterrupt


@contextmanager
def undisguised() -> Iterator[None]:
    """Whatever goes wrong after Ctrl-C is Ctrl-C. A library may turn it into an ImportError, for example."""
    try:
        yield
    except Exception as error:
        if _pressed.is_set() and not hasattr(error, "exit_code"):
            raise KeyboardInterrupt from error
        raise


@contextmanager
def quiet_interrupts(*, until_exit: bool) -> Iterator[None]:
    """Make Ctrl-C reach the command as a KeyboardInterrupt.

    Args:
        until_exit: The process is about to end, and Ctrl-C during its tidying should end it silently.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    usual_hook = sys.unraisablehook

    def on_unraisable(event: Any) -> None:
        # Python prints and drops what is raised in a garbage collector's callback, such as JAX's.
        if issubclass(event.exc_type, KeyboardInterrupt):
            again = threading.Timer(_AGAIN_SECONDS, _thread.interrupt_main)
            again.daemon = True
            again.start()
        elif not _pressed.is_set():
            usual_hook(event)

    sys.unraisablehook = on_unraisable
    signal.signal(signal.SIGINT, _on_interrupt)
    try:
        with undisguised():
            yield
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL if until_exit else signal.default_int_handler)
        if not until_exit:
            sys.unraisablehook = usual_hook
            _pressed.clear()
