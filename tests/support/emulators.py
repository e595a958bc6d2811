"""S3, GCS and Azure on loopback. Each gives a process with `url`, `options`, `fs` and an empty bucket."""

import base64
import os
import sys

import pytest

from graphc_pipeline.storage.protocols import protocol_named
from tests.support.processes import ROOT, free_port, wait_for

SECRET = "dummy/s3cret+for-tests"
_PYTHON = os.environ.get("EMULATOR_PYTHON", sys.executable)  # The emulators need not share the versions under test.
_AZURITE = ROOT / ".venv/node_modules/.bin/azurite-blob"


def _ready(server, protocol, options):
    server.url, server.options = f"{protocol}://bucket", options
    server.fs = protocol_named(protocol).driver.connect(server.url, options | {"use_listings_cache": False})[0]
    server.fs.mkdir("bucket")
    return server


def s3(services):
    server = services.start(_PYTHON, ROOT / "tests/support/s3_server.py", port := free_port())
    wait_for(lambda: "Running on" in server.log())
    return _ready(server, "s3", {"endpoint_url": f"http://127.0.0.1:{port}", "key": "dummy-key-id", "secret": SECRET})


def gcs(services):
    server = services.start(_PYTHON, ROOT / "tests/support/gcs_server.py", port := free_port())
    wait_for(lambda: "Running" in server.log())
    return _ready(server, "gs", {"endpoint_url": f"http://127.0.0.1:{port}", "token": "anon", "project": "tests"})


def azure(services):
    if not _AZURITE.exists():
        pytest.skip("Azurite is not installed; `make test-azure` does that")
    port, key = free_port(), base64.b64encode(SECRET.encode()).decode()
    flags = f"--blobHost 127.0.0.1 --blobPort {port} --inMemoryPersistence --disableTelemetry --skipApiVersionCheck"
    server = services.start(_AZURITE, *flags.split(), "--silent", env={"AZURITE_ACCOUNTS": f"tests:{key}"})
    wait_for(lambda: "successfully listens" in server.log())
    text = (
        f"DefaultEndpointsProtocol=http;AccountName=tests;AccountKey={key};BlobEndpoint=http://127.0.0.1:{port}/tests"
    )
    return _ready(server, "az", {"connection_string": text})
