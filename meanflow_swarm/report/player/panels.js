// The text and the charts around the stage. Only `textContent` is set, so names stay text.

const LISTED_BROADCASTS = 5;

const byId = id => document.getElementById(id);
const short = (value, digits = 3) => String(+value.toPrecision(digits));
const seconds = value => `${+value.toFixed(Math.abs(value) < 10 ? 2 : 1)} s`;
const element = (tag, textContent, more) => Object.assign(document.createElement(tag), { textContent }, more);

/** Fill an element with what `make` gives for each item, unless it shows these items already. */
function fill(id, items, make) {
  const parent = byId(id), shown = JSON.stringify(items);
  if (parent.shown === shown) return;
  parent.shown = shown;
  parent.replaceChildren(...items.map(make));
  if (parent.parentNode.tagName === "SECTION") parent.parentNode.hidden = !items.length;
}

function fillTable(id, rows) {
  fill(id, rows, ([name, value]) => {
    const row = document.createElement("tr");
    row.append(element("th", name), element("td", value));
    return row;
  });
}

function showVerdict(text, complete, verified) {
  const className = !complete ? "" : verified === false ? "unverified" : "complete";
  Object.assign(byId("verdict"), { textContent: text, hidden: !text, className });
}

function showNotes({ dim, ids, agents, sightings }) {
  const [shown, all] = [ids.length, agents].map(count => count.toLocaleString("en"));
  const [drag, other] = dim === 3 ? ["rotate", "pan"] : ["pan", "rotate"];
  byId("notes").textContent = [
    ids.length < agents ? `${shown} of the ${all} agents are shown.` : `${all} agents.`,
    sightings.length ? "Orange points are what the lidars see and no map shows." : "",
    `Drag to ${drag}, Shift-drag to ${other}, and scroll or pinch to zoom.`,
  ].join(" ");
}

/** The controller's status if there is one, and else what the recording says of this instant. */
function showPhase(mission, time, status) {
  const leg = mission.legs[mission.legAt(time)];
  let text = "waiting for a controller";
  let progress = Math.min(Math.max((time - mission.origin - leg.start) / (leg.end - leg.start || 1), 0), 1);
  if (status) {
    text = status.leg ? `${status.phase}: leg ${status.leg} of ${status.legs}, ${status.label}` : status.phase;
    progress = status.progress;
  } else if (leg.name) {
    text = leg.name;
  }
  byId("phase").textContent = text;
  byId("progress").value = status || leg.end !== null ? progress : 0;
}

function showRobot(mission, time, state, index) {
  if (!state || index < 0) return fillTable("robot", [["Click one to see its state and its c.", ""]]);
  const axes = [0, 1, 2].slice(0, mission.dim).map(k => index * mission.dim + k);
  const id = mission.ids[index], row = mission.rowAt(time, index), live = row && time <= row.expires;
  const rows = [
    ["name", mission.names ? `${mission.names[index]} (agent ${id})` : `agent ${id}`],
    ["position", `${axes.map(k => state.position[k].toFixed(3)).join(", ")} m`],
    state.heading.length && ["heading", `${Math.round(state.heading[index] * 180 / Math.PI)}°`],
    ["speed", `${short(Math.hypot(...axes.map(state.velocity)), 2)} m/s`],
    state.silent.includes(index) && ["state", "it has fallen silent"],
    ["c", !live ? "no row in force" : row.c?.map(c => short(c, 4)).join(", ") ?? "see rows.npz"],
    live && ["window", windowOf(mission, row)],
  ];
  fillTable("robot", rows.filter(Boolean));
}

function windowOf({ origin }, { start, end, expires }) {
  return expires === start ? `rest from ${seconds(start - origin)}`
    : `${seconds(start - origin)} to ${seconds(end - origin)}`;
}

/** The latest broadcasts in words, and all of them as ticks under the slider. */
function showBroadcasts(mission, time, following) {
  const all = mission.begun ? mission.broadcasts : [], ticks = byId("ticks");
  const sent = all.filter(({ start }) => following || start <= time).slice(-LISTED_BROADCASTS);
  const name = ({ number }) => number ? `no. ${number}` : "window";
  fillTable("broadcasts", sent.reverse().map(each => [name(each), windowOf(mission, each)]));
  const pen = Object.assign(ticks, { width: ticks.clientWidth, height: 1 }).getContext("2d");
  for (const { start } of all) {
    pen.fillStyle = start <= time ? SELECTED : "#b0b4bc";
    pen.fillRect((ticks.width - 1) * Math.max(start - mission.first, 0) / (mission.last - mission.first), 0, 1.5, 1);
  }
}

function drawChart(canvas, times, values, limit, time) {
  const pen = canvas.getContext("2d"), left = 135, right = canvas.width - 20, bottom = 330, top = 20;
  pen.clearRect(0, 0, canvas.width, canvas.height);
  Object.assign(pen, { font: "24px system-ui, sans-serif", fillStyle: "#5a606c", textAlign: "left" });
  if (!values) return pen.fillText("Not measured for this mission.", 0, 40);
  const most = Math.max(...values, limit ?? 0) || 1;
  const x = at => left + (right - left) * (at - times[0]) / (times.at(-1) - times[0]);
  const y = value => bottom - (bottom - top) * value / most;
  const line = (colour, points) => {  // a null point leaves a gap
    Object.assign(pen, { strokeStyle: colour, lineWidth: 3 });
    pen.beginPath();
    points.forEach((point, k) => point && (points[k - 1] ? pen.lineTo(...point) : pen.moveTo(...point)));
    pen.stroke();
  };
  line("#b0b4bc", [[left, top], [left, bottom], [right, bottom]]);
  line("#d5d8de", [[x(time), top], [x(time), bottom]]);
  if (limit) line(ALERT, [[left, y(limit)], [right, y(limit)]]);
  line(SELECTED, values.map((value, k) => value === null ? null : [x(times[k]), y(value)]));
  pen.textAlign = "right";
  pen.fillText("0", left - 10, bottom + 8);
  pen.fillText(short(most), left - 10, top + 8);
  pen.fillText(seconds(times.at(-1)), right, bottom + 34);
  if (limit) pen.fillText(`collision at ${limit}`, right, y(limit) + 30);
}
