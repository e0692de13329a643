"""Webhooks, to a receiver on loopback."""

import base64
import socket
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from harness import BINARY, ENDLESS, SMALL, Api, eventually, refused
from standardwebhooks import Webhook

SECRETS = ["whsec_" + base64.b64encode(bytes([k]) * 32).decode() for k in (1, 2)]


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        calls = self.server.calls.setdefault(self.path, [])
        calls.append((self.rfile.read(int(self.headers["Content-Length"])), dict(self.headers)))
        self.send_response({"/flaky": 500 if len(calls) == 1 else 200, "/moved": 307, "/gone": 410}.get(self.path, 204))
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def hooked(start, tmp_path):
    (tmp_path / "secret").write_text("\n".join(SECRETS))
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as receiver:
        receiver.calls, host = {}, f"127.0.0.1:{receiver.server_port}"
        threading.Thread(target=receiver.serve_forever, daemon=True).start()
        node = start("--workers", 1, "--webhook-hosts", host, "--webhook-secret-file", tmp_path / "secret")
        yield node, f"http://{host}", receiver.calls
        receiver.shutdown()


def settled(api, id, is_settled):
    return eventually(lambda: is_settled(delivery := api.job(id)["webhook"]) and delivery)


def test_a_signed_call_outlives_a_failure_and_a_kill(hooked):
    node, url, calls = hooked
    id = node.api.submit("sqrt", {**SMALL, "webhook": f"{url}/flaky"})
    assert "500" in settled(node.api, id, lambda delivery: delivery["error"])["error"]
    node.kill()
    node.start()
    delivery = settled(node.api, id, lambda delivery: delivery["state"] != "pending")
    assert delivery == {"state": "delivered", "attempts": 2, "error": None}
    first, second = calls["/flaky"]
    assert first[0] == second[0] and first[1]["webhook-id"] == second[1]["webhook-id"]
    for secret in SECRETS:
        event = Webhook(secret).verify(*second)
        assert (event["type"], event["data"]["id"], event["data"]["converged"]) == ("job.succeeded", id, True)


def test_every_ending_calls_and_no_redirect_is_followed(hooked):
    (node, url, calls), failing = hooked, {"matrix": [[-1]]}
    api = node.api
    moved, gone, failed = (
        api.submit("sqrt", {**failing, "webhook": f"{url}/{path}"}) for path in ["moved", "gone", "failed"]
    )
    api.await_progress(api.submit("sqrt", ENDLESS))
    waiting = api.submit("sqrt", {**SMALL, "webhook": f"{url}/cancelled"})
    assert api.job(waiting)["webhook"] == {"state": "pending", "attempts": 0, "error": None}
    api.post(f"/v1/jobs/{waiting}/cancel")
    for id, ending in [(failed, "failed"), (waiting, "cancelled")]:
        settled(api, id, lambda delivery: delivery["state"] == "delivered")
        assert [Webhook(SECRETS[0]).verify(*call)["type"] for call in calls[f"/{ending}"]] == [f"job.{ending}"]
    assert "307" in settled(api, moved, lambda delivery: delivery["error"])["error"] and "/elsewhere" not in calls
    assert settled(api, gone, lambda delivery: delivery["error"])["state"] == "failed"


def test_other_urls_are_refused(hooked, api):
    node, url, calls = hooked
    for server, webhook in [(node.api, url.replace("127.0.0.1", "localhost")), (node.api, node.url), (api, url)]:
        assert refused(server.post("/v1/solve/sqrt", json={**SMALL, "webhook": webhook}), 422)["field"] == "webhook"
    assert not calls


def test_a_hanging_receiver_holds_up_no_other_keys_calls(start, tmp_path):
    (tmp_path / "secret").write_text(SECRETS[0])
    (tmp_path / "keys").write_text("one\ntwo\n")
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as receiver, socket.create_server(("127.0.0.1", 0)) as silent:
        receiver.calls = {}
        threading.Thread(target=receiver.serve_forever, daemon=True).start()
        hooks = ["--webhook-hosts", "127.0.0.1", "--webhook-secret-file", tmp_path / "secret"]
        node = start("--api-keys-file", tmp_path / "keys", *hooks)
        with Api(node.url, "one") as one, Api(node.url, "two") as two:
            hanging = {**SMALL, "webhook": f"http://127.0.0.1:{silent.getsockname()[1]}"}
            first, *_ = (one.solve("sqrt", hanging)["id"] for _ in range(40))
            id = two.submit("sqrt", {**SMALL, "webhook": f"http://127.0.0.1:{receiver.server_port}"})
            settled(two, id, lambda delivery: delivery["state"] == "delivered")
            assert one.job(first)["webhook"]["error"] is None
        receiver.shutdown()
    assert eventually(lambda: node.logged("cannot reach a webhook's receiver"))[0]["cause"]


def test_a_short_secret_is_refused(tmp_path):
    (tmp_path / "secret").write_text("whsec_" + base64.b64encode(bytes(23)).decode())
    flags = ["--listen", "127.0.0.1:0", "--webhook-hosts", "127.0.0.1", "--webhook-secret-file", "secret"]
    assert (
        "24 bytes"
        in subprocess.run([BINARY, "serve", *flags], cwd=tmp_path, capture_output=True, text=True, timeout=60).stderr
    )
