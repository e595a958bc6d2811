"""The command line: flags made from the declared options, then one call of the Python API."""

import argparse
import atexit
import contextlib
import dataclasses
import inspect
import io
import json
import os
import re
import signal
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import graphc
from graphc import _calls
from graphc._display import printable, show_events
from graphc._settings import settings, unknown_variables
from graphc._verdict import validation_text
from graphc._wording import (
    closing_summary,
    consensus_text,
    description_text,
    erasure_text,
    explanation_text,
    history_text,
)
from graphc_pipeline.events import log
from graphc_pipeline.execution.resources.startup import manage_memory_lazily, skip_unused_libraries
from graphc_pipeline.option_parsers import conditions, switch
from graphc_pipeline.options import EngineOptions, GraphOptions, Options, WriteOptions, choice, declared, flag, option
from graphc_pipeline.storage.redaction import scrub

_COMMANDS: dict[str, tuple[Callable[..., Any], type]] = {
    "run": (graphc.run, _calls.RunCall),
    "ingest": (graphc.ingest, _calls.IngestCall),
    "components": (graphc.components, _calls.ComponentsCall),
    "cluster": (graphc.cluster, _calls.ClusterCall),
    "score": (graphc.score, _calls.ScoreCall),
    "validate": (graphc.validate, _calls.ValidateCall),
    "consensus": (graphc.consensus, _calls.ConsensusCall),
    "describe": (graphc.describe, _calls.DescribeCall),
    "explain": (graphc.explain, _calls.ExplainCall),
    "report": (graphc.report, _calls.ReportCall),
    "history": (graphc.history, _calls.HistoryCall),
    "rollback": (graphc.rollback, _calls.RollbackCall),
    "forget": (graphc.forget, _calls.ForgetCall),
    "generate": (graphc.generate, _calls.GenerateCall),
}
_IN_WORDS = {
    "consensus": consensus_text,
    "describe": description_text,
    "validate": validation_text,
    "explain": explanation_text,
    "history": history_text,
    "forget": erasure_text,
}
_EXIT_CODES = {graphc.InputError: 2, graphc.ChangeError: 3, graphc.GraphCError: 1}  # The first that fits counts.
_PLACES: dict[str, tuple[str, dict[str, Any]]] = {
    "inputs": ("inputs", {"metavar": "INPUT", "nargs": "+", "help": "a file, folder, glob or lake table"}),
    "folder": ("folder", {"metavar": "DIR", "help": "the folder of a run"}),
    "id": ("id", {"metavar": "ID", "help": "a vertex's id as the input has it, or its title"}),
    "ids": ("ids", {"metavar": "ID", "nargs": "+", "help": "an id that is no longer a vertex, as the input had it"}),
    "out": ("--out", {"metavar": "DIR", "help": "where the results go, as a path or fsspec URL"}),
    "labels": ("--labels", {"metavar": "FILE", "help": "Parquet or CSV with id, cluster, and kind if bipartite"}),
    "truth": ("--truth", {"metavar": "FILE", "help": "true labels in the same form, for the adjusted Rand index"}),
    "rows": ("rows", {"metavar": "ROWS", "type": int, "help": "how many ratings to write"}),
    "file": ("file", {"metavar": "FILE", "help": "where they go, as a path or fsspec URL"}),
}


@dataclass(frozen=True, kw_only=True, repr=False)
class _DisplayOptions(Options):
    """The options that every command has for its output and its log."""

    json: bool = option(False, switch, "print the result as one JSON object and nothing else")
    log_format: str = choice(
        "auto", ("auto", "plain", "json"), "auto is progress bars on a terminal, and else plain lines"
    )
    quiet: bool = option(False, switch, "log only warnings and errors")


def _public_class(error: graphc.GraphCError) -> type[graphc.GraphCError]:
    """Return the public class that an error belongs to."""
    return next(kind for kind in _EXIT_CODES if isinstance(error, kind))


def _print_failure(error: graphc.GraphCError) -> None:
    """Print an error on standard output as one JSON object."""
    kind = _public_class(error)
    failure = {"type": kind.__name__, "message": scrub(str(error)), "exit_code": _EXIT_CODES[kind]}
    with contextlib.suppress(BrokenPipeError):
        print(json.dumps({"error": failure}), flush=True)


class _Parser(argparse.ArgumentParser):
    """An argument parser whose errors are short and hold no secret."""

    def error(self, message: str) -> NoReturn:
        """Print a usage error, with a hint if an option belongs to another command, and exit with 2."""
        words = [word.partition("=")[0] for word in message.split()] if message.startswith("unrecognized") else []
        if misplaced := [flag(field.name) for field in declared(GraphOptions) if flag(field.name) in words]:
            message += f"\n{misplaced[0]} says how the input is read: give it to graphc ingest or graphc run."
        if "--json" in sys.argv[1:]:
            _print_failure(graphc.InputError(message))
        self.exit(2, f"{self.prog}: error: {scrub(message)}\nSee {self.prog} --help.\n")


def _add_options(parser: argparse.ArgumentParser, call: type) -> None:
    """Add a command's arguments to its parser, from the fields of its `call`."""
    for field in dataclasses.fields(call):
        if field.name in _PLACES:
            name, details = _PLACES[field.name]
            if name.startswith("--") and field.default is dataclasses.MISSING:
                details = details | {"help": f"{details['help']} (required)"}
            elif name == "--out":
                details = details | {"help": f"{details['help']} (default: the graph's own folder)"}
            parser.add_argument(name, **details)
    for field in [*declared(call), *declared(_DisplayOptions)]:
        meaning = field.metadata["meaning"]
        if field.metadata["parse"] is switch:
            action = "store_true" if field in declared(_DisplayOptions) else argparse.BooleanOptionalAction
            parser.add_argument(flag(field.name), action=action, default=None, help=meaning)
        else:
            default = "" if field.default is None else f" (default: {field.default})"
            action, shown = "append" if field.metadata["parse"] is conditions else "store", field.metadata["shown"]
            parser.add_argument(flag(field.name), action=action, metavar=shown or "X", help=meaning + default)
    parser.add_argument("--config", metavar="FILE", help="a TOML file of options; GRAPHC_* variables and flags win")


