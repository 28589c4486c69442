"""The player in a real Chromium, recorded and live, and the server behind the live one."""

import http.client
import json
import os
import shutil
import socket
from contextlib import closing
from urllib.parse import urlsplit

import numpy as np
import pytest

from meanflow_swarm import InputError
from meanflow_swarm.protocol.messages import make_rows
from meanflow_swarm.protocol.problems import found
from meanflow_swarm.protocol.status import Status
from meanflow_swarm.report import page
from meanflow_swarm.report.live import LiveFeed
from meanflow_swarm.report.results import Result
from meanflow_swarm.report.server import ViewServer
from recorded import EPOCH, Flight, ended
from support import scenario_file, wait_until

HOSTILE = "$\\x$ </script><b id='evil'>&amp;"


@pytest.fixture
def server():
    with closing(ViewServer("127.0.0.1:0")) as server:
        yield server


def get(server, path, **headers):
    connection = http.client.HTTPConnection(urlsplit(server.url).netloc, timeout=30)
    connection.request(headers.pop("method", "GET"), path, headers=headers)
    return closing(connection.getresponse())


@pytest.fixture(scope="module")
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    quiet = "background-networking component-update sync gpu quic"
    disabled = [f"disable-{word}" for word in quiet.split()]
    for flag in ("headless", "no-first-run", "window-size=1280,900", *disabled):
        options.add_argument(f"--{flag}")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def test_the_page_plays_rotates_and_keeps_users_text_as_text(cli, tmp_path, browser):
    from selenium.webdriver import ActionChains, Keys
    from selenium.webdriver.support.wait import WebDriverWait

    path = scenario_file(tmp_path, source="sphere", target={"text": HOSTILE})
    assert cli("simulate", path, "--policy", "exact", "--agents", 200, "--html")[0] == 0
    browser.get((tmp_path / "out/report.html").as_uri())

    def element(name):
        return browser.find_element("id", name)

    def picture(name="swarm"):
        return browser.execute_script("return arguments[0].toDataURL()", element(name))

    assert element("title").text == f"sphere → {HOSTILE}"
    assert not browser.find_elements("id", "evil")
    assert element("verdict").text == "mission complete."
    assert "on target 100.0%" in element("figures").text
    pictures = [picture(), picture("energy"), picture("closest")]
    element("time").send_keys(Keys.END)
    assert element("clock").text == "10 s"
    pictures += [picture(), picture("energy"), picture("closest")]
    assert len(set(pictures)) == 6
    ActionChains(browser).drag_and_drop_by_offset(element("swarm"), 80, 20).perform()
    WebDriverWait(browser, 30, 0.05).until(lambda _: picture() not in pictures)
    element("play").click()
    WebDriverWait(browser, 30, 0.05).until(lambda _: element("clock").text not in ("0 s", "10 s"))
    assert browser.get_log("browser") == []


def test_the_page_names_each_leg_and_jumps_to_its_end(cli, tmp_path, browser):
    legs = [{"target": {"text": HOSTILE}, "duration": 4}, {"target": "source", "duration": 6}]
    (tmp_path / "legs.yaml").write_text(json.dumps({"source": "grid", "legs": legs}))
    assert cli("simulate", "legs.yaml", "--agents", 50, "--html")[0] == 0
    browser.get((tmp_path / "out/report.html").as_uri())
    tabs = browser.find_elements("css selector", "#legs button")
    assert [tab.get_attribute("textContent") for tab in tabs] == [
        f"leg 1: {HOSTILE}",
        "leg 2: source",
    ]
    tabs[0].click()
    assert browser.find_element("id", "clock").text == "4 s"
    tabs[1].click()
    assert [tab.get_attribute("aria-current") for tab in tabs] == ["false", "true"]
    assert not browser.find_elements("id", "evil")
    assert browser.get_log("browser") == []


def test_the_live_page_follows_a_mission_reconnects_and_leads_to_a_problem(tmp_path, browser):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

    def shows(name, words):
        wait_until(lambda: words in browser.find_element("id", name).text, 30)

    def drawn(agent):
        return np.array(browser.execute_script("return [...stage.page]")).reshape(-1, 3)[agent, :2]

    flight, server = Flight(tmp_path, robot="unicycle"), ViewServer("127.0.0.1:0")
    feed = LiveFeed(flight.recorder, lambda *message: server.post(*message))
    flight.tell(flight.first)
    flight.until(3.65)
    feed.hear_rows(EPOCH, make_rows(np.arange(3), EPOCH, EPOCH + 5, EPOCH + 6, np.eye(3, 2) / 8))
    feed.update(EPOCH, Status("moving", 3, 2, 1, 2, HOSTILE, 0.5), [HOSTILE], HOSTILE)
    with closing(server):
        browser.get(server.url)
        for name in ("phase", "warnings", "roll"):
            shows(name, HOSTILE)
        canvas = browser.find_element("id", "swarm")
        ActionChains(browser, duration=0).click(canvas).perform()  # agent 1 is in the middle
        shows("robot", "agent 1\nposition 1.000, 0.500 m")
        shows("robot", "c 0, 0.125")
        shows("broadcasts", "no. 1")
        apart = np.ptp([drawn(0), drawn(2)], axis=0)[0]
        ActionChains(browser).scroll_from_origin(
            ScrollOrigin.from_element(canvas), 0, 200
        ).perform()
        wait_until(lambda: np.ptp([drawn(0), drawn(2)], axis=0)[0] < 0.9 * apart, 30)
    shows("link", "not connected")
    with closing(server := ViewServer(urlsplit(server.url).netloc)):
        flight.until(9)
        stuck = found("short", "agent 2 got stuck.", ids=[2])
        flight.tell(ended(flight.first, 7.3, problems=stuck), end=9)
        feed.show_recording(Result(flight.mission, flight.recorder.take(), {}).scene())
        shows("verdict", "mission not complete")
        browser.find_element("css selector", "#problems button").click()
        shows("robot", "agent 2")
        shows("clock", "7.3 s")
        assert not browser.find_elements("id", "evil")
        browser.get("about:blank")
    assert {entry["source"] for entry in browser.get_log("browser")} <= {"network"}


def test_a_large_swarm_is_thinned_for_the_page(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MOST_DOTS", 2)
    flight, sent = Flight(tmp_path), {}
    flight.until(0)
    LiveFeed(flight.recorder, sent.__setitem__).update(EPOCH, None, [])
    scene = json.loads(sent["scene"])
    assert (len(scene["ids"]), scene["agents"]) == (2, 3)


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/", {}, 200),
        ("/", {"Host": "localhost:9000"}, 200),  # through a tunnel
        ("/", {"Host": "other.example"}, 403),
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


def test_a_page_that_missed_the_first_broadcasts_does_not_number_them(tmp_path, browser, server):
    flight = Flight(tmp_path)
    feed = LiveFeed(flight.recorder, server.post)
    flight.tell(flight.first)
    flight.until(3)
    feed.hear_rows(EPOCH, make_rows(np.arange(3), EPOCH + 2, EPOCH + 4, EPOCH + 6, np.eye(3, 2)))
    feed.update(EPOCH, None, [])
    browser.get(server.url)
    wait_until(lambda: "2 s to 4 s" in browser.find_element("id", "broadcasts").text, 30)
    assert "no." not in browser.find_element("id", "broadcasts").text
