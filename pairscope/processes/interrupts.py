"""A signal ends a command as an exception does, so that it tidies up, and with no traceback."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

AGAIN_S = 0.1


class Interrupted(BaseException):
    pass


@contextmanager
def ending_on(*names: str) -> Iterator[None]:
    """Leaves alone any of these signals that someone else has seen to, or ignores as `nohup` does."""
    came: list[int] = []
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {
        n: h for n in numbers if (h := signal.getsignal(n)) in (signal.SIG_DFL, signal.default_int_handler)
    }
    earlier_hook = sys.unraisablehook

    def interrupt(number: int, _: object) -> None:
        came.append(number)
        raise Interrupted

    def on_unraisable(event: "sys.UnraisableHookArgs") -> None:
        """Raised in a callback, as the compiler has many, it would be printed and forgotten."""
        if event.exc_type is not Interrupted:
            earlier_hook(event)
            return
        again = threading.Timer(AGAIN_S, signal.raise_signal, came[-1:])
        again.daemon = True
        again.start()

    for number in before:
        signal.signal(number, interrupt)
    sys.unraisablehook = on_unraisable
    try:
        yield
    except BaseException:
        if not came:  # an import may have turned it into an error of its own
            raise
    finally:
        sys.unraisablehook = earlier_hook
        for number, handler in before.items():
            if signal.getsignal(number) is interrupt:
                signal.signal(number, handler)
    if came:
        sys.exit(128 + came[0])
