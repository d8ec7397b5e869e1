"""As much of S3 as our jobs use, on loopback. It is far quicker than moto, and its content is a plain dict."""

import hashlib
import re
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler
from types import SimpleNamespace
from urllib.parse import parse_qs, unquote, urlsplit

import servers

WHEN = "2020-01-01T00:00:00.000Z"


def _tag(data):
    return f'"{hashlib.sha256(data).hexdigest()[:32]}"'


def _listing(objects, query):
    prefix, delimiter = (query.get(name, [""])[0] for name in ("prefix", "delimiter"))
    entries = {}
    for key, data in sorted(objects.copy().items()):
        head, cut, _ = key[len(prefix) :].partition(delimiter or "\0")
        if key.startswith(prefix) and cut:
            entries[head + cut] = f"<CommonPrefixes><Prefix>{prefix}{head}/</Prefix></CommonPrefixes>"
        elif key.startswith(prefix):
            entries[head] = f"<Contents><Key>{key}</Key><Size>{len(data)}</Size><ETag>{_tag(data)}</ETag></Contents>"
    return f"<ListBucketResult><KeyCount>{len(entries)}</KeyCount>{''.join(entries.values())}</ListBucketResult>"


def _answer(objects, request, body):
    """The status and the body."""
    url = urlsplit(request.path)
    key = unquote(url.path).removeprefix("/data").removeprefix("/")
    source = unquote(request.headers.get("x-amz-copy-source", "")).lstrip("/").removeprefix("data/")
    if request.command in ("POST", "DELETE"):
        for name in re.findall("<Key>(.*?)</Key>", body.decode()) or [key]:
            objects.pop(name, None)
        return 200, b"<DeleteResult></DeleteResult>"
    if not key:
        return 200, _listing(objects, parse_qs(url.query)).encode()
    if request.command == "PUT" and not source:
        if request.headers.get("If-None-Match") and key in objects:
            return servers.error(412, "PreconditionFailed")
        objects[key] = body
        return 200, b""
    if (data := objects.get(source or key)) is None:
        return servers.error(404, "NoSuchKey")
    if source:
        objects[key] = data
        return 200, f"<CopyObjectResult><LastModified>{WHEN}</LastModified></CopyObjectResult>".encode()
    first, last = request.headers.get("Range", "bytes=0-").removeprefix("bytes=").split("-")
    return 200, data[int(first) : int(last or len(data)) + 1] if first else data[-int(last) :]


@contextmanager
def object_store():
    """The bucket `data`. Its `instead` may give a status and a body for a request."""
    store = SimpleNamespace(objects={}, instead=lambda request: None)

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def serve(self):
            length = int(self.headers.get("Content-Length", 0))
            body = self.rfile.read(length)
            if len(body) < length:  # its sender was killed
                return
            status, data = store.instead(self) or _answer(store.objects, self, body)
            self.send_response_only(status)
            self.send_header("Content-Length", len(data))
            self.send_header("ETag", _tag(data))
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else data)

        do_GET = do_PUT = do_HEAD = do_POST = do_DELETE = serve

    with servers.serving(Handler) as url:
        once = {"retries": {"total_max_attempts": 1}}
        store.options = {"key": "dummy", "secret": "dummy-s3cr3t", "endpoint_url": url, "config_kwargs": once}
        yield store
