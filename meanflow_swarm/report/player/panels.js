// The text and the charts around the stage. Only `textContent` is set, so names stay text.

const LISTED_BROADCASTS = 5;
const SAME_INSTANT = 1e-3;  // s

const byId = id => document.getElementById(id);
const short = (value, digits = 3) => String(+value.toPrecision(digits));
const seconds = value => `${+value.toFixed(Math.abs(value) < 10 ? 2 : 1)} s`;
const millimetres = value => (Math.round(1000 * value) / 1000 + 0).toFixed(3);  // + 0 makes -0 into 0
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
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

/** A text that changes only when it differs, so that a screen reader does not say it again. */
function showText(id, text, className = "") {
  if (byId(id).textContent !== text) byId(id).textContent = text;
  Object.assign(byId(id), { hidden: !text, className });
}

const showBadge = (id, text, tone) => showText(id, text, `badge ${tone}`);

function showVerdict(text, complete, verified) {
  showText("verdict", text, !complete ? "" : verified === false ? "unverified" : "complete");
  if (!text || verified === null) showBadge("verified", "", "");
  else if (verified) showBadge("verified", "verdict verified", "");
  else showBadge("verified", "verdict not verified", "doubt");
}

function showNotes({ dim, ids, agents }) {
  const [drag, other] = dim === 3 ? ["orbit", "pan"] : ["pan", "rotate"];
  const all = counted(agents, "agent");
  const shown = ids.length < agents ? `Showing ${ids.length.toLocaleString("en")} of ${all}` : all;
  showText("notes", `${shown}. Drag to ${drag}, Shift-drag to ${other}, and scroll or pinch to zoom.`);
  showText("keys", `Arrows ${drag}, Shift and arrows ${other}, + and − zoom, and F fits. Enter picks the robot in ` +
    "the middle, N the next and P the previous. Esc clears, and Space plays or pauses.");
}

/** What each mark on the stage means, as far as the mission has it. */
function showLegend(mission, time, { selected, flagged }, colourOf) {
  const { absences, current, walkers, sightings } = mission;
  const entries = [
    ...mission.legs[mission.legAt(time)].teams.map(({ name, members }) => members.length && ["●", colourOf(members[0]), name]),
    absences.length && ["✕", ALERT, "lost: not heard, or stopped for a fault"],
    flagged.length && ["◯", FLAGGED, "in the chosen problem"],
    selected >= 0 && ["◯", SELECTED, "picked"],
    current && ["→", current.colour, "current"],
    walkers.size && ["●", WALKER, "walker"],
    sightings.length && ["▪", LIDAR, "seen by a lidar, and on no map"],
  ];
  fill("legend", entries.filter(Boolean), ([symbol, colour, words]) => {
    const item = document.createElement("li"), mark = element("b", symbol);
    mark.style.color = colour;
    item.append(mark, words);
    return item;
  });
}

/** What the controller's `status` said at this instant, or else what the leg's record says. */
function showPhase(mission, time, status) {
  const leg = mission.legs[mission.legAt(time)], elapsed = time - mission.origin;
  let text = leg.name || "waiting for a controller";
  if (status) text = status.leg ? `${status.phase}: leg ${status.leg} of ${status.legs}, ${status.label}` : status.phase;
  if (leg.cutShort && elapsed >= leg.end - SAME_INSTANT) text += ", cut short";
  else if (leg.healings.some(({ time: from, end }) => from <= elapsed && elapsed < end)) text += ", healing";
  showText("phase", text);
  byId("progress").value = status?.leg && status.complete === null ? status.progress : mission.progressAt(time);
}

function showRobot(mission, time, state, index) {
  const picked = Boolean(state) && index >= 0;
  byId("card").className = picked ? "picked" : "";
  byId("unpick").hidden = !picked;
  if (!picked) return fillTable("robot", [["Click one to see its state and its c.", ""]]);
  const axes = [0, 1, 2].slice(0, mission.dim).map(k => index * mission.dim + k);
  const id = mission.ids[index], leg = mission.legs[mission.legAt(time)];
  const team = leg.teams.find(({ members }) => members.includes(index));
  const rows = [
    ["name", mission.names ? `${mission.names[index]} (agent ${id})` : `agent ${id}`],
    team && ["team", team.name],
    state.lost.has(index) && ["state", `lost since ${seconds(Math.max(state.lost.get(index) - mission.origin, 0))}`],
    ["position", `${axes.map(k => millimetres(state.position[k])).join(", ")} m`],
    state.heading.length && ["heading", `${Math.round(state.heading[index] * 180 / Math.PI)}°`],
    !state.lost.has(index) && ["speed", `${short(Math.hypot(...axes.map(state.velocity)), 2)} m/s`],
    ...commandRows(mission, time, leg, index),
  ];
  fillTable("robot", rows.filter(Boolean));
}

/** The row that an agent was sent for this instant, or why the page has none. */
function commandRows(mission, time, leg, index) {
  const row = mission.rowAt(time, index), elapsed = time - mission.origin;
  const byField = leg.onBoard && elapsed <= (leg.end ?? Infinity) + SAME_INSTANT;
  if (row && time <= row.expires) {
    return [["c", row.c?.map(c => short(c, 4)).join(", ") ?? "see rows.npz"], ["window", windowOf(mission, row)]];
  }
  if (byField) return [["c", "worked out on board, from the field"]];
  if (row) return [["c", "no row in force"]];
  return [["c", mission.live ? "no row heard yet" : "no row was recorded"]];
}

function windowOf({ origin }, { start, end, expires }) {
  return expires === start ? `rest from ${seconds(start - origin)}`
    : `${seconds(start - origin)} to ${seconds(end - origin)}`;
}

/** The latest broadcasts in words. Under the slider, all of them as ticks, and healings as bars. */
function showBroadcasts(mission, time, following) {
  const all = mission.begun ? mission.broadcasts : [], ticks = byId("ticks");
  const sent = all.filter(({ start }) => following || start <= time).slice(-LISTED_BROADCASTS);
  const name = ({ number }) => number ? `no. ${number}` : "window";
  fillTable("broadcasts", sent.reverse().map(each => [name(each), windowOf(mission, each)]));
  const pen = Object.assign(ticks, { width: ticks.clientWidth, height: 10 }).getContext("2d");
  const x = at => (ticks.width - 1) * Math.max(at - mission.first, 0) / (mission.last - mission.first);
  for (const { start } of all) {
    pen.fillStyle = start <= time ? SELECTED : "#b0b4bc";
    pen.fillRect(x(start), 0, 1.5, 6);
  }
  pen.fillStyle = HEALING;
  for (const healing of mission.healings) {
    const left = x(mission.origin + healing.time);
    pen.fillRect(left, 7, Math.max(x(mission.origin + healing.end) - left, 3), 3);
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
