"""Checkpoints: the stored results of finished work, which a rerun reads in place of doing the work again.

This is the one mechanism for resuming. A stage, a series of batches, a task and a call within a task are all saved
this way. A checkpoint is named after the work and a digest of its inputs, so it is never reused for other inputs.

The work gives its own files names that start with the checkpoint's path, and returns JSON data that mentions the ones
still needed, as objects with a `path` and a size in `bytes`. The checkpoint is written last, and counts only while
those files are there. A reader that finds one of them damaged deletes it, and so has the work redone.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

from graphc_pipeline.storage.parts import digest, seal, unseal
from graphc_pipeline.storage.store import Store

_Result = TypeVar("_Result")

SUFFIX = ".checkpoint"


def checkpoint_name(title: str, inputs: Any) -> str:
    """Return the name of the checkpoint for the work that has this `title` and these `inputs`."""
    return f"{title.strip('_').replace(' ', '-')}-{digest(inputs)}"


def _files_in(value: Any) -> Iterator[tuple[str, int]]:
    """Yield the path and the size of each file that is mentioned anywhere in JSON data."""
    if isinstance(value, dict):
        if "path" in value and "bytes" in value:
            yield value["path"], value["bytes"]
        else:
            yield from _files_in(list(value.values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _files_in(item)


class Checkpoint:
    """The place in a store for the result of one piece of work. `name` comes from `checkpoint_name`."""

    def __init__(self, store: Store, folder: str, name: str) -> None:
        self._store = store
        self.path = f"{folder}/{name}"  # The work's files are `path.label`, or lie in the folder `path`.
        self.result: Any = None  # It is set once the checkpoint has been loaded or saved.

    def _own_files(self, result: Any) -> dict[str, int]:
        """Return the size of each file that the work wrote and `result` mentions, by path."""
        return {path: size for path, size in _files_in(result) if path.startswith(self.path)}

    def _are_present(self, files: dict[str, int]) -> bool:
        """Say whether all the files exist with the right sizes. A folder is listed, which takes fewer requests."""
        is_folder = any(path.startswith(f"{self.path}/") for path in files)
        look_up = self._store.listing(self.path).get if is_folder else self._store.entry
        return all((entry := look_up(path)) is not None and entry.size == size for path, size in files.items())

    def load(self) -> bool:
        """Read the stored `result`, and say whether there was a usable one."""
        saved = unseal(self._store.read_if_present(self.path + SUFFIX))
        if saved is None or not self._are_present(self._own_files(saved["result"])):
            return False
        self.result = saved["result"]
        return True

    def save(self, result: _Result, *, durable: bool = False) -> _Result:
        """Store `result`, which is JSON data, and return it. A durable checkpoint survives a power cut."""
        if not self._store.is_transient:
            self._store.write(self.path + SUFFIX, [seal({"result": result})], durable=durable)
        self.result = result
        return result

    def load_or_run(self, work: Callable[[], _Result], on_reuse: Callable[[], None]) -> _Result:
        """Return the stored result and call `on_reuse`, or else do the work and store what it returns."""
        if not self.load():
            return self.save(work())
        on_reuse()
        return cast(_Result, self.result)

    def remove_spent_files(self) -> None:
        """Delete the files in the checkpoint's folder that its result does not mention."""
        found = self._store.listing(self.path)
        spent = sorted(found.keys() - self._own_files(self.result).keys())
        self._store.remove(spent, sum(found[path].size for path in spent))
