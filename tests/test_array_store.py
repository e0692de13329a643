"""S3 behind a loopback proxy that fails, refuses and cuts off its answers."""

import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import numpy as np
import pytest
from harness import S3, Node, eventually, npy, refused

ONE_STEP = {"algorithm": "gd", "max_iterations": 1, "diagnose": False}


class Relay(BaseHTTPRequestHandler):
    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault = self.server.fault(self)
        if isinstance(fault, int):
            return self.send_error(fault)
        answer = httpx.request(
            self.command, self.server.upstream + self.path, headers=dict(self.headers), content=body, trust_env=False
        )
        self.send_response_only(answer.status_code)
        for header in answer.headers.items():
            self.send_header(*header)
        self.end_headers()
        with suppress(ConnectionError):
            self.wfile.write(answer.content[:20_000] if fault == "cut" else answer.content)

    do_GET = do_PUT = do_POST = do_DELETE = relay

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def flaky():
    with S3() as s3, ThreadingHTTPServer(("127.0.0.1", 0), Relay) as proxy:
        proxy.upstream, proxy.fault = s3.url, lambda _: None
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        env = {**s3.env, "AWS_ENDPOINT": f"http://127.0.0.1:{proxy.server_port}"}
        with Node("--storage-url", "s3://arrays/flaky", env=env) as node:
            yield proxy, node.api
        proxy.shutdown()


def is_download(request):
    return request.command == "GET" and request.path.endswith(".npz")


def test_a_multipart_upload_that_fails_at_its_start_is_tried_again(flaky):
    proxy, api = flaky
    failures = [503] * 6
    proxy.fault = lambda request: failures.pop() if "uploads" in request.path and failures else None
    # The input is small, and the result large enough to go in parts.
    sketch = np.eye(2, 1700)
    job = api.solve("sketch", {"a": sketch.tolist(), "y": [[1, 2], [2, 4]], "rank": 1, "diagnose": False})
    assert not failures and api.array(job["id"], "singular_values") == pytest.approx([5])


def test_a_download_that_keeps_breaking_off_is_resumed(flaky):
    proxy, api = flaky
    proxy.fault = lambda request: "cut" if is_download(request) else None
    job = api.solve("sqrt", files={"matrix": npy(np.diag(np.arange(200.0) ** 2))})
    assert api.array(job["id"], "matrix").diagonal() == pytest.approx(np.arange(200), abs=1e-6)


def test_refused_credentials_end_a_job_with_the_cause(flaky):
    proxy, api = flaky
    proxy.fault = lambda request: 403 if is_download(request) else None
    job = api.job(api.submit("sqrt", files={"matrix": npy(np.eye(200))}), wait=60)
    assert job["state"] == "failed" and "credentials" in job["error"]["detail"]
    proxy.fault = lambda request: 403 if request.command == "PUT" else None
    assert "credentials" in refused(api.post("/v1/solve/sqrt", files={"matrix": npy(np.eye(200))}), 503)["detail"]


def test_an_upload_has_no_more_in_flight_than_a_slow_link_carries_in_time(flaky):
    proxy, api = flaky
    flying, totals = [], []

    def watch(request):
        if request.command == "PUT":
            flying.append(size := int(request.headers["Content-Length"]))
            totals.append(sum(flying))
            time.sleep(0.3)
            flying.remove(size)

    proxy.fault = watch
    id = api.submit(
        "sensing", files={"vectors": npy(np.ones((8000, 1000))), "values": npy(np.ones(8000))}, data=ONE_STEP
    )
    assert api.delete(f"/v1/jobs/{id}").is_success
    # 10 Mbit/s, for the 30 s that a part may take.
    assert len(totals) > 5 and max(totals) < 30 * 10e6 / 8


def test_a_job_is_deleted_while_the_store_is_stalled(flaky):
    proxy, api = flaky
    proxy.fault, is_over = lambda _: None, threading.Event()
    id = api.solve("sqrt", files={"matrix": npy(np.eye(200))})["id"]
    proxy.fault = lambda _: is_over.wait() and None
    try:
        assert api.delete(f"/v1/jobs/{id}", timeout=20).is_success
    finally:
        is_over.set()
    refused(api.get(f"/v1/jobs/{id}"), 404)


def test_readiness_tells_of_refused_reads(flaky):
    proxy, api = flaky
    proxy.fault = lambda request: 403 if "?" not in request.path else None
    refused(api.get("/readyz"), 503)
    proxy.fault = lambda _: None
    # The probe gives a store only so long, which a busy machine can exceed.
    eventually(lambda: api.get("/readyz").is_success)
