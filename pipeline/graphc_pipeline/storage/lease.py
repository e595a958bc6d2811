"""Allow one writer for each folder, on any store.

A run takes the lease by creating the next numbered file, which only one run can do, and then keeps rewriting it. A
lease is dead at once if its process on this machine is gone, and otherwise once its file has stood still for a while.
No two clocks are ever compared.
"""

import contextlib
import json
import os
import re
import socket
import threading
import time
import uuid
from pathlib import Path
from typing import Any

import psutil

from graphc_ingestion.errors import GraphCError
from graphc_pipeline.events import log
from graphc_pipeline.storage.store import PRIVATE, Store

LEASES = f"{PRIVATE}/claims"
_HEARTBEAT_SECONDS = 2.0
_EXPIRY_SECONDS = 30.0


def _process_table() -> str:
    """Return a text that is equal for two processes only if each can look the other up by its number."""
    try:
        return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return f"{socket.gethostname()} {psutil.boot_time()}"


def _birth(pid: int) -> float | None:
    """Return when a process started, in seconds from boot, or None if it is not alive."""
    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else float(process.create_time() - psutil.boot_time())
    except psutil.NoSuchProcess:
        return None


class Lease:
    """The right to write to a folder, held for the length of a `with` block. Entering raises if another run has it."""

    def __init__(self, store: Store) -> None:
        self._store, self._number, self._beats = store, 0, 0
        self._owner = {"host": socket.gethostname(), "table": _process_table(), "pid": os.getpid()}
        self._owner |= {"birth": _birth(os.getpid()), "run": uuid.uuid4().hex}
        self._released, self._loss = threading.Event(), ""
        self._beater = threading.Thread(target=self._beat, daemon=True)

    @property
    def path(self) -> str:
        """The path of this run's lease file."""
        return f"{LEASES}/{self._number}"

    def _numbers(self) -> list[int]:
        """Return the numbers of the lease files that are there, in rising order."""
        return sorted(int(found[1]) for name in self._store.listing(LEASES) if (found := re.search(r"/(\d+)$", name)))

    def _content(self) -> bytes:
        """Return the content of this run's lease file, which changes with each heartbeat."""
        return json.dumps({**self._owner, "beats": self._beats}).encode()

    def _holder(self, content: bytes | None) -> dict[str, Any]:
        """Return who holds a lease, from its file's content, or nothing if that cannot be read."""
        try:
            return dict(json.loads(content or b""))
        except (ValueError, TypeError):
            return {}

    def _busy(self, holder: dict[str, Any]) -> GraphCError:
        """Return the error that another run holds the folder."""
        who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
        return GraphCError(f"{self._store} is in use by another run{who}; wait for it, or choose another --out.")

    def _wait_until_dead(self, path: str) -> None:
        """Return once the lease at `path` is known to be dead, and raise an error if it is alive.

        A holder on this machine is looked up at once. Any other is dead if its file disappears, or stays unchanged
        while this waits for `_EXPIRY_SECONDS`.
        """
        content = self._store.read_if_present(path)
        holder = self._holder(content)
        if holder.get("table") == self._owner["table"]:
            birth = _birth(holder["pid"])
            if birth is not None and abs(birth - holder["birth"]) < 2:
                raise self._busy(holder)
        elif content is not None:
            log.info(
                "%s is claimed from another machine; watching up to %g s for a sign of life",
                self._store,
                _EXPIRY_SECONDS,
            )
            deadline = time.monotonic() + _EXPIRY_SECONDS
            while time.monotonic() < deadline and (latest := self._store.read_if_present(path)) is not None:
                if latest != content:
                    raise self._busy(self._holder(latest))
                time.sleep(_HEARTBEAT_SECONDS / 4)

    def __enter__(self) -> "Lease":
        earlier = self._numbers()
        if earlier:
            self._wait_until_dead(f"{LEASES}/{earlier[-1]}")
        self._number = max(earlier, default=0) + 1
        try:
            self._store.create(self.path, self._content())
        except FileExistsError:  # Also what a retry of our own successful request looks like.
            content = self._store.read_if_present(self.path)
            if content != self._content():
                raise self._busy(self._holder(content)) from None
        if set(self._numbers()) - {*earlier, self._number}:
            self._store.remove([self.path])
            raise self._busy({})
        self._store.remove(f"{LEASES}/{number}" for number in earlier)
        self._beater.start()
        return self

    def _look_for_loss(self) -> None:
        """Record the cause if this run has lost its lease. A listing that merely lacks the file proves nothing."""
        content = self._store.read_if_present(self.path)
        run = self._holder(content).get("run", self._owner["run"])
        if run != self._owner["run"] or max(self._numbers(), default=0) > self._number:
            self._loss = "another run took the folder over while this one was out of touch"
        elif content is None and self._store.entry(self.path) is None:
            self._loss = f"this run's claim, {self.path}, is gone: another run took the folder over, or it was deleted"

    def _beat(self) -> None:
        """Rewrite the lease file every few seconds, until the lease is released or lost."""
        while not self._loss and not self._released.wait(_HEARTBEAT_SECONDS):
            with contextlib.suppress(GraphCError, OSError):  # The run's own writes report a failing store.
                self._look_for_loss()
                self._beats += 1
                if not self._loss:
                    self._store.write(self.path, [self._content()])

    def check(self, *, afresh: bool = False) -> None:
        """Raise an error if the lease has been lost. With `afresh`, look at the store and not only at the last
        heartbeat.
        """
        if afresh:
            self._look_for_loss()
        if self._loss:
            raise GraphCError(f"{self._store}: {self._loss}. Once no other run is there, run the same command again.")

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._beater.join()
        if not self._loss:
            with contextlib.suppress(GraphCError):
                self._store.remove([self.path])
