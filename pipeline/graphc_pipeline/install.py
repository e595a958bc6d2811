"""Describe this installation: which code it has, and how to add an extra to it."""

import functools
import hashlib
import importlib.metadata
import re
from pathlib import Path

import graphc_core
import graphc_ingestion

DISTRIBUTION = "graphc-pipeline"


@functools.cache
def code_digest() -> str:
    """Return a digest of the source that tasks run. Two installs from a moving branch differ in this and not in
    version.
    """
    digest = hashlib.sha256()
    for package in (graphc_core.__file__, graphc_ingestion.__file__, __file__):
        for path in sorted(Path(package).parent.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def how_to_install(extra: str) -> str:
    """Return advice on installing an extra. It names the extra's own packages, which works however graphc was
    installed.
    """
    try:
        lines = importlib.metadata.requires(DISTRIBUTION) or []
    except importlib.metadata.PackageNotFoundError:
        lines = []
    packages = [line.partition(";")[0].strip() for line in lines if re.search(f"extra == .{extra}.$", line)]
    command = " ".join(f'"{package}"' for package in packages)
    return f"install graphc's {extra} extra" + f", for example with pip install {command}" * bool(packages)
