"""The `[store]`, `[server]` and `[zmq]` tables."""

import ipaddress
from pathlib import Path
from typing import Annotated

from pydantic import Field

from pairscope_core.settings.section import RelativePath, Section

Port = Annotated[int, Field(ge=1, le=65535)]


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class StoreSettings(Section):
    data_dir: RelativePath = Field(Path("pairscope-data"), validate_default=True)
    kept_tags_mb: float = Field(2000, gt=0, le=1e9)


class ServerSettings(Section):
    host: str = "127.0.0.1"
    port: int = Field(8076, ge=0, le=65535)
    token: str | None = Field(None, repr=False)
    open_reads: bool = False
    allowed_hosts: tuple[str, ...] = ()
    cors_origins: tuple[str, ...] = ()

    @property
    def origins(self) -> list[str]:
        """`cors_origins` as browsers write them: in small letters, with no final slash and no usual port."""
        typed = (origin.strip().lower().rstrip("/") for origin in self.cors_origins)
        return [origin.removesuffix(":443" if origin.startswith("https:") else ":80") for origin in typed]


class ZmqSettings(Section):
    """A stage binds its host's address, and the others connect to it."""

    acquisition_host: str = "127.0.0.1"
    frames_port: Port = 18076
    archive_port: Port = 18077
    estimator_host: str = "127.0.0.1"
    estimates_port: Port = 18078
    questions_port: Port = 18079
    keys: RelativePath | None = None
