"""Reword messages for callers in Python, who know the options as keywords and not as flags."""

import dataclasses
import functools
import re
from collections.abc import Iterator
from typing import Any

from graphc_ingestion.errors import ChangeError, GraphCError, InputError
from graphc_pipeline.option_parsers import switch
from graphc_pipeline.options import Options, declared

_QUOTED = r"""'[^'\n]*'|"[^"\n]*\""""
_SHELL_COMMAND = r"\bgraphc (?:run|ingest|cluster|rollback) [^;,\n]*?(?=[;,\n]|\.\s|$)"
_NAME = r"(?<![^\s(])--(?P<no>no-)?(?P<name>[a-z]+(?:-[a-z]+)*)(?![\w/]|\.\w)"
_NEXT_WORD = rf"(?P<joint>[= ])(?P<value>{_QUOTED}|(?!--|\()[^\s;)]*[^\s;).,:])"
# The first two alternatives are matched only to be left alone: the user's own text, and whole commands.
_FLAG = re.compile(rf"""(?<![\w'"])(?:{_QUOTED})|{_SHELL_COMMAND}|{_NAME}(?:{_NEXT_WORD})?""")
_PLACES = ("out", "labels", "truth")  # Arguments that are flags on the command line.
_PLACEHOLDER = re.compile(r"[A-Z]|FILE|DIR")
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]?\d+)?")


def _groups(group: type[Options]) -> Iterator[type[Options]]:
    """Yield a class of options and all that derive from it."""
    yield group
    for derived in group.__subclasses__():
        yield from _groups(derived)


@functools.cache
def _fields() -> dict[str, dataclasses.Field[Any]]:
    """Return every option, by name."""
    return {field.name: field for group in _groups(Options) for field in declared(group)}


def _literal(field: dataclasses.Field[Any] | None, word: str, is_attached: bool) -> str | None:
    """Return the word after a flag as the Python value of its option, or None if it is just the next word."""
    if word[0] in "'\"" or _NUMBER.fullmatch(word) or _PLACEHOLDER.fullmatch(word):
        return word
    choices = field.metadata.get("choices", ()) if field else ()
    is_value = word in choices or is_attached or (not choices and not word.replace("'", "").isalpha())
    return f'"{word}"' if is_value else None


def _as_keyword(found: re.Match[str]) -> str:
    """Return a flag and any value as a keyword argument."""
    name = (found["name"] or "").replace("-", "_")
    field, rest = _fields().get(name), (found["joint"] or "") + (found["value"] or "")
    if field is None and name not in _PLACES:
        return found[0]
    if field and field.metadata["parse"] is switch:
        is_subject = rest.strip() in ("must", "was")
        return f"`{name}`{rest}" if is_subject else f"{name}={not found['no']}{rest}"
    literal = _literal(field, found["value"], found["joint"] == "=") if found["value"] else None
    return f"{name}={literal}" if literal else f"`{name}`{rest}"


def with_keywords(message: str) -> str:
    """Return a message with `--max-clusters 2` as `max_clusters=2`, and a bare flag as its name in backticks."""
    return _FLAG.sub(_as_keyword, message)


def for_python(error: GraphCError) -> GraphCError:
    """Return an error in the words of Python. One that the caller can mend has none of our own traceback."""
    message = with_keywords(str(error))
    for kind in (InputError, ChangeError):
        if isinstance(error, kind):
            return kind(message)
    return error if message == str(error) else GraphCError(message).with_traceback(error.__traceback__)
