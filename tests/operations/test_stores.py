"""S3, GCS and Azure, against their emulators."""

import contextlib
import gc
import gzip
import http.server
import json
import re
import socket
import threading
import urllib.parse

import numpy as np
import pytest

import graphc
from graphc_pipeline.storage import store as store_module
from graphc_pipeline.storage.inputs import list_inputs
from graphc_pipeline.storage.store import Store
from tests.support import emulators
from tests.support.folders import LASTING
from tests.support.forms import parquet
from tests.support.graphs import as_text, edges_by_id, random_graph
from tests.support.processes import command
from tests.support.reading import read

pytestmark = pytest.mark.slow

OTHER_NAME = {"s3": "s3a", "gs": "gcs", "az": "abfs"}


@pytest.fixture(params=["s3", "gcs", "azure"])
def cloud(request, services):
    return getattr(emulators, request.param)(services)


def test_the_main_job_gives_the_labels_of_a_local_run(cloud, dump, undisturbed, client):
    cloud.fs.pipe("bucket/in/ratings.csv", dump.read_bytes())
    places, options = (f"{cloud.url}/in", f"{cloud.url}/out"), {"storage_options": cloud.options, "client": client}
    graphc.run(*places, effort="low", seed=1, **options)
    run = graphc.run(*places, effort="low", overwrite=True, **options)
    assert run.labels() == undisturbed
    assert {path.split("/")[3] for path in cloud.fs.find("bucket/out/_graphc")} == LASTING
    env = {"GRAPHC_STORAGE_OPTIONS": json.dumps(cloud.options)}
    assert "up to date" in command("run", places[0], "--out", places[1], "--effort", "low", env=env).stderr
    graphc.report(run, client=client)
    assert cloud.fs.cat("bucket/out/report.html").startswith(b"<!doctype html>")


def test_a_question_mark_in_a_glob_is_no_query(cloud, bench):
    cloud.fs.pipe({f"bucket/r/{x}/part={n}/f.txt": f"{x} {n} -1\n".encode() for x in ("a", "b", "cc") for n in (1, 2)})
    run = bench.ingest([f"{cloud.url}/r/?/part=1"], storage_options=cloud.options)
    assert edges_by_id(run) == [("1", "a", -1), ("1", "b", -1)]


def test_options_apply_under_either_name_of_a_protocol_and_to_no_other(cloud, bench):
    own = cloud.url.partition(":")[0]
    others = {"http": {"headers": {"a": "b"}}, "sftp": {"port": 1}}
    for scheme, section in ((own, OTHER_NAME[own]), (OTHER_NAME[own], own)):
        place, options = f"{scheme}://bucket/{scheme}", {section: cloud.options, **others}
        assert Store(place, options)._options == cloud.options  # Or the next line would leave loopback.
        bench.ingest("a b -1\n", place, storage_options=options)
        assert cloud.fs.exists(f"bucket/{scheme}/summary.json")


def test_an_interrupted_upload_leaves_no_object(cloud, monkeypatch):
    from fsspec.spec import AbstractBufferedFile

    def interrupted(file, data, write=AbstractBufferedFile.write):
        if file.tell() > 55 << 20:
            raise KeyboardInterrupt
        return write(file, data)

    store, content = Store(f"{cloud.url}/out", cloud.options), np.arange(9 << 20)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(AbstractBufferedFile, "write", interrupted)
        store.write("large", [content])
    gc.collect()
    assert store.entry("large") is None
    store.write("large", [content])
    assert store.read("large") == content.tobytes()


@pytest.mark.parametrize("is_local", [True, False])
def test_an_interrupted_dump_leaves_no_file(s3, tmp_path, monkeypatch, is_local):
    from graphc import _synthetic

    def lines(start, *_):
        if start:
            raise KeyboardInterrupt
        return b"a,b,5\n"

    monkeypatch.setattr(_synthetic, "_lines", lines)
    with pytest.raises(KeyboardInterrupt):
        graphc.generate(2_000_000, tmp_path / "d/f" if is_local else f"{s3.url}/f", storage_options=s3.options)
    gc.collect()
    assert [*tmp_path.glob("d/*"), *s3.fs.find("bucket")] == []


def test_an_input_is_read_as_stored_whatever_its_content_encoding(cloud, bench):
    text = as_text(random_graph(0, 500, 900))
    marks = {
        "s3://bucket": {"ContentEncoding": "gzip"},
        "gs://bucket": {"fixed_key_metadata": {"content_encoding": "gzip"}},
        "az://bucket": {"content_settings": {"content_encoding": "gzip"}},
    }
    cloud.fs.pipe_file("bucket/in.csv", gzip.compress(text.encode()), **marks[cloud.url])
    run = bench.ingest([f"{cloud.url}/in.csv"], storage_options=cloud.options)
    assert run.table("edges") == bench.ingest(text).table("edges")


def test_a_file_in_the_place_of_a_table_is_named(cloud, bench):
    cloud.fs.pipe("bucket/out/edges", b"mine")
    with pytest.raises(graphc.InputError, match="edges was not written by graphc"):
        bench.ingest("a b -1\n", f"{cloud.url}/out", storage_options=cloud.options)


def test_a_missing_bucket_is_a_wrong_call(cloud, bench):
    with pytest.raises(graphc.InputError, match="bucket or container exist"):
        bench.ingest("a b -1\n", f"{cloud.url}-absent/out", storage_options=cloud.options)