def _parser() -> argparse.ArgumentParser:
    """Return the parser for all the commands."""
    parser = _Parser(
        prog="graphc", description="Cluster huge signed graphs by recursive Harary cuts.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"graphc {graphc.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (function, call) in _COMMANDS.items():
        purpose = (function.__doc__ or "").partition("\n")[0].rstrip(".")
        _add_options(commands.add_parser(name, help=purpose, description=f"{purpose}.", allow_abbrev=False), call)
    return parser


def _settable() -> set[str]:
    """Return the names of the options that a TOML file or a variable may set."""
    calls = [_DisplayOptions, *(call for _, call in _COMMANDS.values())]
    return {"out", *(field.name for call in calls for field in declared(call))}


def _gather(flags: dict[str, Any]) -> dict[str, Any]:
    """Return the options from the TOML file, the variables and the flags, each overriding the one before."""
    return settings(flags["config"], _settable()) | {name: value for name, value in flags.items() if value is not None}


def _only(call: type, given: dict[str, Any]) -> dict[str, Any]:
    """Return those of the `given` options that `call` takes. A missing one that it requires is an error."""
    for field in dataclasses.fields(call):
        if field.default is dataclasses.MISSING and field.name not in given:
            raise graphc.InputError(f"{flag(field.name)} is required.")
    return {field.name: given[field.name] for field in dataclasses.fields(call) if field.name in given}


def _refuse_ignored_dry_run(command: str, given: dict[str, Any]) -> None:
    """Raise an error if a file or a variable asks for a dry run of a command that has none and cannot be undone."""
    if command in ("rollback", "forget") and WriteOptions(dry_run=given.get("dry_run", False)).dry_run:
        raise graphc.InputError(f"graphc {command} has no dry run, so nothing was done; unset dry_run to go ahead.")


def _print(command: str, result: Any, as_json: bool) -> None:
    """Print a command's result on standard output, in words or as JSON."""
    if isinstance(result, graphc.Run):
        run = {"run": result.summary["run"] | {"is_reused": result.is_reused}} if "run" in result.summary else {}
        result = result.summary | run
    if as_json:
        print(json.dumps(result if isinstance(result, dict) else {"path": result}))
    elif result:
        print(printable(_IN_WORDS.get(command, closing_summary)(result)) if isinstance(result, dict) else result)


def _interrupt(*_: object) -> None:
    """Handle the first signal as an interrupt, and ignore later ones so that the cleanup can finish."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    raise KeyboardInterrupt


def _preparing_workers(arguments: object) -> contextlib.AbstractContextManager[object]:
    """Return a context in which local worker processes get ready, if the command's arguments ask for any."""
    if isinstance(arguments, EngineOptions) and arguments.has_worker_processes and not arguments.scheduler:
        from graphc_pipeline.execution.dask_adapter.fork_server import start_method

        return start_method()
    return contextlib.nullcontext()


def _execute(flags: dict[str, Any]) -> int:
    """Run the command that the parsed flags name, and return its exit code."""
    (function, call), as_json = _COMMANDS[flags["command"]], bool(flags["json"])
    try:
        try:
            given = _gather(flags)
            display = _DisplayOptions(**_only(_DisplayOptions, given))
        except graphc.InputError:
            show_events("json" if flags["log_format"] == "json" else "plain", is_quiet=True)
            raise
        as_json = display.json
        show_events(display.log_format, display.quiet)
        for warning in unknown_variables(_settable()):
            log.warning("%s", warning)
        _refuse_ignored_dry_run(flags["command"], given)
        with _preparing_workers(arguments := call(**_only(call, given))):
            result = inspect.unwrap(function)(arguments)
        _print(flags["command"], result, as_json)
        sys.stdout.flush()
        return 0
    except graphc.GraphCError as error:
        log.error("%s", failure := error)
    except KeyboardInterrupt:
        log.error("%s", failure := graphc.GraphCError("stopped by a signal; run the same command to resume"))
    except BrokenPipeError:
        return 1
    except Exception as error:
        log.exception("unexpected failure")
        failure = graphc.GraphCError(f"unexpected failure: {type(error).__name__}: {error}")
    if as_json:
        _print_failure(failure)
    return _EXIT_CODES[_public_class(failure)]


def _with_values_attached(arguments: list[str]) -> list[str]:
    """Join a value such as `-1,0` to its option with `=`, since argparse would take it for a flag."""
    joined: list[str] = []
    for argument in arguments:
        if joined and joined[-1] in ("--missing", "--threshold", "--signs") and re.match(r"-[\d.=]", argument):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def main() -> NoReturn:
    """Run the `graphc` command, and exit with its code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # For titles and ids that the locale cannot write.
    flags = vars(_parser().parse_args(_with_values_attached(sys.argv[1:])))
    skip_unused_libraries()
    manage_memory_lazily()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    code = _execute(flags)
    # Tearing down numba and Dask takes longer than a small run, and only this private call lets us skip it safely.
    if run_exit_handlers := getattr(atexit, "_run_exitfuncs", None):
        run_exit_handlers()
        sys.stderr.flush()
        os._exit(code)
    sys.exit(code)
