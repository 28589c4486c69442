// What is known of a mission, from a recorded scene or from live messages (page.py and live.py).

const MOST_FRAMES = 1200;  // of a live mission; beyond these, the older half is thinned out
const MOST_BROADCASTS = 400;  // of a live mission

const MOST_EVENTS = 20000;  // of a live mission's lidar points, of its absences, and of a walker's places
const ALL_BUT_DONE = 0.99;  // the most progress of a leg that has not come to its end

const bytes = text => Uint8Array.from(atob(text), letter => letter.charCodeAt(0)).buffer;

/** Points as a flat array of metres. */
function unpack(packed) {
  if (!packed) return new Float32Array(0);
  const { middle, unit } = packed, steps = new Int16Array(bytes(packed.steps));
  return Float32Array.from(steps, (step, k) => middle[k % middle.length] + unit * step);
}

/** The indices of the two sorted `times` around `time`, and its share of the way between them. */
function bracket(times, time) {
  const next = times.findIndex(each => each >= time);
  const after = next < 0 ? times.length - 1 : next, before = Math.max(after - 1, 0);
  const share = (time - times[before]) / (times[after] - times[before]);
  return [before, after, before === after ? 1 : Math.min(share, 1)];
}

const between = (from, to, share) => from + share * (to - from);

/**
 * Times in `frames`, `broadcasts`, `sightings`, `walkers` and `absences` are on the swarm's clock,
 * whose `origin` is the mission's start. Those of legs and of the current count from there.
 */
class Mission {
  /** A live scene takes over what was heard under the `earlier` scene of the same mission. */
  constructor(scene, earlier) {
    Object.assign(this, { sightings: [], absences: [] }, scene, { frames: [], broadcasts: [], walkers: new Map() });
    this.begun = !scene.live || scene.origin !== null;
    this.origin = scene.origin ?? 0;
    this.outlines = scene.outlines.map(unpack);
    this.legs = scene.legs.map(leg => ({ ...leg, target: unpack(leg.target), path: unpack(leg.path) }));
    this.healings = this.legs.flatMap(leg => leg.healings);
    this.current &&= { ...scene.current, middles: unpack(scene.current.middles), vectors: scene.current.vectors.map(unpack) };
    if (!scene.live) {
      const position = unpack(scene.position), heading = unpack(scene.heading), n = scene.ids.length;
      this.frames = scene.time.map((time, k) => ({
        time,
        position: position.subarray(k * n * scene.dim, (k + 1) * n * scene.dim),
        heading: heading.subarray(k * n, (k + 1) * n),
      }));
      this.hearBroadcasts(scene.broadcasts);
      this.hearWalkers(scene.walkers);
    } else if (earlier?.live && earlier.origin === this.origin && earlier.ids.length === this.ids.length) {
      for (const key of ["frames", "broadcasts", "sightings", "walkers", "absences"]) this[key] = earlier[key];
    }
  }

  get first() { return this.frames[0]?.time ?? 0; }
  get last() { return this.frames.at(-1)?.time ?? 0; }

  /** Take a live frame, and say whether it is later than the last. */
  hearFrame({ time, position, heading, lights, status, lost, sightings, walkers }) {
    const frame = { time, status, position: unpack(position), heading: unpack(heading) };
    if (!position || frame.position.length !== this.ids.length * this.dim) return false;
    frame.lights = lights && new Uint8Array(bytes(lights));
    if (time < this.last - 10 || !this.begun || this.last < this.origin) this.frames = [];
    if (!this.frames.length) Object.assign(this, { absences: [], walkers: new Map() });
    this.hearLost(Math.max(time, this.last), lost);
    if (this.frames.length && time <= this.last) return false;
    this.frames.push(frame);
    if (this.frames.length > MOST_FRAMES) {
      this.frames = this.frames.filter((_, k) => k % 2 === 0 || k > MOST_FRAMES / 2);
    }
    const known = this.sightings.at(-1)?.[0] ?? -Infinity;
    this.sightings = [...this.sightings.slice(-MOST_EVENTS), ...sightings.filter(([at]) => at > known)];
    this.hearWalkers(walkers);
    return true;
  }