def test_a_copy_that_came_out_short_is_made_again_from_its_source(s3, bench, monkeypatch, caplog):
    faults, copy = [1], type(s3.fs)._cp_file

    async def short_copy(fs, source, target, **more):
        is_faulty = "/labels/" in target and faults and faults.pop()
        await (fs._pipe_file(target, b"") if is_faulty else copy(fs, source, target, **more))

    monkeypatch.setattr(type(s3.fs), "_cp_file", short_copy)
    with caplog.at_level("INFO", "graphc"):
        bench.run("a b -1\n", f"{s3.url}/out", storage_options=s3.options)
    assert len(graphc.open(f"{s3.url}/out", storage_options=s3.options).labels()) == 2
    assert "cluster: reusing the finished stage" in caplog.text


def test_a_pending_copy_on_azure_is_waited_for(services, monkeypatch):
    from azure.storage.blob.aio import BlobClient

    server, statuses = emulators.azure(services), ["success", "pending", "failed", "pending", "pending"]

    async def properties(blob, ask=BlobClient.get_blob_properties, **more):
        answer = await ask(blob, **more)
        answer.copy.status = statuses.pop()
        return answer

    store = Store(server.url, server.options)
    store.write("source", [b"content"])
    monkeypatch.setattr(BlobClient, "get_blob_properties", properties)
    assert store.move("source", "target", 7, is_last_use=True)
    assert (statuses, store.read("source"), store.read("target")) == ([], b"content", b"content")


@pytest.mark.parametrize(
    ("refusal", "may_pass"),
    [("400 ExpiredToken", True), ("403 RequestTimeTooSkewed", True), ("403 AccessDenied", False)],
)
@pytest.mark.parametrize("role", ["input", "output"])
def test_only_a_lasting_refusal_is_a_wrong_call(s3, bench, monkeypatch, refusal, may_pass, role):
    monkeypatch.setattr(store_module, "_PAUSES", (0,))
    (s3.home / "refuse").write_text(refusal)
    places = ([f"{s3.url}/in"], None) if role == "input" else ("a b -1\n", f"{s3.url}/out")
    with pytest.raises(graphc.GraphCError, match=refusal[4:]) as caught:
        bench.ingest(*places, storage_options=s3.options)
    assert isinstance(caught.value, graphc.InputError) != may_pass


@pytest.mark.parametrize("protocol", ["gs", "s3", "az", "http"])
def test_no_request_waits_for_ever(bench, monkeypatch, protocol):
    monkeypatch.setattr(store_module, "_PATIENCE", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"http://127.0.0.1:{silent.getsockname()[1]}"
        options = {
            "gs": {"endpoint_url": address, "token": "anon", "project": "tests"},
            "s3": {"endpoint_url": address, "key": "dummy", "secret": "dummy"},
            "az": {"connection_string": f"AccountName=tests;AccountKey=ZHVtbXk=;BlobEndpoint={address}/tests"},
            "http": {},
        }
        place = address if protocol == "http" else f"{protocol}://bucket"
        with pytest.raises(graphc.GraphCError, match="no answer within") as caught:
            bench.ingest([f"{place}/in.csv"], storage_options=options[protocol])
    assert not isinstance(caught.value, graphc.InputError)


@pytest.mark.parametrize("allowed", ["team/a/", "team/a/in/"])
def test_access_to_one_prefix_is_enough(s3, allowed):
    s3.fs.pipe("bucket/team/a/in/day=1/rows.parquet", parquet({"source": [1, 2], "target": [2, 3], "sign": [1, -1]}))
    (s3.home / "allow").write_text(allowed)
    for path in ("in", "in/day=1/rows.parquet", "in/*/*.parquet", "in/day=*"):
        assert len(read(f"s3://bucket/team/a/{path}", storage_options=s3.options).edges) == 2
    with pytest.raises(graphc.InputError, match="AccessDenied"):
        read("s3://bucket/team/b/rows.parquet", storage_options=s3.options)


@contextlib.contextmanager
def serving(answer):
    """Serve `answer(path, headers)`, which gives a status and a body. Provide the address and the requests."""
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            status, body = answer(urllib.parse.unquote(self.path.partition("?")[0]), self.headers)
            body = body if isinstance(body, bytes) else json.dumps(body).encode()
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", requests
        server.shutdown()


def test_a_denial_by_gcs_is_not_repeated():
    with serving(lambda *_: (403, {"error": {"code": 403, "message": "no access"}})) as (address, requests):
        with pytest.raises(graphc.InputError, match="no access"):
            Store("gs://bucket/a", {"endpoint_url": address, "token": "anon", "project": "tests"}).read("rows.csv")
        assert len(requests) == 1


def test_files_on_a_hugging_face_hub_are_listed_once_and_never_fetched_for_a_checksum():
    rows = {"source": [1, 2], "target": [2, 3], "sign": [1, -1]}
    files = {"data/rows.parquet": parquet(rows), "data/more.csv": b"source,target,sign\n7,8,1\n8,9,-1\n"}

    def hub(path, headers):
        if found := re.fullmatch(r"/datasets/team/votes/resolve/main/(.*)", path):
            first, last = map(int, re.findall(r"\d+", headers["Range"]))
            return 206, files[found[1]][first : last + 1]
        listed = [{"type": "file", "path": name, "size": len(data), "oid": name} for name, data in files.items()]
        answers = {"": {"id": "team/votes"}, "/tree/main": [{"type": "directory", "path": "data", "oid": "0"}]}
        answer = (answers | {"/tree/main/data": listed}).get(path.removeprefix("/api/datasets/team/votes"))
        return (404, {}) if answer is None else (200, answer)

    with serving(hub) as (address, requests):
        options = {"endpoint": address, "token": False}
        assert len(list_inputs(["hf://datasets/team/votes/data"], options).files) == 2
        assert [path for path in requests if "resolve" in path] == []
        assert len(read("hf://datasets/team/votes/data", storage_options=options).edges) == 4
        assert len(read("hf://datasets/team/votes/data/rows.parquet", storage_options=options).edges) == 2
