"""The server behind the live page."""

import http.client
import socket
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from meanflow_swarm import InputError
from meanflow_swarm.report.server import ViewServer, _names_in_dns


@pytest.fixture
def server(monkeypatch):
    names = {"": "Desk.lab.example", "127.0.0.1": "wired-7.lab.example"}
    monkeypatch.setattr(socket, "getfqdn", lambda address="": names[address])
    monkeypatch.setattr(socket, "gethostname", lambda: "desk")
    _names_in_dns.cache_clear()
    with closing(ViewServer("127.0.0.1:0")) as server:
        yield server


def get(server, path, **headers):
    connection = http.client.HTTPConnection(urlsplit(server.url).netloc, timeout=30)
    connection.request(headers.pop("method", "GET"), path, headers=headers)
    return closing(connection.getresponse())


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/", {}, 200),
        ("/", {"Host": "localhost:9000"}, 200),  # through a tunnel
        ("/", {"Host": "desk.lab.example:8642"}, 200),
        ("/events", {"Host": "wired-7.lab.example.:8642"}, 200),
        ("/", {"Host": "other.example"}, 403),
        ("/", {"Host": "desk.other.example"}, 403),
        ("/events", {"Origin": "http://other.example"}, 403),
        ("/events", {"Sec-Fetch-Site": "cross-site"}, 403),
        ("/events", {"method": "POST"}, 405),
        ("/style.css", {}, 404),
    ],
)
def test_the_server_shows_its_own_page_and_nothing_else(server, path, headers, status):
    with get(server, path, **headers) as response:
        assert response.status == status


def test_a_page_that_reads_nothing_holds_up_nobody(server):
    with get(server, "/events"), get(server, "/events") as reading:
        for k in range(4):  # more than the idle one's buffers hold
            server.post("frame", text := str(k) * 4_000_000)
            assert [reading.readline() for _ in range(3)][1].decode() == f"data: {text}\n"


def test_an_address_that_cannot_be_used_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for address in ("", "127.0.0.1:99999", f"127.0.0.1:{taken.getsockname()[1]}"):
            with pytest.raises(InputError, match="view_address"):
                ViewServer(address)