  /** `lost` has the index of each agent that is lost at `time`, and since when. */
  hearLost(time, lost) {
    const news = new Map(lost);
    for (const absence of this.absences) {
      const [index, , until] = absence;
      if (until === null && !news.delete(index)) absence[2] = time;
    }
    const begun = [...news].map(([index, since]) => [index, since, null]);
    this.absences = [...this.absences.slice(-MOST_EVENTS), ...begun];
  }

  /** Each row has a time, the walker's number, x, y and a radius. */
  hearWalkers(rows) {
    for (const [time, number, ...disc] of rows) {
      if (!this.walkers.has(number)) this.walkers.set(number, { times: [], discs: [] });
      const { times, discs } = this.walkers.get(number);
      if (time <= times.at(-1)) continue;
      times.push(time);
      discs.push(disc);
      if (times.length > 2 * MOST_EVENTS) for (const list of [times, discs]) list.splice(0, MOST_EVENTS);
    }
  }

  hearBroadcasts(entries) {
    for (const entry of entries.filter(({ start }) => start > this.origin - 1e-3)) {
      const known = this.broadcasts.findIndex(({ start }) => start === entry.start);
      // A page that has missed the mission's first broadcast cannot count them, and has NaN.
      const before = this.broadcasts.at(-1)?.number ?? (entry.start < this.origin + 1e-3 ? 0 : NaN);
      const number = this.broadcasts[known]?.number ?? before + 1;
      const broadcast = { ...entry, number, c: entry.c && new Float32Array(bytes(entry.c)) };
      if (known < 0) this.broadcasts.push(broadcast); else this.broadcasts[known] = broadcast;
    }
    if (this.live) this.broadcasts = this.broadcasts.slice(-MOST_BROADCASTS);
  }

  /** The index of the leg in force. An instant that two legs share ends the earlier one. */
  legAt(time) {
    return Math.max(0, this.legs.findLastIndex(leg => leg.start < time - this.origin - 1e-6));
  }

  /** The share of the leg in force that is done. One that was cut short stops where it was. */
  progressAt(time) {
    const { start, end, duration, cutShort } = this.legs[this.legAt(time)];
    const elapsed = Math.max(Math.min(time - this.origin, end ?? Infinity) - start, 0);
    if (end === null || cutShort) return Math.min(elapsed / duration, ALL_BUT_DONE) || 0;
    return end > start ? elapsed / (end - start) : 1;
  }

  /** The swarm between two frames, with each agent's velocity. Null if there is no frame. */
  stateAt(time) {
    if (!this.frames.length) return null;
    const [from, index, share] = bracket(this.frames.map(frame => frame.time), time);
    const before = this.frames[from], after = this.frames[index];
    const turn = angle => Math.atan2(Math.sin(angle), Math.cos(angle));
    return {
      index,
      status: after.status,
      lights: after.lights,
      lost: this.lostAt(time),
      position: after.position.map((x, k) => between(before.position[k], x, share)),
      heading: after.heading.map((angle, k) => turn(angle - (1 - share) * turn(angle - before.heading[k]))),
      velocity: k => (after.position[k] - before.position[k]) / (after.time - before.time || 1),
    };
  }

  /** Since when each agent has been lost, by its index. */
  lostAt(time) {
    const now = this.absences.filter(([, since, until]) => since <= time && time < (until ?? Infinity));
    return new Map(now.map(([index, since]) => [index, since]));
  }

  /** The x, y and radius of each walker. */
  walkersAt(time) {
    return [...this.walkers.values()].map(({ times, discs }) => {
      const [before, after, share] = bracket(times, time);
      return discs[after].map((value, k) => between(discs[before][k], value, share));
    });
  }

  /** The current's arrows, as a flat array of vectors. */
  currentAt(time) {
    const { times, vectors } = this.current, [before, after, share] = bracket(times, time - this.origin);
    return vectors[after].map((x, k) => between(vectors[before][k], x, share));
  }

  /** The latest row of the agent at `index` that has started. Its c is null if the page lacks it. */
  rowAt(time, index) {
    for (const broadcast of this.broadcasts.filter(({ start }) => start <= time).reverse()) {
      const states = broadcast.c?.length / this.ids.length;
      const c = broadcast.c && [...broadcast.c.subarray(index * states, (index + 1) * states)];
      if (!c || !c.some(Number.isNaN)) return { ...broadcast, c };
    }
    return null;
  }
}
