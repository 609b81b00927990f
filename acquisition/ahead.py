"""Reads and decodes a file on a second core, while the first one counts."""

import os
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor

from pairscope_core.tags import Block, own_copy


def has_second_core() -> bool:
    usable = getattr(os, "sched_getaffinity", None)
    return (len(usable(0)) if usable else os.cpu_count() or 1) > 1


def read_ahead(blocks: Iterator[Block]) -> Generator[Block]:
    """The same blocks, and any error in its place among them. It keeps two ahead."""

    def fetch() -> Block | None:
        block = next(blocks, None)
        return block and own_copy(block)

    with ThreadPoolExecutor(1, "reader") as reader:
        coming = [reader.submit(fetch), reader.submit(fetch)]
        while block := coming.pop(0).result():
            coming.append(reader.submit(fetch))
            yield block
