"""How a process of ours ends: 0 done, 2 bad input or settings, 1 anything else."""

import gc
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from pairscope_core.errors import DeviceError, InputError, PairscopeError

BAD_INPUT = 2


@contextmanager
def reporting_errors() -> Iterator[None]:
    for stream in (sys.stdout, sys.stderr):
        # Redirected output on Windows is in a code page that has no η or σ.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    # numba's import makes a great many objects that live for ever. Looking through them again and
    # again, and once more at the exit, is a large part of a short command's time.
    gc.set_threshold(100_000)
    try:
        yield
    except PairscopeError as error:
        print(f"pairscope: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError | DeviceError) else 1)
    except BrokenPipeError:  # as into `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        sys.exit(1)
    except OSError as error:
        if error.filename is None:
            raise
        print(f"pairscope: {os.fsdecode(error.filename):.200}: {error.strerror}.", file=sys.stderr)
        sys.exit(BAD_INPUT)
    finally:
        gc.freeze()
