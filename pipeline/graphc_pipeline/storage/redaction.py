"""Keep credentials out of logs, errors and stored files."""

import hashlib
import os
import re
import urllib.parse
from collections.abc import Mapping
from typing import Any, NamedTuple

_SECRET_NAME = re.compile(r"secret|key|token|passw|credential|connection_string|auth|cookie|sig", re.IGNORECASE)
# Tokens, and what changes each time that a URL is signed for S3, GCS, CloudFront or Azure.
_SIGNING_NAME = re.compile(
    r".*(token|secret|password|signature|api.?key|accesskeyid)|x-(amz|goog)-.*|auth|expires|googleaccessid|policy"
    r"|key-pair-id|s([eprstv]|ig|pr|rt|ip|k[a-z]{1,3})",
    re.IGNORECASE,
)
_CLOUD_VARIABLE = re.compile(r"(AWS|AZURE|GOOGLE|GCS|FSSPEC)_")
# A password may hold `@` and `/`. A colon that only digits follow starts a port, and not a password.
_USER = re.compile(r"((?:[^/:\[?]*:(?!\d*[/?])[^@]*)?[^/?#]*)@")
_USER_IS_ADDRESS = re.compile(r"abfss?|adl|az|wasbs?|oci|s?ftp|ssh|smb|(web)?hdfs|memory|file|local")
_WEB = ("http", "https", "webdav", "dav")
_LINK = re.compile(r"(?<=::)(?=\w+://)")  # Where a URL starts in one of fsspec's chains.
_URL_IN_TEXT = re.compile(r"\w+://\S*?(?=['\"]?[:,.)]*(?:\s|$))")
_SHORTEST = 6  # Blanking anything shorter would garble ordinary words.

_secrets: set[str] = set()


def _add(secret: str) -> None:
    """Remember a secret for `scrub`, plain and percent-encoded, unless it is too short to blank safely."""
    if len(secret) >= _SHORTEST:
        _secrets.update((secret, urllib.parse.unquote(secret), urllib.parse.quote(secret, safe="")))


class Url(NamedTuple):
    """The parts of a URL, split so that credentials stand apart."""

    scheme: str
    user: str  # With its password.
    place: str
    query: str

    @staticmethod
    def of(text: str) -> "Url":
        """Split a URL into its scheme, credentials, place and query.

        A name without a password before `@` counts as a credential, unless the scheme uses it for a container or a
        login. Except in a web address, a query is split off only if it seems to hold a secret, since `?` may belong to
        a glob.
        """
        scheme, _, place = text.partition("://")
        found, user, query = _USER.match(place), "", ""
        if found and (":" in found[1] or not _USER_IS_ADDRESS.fullmatch(scheme)):
            user, place = found[1], place[found.end() :]
        if scheme.lower() in _WEB:
            place, query = [*re.split(r"[?#]", place, maxsplit=1), ""][:2]
        elif (found := re.search(r"\?([\w.-]+=[^?]*)$", place)) and _has_secret(found[1]):  # Else `?` is a glob's.
            place, query = place[: found.start()], found[1]
        return Url(scheme, user, place, query)

    def is_torn(self) -> bool:
        """Say whether a web client would take a part of the password for the host."""
        host = self.place.partition("/")[0]
        is_unlikely = "@" in self.place + self.query and host != "localhost" and not re.search(r"[.:]", host)
        return ":" in self.user and (is_unlikely or bool(re.search(r"[/?#]", self.user)))


def _parameters(query: str) -> list[tuple[str, str, str]]:
    """Split a query into the name, the equals sign and the value of each parameter."""
    return [parameter.partition("=") for parameter in re.split(r"[&#]", query)]


def _has_secret(query: str) -> bool:
    """Say whether a query has a parameter whose name suggests a secret."""
    return any(_SECRET_NAME.search(name) for name, *_ in _parameters(query))


def protect(value: Any, is_secret: bool = False) -> None:
    """Note the secrets in a URL or in storage options, so that `scrub` knows them wherever they turn up."""
    if isinstance(value, Mapping):
        for name, inner in value.items():
            protect(inner, is_secret or bool(_SECRET_NAME.search(str(name))))
    elif isinstance(value, list | tuple):
        for inner in value:
            protect(inner, is_secret)
    elif isinstance(value, str):
        if is_secret:
            _add(value)
        for url in map(Url.of, _LINK.split(value)):
            _add(url.user.partition(":")[2] or url.user)
            for name, _, given in _parameters(url.query):
                _add(given if _SECRET_NAME.search(name) else "" if given else name)


def without_credentials(location: str) -> str:
    """Return one whole URL, or a chain of them, without user, password and query."""
    links = ((link, Url.of(link)) for link in _LINK.split(location))
    return "".join(f"{url.scheme}://{url.place}" if "://" in link else link for link, url in links)


def query_digest(location: str) -> str:
    """Return a digest that tells `?id=1` from `?id=2` without showing either, and survives a new signature."""
    asked = ["".join(found) for found in _parameters(Url.of(location).query) if not _SIGNING_NAME.fullmatch(found[0])]
    return hashlib.sha256("&".join(asked).encode()).hexdigest()[:8]


def scrub(text: str) -> str:
    """Return a text with the credentials taken out of its URLs, and every known secret blanked."""
    protect({name: value for name, value in os.environ.items() if _CLOUD_VARIABLE.match(name)})
    text = _URL_IN_TEXT.sub(lambda found: without_credentials(found[0]), text)
    for secret in sorted(_secrets.copy(), key=len, reverse=True):
        text = text.replace(secret, "***")
    return text
