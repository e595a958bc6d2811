"""Inputs from a plain web server, which has no ETags and sends no ranges, and the secrets in addresses."""

import http.server
import json
import threading

import pytest

import graphc
from graphc_pipeline.storage import drivers, store
from graphc_pipeline.storage.parts import digest
from graphc_pipeline.storage.redaction import scrub
from tests.support.graphs import edges_by_id
from tests.support.processes import command, free_port

pytestmark = pytest.mark.slow


class Handler(http.server.BaseHTTPRequestHandler):
    def do_HEAD(self):
        content = self.server.files.get(self.path) or self.server.files.get(self.path.partition("?")[0], 404)
        self.send_response(content if isinstance(content, int) else 200)
        content = b"" if isinstance(content, int) else content
        for header in {"Content-Length": len(content), **self.server.headers}.items():
            self.send_header(*header)
        self.end_headers()
        return content

    def do_GET(self):
        self.wfile.write(self.do_HEAD())

    def log_message(self, *_):
        pass


@pytest.fixture
def web():
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.headers, server.host = {"/f.csv": b"a b -1\n"}, {}, f"127.0.0.1:{server.server_port}"
        server.url = f"http://{server.host}/f.csv"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_change_that_keeps_the_size_and_the_time_is_seen(web, bench):
    web.headers["Last-Modified"] = "Thu, 01 Jan 2026 00:00:00 GMT"
    first = bench.ingest([web.url])
    assert bench.ingest([web.url], bench.out).summary == first.summary
    web.files["/f.csv"] = b"a c -1\n"
    with pytest.raises(graphc.InputError, match="has changed"):
        bench.ingest([web.url], bench.out)
    assert edges_by_id(bench.ingest([web.url], bench.out, overwrite=True)) == [("a", "c", -1)]


@pytest.mark.parametrize("headers", [{}, {"ETag": '"first-version"'}], ids=str)
def test_addresses_that_differ_in_their_query_are_different_inputs(web, bench, headers):
    web.files, web.headers = {"/f.csv?id=1": b"a b -1\n", "/f.csv?id=2": b"a c -1\n"}, headers
    assert edges_by_id(bench.ingest([f"{web.url}?id=1", f"{web.url}?id=2"])) == [("a", "b", -1), ("a", "c", -1)]
    bench.ingest([f"{web.url}?id=1"])
    with pytest.raises(graphc.InputError, match="different result"):
        bench.ingest([f"{web.url}?id=2"], bench.out)


def test_an_address_that_is_signed_again_is_the_same_input(web, bench):
    first = bench.ingest([f"{web.url}?id=1&X-Amz-Date=1&X-Amz-Signature=first-signature"])
    again = bench.ingest([f"{web.url}?id=1&X-Amz-Date=2&X-Amz-Signature=second-signature"], bench.out)
    assert again.summary == first.summary


def test_a_server_without_ranges_serves_any_file_up_to_the_limit(web, bench, monkeypatch):
    web.files["/f.csv"] = b"".join(b"%d %d -1\n" % (n, n + 1) for n in range(200_000))
    assert bench.ingest([web.url], partition_size="1MB").summary["graph"]["edges"] == 200_000
    monkeypatch.setattr(drivers, "LARGEST_WHOLE_READ", 1 << 20)
    with pytest.raises(graphc.InputError, match=r"cannot send a range.*download it first"):
        bench.ingest([web.url])


@pytest.mark.parametrize(("status", "may_pass"), [(503, True), (429, True), (None, True), (403, False), (404, False)])
def test_only_a_lasting_fault_is_a_wrong_call(web, bench, monkeypatch, status, may_pass):
    monkeypatch.setattr(store, "_PAUSES", (0,))
    web.files["/f.csv"] = status
    with pytest.raises(graphc.GraphCError) as caught:
        bench.ingest([web.url if status else f"http://127.0.0.1:{free_port()}/f.csv"])
    assert isinstance(caught.value, graphc.InputError) != may_pass
    assert ("no such file" in str(caught.value)) == (status == 404)


