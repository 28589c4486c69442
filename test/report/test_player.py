"""The player in a real Chromium, recorded and live."""

import base64
import dataclasses
import io
import json
import os
import shutil
from contextlib import closing
from urllib.parse import urlsplit

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image, ImageColor

from meanflow_swarm import Scenario, simulate
from meanflow_swarm.base.arrays import norms
from meanflow_swarm.protocol.checkpoint import Checkpoint, LegRecord
from meanflow_swarm.protocol.healings import Healing
from meanflow_swarm.protocol.messages import Report, make_rows
from meanflow_swarm.protocol.problems import found
from meanflow_swarm.protocol.status import Status
from meanflow_swarm.recording.recorder import Recorder
from meanflow_swarm.report import page, view
from meanflow_swarm.report.live import LiveFeed
from meanflow_swarm.report.results import Result, reopen
from meanflow_swarm.report.server import ViewServer
from recorded import EPOCH, HOME, Flight, ended
from support import mission, scenario_file, wait_until

HOSTILE = "$\\x$ </script><b id='evil'>&amp;"
LOST = "#e13746"
WALKER = "#8a5a2b"
FLAGGED = "#c517c9"


@pytest.fixture
def server():
    with closing(ViewServer("127.0.0.1:0")) as server:
        yield server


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


class Page:
    """The player, as a user reads and works it."""

    def __init__(self, browser, folder):
        self.browser = browser
        self.folder = folder
        self.run = browser.execute_script

    def __getitem__(self, name):
        return self.browser.find_element("id", name)

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def open(self, scene):
        page.write(self.folder / "page.html", scene)
        self.browser.get((self.folder / "page.html").as_uri())

    def shows(self, name, words):
        wait_until(lambda: words in self[name].text, 30)

    def scrub(self, time):
        self.run(
            "arguments[0].value = arguments[1]; arguments[0].oninput({target: arguments[0]})",
            self["time"],
            time,
        )

    def drawn(self):
        """Where each agent is on the stage, in pixels."""
        return np.array(self.run("draw(); return [...stage.page]")).reshape(-1, 3)[:, :2]

    def places_of(self, colour):
        """The x and y of the stage's pixels that have this colour."""
        link = self.run("draw(); return arguments[0].toDataURL()", self["swarm"])
        picture = Image.open(io.BytesIO(base64.b64decode(link.partition(",")[2]))).convert("RGB")
        error = np.abs(np.asarray(picture, int) - ImageColor.getrgb(colour)).max(axis=2)
        return np.argwhere(error < 12)[:, ::-1]

    def marked(self, colour):
        """The agents that have this colour on them or just round them."""
        places = self.places_of(colour)
        reach = self.run("return stage.radius") + 10
        return [k for k, at in enumerate(self.drawn()) if (norms(places - at) < reach).any()]

    @property
    def progress(self):
        return self.run("draw(); return arguments[0].value", self["progress"])


@pytest.fixture
def shown(browser, tmp_path):
    yield Page(browser, tmp_path)
    browser.get("about:blank")
    assert {entry["source"] for entry in browser.get_log("browser")} <= {"network"}


def result_of(flight):
    return Result(flight.mission, flight.recorder.take(), {})


@pytest.fixture(scope="module")
def with_a_loss(tmp_path_factory):
    """The scene of two legs, in the first of which agent 0 falls silent at 2 s."""
    flight = Flight(tmp_path_factory.mktemp("loss"), robot="unicycle")
    flight.home = HOME - [2e-4, 0]
    flight.tell(flight.first)
    flight.until(2)
    flight.ids = np.array([1, 2])
    flight.until(7.6)
    flight.tell(first := ended(flight.first, 7.3), flight.second)
    flight.until(12.3)
    flight.tell(first, ended(flight.second, 12), end=12)
    return result_of(flight).scene()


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


