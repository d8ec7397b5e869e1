"""Web servers and relays on loopback, which fail or dawdle as they are told."""

import socket
import threading
import time
from contextlib import contextmanager, suppress
from functools import partial
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler, ThreadingHTTPServer


@contextmanager
def serving(handler):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def files(folder, failing=lambda request: False):
    """A web server for a folder, which answers 503 where `failing` says so."""

    class Handler(SimpleHTTPRequestHandler):
        def send_head(self):
            return self.send_error(503) if failing(self) else super().send_head()

        def log_message(self, *args):
            pass

    return serving(partial(Handler, directory=folder))


def error(status, code):
    return status, f"<Error><Code>{code}</Code><Message>no</Message></Error>".encode()


@contextmanager
def proxy(s3, instead):
    """Storage options for a stand-in for the moto server. `instead` may give a status and a body for a request."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if answer := instead(self):
                (status, data), headers = answer, [("Content-Length", len(answer[1]))]
            else:
                upstream = HTTPConnection(s3["endpoint_url"].removeprefix("http://"))
                headers = {name: value for name, value in self.headers.items() if name != "Expect"}
                upstream.request(self.command, self.path, body, headers)
                answer = upstream.getresponse()
                status, headers, data = answer.status, answer.getheaders(), answer.read()
            self.send_response_only(status)
            for header in headers:
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else data)

        do_GET = do_PUT = do_HEAD = do_POST = do_DELETE = relay

    with serving(Handler) as url:
        yield s3 | {"endpoint_url": url}


@contextmanager
def slow_link(address, rate):
    """The address of a relay to a scheduler, which sends so many bytes a second to its clients."""

    def pump(source, target, rate):
        with suppress(OSError), source, target:
            while data := source.recv(1 << 14):
                target.sendall(data)
                time.sleep(len(data) / rate)

    def accept():
        with suppress(OSError):
            while True:
                near, _ = listener.accept()
                far = socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])))
                for ends in ((near, far, 1e12), (far, near, rate)):
                    threading.Thread(target=pump, args=ends, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield f"tcp://127.0.0.1:{listener.getsockname()[1]}"
