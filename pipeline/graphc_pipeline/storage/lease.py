"""One writer for each folder, on any store.

A run claims a folder by creating the next numbered file, which only one run can do, and then keeps
rewriting it. A claim is dead at once if its process on this machine is gone, and otherwise when it
has stood still for a lease. No two clocks are ever compared.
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
    """Equal for two processes only if each can look the other up by its number."""
    try:
        return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return f"{socket.gethostname()} {psutil.boot_time()}"


def _birth(pid: int) -> float | None:
    """When a living process started, counted from boot."""
    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else float(process.create_time() - psutil.boot_time())
    except psutil.NoSuchProcess:
        return None


class Lease:
    def __init__(self, store: Store) -> None:
        self._store, self._number, self._beats = store, 0, 0
        self._owner = {"host": socket.gethostname(), "table": _process_table(), "pid": os.getpid()}
        self._owner |= {"birth": _birth(os.getpid()), "run": uuid.uuid4().hex}
        self._released, self._loss = threading.Event(), ""
        self._beater = threading.Thread(target=self._beat, daemon=True)

    @property
    def path(self) -> str:
        return f"{LEASES}/{self._number}"

    def _numbers(self) -> list[int]:
        return sorted(int(found[1]) for name in self._store.listing(LEASES) if (found := re.search(r"/(\d+)$", name)))

    def _content(self) -> bytes:
        return json.dumps({**self._owner, "beats": self._beats}).encode()

    def _holder(self, content: bytes | None) -> dict[str, Any]:
        try:
            return dict(json.loads(content or b""))
        except (ValueError, TypeError):
            return {}

    def _busy(self, holder: dict[str, Any]) -> GraphCError:
        who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
        return GraphCError(f"{self._store} is in use by another run{who}; wait for it, or choose another --out.")

    def _wait_until_dead(self, path: str) -> None:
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
        """Only what is seen loses the claim: a listing that lacks it proves nothing."""
        content = self._store.read_if_present(self.path)
        run = self._holder(content).get("run", self._owner["run"])
        if run != self._owner["run"] or max(self._numbers(), default=0) > self._number:
            self._loss = "another run took the folder over while this one was out of touch"
        elif content is None and self._store.entry(self.path) is None:
            self._loss = f"this run's claim, {self.path}, is gone: another run took the folder over, or it was deleted"

    def _beat(self) -> None:
        while not self._loss and not self._released.wait(_HEARTBEAT_SECONDS):
            with contextlib.suppress(GraphCError, OSError):  # The run's own writes report a failing store.
                self._look_for_loss()
                self._beats += 1
                if not self._loss:
                    self._store.write(self.path, [self._content()])

    def check(self, *, afresh: bool = False) -> None:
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
