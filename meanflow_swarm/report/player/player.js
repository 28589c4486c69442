// Keeps the time, and joins the mission, the stage and the panels. It sends nothing to the swarm.

const FRAME_MS = 20;  // of rest between two pictures: the nodes may share this computer
const LONGEST_GLIDE_MS = 3000;  // over which the way to a new live frame is spread
const BADGE_MS = 500;  // between two looks at how old the news is
const PICK_PIXELS = 14;  // by which a click or a tap may miss a robot
const USUAL_SPEEDS = [0.1, 0.2, 0.5, 1, 2, 5, 10];  // times real time

let mission = null;
let link = null;  // only on a live page
let time = 0;
let selectedId = null;
let flaggedIds = [];
// While playing, `time` goes from `glide.from` to the last frame in `glide.ms`. Null when paused.
let glide = null;
let lastFrameAt = 0;
let requested = false;
let nextPicture = null;
const camera = new Camera(byId("swarm"), redraw, (x, y) => mission && pick(stage.pick(x, y, PICK_PIXELS)));
const stage = new Stage(byId("swarm"), camera, redraw);

function redraw() {
  if (!requested) requestAnimationFrame(draw);
  requested = true;
}

function draw() {
  requested = false;
  clearTimeout(nextPicture);
  showLink();
  if (!mission) return;
  if (glide) {
    const share = Math.min((performance.now() - glide.since) / glide.ms, 1);
    time = share < 1 ? between(glide.from, mission.last, share) : mission.last;
    if (share < 1) nextPicture = setTimeout(redraw, FRAME_MS);
    else if (!mission.live) glide = null;
  }
  const state = mission.stateAt(time), following = Boolean(mission.live && glide);
  const marks = {
    selected: mission.ids.indexOf(selectedId),
    flagged: flaggedIds.map(id => mission.ids.indexOf(id)).filter(index => index >= 0),
    trails: byId("trails").checked,
  };
  stage.draw(time, state, marks);
  Object.assign(byId("time"), { min: mission.first - mission.origin, max: mission.last - mission.origin });
  byId("time").value = time - mission.origin;
  byId("clock").textContent = mission.begun ? seconds(Math.max(time - mission.origin, 0)) : "";
  byId("play").textContent = glide ? "Pause" : mission.live ? "Go live" : "Play";
  [...byId("legs").children].forEach((tab, k) => tab.setAttribute("aria-current", k === mission.legAt(time)));
  showPhase(mission, time, following ? mission.status : state?.status);
  showRobot(mission, time, state, marks.selected);
  showBroadcasts(mission, time, following);
  showLegend(mission, time, marks, stage.colouring(state ?? {}, mission.legs[mission.legAt(time)]));
  if (!mission.live) {
    drawChart(byId("energy"), mission.time, mission.energy, null, time);
    drawChart(byId("closest"), mission.time, mission.closest, mission.allowed, time);
  }
}

