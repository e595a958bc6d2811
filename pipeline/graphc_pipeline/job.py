"""Run one command's stages on one folder: decide what is kept, refused or redone, and publish the results.

The stages and Dask are imported only when there is work, so that a finished job returns at once.
"""

import collections
import contextlib
import functools
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, cast

from graphc_ingestion.errors import ChangeError, InputError
from graphc_pipeline.events import log
from graphc_pipeline.install import code_digest
from graphc_pipeline.metrics import RunMetrics
from graphc_pipeline.storage.checkpoints import Checkpoint, checkpoint_name
from graphc_pipeline.storage.folder import Folder
from graphc_pipeline.storage.history import History
from graphc_pipeline.storage.lease import Lease
from graphc_pipeline.storage.manifest import (
    FORMAT_VERSION,
    RESULT,
    SUCCESS,
    SUMMARY,
    Manifest,
    Source,
    Stage,
    StageConfig,
    StageResult,
    difference,
    load_versioned,
    tables_made,
)
from graphc_pipeline.storage.parts import LostPart, digest
from graphc_pipeline.storage.store import WORK, Store

if TYPE_CHECKING:
    from graphc_pipeline.execution.tasks.engine import Engine

_REBUILDS = 2  # Of any one part.
_COUNTS = ("vertices", "edges", "negative_edges")


class StoredStage(NamedTuple):
    """A finished stage, and the store that holds its parts."""

    store: Store  # Where its parts are.
    stage: Stage


StagesSoFar = Mapping[str, StoredStage]
EngineOpener = Callable[[Lease], contextlib.AbstractContextManager["Engine"]]


@dataclass(frozen=True)
class StagePlan:
    """A stage that a command wants: its name, the config that decides its result, and how to run it."""

    name: str
    config: StageConfig
    run: Callable[["Engine", StagesSoFar, float], StageResult]  # Also takes the time at which the stage started.
    stored_fingerprint: str | None = None
    review: Callable[[Stage], Stage] | None = None  # Gives the finished stage as it is published, or refuses it.

    @property
    def fingerprint(self) -> str:
        """The digest by which a stored stage is known to be this one."""
        return self.stored_fingerprint or digest(self.config)

    def make(self, engine: "Engine", graph: StagesSoFar) -> Stage:
        """Run the stage, and return its record."""
        log.info("%s: starting", self.name)
        started = time.monotonic()
        tables, stats = self.run(engine, graph, started)
        seconds = round(time.monotonic() - started, 3)
        log.info("%s: done in %.1f s", self.name, seconds)
        return Stage(key=self.fingerprint, recipe=self.config, tables=tables, facts=stats, seconds=seconds)


def run_unpublished(plans: Sequence[StagePlan], engine: "Engine") -> Manifest:
    """Run the stages one after another, with no lease and no commit. Their parts stay where the tasks wrote them."""
    metrics, graph = RunMetrics(), dict[str, StoredStage]()
    for plan in plans:
        made = plan.make(engine, graph)
        graph[plan.name] = StoredStage(engine.store, plan.review(made) if plan.review else made)
    stages = {name: stage for name, (_, stage) in graph.items()}
    return {"format_version": FORMAT_VERSION, "stages": stages, "run": metrics.record(engine)}