def test_a_recording_plays_at_the_chosen_speed(shown, with_a_loss):
    from selenium.webdriver.support.select import Select

    shown.open(with_a_loss)
    # The page's own clock is stepped, so that a busy computer changes nothing.
    shown.run("window.now = 0; performance.now = () => now")
    shown["play"].click()
    for choice, clock in ("real time", "2 s"), ("0.1×", "2.2 s"), ("2×", "6.2 s"):
        Select(shown["speed"]).select_by_visible_text(choice)
        shown.run("now += 2000; draw()")
        assert shown["clock"].text == clock


def test_a_robot_is_marked_from_its_loss_and_a_problems_rings_clear(shown, with_a_loss):
    from selenium.webdriver import ActionChains

    shown.open(with_a_loss)
    assert shown["verified"].text == "verdict verified"
    for time, lost in (1.9, []), (2.1, [0]):
        shown.scrub(time)
        assert shown.marked(LOST) == lost
    shown.all("#problems button")[0].click()
    assert (shown["clock"].text, shown.marked(FLAGGED)) == ("2 s", [0])
    assert "lost since 2 s\nposition 0.000, 0.27" in shown["robot"].text
    assert all(words in shown["legend"].text for words in ("lost", "problem"))
    ActionChains(shown.browser, 0).move_to_element_with_offset(
        shown["swarm"], 0, 150
    ).click().perform()
    assert (shown.marked(FLAGGED), shown.marked(LOST)) == ([], [0])


def test_the_keyboard_alone_picks_zooms_pans_and_orbits(shown):
    from selenium.webdriver import ActionChains, Keys

    def after(*keys):
        shown.browser.switch_to.active_element.send_keys(*keys)
        return shown.drawn()

    corners = [[0, 0, 0], [1, 0, 0], [0, 1, 1]]
    scenario = Scenario(source=corners, target=np.add(corners, 1).tolist(), duration=2)
    shown.open(simulate(scenario, agents=3).scene())
    ActionChains(shown.browser).send_keys(Keys.TAB).perform()
    assert "N the next" in shown["keys"].text
    fitted = after("nnnp")
    assert "agent 1" in shown["robot"].text
    assert_allclose(after(Keys.SHIFT, Keys.LEFT), fitted + np.array([40, 0]))
    assert_allclose(np.diff(after("+"), axis=0), 1.3 * np.diff(fitted, axis=0))
    assert_allclose(after("f"), fitted)
    assert not np.allclose(np.diff(after(Keys.LEFT), axis=0), np.diff(fitted, axis=0), atol=5)
    after(Keys.ESCAPE)
    assert "agent 1" not in shown["robot"].text


