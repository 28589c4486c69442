// Keeps the time, and joins the mission, the stage and the panels. It sends nothing to the swarm.

const RECONNECT_MS = 1000;
const FRAME_MS = 20;  // of rest between two pictures: the nodes may share this computer
const LONGEST_GLIDE_MS = 3000;  // over which the way to a new live frame is spread

let mission = null, status = null, time = 0, selectedId = null, flaggedIds = [];
// While playing, `time` goes from `glide.from` to the last frame in `glide.ms`. Null when paused.
let glide = null, lastFrameAt = 0, requested = false, nextPicture = null;
const camera = new Camera(byId("swarm"), redraw, (x, y) => {
  selectedId = mission?.ids[stage.pick(x, y)] ?? null;
  redraw();
});
const stage = new Stage(byId("swarm"), camera, redraw);

function redraw() {
  if (!requested) requestAnimationFrame(draw);
  requested = true;
}

function draw() {
  requested = false;
  clearTimeout(nextPicture);
  if (!mission) return;
  if (glide) {
    const share = Math.min((performance.now() - glide.since) / glide.ms, 1);
    time = glide.from + share * (mission.last - glide.from);
    if (share < 1) nextPicture = setTimeout(redraw, FRAME_MS); else if (!mission.live) glide = null;
  }
  const state = mission.stateAt(time), following = Boolean(mission.live && glide);
  const selected = mission.ids.indexOf(selectedId);
  const flagged = flaggedIds.map(id => mission.ids.indexOf(id)).filter(index => index >= 0);
  stage.draw(time, state, { selected, flagged, trails: byId("trails").checked });
  Object.assign(byId("time"), { min: mission.first - mission.origin, max: mission.last - mission.origin });
  byId("time").value = time - mission.origin;
  byId("clock").textContent = mission.begun ? seconds(Math.max(time - mission.origin, 0)) : "";
  byId("play").textContent = glide ? "Pause" : mission.live ? "Go live" : "Play";
  [...byId("legs").children].forEach((tab, k) => tab.setAttribute("aria-current", k === mission.legAt(time)));
  showPhase(mission, time, following ? status : null);
  showRobot(mission, time, state, selected);
  showBroadcasts(mission, time, following);
  showNotes(mission);
  if (!mission.live) {
    drawChart(byId("energy"), mission.time, mission.energy, null, time);
    drawChart(byId("closest"), mission.time, mission.closest, mission.allowed, time);
  }
}

function glideOn(ms) {
  glide = { from: Math.min(Math.max(time, mission.first), mission.last), since: performance.now(), ms: ms || 1 };
  redraw();
}

/** Pause at a time that counts from the mission's start. */
function goTo(missionTime) {
  glide = null;
  time = Math.min(Math.max(mission.origin + missionTime, mission.first), mission.last);
  draw();
}

function playOrPause() {
  if (!mission) return;
  if (glide) return goTo(time - mission.origin);
  if (mission.live) return glideOn(0);
  if (time >= mission.last) time = mission.first;
  glideOn(1000 * mission.seconds * (mission.last - time) / (mission.last - mission.first));
}

/** Go to a problem's instant, and mark its robots. */
function showFinding({ ids, time: at, place }) {
  flaggedIds = ids;
  selectedId = ids[0] ?? null;
  goTo(at);
  const index = mission.ids.indexOf(selectedId), { dim, diameter } = mission;
  place ??= index >= 0 && mission.stateAt(time).position.subarray(index * dim, (index + 1) * dim);
  if (place && ids.length <= 2) camera.lookAt(place, 30 * diameter || camera.extent[1] / 2);
  else camera.fit(mission);
}

function showScene(scene) {
  const earlier = mission;
  mission = new Mission(scene, earlier);
  stage.show(mission);
  if (!camera.moved || earlier.dim !== mission.dim) camera.fit(mission);
  document.title = byId("title").textContent = mission.title;
  const ends = mission.legs.map((_, k) => mission.legs[k + 1]?.start ?? mission.time?.at(-1));
  const tabs = mission.legs.map(({ name, problems, start, end }, k) =>
    ({ name, problems, end, width: mission.live ? 1 : ends[k] - start }));
  fill("legs", tabs.length < 2 ? [] : tabs, ({ name, problems, end, width }) => element("button", name, {
    title: [name, ...problems].join("\n"),
    className: problems.length ? "failed" : "",
    style: `flex-grow: ${100 * width}`,
    onclick: () => goTo(end ?? Infinity),
  }));
  byId("results").hidden = Boolean(mission.live);
  if (mission.live) {
    if (earlier?.frames !== mission.frames) [flaggedIds, time, glide] = [[], 0, { from: 0, since: 0, ms: 1 }];
    return redraw();
  }
  showVerdict(mission.verdict, mission.complete, mission.verified);
  fillTable("figures", mission.table);
  fill("problems", mission.findings, finding => element("button", finding.problem, {
    title: "Show its robots and its instant",
    onclick: () => showFinding(finding),
  }));
  goTo(byId("link").hidden ? mission.first : mission.last);
}

function hearFrame(frame) {
  status = frame.status;
  fill("warnings", frame.warnings, text => element("p", text));
  fill("roll", frame.rollCall ? [frame.rollCall] : [], text => text);
  if (!mission?.live) return;
  showVerdict(status?.verdict ?? "", status?.complete, status?.verified);
  fill("problems", status?.problems ?? [], text => element("p", text));
  if (mission.hearFrame(frame)) {
    if (glide) glideOn(Math.min(1.2 * (performance.now() - lastFrameAt), LONGEST_GLIDE_MS));
    lastFrameAt = performance.now();
  }
  redraw();
}

function connect() {
  const events = new EventSource("events");
  const link = (textContent, className) => Object.assign(byId("link"), { textContent, className, hidden: false });
  const on = (kind, hear) => events.addEventListener(kind, event => hear(JSON.parse(event.data)));
  on("scene", showScene);
  on("broadcasts", entries => mission?.live && mission.hearBroadcasts(entries));
  on("frame", hearFrame);
  events.onopen = () => link("live", "connected");
  events.onerror = () => {
    events.close();
    link("not connected, trying again", "");
    setTimeout(connect, RECONNECT_MS);
  };
}

byId("play").onclick = playOrPause;
byId("time").oninput = event => mission && goTo(+event.target.value);
byId("fit").onclick = () => mission && camera.fit(mission);
byId("trails").onchange = window.onresize = redraw;
const recorded = JSON.parse(byId("data").textContent);
if (recorded) showScene(recorded); else connect();