@dataclass
class Job:
    """The stages that one command wants in `folder`. `run` makes those that are missing."""

    folder: Folder
    plans: Sequence[StagePlan]
    overwrite: bool
    open_engine: EngineOpener
    source: Folder | None = None  # Of the graph, if that is elsewhere.
    is_night: bool = False  # The folder is its own `--previous`, and so keeps its runs.
    _lost: collections.Counter[str] = field(default_factory=collections.Counter)
    _metrics: RunMetrics = field(default_factory=RunMetrics)
    _engine: "Engine | None" = None  # Once there has been work for it.

    def _refuse_changes(self) -> None:
        """Raise `InputError` if the job would replace a different result and `overwrite` is not set.

        That is a stage made with another config, in which case the error names the difference, or a clustering of
        another folder's graph when this job has no `source`.
        """
        stored = self.folder.stages
        for plan in self.plans:
            if plan.name in stored and stored[plan.name]["key"] != plan.fingerprint and not self.overwrite:
                change = difference(stored[plan.name]["recipe"], plan.config)
                is_nightly = "previous" in stored.get("cluster", stored[plan.name])["recipe"]
                raise InputError(
                    f"{self.folder.store} holds a different result: {change}. Pass --overwrite to replace it."
                    + " That ends its cluster ids; to keep them, run with this folder as --previous." * is_nightly
                )
        if "source" in self.folder.manifest and not self.source and not self.overwrite:
            raise InputError(
                f"{self.folder.store} holds a clustering of another folder. Pass --overwrite to replace it."
            )

    def _is_kept(self, plan: StagePlan) -> bool:
        """Say whether the folder holds this very stage, undamaged."""
        stage = self.folder.stages.get(plan.name)
        return stage is not None and stage["key"] == plan.fingerprint and self.folder.is_intact(stage)

    def _withdraw(self) -> None:
        """Remove `_SUCCESS` before a published part is made again, if the job has a stage that it vouches for."""
        if any(plan.name in RESULT for plan in self.plans):
            self.folder.store.remove([SUCCESS])

    def _can_rebuild(self, lost: LostPart) -> bool:
        """Count a lost part, and say whether this job can make it again and has not done so too often."""
        ours = (WORK, SUCCESS, *(f"{table}/" for plan in self.plans for table in tables_made(plan.name, plan.config)))
        self._lost[lost.path] += 1
        return (
            lost.store == self.folder.store.name and lost.path.startswith(ours) and self._lost[lost.path] <= _REBUILDS
        )

    def _checkpoint(self, plan: StagePlan) -> Checkpoint:
        """Return the checkpoint that holds a stage from when it is finished until it is published."""
        return Checkpoint(self.folder.store, WORK, checkpoint_name(plan.name, [plan.fingerprint, code_digest()]))

    def _make(self, plan: StagePlan, engine: Callable[[], "Engine"], graph: StagesSoFar) -> Stage:
        """Run a stage and return its record, or return the record in its checkpoint if it has already finished.

        After a run, this checks the stage's parts, saves the checkpoint and deletes the stage's other temporary files.
        Nothing is published.
        """
        checkpoint = self._checkpoint(plan)
        if checkpoint.load():
            log.info("%s: reusing the finished stage", plan.name)
            return cast(Stage, checkpoint.result)
        running = self._engine = engine()
        running.folder = checkpoint.path
        stage = plan.make(running, graph)
        self.folder.require(stage)
        checkpoint.save(stage, durable=True)
        checkpoint.remove_spent_files()
        return stage

    def _refuse_other_graph(self, made: Stage, stored: Stage | None) -> None:
        """Raise an error if a rebuilt ingest gives another graph than the stored one of the same input.

        An earlier release may have misread that input, and its later stages fit only its own graph.
        """
        if stored and stored["key"] == made["key"] and "inputs" in made["recipe"]:
            before, now = ([stage["facts"]["graph"][name] for name in _COUNTS] for stage in (stored, made))
            if before != now:
                raise InputError(
                    f"{self.folder.store} cannot be mended: the release that made it read its input as another graph. "
                    "Choose another --out."
                )

    def _attempt(self, engine: Callable[[], "Engine"], lease: Lease) -> None:
        """Make and publish each planned stage that the folder lacks, holds damaged, or holds with another config.

        Stages are published one by one, or all together at the end if they replace a different result or face a
        review. Raises `LostPart` on meeting a damaged file.
        """
        folder, origin = self.folder, self.source or self.folder
        graph = {name: StoredStage(origin.store, stage) for name, stage in origin.stages.items()}
        graph |= {name: StoredStage(folder.store, stage) for name, stage in folder.stages.items()}
        source: Source | None = None
        if self.source:
            source = {
                "folder": origin.store.name,
                "stages": {name: origin.stages[name] for name in ("ingest", "components")},
            }
        # What replaces a stored result waits for the last stage, so that a failure leaves the old one whole.
        is_held_back = any(
            plan.review or folder.stages.get(plan.name, {"key": plan.fingerprint})["key"] != plan.fingerprint
            for plan in self.plans
        )
        finished: dict[str, Stage] = {}
        for plan in self.plans:
            if self._is_kept(plan):
                log.info("%s: reusing the finished stage", plan.name)
            else:
                if folder.stages.get(plan.name, {"key": None})["key"] == plan.fingerprint:
                    log.warning("%s: a part is missing or damaged; rebuilding it", plan.name)
                    self._withdraw()
                made = self._make(plan, engine, graph)
                finished[plan.name] = plan.review(made) if plan.review else made
                self._refuse_other_graph(finished[plan.name], folder.stages.get(plan.name))
            if finished and (plan is self.plans[-1] or not is_held_back):
                lease.check(afresh=True)
                History(folder).publish(finished, source, self._metrics.record(self._engine), self.is_night)
                finished = {}
            graph[plan.name] = StoredStage(folder.store, finished.get(plan.name) or folder.stages[plan.name])
        folder.confirm([plan.name for plan in self.plans])

    def preview(self) -> dict[str, bool]:
        """Say of each planned stage whether a finished one would be reused. Nothing is written.

        Raises `InputError` if `run` would, because of what the folder holds.
        """
        is_committing = self.folder.follow_commit_log()
        self._refuse_changes()
        if not is_committing:
            self.folder.refuse_foreign_files({plan.name: plan.config for plan in self.plans})
        return {plan.name: self._is_kept(plan) or self._checkpoint(plan).load() for plan in self.plans}

    def run(self) -> bool:
        """Make and publish the planned stages under a lease, and say whether the folder had all of them already.

        It first finishes any interrupted commit, and raises `InputError` rather than replace a different result without
        `overwrite`, or a file that graphc did not write. A damaged part is deleted and made again, at most twice.
        Temporary files are deleted at the end. If a review raises `ChangeError`, the finished stages stay as
        checkpoints.
        """
        configs = {plan.name: plan.config for plan in self.plans}
        self._refuse_changes()
        if self.folder.is_at_rest() and all(map(self._is_kept, self.plans)):
            self.folder.refuse_foreign_files(configs)
            log.info("%s is up to date; reusing all of it, summary included", self.folder.store)
            return True
        before = load_versioned(self.folder.store, SUMMARY)
        with self.folder.leased() as lease, contextlib.ExitStack() as stack:
            self._refuse_changes()
            self.folder.refuse_foreign_files(configs)
            engine = functools.cache(lambda: stack.enter_context(self.open_engine(lease)))
            while True:
                try:
                    self._attempt(engine, lease)
                    break
                except ChangeError:  # A week of refused nights must not fill the disk.
                    self.folder.tidy(but=tuple(self._checkpoint(plan).path for plan in self.plans))
                    raise
                except LostPart as lost:
                    if not self._can_rebuild(lost):
                        raise
                    log.warning("%s/%s is missing or damaged; rebuilding it", lost.store, lost.path)
                    if not lost.path.startswith(WORK):
                        self._withdraw()
                    self.folder.store.remove([lost.path])
            stack.close()
            lease.check(afresh=True)
            self.folder.tidy()
        return bool(before == load_versioned(self.folder.store, SUMMARY))
