"""Keep credentials out of logs, errors and stored files."""

import os
import re
import urllib.parse
from collections.abc import Mapping
from typing import Any

_SECRET_NAME = re.compile(r"secret|key|token|passw|credential|connection_string|auth|cookie|sig", re.IGNORECASE)
_CLOUD_VARIABLE = re.compile(r"(AWS|AZURE|GOOGLE|GCS|FSSPEC)_")
_USER_AND_PASSWORD = re.compile(r"(?<=://)([^/\s:@]*):([^\s@]*)@")
_QUERY = re.compile(r"(\w+://[^\s?]*)\?([^\s'\"]*=[^\s'\"]*)")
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
        for _, password in _USER_AND_PASSWORD.findall(value):
            _add(password)
        for _, query in _QUERY.findall(value):
            protect(dict(urllib.parse.parse_qsl(query)))


def without_credentials(text: str) -> str:
    """URLs lose their user, password and query."""
    return _QUERY.sub(r"\1", _USER_AND_PASSWORD.sub("", text))


def scrub(text: str) -> str:
    protect({name: value for name, value in os.environ.items() if _CLOUD_VARIABLE.match(name)})
    text = without_credentials(text)
    for secret in sorted(_secrets.copy(), key=len, reverse=True):
        text = text.replace(secret, "***")
    return text
