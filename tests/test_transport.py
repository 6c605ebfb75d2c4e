"""The way to a dashboard, against mocks of it and of a proxy on loopback."""

import json
import os
import select
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from distrare.errors import DistrareError
from distrare.runtime.cluster import connection
from distrare.runtime.service import transport
from distrare.runtime.service.route import session_for
from distrare.runtime.service.transport import Transport, Unreachable


class Dashboard(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.tokens.add(self.headers["Authorization"])
        moved = self.path == "/moved"
        self.send_response(307 if moved else self.server.status)
        self.send_header("Location", "/api/version")
        self.end_headers()
        self.wfile.write(json.dumps({"ray_version": "2.53.0"}).encode())

    def do_PUT(self):
        """Reads 10 MB a second at most, and hangs up when it has had its fill."""
        size, body = int(self.headers["Content-Length"]), self.server.body
        while len(body) < min(size, self.server.fill):
            if not (block := self.rfile.read(min(100_000, size - len(body)))):
                return
            body += block
            time.sleep(0.01)
        if len(body) == size:
            self.do_GET()

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith("RAY_AUTH") or name == "NETRC":
            monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("RAY_AUTH_TOKEN", "sesame")
    return tmp_path


@pytest.fixture
def dashboard():
    with HTTPServer(("127.0.0.1", 0), Dashboard) as server:
        server.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**17)
        server.tokens, server.body, server.fill, server.status = set(), bytearray(), 2**30, 200
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def proxy(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        for name in ("http_proxy", "https_proxy", "ALL_PROXY"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{listener.getsockname()[1]}")
        yield listener


@pytest.fixture
def old_ray(monkeypatch):
    """As Ray 2.53 is without RAY_AUTH_MODE."""
    monkeypatch.setattr("ray.dashboard.modules.dashboard_sdk.get_auth_headers_if_auth_enabled", lambda _: {})


def test_an_upload_may_outlast_every_timeout_while_it_moves(dashboard, monkeypatch, tmp_path):
    client, package = Transport(dashboard.url), tmp_path / "package.zip"
    package.write_bytes(bytes(range(256)) * 120_000)
    monkeypatch.setattr(transport, "_TIMEOUTS", (0.01, 2))
    monkeypatch.setattr(transport, "_UPLOAD_TIMEOUTS", (2, 2))
    client._upload_package("gcs://package.zip", str(package), include_gitignore=False, is_file=True)
    assert dashboard.body == package.read_bytes()


def test_an_upload_that_breaks_off_says_so(dashboard):
    dashboard.fill = 1
    with pytest.raises(Unreachable, match=r"The upload to .* broke off"):
        Transport(dashboard.url)._do_request("PUT", "/api/packages/gcs/package.zip", data=bytes(10**6))


def test_the_token_passes_no_proxy_and_yields_to_no_netrc_even_after_a_redirect(dashboard, proxy, home):
    (home / ".netrc").write_text("default login someone password other\n")
    assert Transport(dashboard.url)._do_request("GET", "/moved").json()
    assert dashboard.tokens == {"Bearer sesame"}
    assert not select.select([proxy], [], [], 0)[0]


def test_without_a_token_netrc_still_logs_in(dashboard, home, old_ray, monkeypatch):
    (home / ".netrc").write_text("machine 127.0.0.1 login a password b\n")
    monkeypatch.setenv("RAY_AUTH_MODE", "disabled")
    Transport(dashboard.url)
    assert dashboard.tokens == {"Basic YTpi"}


@pytest.mark.parametrize(
    ("url", "with_token", "proxied"),
    [
        ("http://cluster.invalid:8265", True, False),
        ("http://cluster.invalid:8265", False, True),
        ("https://cluster.invalid", True, True),
        ("https://localhost:8265", True, False),
        ("http://127.0.0.2:8265", False, False),
        ("http://[::1]:8265", False, False),
    ],
)
def test_which_routes_take_a_proxy(url, with_token, proxied, proxy, monkeypatch):
    """Nothing is sent."""
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", "ours.pem")
    session = session_for(url, with_token)
    assert (bool(session.proxies), session.trust_env, session.verify) == (proxied, False, "ours.pem")


def test_each_place_of_the_token_serves_without_ray_auth_mode(dashboard, home, old_ray, monkeypatch):
    (home / ".ray").mkdir()
    (home / ".ray" / "auth_token").write_text("usual\n")
    (home / "token").write_text("named\n")
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", str(home / "token"))
    for variable, token in (("RAY_AUTH_TOKEN", "sesame"), ("RAY_AUTH_TOKEN_PATH", "named"), ("", "usual")):
        dashboard.tokens.clear()
        Transport(dashboard.url)
        assert dashboard.tokens == {f"Bearer {token}"}
        monkeypatch.delenv(variable, raising=False)


@pytest.mark.parametrize(("given", "used"), [(None, "token"), ("disabled", "disabled")])
def test_joining_turns_tokens_on_unless_told_otherwise(given, used, dashboard, monkeypatch):
    modes = []
    monkeypatch.setattr(connection, "_init", lambda *_, **__: modes.append(os.environ.get("RAY_AUTH_MODE")))
    if given:
        monkeypatch.setenv("RAY_AUTH_MODE", given)
    with connection.connected(dashboard.url.removeprefix("http://")):
        assert modes == [used]
    assert os.environ.get("RAY_AUTH_MODE") == given


@pytest.mark.parametrize("status", [401, 403])
def test_a_refused_token_gets_the_fix(dashboard, status):
    dashboard.status = status
    with pytest.raises(DistrareError, match=r"refused the token.*RAY_AUTH_TOKEN"):
        Transport(dashboard.url)
