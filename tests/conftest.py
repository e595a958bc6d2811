import contextlib
import csv
import itertools
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import graphc

DATA = Path(__file__).parents[2] / "shared" / "data"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

for name in [
    name for name in os.environ if name.startswith(("GRAPHC_", "DASK_", "AWS_", "GCSFS_", "PYICEBERG_", "HF_"))
]:
    del os.environ[name]
os.environ |= {
    "AWS_EC2_METADATA_DISABLED": "true",
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "NO_PROXY": "127.0.0.1,localhost",
    "no_proxy": "127.0.0.1,localhost",
}


def pytest_generate_tests(metafunc):
    """A test that takes `cases`, `counts` or `results` runs once for each row of that table of known answers."""
    for table in {"cases", "counts", "results"} & set(metafunc.fixturenames):
        rows = [pytest.param(None, marks=pytest.mark.skip(reason="the public data is not in ../shared/data"))]
        if DATA.is_dir():
            rows = [
                pytest.param(row, id=Path(row["file"]).name) for row in csv.DictReader((DATA / f"{table}.csv").open())
            ]
        metafunc.parametrize(table, rows)


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip("the public data is not in ../shared/data")
    return DATA


@pytest.fixture(scope="session")
def client():
    from graphc_pipeline.execution.dask_adapter.local_cluster import local_client
    from graphc_pipeline.options import EngineOptions

    with local_client(EngineOptions(threads=2)) as client:
        yield client


class Workbench:
    """Files and runs in one temporary folder, on the shared Dask cluster."""

    def __init__(self, folder, client):
        self.folder, self.client, self._numbers = folder, client, itertools.count()

    def file(self, content, name=None):
        path = self.folder / (name or f"input-{next(self._numbers)}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def _call(self, stage, inputs, out, options):
        self.out = out or self.folder / f"out-{next(self._numbers)}"
        inputs = self.file(inputs) if isinstance(inputs, str | bytes) else inputs
        try:
            return stage(inputs, self.out, client=self.client, **options)
        except graphc.GraphCError as error:  # Tests read the message as the command words it, with flags.
            raise error.__context__ if isinstance(error.__context__, graphc.GraphCError) else error from None

    def ingest(self, inputs, out=None, **options):
        """`inputs` are paths, or the content of one file."""
        return self._call(graphc.ingest, inputs, out, options)

    def run(self, inputs, out=None, **options):
        return self._call(graphc.run, inputs, out, options)


@pytest.fixture
def bench(tmp_path, client):
    return Workbench(tmp_path, client)


@pytest.fixture
def without_dask(client, monkeypatch):
    """Runs on the shared cluster go to this thread instead, which spares a small run most of its time."""
    from graphc_pipeline.execution import clients
    from graphc_pipeline.execution.tasks.engine import InlineEngine

    def open_engine(options, store, *more, on_dask=clients.open_engine):
        is_shared = options.client is client
        return (
            contextlib.nullcontext(InlineEngine(store, 2, options.shards))
            if is_shared
            else on_dask(options, store, *more)
        )

    monkeypatch.setattr(clients, "open_engine", open_engine)