@pytest.mark.parametrize(
    "form", ["hunter22@{}/f.csv", "{}/f.csv?hunter22", "me:p@hunter22@{}/f.csv?a='b c'&token=hunter22"]
)
def test_no_secret_in_an_address_is_stored_or_shown(web, tmp_path, form):
    web.files["/f.csv"] += b"bad row x\n" + b"a b 1\n" * 2000
    done = command("run", f"http://{form.format(web.host)}", "--out", tmp_path, "--json")
    assert json.loads(done.stdout)["inputs"][0]["path"] == web.url
    assert set(graphc.open(tmp_path).table("rejects")["file"].to_pylist()) == {web.url}
    web.files["/f.csv"] = 403
    refused = command("run", f"http://{form.format(web.host)}", "--out", tmp_path, code=2)
    assert "hunter22" not in done.stderr + refused.stderr
    assert not any(b"hunter22" in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("abfs://container@account.dfs.core.windows.net/a.csv", None),
        ("sftp://me@host/a.csv", None),
        ("http://host:8080/a@b.csv", None),
        ("http://[::1]:8080/a@b.csv", None),
        ("s3://bucket/a@b/?/key=1/x?y=2", None),
        ("s3://key:pass/word@bucket/a", "s3://bucket/a"),
        ("https://me:p@ss@w@host.example/a@b", "https://host.example/a@b"),
        ("https://host?who=me@home", "https://host"),
        ("az://container/a?sv=1&sig=abc%2Fdef", "az://container/a"),
        ("https://host/a#token=TOKEN", "https://host/a"),
        ("simplecache::https://TOKEN@host/a?TOKEN", "simplecache::https://host/a"),
    ],
)
def test_a_name_loses_its_credentials_and_nothing_else(url, shown):
    assert store.Store(url).name == (shown or url)
    assert scrub(f"{url}: failed, url='{url}'").count(shown or url) == 2
    assert "TOKEN" not in scrub(f"{url}: failed")


@pytest.mark.parametrize("stamp", ['"etag"', ""])
def test_a_web_input_as_release_1_stored_it_is_up_to_date(web, bench, caplog, stamp):
    web.headers, url = {"ETag": stamp} if stamp else {}, f"http://hunter22@{web.host}/f.csv?id=1"
    bench.ingest([url])
    manifest = json.loads((path := bench.out / "_graphc/manifest.json").read_text())
    stage = manifest["stages"]["ingest"]
    stage["recipe"]["inputs"] = [{"path": url.partition("?")[0], "bytes": 7, "stamp": stamp}]
    stage["key"] = digest(stage["recipe"])
    path.write_text(json.dumps(manifest))
    summary = graphc.ingest(url, bench.out, scheduler="tcp://127.0.0.1:1", cluster_timeout=0).summary
    assert summary["inputs"][0]["path"] == web.url
    assert ("a change could go unseen" in caplog.text) == (not stamp)
    assert "stored with a credential" in caplog.text
    bench.run([url], bench.out)
    assert "hunter22" not in path.read_text() + (bench.out / "summary.json").read_text()


def test_a_space_in_an_address_hides_no_token():
    assert store.Store("https://host/my file.csv?token=hunter22").name == "https://host/my file.csv"
    assert "hunter22" not in scrub("failed at https://host/my file.csv?token=hunter22")


@pytest.mark.parametrize("password", ["p@ss#w?rd", "p@ss/word", "pass/word"])
def test_a_password_that_would_be_taken_for_a_host_is_refused(password):
    with pytest.raises(graphc.InputError, match=r"^A web address has .* in its password"):
        store.Store(f"http://me:{password}@127.0.0.1/a.csv")


def test_wrong_uses_of_a_web_address_are_named(web, bench):
    with pytest.raises(graphc.InputError, match="under its protocol's name"):
        bench.ingest([web.url], storage_options={"endpoint_url": "meant for S3"})
    with pytest.raises(graphc.InputError, match="can only be an input"):
        bench.ingest("a b -1\n", f"http://{web.host}/out")
