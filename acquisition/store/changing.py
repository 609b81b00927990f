"""Amending and merging from outside acquisition. A store has one writer at a time."""

import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from pairscope.acquisition.store.address import read_address
from pairscope.acquisition.store.lock import LockedError
from pairscope.acquisition.store.merge import Merged, merge
from pairscope.acquisition.store.places import DamageError, existing_store
from pairscope.acquisition.store.rows import RowError
from pairscope.acquisition.store.schema import STEPS, is_current
from pairscope.acquisition.store.spill import take_in
from pairscope.acquisition.store.writer import DisplacedError, StoreWriter, advice_for
from pairscope_core.errors import InputError
from pairscope_core.records.queries import AmendRequest
from pairscope_core.wire.calls import Caller
from pairscope_core.wire.network import Network
from pairscope_core.wire.questions import AMEND

Say = Callable[[str], object]

LOCK_PATIENCE_S = 120.0  # acquisition may be compiling its kernels, and cannot answer until it has
ANSWER_PATIENCE_S = 60.0
RETRY_S = 0.1


def amend(place: Path, request: AmendRequest, say: Say) -> None:
    """While acquisition runs, it does the writing. Otherwise we take the store's lock ourselves."""
    path = existing_store(place)
    deadline = time.monotonic() + LOCK_PATIENCE_S
    has_said = False
    while True:
        try:
            with _writing(path, say) as writer:
                writer.amend(request.runs, request.change, datetime.now(UTC))
            return
        except LockedError:
            if address := read_address(path):
                with Network(address.zmq) as network:
                    acquisition = Caller(network, "archive", ANSWER_PATIENCE_S)
                    acquisition.ask(AMEND, request.model_copy(update={"writer": address.writer}))
                return
        if time.monotonic() > deadline:
            raise InputError(
                f"The store {path} is held by a pairscope that takes no amendments from here. Stop it, or "
                "amend from its dashboard."
            )
        if not has_said:
            say("Waiting for the pairscope that holds the store.")
            has_said = True
        time.sleep(RETRY_S)


def merge_file(place: Path, other: Path, say: Say) -> list[Merged]:
    """A run's frames are all in a row, so none can be merged in while acquisition adds to its own."""
    path = existing_store(place)
    existing_store(other)
    try:
        with _writing(path, say) as writer:
            take_in(writer)  # first, since they go on from the frames that are there
            return merge(writer, other)
    except LockedError:
        raise InputError(f"pairscope is acquiring into {path}. Stop it, merge, and start it again.") from None


@contextmanager
def _writing(path: Path, say: Say) -> Iterator[StoreWriter]:
    with closing(StoreWriter(path, patience_s=0)) as writer:
        if not is_current(writer.found_format):
            say(
                f"The store was migrated from format {writer.found_format} to {len(STEPS)}. Earlier "
                "versions of pairscope cannot open it any more."
            )
        try:
            yield writer
        except RowError as error:
            raise DamageError(path, error) from None
        except (sqlite3.Error, OSError, DisplacedError) as error:
            raise InputError(
                f"Cannot write {path} ({error}); {advice_for(error)[1]}. Nothing was changed."
            ) from None
        writer.settle()
