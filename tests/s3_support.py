"""A bucket on loopback, behind a proxy that fails on request."""

import http.client
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from moto.server import ThreadedMotoServer
from pyarrow import fs

SECRET = "hush/hush+hush"  # AWS's have these signs too

_CODES = {403: "AccessDenied", 500: "InternalError", 503: "SlowDown"}


class Bucket:
    """Call it for the URI of a key."""

    def __init__(self, port):
        self.settings = f"region=us-east-1&scheme=http&endpoint_override=127.0.0.1:{port}"
        self.faults, self.method = [], None
        self.requests = []
        self.rule = None
        """If set, it is called with each request's method and path, and may return a fault."""

    def __call__(self, key):
        return f"s3://dummy:{SECRET}@bucket/{key}?{self.settings}"

    def fail(self, faults, method=None):
        """Meet the next requests, of any method or one, with: a status, "late", "cut" or None."""
        self.faults, self.method, self.rule = list(faults), method, None

    def next_fault(self, method, path):
        self.requests.append((method, path))
        if self.rule:
            return self.rule(method, path)
        with suppress(IndexError):
            return self.faults.pop(0) if self.method in (None, method) else None


@contextmanager
def open_bucket(tls=None):
    """With `tls`, a server's SSL context, it speaks HTTPS and is not checked."""
    moto = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()

    class Proxy(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def forward(self):
            body, fault = self.body(), bucket.next_fault(self.command, self.path)
            if fault == "late":
                self.close_connection = True
                with suppress(OSError):
                    self.rfile.read(1)  # until the client gives up
                return
            if fault in _CODES:
                content = f"<Error><Code>{_CODES[fault]}</Code></Error>".encode()
                status, headers = fault, [("Content-Length", len(content))]
            else:
                upstream = http.client.HTTPConnection(*moto.get_host_and_port())
                dropped = "expect", "transfer-encoding"
                sent = {k: v for k, v in self.headers.items() if k.lower() not in dropped}
                upstream.request(self.command, self.path, body, sent)
                reply = upstream.getresponse()
                status, headers, content = reply.status, reply.getheaders(), reply.read()
                upstream.close()
            self.send_response_only(status)
            for name, value in [*headers, ("Connection", "close")]:
                self.send_header(name, value)
            self.end_headers()
            if self.command != "HEAD":
                self.wfile.write(content[: len(content) // 2] if fault == "cut" else content)

        def body(self):
            if self.headers["Transfer-Encoding"] != "chunked":
                return self.rfile.read(int(self.headers["Content-Length"] or 0))
            content = b""
            while size := int(self.rfile.readline(), 16):
                content += self.rfile.read(size + 2)[:-2]
            self.rfile.readline()
            return content

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = forward

    proxy = ThreadingHTTPServer(("127.0.0.1", 0), Proxy)
    bucket = Bucket(proxy.server_port)
    if tls:
        proxy.socket = tls.wrap_socket(proxy.socket, server_side=True)
        bucket.settings = bucket.settings.replace("=http", "=https&tls_verify_certificates=false")
    threading.Thread(target=proxy.serve_forever, daemon=True).start()
    try:
        maker = f"s3://dummy:dummy@bucket?{bucket.settings}&allow_bucket_creation=true"
        fs.FileSystem.from_uri(maker)[0].create_dir("bucket")
        yield bucket
    finally:
        proxy.shutdown()
        proxy.server_close()
        moto.stop()
