"""While acquisition holds a store, a small file beside it says where to hand in amendments."""

import uuid
from contextlib import suppress
from pathlib import Path

from pydantic import Field

from pairscope_core.records.base import Record
from pairscope_core.settings.service import ZmqSettings


class Address(Record):
    host: str
    port: int
    keys: Path | None
    writer: str = Field(default_factory=lambda: uuid.uuid4().hex)
    """Goes with each amendment, in case the port has passed to the acquisition of another store."""

    @classmethod
    def of(cls, zmq: ZmqSettings) -> "Address":
        return cls(host=zmq.acquisition_host, port=zmq.archive_port, keys=zmq.keys and zmq.keys.absolute())

    @property
    def zmq(self) -> ZmqSettings:
        return ZmqSettings().model_copy(
            update={"acquisition_host": self.host, "archive_port": self.port, "keys": self.keys}
        )


def write_address(store: Path, address: Address) -> None:
    with suppress(OSError):  # a disk that cannot take this takes no amendment either
        store.with_suffix(".address").write_text(address.model_dump_json(), encoding="utf-8")


def read_address(store: Path) -> Address | None:
    with suppress(OSError, ValueError):
        return Address.model_validate_json(store.with_suffix(".address").read_bytes())
    return None


def remove_address(store: Path) -> None:
    with suppress(OSError):
        store.with_suffix(".address").unlink()
