"""Map a URL's protocol to its driver, to the extra that installs it, and to the storage options that are its own."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import fsspec

from graphc_pipeline.storage import drivers


class Protocol(NamedTuple):
    """A kind of store: the names that URLs give it, its driver, and the extra that it needs."""

    names: tuple[str, ...]
    driver: type[drivers.Driver] = drivers.Driver
    extra: str | None = None
    top: int = 1  # The number of names at the start of a path that stand for the highest folder, such as a bucket.


LOCAL = Protocol(("file", "local"), drivers.Local)
S3 = Protocol(("s3", "s3a"), drivers.S3, "s3")
HTTP = Protocol(("http", "https"), drivers.Http, "http")
_PROTOCOLS = (
    LOCAL,
    S3,
    HTTP,
    Protocol(("gcs", "gs"), drivers.Gcs, "gcs"),
    Protocol(("abfs", "abfss", "az"), drivers.Azure, "azure"),
    Protocol(("hf",), extra="hf", top=3),  # datasets/OWNER/NAME
    Protocol(("sftp", "ssh")),
    Protocol(("memory",), drivers.Direct),
)


def protocol_named(name: str) -> Protocol:
    """Return the protocol of this name. An unknown one gets the general driver."""
    return next((protocol for protocol in _PROTOCOLS if name in protocol.names), Protocol((name,)))


def options_for(url: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the storage options that apply to a URL.

    Those under any name of its protocol override those under no protocol's name, and the URL's own name wins.
    """
    known = {*fsspec.available_protocols(), *(name for protocol in _PROTOCOLS for name in protocol.names)}
    sections = {name: value for name, value in options.items() if name in known and isinstance(value, Mapping)}
    common = {name: value for name, value in options.items() if name not in sections}

    def own(name: str) -> dict[str, Any]:
        found = [sections.get(alias, {}) for alias in (*protocol_named(name).names, name)]
        return {key: value for section in found for key, value in section.items()}

    if "::" not in url.partition("://")[0] and "::" not in url.rpartition("://")[0]:
        return common | own(url.partition("://")[0])
    names = [link.partition("://")[0] for link in url.split("::")]  # fsspec deals a chain's options out by name.
    return common | {name: own(name) for name in names if name in known}
