"""The settings of a node. Reading them needs no NATS library."""

from typing import Annotated

import msgspec
from msgspec import Meta

# The settings that name files, which a settings file gives relative to itself.
FILES = ("archive", "credentials", "tls_ca", "tls_cert", "tls_key")


class ClusterSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The `[cluster]` table. docs/cluster.md explains each setting."""

    servers: tuple[str, ...] = ()
    name: Annotated[str, Meta(pattern=r"^[A-Za-z0-9_-]{1,64}\Z")] = "shardbook"
    node: Annotated[str, Meta(pattern=r"^[A-Za-z0-9_-]{1,64}\Z")] | None = None
    listen: str = "127.0.0.1:5557"
    advertise: str | None = None
    replicas: Annotated[int, Meta(ge=1, le=5)] = 3
    lease_seconds: Annotated[float, Meta(ge=2, le=600)] = 2.5
    monitors: tuple[str, ...] = ()
    user: str | None = None
    password: str | None = None
    token: str | None = None
    credentials: str | None = None
    tls_ca: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    archive: str | None = None
