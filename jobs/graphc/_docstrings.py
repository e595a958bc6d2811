"""Document the options of the public functions, from the one place where each is declared."""

import dataclasses
import inspect
import textwrap
import types
import typing
from typing import Any

_WIDTH = 110
_NEXT_SECTION = "\n\nReturns\n-------"


def _type_in_words(annotation: Any) -> str:
    """Return a type as numpydoc writes it, such as `int or str` or `{'low', 'high'}`. None is left out."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (types.UnionType, typing.Union):
        return " or ".join(_type_in_words(one) for one in arguments if one is not types.NoneType)
    if origin is typing.Literal:
        return "{" + ", ".join(map(repr, arguments)) + "}"
    return "object" if annotation is Any else str((origin or annotation).__name__)


def _describe(option: dataclasses.Field[Any]) -> str:
    """Return the entry for one option in a numpydoc list of parameters."""
    default = "optional" if option.default is None else f"default {option.default!r}"
    meaning = option.metadata["meaning"]
    sentence = f"{meaning[0].upper() if meaning[0].isascii() else meaning[0]}{meaning[1:]}."
    body = textwrap.fill(sentence, _WIDTH, initial_indent="    ", subsequent_indent="    ")
    return f"{option.name} : {_type_in_words(option.type)}, {default}\n{body}"


def with_options(docstring: str | None, call: Any) -> str | None:
    """Return a numpydoc docstring with the options of `call` added to its parameters, which precede its `Returns`."""
    if docstring is None:  # Python was started with -OO.
        return None
    entries = [_describe(field) for field in dataclasses.fields(call) if "meaning" in field.metadata]
    return inspect.cleandoc(docstring).replace(_NEXT_SECTION, "\n" + "\n".join(entries) + _NEXT_SECTION, 1)
