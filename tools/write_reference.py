"""Write the two reference pages that come from the code: the commands with their options, and the Python API.

Run `make reference` after changing an option or a public docstring. A test fails while the pages are out of date.
"""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import graphc
from graphc import _cli
from graphc_pipeline.option_parsers import switch
from graphc_pipeline.options import declared, flag

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
_NOTICE = "<!-- tools/write_reference.py writes this page from the code. Do not edit it. -->"
_CALLS = {name: call for name, (_, call) in _cli._COMMANDS.items()}
_SECTION = re.compile(r"^([A-Z]\w+)\n-{4,}\n", re.MULTILINE)
_ENTRY = re.compile(r"^(\S.*)\n((?: {4}.*\n?)+)", re.MULTILINE)


def _cell(text: str) -> str:
    """Return text as a cell of a Markdown table."""
    return text.replace("|", "\\|")


def _arguments(call: type) -> list[tuple[str, str]]:
    """Return how each of a command's files and folders is written, and what it is."""
    found = []
    for field in dataclasses.fields(call):
        if field.name in _cli._PLACES:
            name, details = _cli._PLACES[field.name]
            written = f"{name} " * name.startswith("--") + details["metavar"] + "..." * ("nargs" in details)
            found.append((written if field.default is dataclasses.MISSING else f"[{written}]", details["help"]))
    return found


def _option_row(field: dataclasses.Field[Any]) -> str:
    """Return the row of one option: how it is written, its meaning, and its default."""
    meaning, _, default = field.metadata["meaning"].removesuffix(")").partition(" (default: ")
    if not default:
        meaning, default = field.metadata["meaning"], "" if field.default in (None, "") else f"`{field.default}`"
    if field.metadata["parse"] is not switch:
        written = f"`{flag(field.name)} {field.metadata['shown'] or 'X'}`"
    elif field.default is None:
        written = f"`{flag(field.name)}`, `{flag('no_' + field.name)}`"
    else:
        written, default = f"`{flag(field.name)}`", "off"
    return f"| {_cell(written)} | {_cell(meaning)} | {default} |"


def _rows_by_commands() -> dict[tuple[str, ...], list[str]]:
    """Return the rows of all options, grouped by the commands that take them."""
    takers: dict[str, list[str]] = {}
    for name, call in _CALLS.items():
        for field in [*declared(call), *declared(_cli._DisplayOptions)]:
            takers.setdefault(_option_row(field), []).append(name)
    groups: dict[tuple[str, ...], list[str]] = {}
    for row, names in takers.items():
        groups.setdefault(tuple(names), []).append(row)
    return dict(sorted(groups.items(), key=lambda group: (group[0][0] != "run", len(group[0]))))


def commands_page() -> Iterator[str]:
    """Yield the paragraphs of the page on the commands."""
    yield f"# Commands and options\n\n{_NOTICE}"
    yield "[Running](running.md#options-files-and-variables) says how to set options in a file or in variables."
    yield "## Commands"
    for name, (function, call) in _cli._COMMANDS.items():
        arguments = _arguments(call)
        yield f"### graphc {name}"
        yield f"`{' '.join(['graphc', name, *(written for written, _ in arguments)])}`"
        yield inspect.cleandoc(function.__doc__ or "").partition("\n")[0]
        yield "\n".join(f"- `{written.strip('[]')}`: {meaning}" for written, meaning in arguments)
    yield "## Options"
    for names, rows in _rows_by_commands().items():
        others = [name for name in _CALLS if name not in names]
        if len(others) > 1:
            yield f"### Of {', '.join(names)}"
        else:
            yield f"### Of every command{''.join(f' but {name}' for name in others)}"
        yield "\n".join(["| option | meaning | default |", "| --- | --- | --- |", *rows])


def _docstring(item: Any) -> Iterator[str]:
    """Yield a numpydoc docstring as Markdown. The options that a command has too are left to the other page."""
    options = {"client", *(field.name for call in _CALLS.values() for field in declared(call))}
    summary, *sections = _SECTION.split(inspect.getdoc(item) or "")
    yield summary.strip()
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            yield f"```pycon\n{body.strip()}\n```"
            continue
        entries = []
        for head, text in _ENTRY.findall(body):
            name, _, kind = head.partition(" : ")
            if not (title == "Parameters" and name in options):
                entries.append(f"- `{name}`{f' ({kind})' * bool(kind)}: {' '.join(text.split())}")
        if entries:
            yield f"**{title}**"
            yield "\n".join(entries)


def _signature(name: str, function: Any) -> str:
    """Return a call's parameters without their types. The keywords that are options become `**options`."""
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    has_options = hasattr(function, "__wrapped__")
    shown = [one for one in parameters if not (has_options and one.kind is one.KEYWORD_ONLY)]
    bare = str(inspect.Signature([one.replace(annotation=one.empty) for one in shown]))
    return f"`{name}{bare[:-1]}{', **options' * has_options})`"


def _keywords(function: Any) -> str:
    """Return a sentence that lists a function's keywords."""
    names = [one.name for one in inspect.signature(function).parameters.values() if one.kind is one.KEYWORD_ONLY]
    return textwrap.fill(f"Options: {', '.join(f'`{name}`' for name in sorted(names))}.", 120)


def python_page() -> Iterator[str]:
    """Yield the paragraphs of the page on the Python API."""
    yield f"# Python API\n\n{_NOTICE}"
    yield (
        "These are all the public names. An option is the [flag](commands.md#options) of the same name, so "
        "`--max-clusters 2` is\n`max_clusters=2`, and `--no-bipartite` is `bipartite=False`. "
        "`client` takes a `distributed.Client` of your own."
    )
    public = {name: getattr(graphc, name) for name in graphc.__all__ if name != "__version__"}
    yield "## Functions"
    for name, function in public.items():
        if inspect.isfunction(function):
            yield from (f"### graphc.{name}", _signature(name, function), *_docstring(function))
            yield from [_keywords(function)] if hasattr(function, "__wrapped__") else []
    yield "## Classes"
    for kind in sorted(filter(inspect.isclass, public.values()), key=lambda kind: issubclass(kind, Exception)):
        yield from (f"### graphc.{kind.__name__}", *_docstring(kind))
        for member, value in vars(kind).items():
            if not member.startswith("_") and (inspect.isfunction(value) or isinstance(value, property)):
                yield f"#### {kind.__name__}.{member}"
                yield _signature(member, value) if inspect.isfunction(value) else ""
                yield from _docstring(value)


def pages() -> dict[Path, str]:
    """Return the text that each page should have."""
    made = {"commands.md": commands_page(), "python.md": python_page()}
    return {FOLDER / name: "\n\n".join(filter(None, paragraphs)) + "\n" for name, paragraphs in made.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
