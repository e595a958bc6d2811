"""Keep credentials out of logs, errors and stored files."""

import hashlib
import os
import re
import urllib.parse
from collections.abc import Iterator, Mapping
from typing import Any

_SECRET_NAME = re.compile(r"secret|key|token|passw|credential|connection_string|auth|cookie|sig", re.IGNORECASE)
# Tokens, and what changes each time that a URL is signed for S3, GCS, CloudFront or Azure.
_SIGNING_NAME = re.compile(
    r".*(token|secret|password|signature|api.?key|accesskeyid)|x-(amz|goog)-.*|auth|expires|googleaccessid|policy"
    r"|key-pair-id|s([eprstv]|ig|pr|rt|ip|k[a-z]{1,3})",
    re.IGNORECASE,
)
_CLOUD_VARIABLE = re.compile(r"(AWS|AZURE|GOOGLE|GCS|FSSPEC)_")
# A password may hold `@` and `/`. A colon that only digits follow starts a port, and not a password.
_USER = re.compile(r"(\w+)://((?:[^/\s:\[?]*:(?!\d*[/?])[^\s@]*)?[^/\s?]*)@")
_USER_IS_ADDRESS = re.compile(r"abfss?|adl|az|wasbs?|oci|s?ftp|ssh|smb|(web)?hdfs|memory|file|local")
_WEB_QUERY = re.compile(r"((?:https?|webdav|dav)://[^\s?]*)\?([^\s'\"]*?)(?=[:,.]?(?:\s|$)|['\"])", re.IGNORECASE)
_OTHER_QUERY = re.compile(r"(\w+://\S*)\?([\w.-]+=[^\s'\"?]*)")
_SHORTEST = 6  # Blanking anything shorter would garble ordinary words.

_secrets: set[str] = set()


def _add(secret: str) -> None:
    if len(secret) >= _SHORTEST:
        _secrets.update((secret, urllib.parse.unquote(secret), urllib.parse.quote(secret, safe="")))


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
        for found in filter(_is_credential, _USER.finditer(value)):
            user, _, password = found[2].partition(":")
            _add(password or user)
        for found in _queries(value):
            for name, _, given in _parameters(found[2]):
                _add(given if _SECRET_NAME.search(name) else "" if given else name)


def _is_credential(user: re.Match[str]) -> bool:
    """What stands alone before `@` is a token, except where it is a container or a login."""
    return ":" in user[2] or not _USER_IS_ADDRESS.fullmatch(user[1])


def _parameters(query: str) -> list[tuple[str, str, str]]:
    return [parameter.partition("=") for parameter in query.split("&")]


def _is_signed(query: re.Match[str]) -> bool:
    """Outside the web, `?` is a glob's unless a credential follows."""
    return any(_SECRET_NAME.search(name) for name, *_ in _parameters(query[2]))


def _queries(text: str) -> Iterator[re.Match[str]]:
    yield from _WEB_QUERY.finditer(text)
    yield from filter(_is_signed, _OTHER_QUERY.finditer(text))


def split_user(url: str) -> tuple[str, str, str]:
    """The URL without its user and password, and those two."""
    found = _USER.match(url)
    user, _, password = found[2].partition(":") if found else ("", "", "")
    return _without_user(url), urllib.parse.unquote(user), urllib.parse.unquote(password)


def _without_user(text: str) -> str:
    return _USER.sub(lambda found: f"{found[1]}://" if _is_credential(found) else found[0], text)


def without_credentials(text: str) -> str:
    """URLs lose their user, password and query."""
    text = _WEB_QUERY.sub(r"\1", _without_user(text))
    return _OTHER_QUERY.sub(lambda found: found[1] if _is_signed(found) else found[0], text)


def query_digest(url: str) -> str:
    """Tells `?id=1` from `?id=2` without showing either, and stays the same when a URL is signed again."""
    asked = [
        "".join(parameter)
        for parameter in _parameters(_without_user(url).partition("?")[2])
        if not _SIGNING_NAME.fullmatch(parameter[0])
    ]
    return hashlib.sha256("&".join(asked).encode()).hexdigest()[:8]


def scrub(text: str) -> str:
    protect({name: value for name, value in os.environ.items() if _CLOUD_VARIABLE.match(name)})
    text = without_credentials(text)
    for secret in sorted(_secrets.copy(), key=len, reverse=True):
        text = text.replace(secret, "***")
    return text
