"""Read options from a TOML file and from GRAPHC_* variables. Variables beat the file, and flags beat both."""

import difflib
import os
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from graphc_ingestion.errors import InputError


def _from_file(path: str, known: Collection[str]) -> dict[str, Any]:
    """Return the options in a TOML file. One that is not `known` is an error."""
    try:
        content = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: cannot read the configuration: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{path}: this is not TOML in UTF-8: {error}.") from None
    settings = {name.replace("-", "_"): value for name, value in content.items()}
    if unknown := sorted(settings.keys() - set(known)):
        raise InputError(f"{path}: there is no option {unknown[0]!r}; keys are the long flags without their dashes.")
    if not isinstance(settings.get("out", ""), str):
        raise InputError(f"{path}: out must be a path or URL in quotes.")
    return settings


def _variable(name: str) -> str:
    """Return the name of the environment variable for an option."""
    return f"GRAPHC_{name.upper()}"


def unknown_variables(known: Collection[str]) -> list[str]:
    """Return a warning for each GRAPHC_* variable that is no option.

    They are not errors, since Kubernetes sets such variables for a service named graphc.
    """
    variables, warnings = [_variable(name) for name in (*known, "config")], []
    for name in sorted(name for name in os.environ if name.upper().startswith("GRAPHC_") and name not in variables):
        guess = difflib.get_close_matches(name.upper(), variables, 1, 0.85)
        warnings.append(f"{name} is no option, and is ignored" + "".join(f"; did you mean {one}?" for one in guess))
    return warnings


def settings(path: str | None, known: Collection[str]) -> dict[str, Any]:
    """Return the options that the TOML file and the GRAPHC_* variables set. A variable overrides the file.

    The file is `path`, or else the one that GRAPHC_CONFIG names, if any. `known` holds the option names of all
    commands, so that one file can serve them all. Any other key in the file raises `InputError`.
    """
    path = path or os.environ.get("GRAPHC_CONFIG")
    variables = {name: value for name in known if (value := os.environ.get(_variable(name)))}
    return (_from_file(path, known) if path else {}) | variables