function showLink() {
  if (link) showBadge("link", ...link.badge(mission, !glide));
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

function play() {
  if (mission.live) return glideOn(0);
  if (time >= mission.last) time = mission.first;
  glideOn(1000 * (mission.last - time) / byId("speed").value);
}

function playOrPause() {
  if (glide) goTo(time - mission.origin);
  else if (mission) play();
}

/** Offer the usual speeds, and choose the round one that plays the mission in about its `seconds`. */
function offerSpeeds() {
  const wanted = (mission.last - mission.first) / mission.seconds;
  const decade = 10 ** Math.floor(Math.log10(wanted));
  const chosen = Math.max(decade * [5, 2, 1].find(factor => factor * decade <= wanted * 1.0001), 1);
  const speeds = [...new Set([...USUAL_SPEEDS, chosen])];
  fill("speed", speeds, value => element("option", value === 1 ? "real time" : `${value}×`, { value }));
  byId("speed").value = chosen;
}

/** Pick the agent at an index. With -1, pick none, and clear a problem's rings too. */
function pick(index) {
  selectedId = mission.ids[index] ?? null;
  if (index < 0) flaggedIds = [];
  redraw();
}

const positionOf = index => mission.stateAt(time).position.subarray(index * mission.dim, (index + 1) * mission.dim);

/** Pick the agent `step` places on, among those of the chosen problem if there is one. */
function pickAnother(step) {
  const flagged = mission.ids.filter(id => flaggedIds.includes(id));
  const ids = flagged.length ? flagged : mission.ids, present = ids.indexOf(selectedId);
  if (!mission.frames.length) return;
  const next = present < 0 ? Math.min(step, 0) : present + step;
  const index = mission.ids.indexOf(ids.at(next % ids.length));
  pick(index);
  camera.reveal(positionOf(index));
}

const KEYS = {
  "n": () => pickAnother(1),
  "p": () => pickAnother(-1),
  "f": () => camera.fit(mission),
  " ": playOrPause,
  "enter": () => pick(stage.pick(byId("swarm").clientWidth / 2, byId("swarm").clientHeight / 2, Infinity)),
  "escape": () => pick(-1),
};

function onKey(event) {
  if (!mission || event.ctrlKey || event.metaKey || event.altKey) return;
  const action = KEYS[event.key.toLowerCase()];
  action?.();
  if (action || camera.obey(event)) event.preventDefault();
}

/** Go to a problem's instant, and mark its robots. */
function showFinding({ ids, time: at, place }) {
  flaggedIds = ids;
  selectedId = ids.find(id => mission.lostAt(at).has(mission.ids.indexOf(id))) ?? ids[0] ?? null;
  goTo(at);
  const index = mission.ids.indexOf(selectedId);
  place ??= index >= 0 && positionOf(index);
  if (place && ids.length <= 2) camera.lookAt(place, 30 * mission.diameter || camera.extent[1] / 2);
  else camera.fit(mission);
  byId("stage").scrollIntoView({ block: "nearest" });
}

/** A button that tells of an event, and when it happened. */
function eventButton(at, text, onclick) {
  const button = element("button", text, { title: "Go to this instant", onclick });
  button.prepend(element("b", `At ${seconds(at)}: `));
  return button;
}

function showLegs() {
  const ends = mission.legs.map((_, k) => mission.legs[k + 1]?.start ?? mission.time?.at(-1));
  const tabs = mission.legs.map(({ name, problems, start, end }, k) =>
    ({ name, problems, end, width: mission.live ? 1 : ends[k] - start }));
  fill("legs", tabs.length < 2 ? [] : tabs, ({ name, problems, end, width }) => element("button", name, {
    title: [name, ...problems].join("\n"),
    className: problems.length ? "failed" : "",
    style: `flex-grow: ${100 * width}`,
    onclick: () => goTo(end ?? Infinity),
  }));
  fill("healings", mission.healings, healing => eventButton(healing.time, healing.text, () => {
    goTo(healing.time);
    byId("stage").scrollIntoView({ block: "nearest" });
  }));
}

function showScene(scene) {
  const earlier = mission;
  mission = new Mission(scene, earlier);
  stage.show(mission);
  // A view that the user chose lasts for one mission, and for the wait before it.
  const sameMission = earlier?.live && earlier.origin === (mission.live ? mission.origin : mission.follows);
  const awaited = earlier && !earlier.begun && String(earlier.box) === String(mission.box);
  if (!camera.moved || !(sameMission || awaited)) camera.fit(mission);
  if (!sameMission) flaggedIds = [];
  document.title = byId("title").textContent = mission.title;
  byId("results").hidden = byId("speed").hidden = Boolean(mission.live);
  showLegs();
  showNotes(mission);
  if (mission.live) {
    mission.status = earlier?.status;
    if (earlier?.frames !== mission.frames) glideOn(0);
    return redraw();
  }
  showVerdict(mission.verdict, mission.complete, mission.verified);
  fillTable("figures", mission.table);
  fill("problems", mission.findings, finding => eventButton(finding.time, finding.problem, () => showFinding(finding)));
  offerSpeeds();
  if (sameMission && !glide) goTo(time - earlier.origin);
  else goTo(link ? mission.last : mission.first);
}

function hearFrame(frame) {
  fill("warnings", frame.warnings, text => element("p", text));
  fill("roll", frame.rollCall ? [frame.rollCall] : [], text => text);
  if (!mission?.live) return;
  const status = mission.status = frame.status;
  mission.over = Boolean(status?.verdict);
  showVerdict(status?.verdict ?? "", status?.complete, status?.verified);
  fill("problems", status?.problems ?? [], text => element("p", text));
  if (mission.hearFrame(frame)) {
    if (glide) glideOn(Math.min(1.2 * (performance.now() - lastFrameAt), LONGEST_GLIDE_MS));
    lastFrameAt = performance.now();
  }
  redraw();
}

byId("play").onclick = playOrPause;
byId("speed").onchange = () => glide && play();
byId("time").oninput = event => mission && goTo(+event.target.value);
byId("fit").onclick = () => mission && camera.fit(mission);
byId("unpick").onclick = () => pick(-1);
byId("swarm").onkeydown = onKey;
byId("trails").onchange = window.onresize = redraw;
const recorded = JSON.parse(byId("data").textContent);
if (recorded) {
  showScene(recorded);
} else {
  const hearBroadcasts = entries => mission?.live && mission.hearBroadcasts(entries);
  link = new Link({ scene: showScene, broadcasts: hearBroadcasts, frame: hearFrame }, showLink);
  setInterval(showLink, BADGE_MS);
}
