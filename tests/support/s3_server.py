"""moto's S3 on loopback: `s3_server.py PORT`.

While a file `flaky` exists here, some requests fail. While `refuse` does, all get the status and code that it holds.
While `allow` does, all are denied but those for the keys below the prefix that it holds, as by a bucket policy.
"""

import random
import sys
import threading
import urllib.parse
from pathlib import Path

from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import run_simple

s3, draw, lock = create_backend_app("s3"), random.Random(0), threading.Lock()


def refusal(environ):
    if Path("allow").exists():
        key = environ["PATH_INFO"].removeprefix("/bucket").lstrip("/")
        listed = urllib.parse.parse_qs(environ["QUERY_STRING"]).get("prefix", [""])[0]
        return None if (key or listed).startswith(Path("allow").read_text()) else ("403", "AccessDenied")
    return Path("refuse").read_text().split() if Path("refuse").exists() else None


def app(environ, start_response):
    if refused := refusal(environ):
        status, code = refused
        environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        start_response(f"{status} Refused", [("Content-Type", "application/xml")])
        body = f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode()
        return [body * (environ["REQUEST_METHOD"] != "HEAD")]
    with lock:  # moto's conditional writes are not atomic by themselves.
        luck = draw.random() if Path("flaky").exists() else 1
        if luck > 0.06:
            return list(s3(environ, start_response))
        if luck > 0.03:  # The request takes effect, and only the answer is lost.
            list(s3(environ, lambda *_: None))
        else:
            environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
    print("failed on purpose", flush=True)
    start_response("500 Internal Server Error", [("Content-Type", "application/xml")])
    return [b"<Error><Code>InternalError</Code><Message>Try again</Message></Error>"]


run_simple("127.0.0.1", int(sys.argv[1]), app, threaded=True)