def test_a_phone_shows_the_legs_and_the_tapped_robot(shown, with_a_loss):
    from selenium.webdriver import ActionChains

    phone = {"width": 390, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    shown.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        shown.open(with_a_loss | {"legs": 3 * with_a_loss["legs"]})
        fits = "return arguments[0].scrollWidth <= arguments[0].clientWidth"
        assert all(shown.run(fits, part) for part in shown.all("html, #legs button"))
        x, y = (
            shown.drawn()[1] - np.array([shown["swarm"].size[k] for k in ("width", "height")]) / 2
        )
        ActionChains(shown.browser, 0).move_to_element_with_offset(
            shown["swarm"], x, y
        ).click().perform()
        shown.shows("robot", "agent 1")
        panel = shown.run("return arguments[0].getBoundingClientRect()", shown["robot"])
        assert 0 < panel["top"] < panel["bottom"] <= 700
    finally:
        shown.browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_the_figures_of_a_page_agree(shown, tmp_path):
    flight = Flight(tmp_path, legs=1)
    flight.tell(flight.first)
    flight.until(0)
    for start in EPOCH + np.arange(6):
        flight.recorder.hear_rows(
            start, make_rows(np.arange(3), start, start + 1, start + 2, np.eye(3, 2))
        )
    flight.until(8)
    flight.tell(ended(flight.first, 7.3, basis="It is a guess."), end=7.3)
    shown.open(result_of(flight).scene())
    shown.scrub(7.3)
    assert shown["broadcasts"].text.startswith("no. 6")
    assert "4 windows planned, 6 broadcasts" in shown["figures"].text
    assert shown["verified"].text == "verdict not verified"

    flight = Flight(tmp_path, legs=1, keys={"agents": 1}, broadcast="field", policy="learned")
    flight.ids = np.array([0])
    flight.tell(flight.first)
    flight.until(3)
    shown.open(result_of(flight).scene())
    shown["swarm"].send_keys("n")
    shown.shows("robot", "worked out on board")
    assert shown["notes"].text.startswith("1 agent.")


class Live:
    """A mission, and a monitor's feed of it to the page."""

    def __init__(self, folder, server, **settings):
        self.flight = Flight(folder, **settings)
        self.feed = LiveFeed(self.flight.recorder, server.post)
        self.flight.tell(self.flight.first)

    def until(self, time, reporting=True):
        if reporting:
            self.flight.until(time)
        self.feed.update(EPOCH + time, Status("moving", 3, 2, 1, 2, "points", time / 7.3), [])


def test_the_badge_says_live_only_while_fresh_frames_are_shown(shown, server, tmp_path):
    def says(words, time, reporting=True):
        wait_until(lambda: live.until(time, reporting) or shown["link"].text == words, 30)

    live = Live(tmp_path, server, robot="unicycle")
    live.until(1)
    shown.browser.get(server.url)
    says("live", 1, reporting=False)
    shown.shows("link", "no news for")  # as from a monitor that is suspended
    shown["play"].click()
    says("paused", 1, reporting=False)
    shown["play"].click()
    says("all agents are lost", 5, reporting=False)  # as when their only node is suspended
    wait_until(lambda: shown.marked(LOST) == [0, 1, 2], 30)
    live.until(6)
    says("live", 6, reporting=False)
    wait_until(lambda: shown.marked(LOST) == [], 30)
    live.feed.show_recording(result_of(live.flight).scene())
    shown.shows("verdict", "interrupted")
    server.close()
    wait_until(lambda: not shown.run("return link.connected"), 30)
    assert shown["link"].text == "mission ended"


def test_a_paused_page_keeps_its_progress_and_its_place_until_another_mission(
    shown, server, tmp_path
):
    live = Live(tmp_path, server, robot="unicycle")
    live.until(2)
    shown.browser.get(server.url)
    shown.shows("clock", "2 s")
    shown["play"].click()
    shown["swarm"].send_keys("++++++++")
    zoomed = shown.drawn()
    assert shown.progress == pytest.approx(2 / 7.3, abs=0.01)
    live.until(4)
    live.feed.show_recording(result_of(live.flight).scene())
    shown.shows("verdict", "interrupted")
    assert shown["clock"].text == "2 s"
    assert_allclose(shown.drawn(), zoomed, atol=2)
    shown.scrub(4)
    assert shown.progress == pytest.approx(4 / 7.3, abs=0.01)

    far = HOME + 50
    another = Live(
        tmp_path, server, keys={"source": far.tolist(), "legs": [{"target": (far + 1).tolist()}]}
    )
    another.flight.home = far
    another.until(1)
    shown.shows("clock", "1 s")
    size = shown["swarm"].size
    assert ((shown.drawn() > 0) & (shown.drawn() < [size["width"], size["height"]])).all()


def test_live_drones_show_their_pictures_colours(shown, server, tmp_path):
    picture = Image.new("RGB", (60, 40), "white")
    picture.paste("red", (5, 10, 25, 30))
    picture.paste("lime", (35, 10, 55, 30))
    picture.save(tmp_path / "two.png")
    path = scenario_file(
        tmp_path, robot="drone", agents=8, duration=None, source="grid", target={"file": "two.png"}
    )
    recorder = Recorder(show := mission(scenario=path))
    places = show.legs[0].target.reference(8)
    recorder.follow(0, Checkpoint(0, 0, (LegRecord(0, "two.png", "exact", 0, 20, 4, 0),)))
    fields = {"id": np.arange(8)} | dict(zip("xyz", places.T, strict=True))
    recorder.hear(1, Report.of(1, 8, fields | dict.fromkeys(("s3", "s4", "s5"), 0)))
    LiveFeed(recorder, server.post).update(1, None, [])
    shown.browser.get(server.url)
    shown.shows("clock", "1 s")
    left = places[:, 0] < show.legs[0].target.bounds[:, 0].mean()
    assert shown.marked("red") == np.flatnonzero(left).tolist()
    assert shown.marked("lime") == np.flatnonzero(~left).tolist()


def test_the_page_draws_the_current_as_it_changes(shown, tmp_path):
    current = {"t": [0, 8], "x": [-1, 1], "y": [-1, 1]}
    current["velocity"] = np.broadcast_to([[[[0.1, 0]]], [[[0, 0]]]], (2, 2, 2, 2)).tolist()
    flight = Flight(tmp_path, legs=1, keys={"current": current})
    flight.tell(flight.first)
    flight.until(7)
    shown.open(result_of(flight).scene())
    assert "current" in shown["legend"].text
    strong = len(shown.places_of(view.CURRENT))
    shown.scrub(4)
    assert len(shown.places_of(view.CURRENT)) == pytest.approx(strong / 2, rel=0.4)
    assert strong > 100


def test_healings_and_walkers_are_shown_live_and_in_the_recording(shown, server, tmp_path):
    def walker(time):
        place = {"true_walker_x": 0.5, "true_walker_y": time / 10}
        return place | {"true_walker": 0, "true_walker_radius": 0.1}

    def check():
        shown.shows("healings", f"At 1 s: {HOSTILE}")
        shown.all("#healings button")[0].click()
        assert shown["clock"].text == "1 s"
        shown.scrub(1.5)
        assert shown["phase"].text.endswith("healing")
        assert "walker" in shown["legend"].text
        expected = shown.run("return [...camera.project([0.5, 0.15])]")[:2]
        assert_allclose(shown.places_of(WALKER).mean(axis=0), expected, atol=3)

    live = Live(tmp_path, server, robot="unicycle")
    live.flight.extra = walker
    live.flight.until(0)
    healing = Healing(EPOCH + 1, EPOCH + 1.8, "gust", 2, HOSTILE)
    live.flight.tell(dataclasses.replace(live.flight.first, healings=(healing,)))
    shown.browser.get(server.url)
    for time in 1, 2:
        live.until(time)
        shown.shows("clock", f"{time} s")
    check()
    result_of(live.flight).save_data(tmp_path / "run")
    shown.open(reopen(tmp_path / "run")[0].scene())
    check()


def test_teams_have_their_colours_live_and_in_the_recording(shown, server, tmp_path):
    def check():
        assert (shown.marked("red"), shown.marked("#e69f00")) == ([2], [0])
        shown["swarm"].send_keys("n")
        shown.shows("robot", "team 2: ring")
        assert all(name in shown["legend"].text for name in (f"team 1: {HOSTILE}", "team 2"))

    teams = [
        {"robots": [2], "target": {"text": HOSTILE, "width": 2}, "color": "red"},
        {"robots": [0], "target": {"shape": "ring", "width": 1, "center": [0, 2]}},
    ]
    flight = Flight(tmp_path, keys={"legs": [{"teams": teams}]})
    flight.tell(dataclasses.replace(flight.first, label=flight.mission.legs[0].label))
    flight.until(2)
    LiveFeed(flight.recorder, server.post).update(EPOCH + 2, None, [])
    shown.browser.get(server.url)
    shown.shows("clock", "2 s")
    check()
    shown.open(result_of(flight).scene())
    check()


def test_a_live_page_shows_a_sample_of_reporters_by_their_ids(tmp_path):
    path = scenario_file(tmp_path)
    recorder = Recorder(
        mission(scenario=path, agents=400, policy="learned", broadcast="field", state_sample=100)
    )
    ids = recorder.reporters.ids(np.arange(100))
    recorder.hear(1, Report.of(1, 100, {"id": ids, "x": ids / 100, "y": 0}))
    sent = {}
    LiveFeed(recorder, sent.__setitem__).update(1, None, [])
    assert (np.array(json.loads(sent["scene"])["ids"]) // 4).tolist() == list(range(100))
