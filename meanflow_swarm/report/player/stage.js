// Draws a mission on the canvas: what stands still once for each view, and the swarm each frame.

const ALERT = "#e13746", SELECTED = "#1e78e6", FLAGGED = "#c517c9", HEALING = "#178447";
const LIDAR = "#f0640a", WALKER = "#8a5a2b", LOST = "#b0b4bc";
const TRAILS = 600, TRAIL_POINTS = 60;  // at most
const BARB = 0.3, BARB_ANGLE = 2.7;  // of an arrow's head: its share of the shaft, and radians from it
const SIGHTING_SECONDS = 3;  // for which a lidar's point stays

class Stage {
  constructor(canvas, camera, onLoad) {
    Object.assign(this, { canvas, camera, page: [], backdrop: document.createElement("canvas") });
    this.walls = Object.assign(new Image(), { onload: () => { this.drawn = null; onLoad(); } });
  }

  show(mission) {
    Object.assign(this, { mission, drawn: null });
    if (mission.walls && mission.walls !== this.walls.src) this.walls.src = mission.walls;
  }

  /** `marks` has the index of the `selected` agent, those of a problem as `flagged`, and `trails`. */
  draw(time, state, marks) {
    const { canvas, mission } = this, ratio = devicePixelRatio, leg = mission.legs[mission.legAt(time)];
    const [width, height] = [canvas.clientWidth, canvas.clientHeight].map(side => Math.round(side * ratio));
    const view = [this.camera.version, width, height, mission.legAt(time)].join();
    if (view !== this.drawn) {
      for (const each of [canvas, this.backdrop]) {
        Object.assign(each, { width, height }).getContext("2d").scale(ratio, ratio);
      }
      this.drawBackdrop(this.backdrop.getContext("2d"), leg);
      this.drawn = view;
    }
    const pen = canvas.getContext("2d");
    pen.drawImage(this.backdrop, 0, 0, width / ratio, height / ratio);
    this.page = state ? this.camera.project(state.position) : [];
    if (mission.current) this.drawCurrent(pen, time);
    if (state) {
      const colour = this.colouring(state, leg);
      if (marks.trails) this.drawTrails(pen, state, leg, colour, marks.selected);
      this.drawWalkers(pen, time);
      this.drawSightings(pen, time);
      this.drawAgents(pen, state, k => state.lost.has(k) ? LOST : colour(k));
      this.crossOut(pen, state.lost.keys());
      for (const k of marks.flagged) this.ring(pen, k, FLAGGED, 4);
      if (marks.selected >= 0) this.ring(pen, marks.selected, SELECTED, 8);
    }
    this.drawScaleBar(pen);
  }

  /** The colour of the agent at an index: its light, its team's, or else one from where it began. */
  colouring({ lights }, leg) {
    if (lights) return k => `rgb(${lights.subarray(3 * k, 3 * k + 3)})`;
    const colours = leg.colours ?? this.mission.colours;
    return k => colours[k];
  }

  /** In pixels: to scale if that can be seen. */
  get radius() {
    const visible = Math.min(4, 70 * Math.sqrt(this.camera.zoom / this.mission.ids.length));
    return Math.max(this.camera.scale * this.mission.diameter / 2, visible, 1.3);
  }

  /** The index of the agent that is drawn nearest to a point, or -1 if none is within `reach`. */
  pick(x, y, reach) {
    let nearest = -1, least = this.radius + reach;
    for (let k = 0; k < this.page.length / 3; k++) {
      const distance = Math.hypot(this.page[3 * k] - x, this.page[3 * k + 1] - y);
      if (distance < least) [nearest, least] = [k, distance];
    }
    return nearest;
  }

  drawBackdrop(pen, leg) {
    const { camera, mission } = this, { look, box } = mission;
    pen.fillStyle = look.background;
    pen.fillRect(0, 0, this.canvas.clientWidth, this.canvas.clientHeight);
    const target = camera.project(leg.target), few = target.length < 3000;
    const radius = few ? Math.max(1.4 * this.radius, 5) : 3 * Math.max(camera.zoom, 0.5);
    pen.fillStyle = look.target;
    for (let k = 0; k < target.length; k += 3) this.dot(pen, target[k], target[k + 1], radius, !few && radius < 6);
    if (mission.walls && this.walls.complete) {
      const [x, y, , rightX, rightY, , downX, downY] =
        camera.project([box[0][0], box[1][1], box[1][0], box[1][1], box[0][0], box[0][1]]);
      pen.save();
      pen.transform(rightX - x, rightY - y, downX - x, downY - y, x, y);
      pen.drawImage(this.walls, 0, 0, 1, 1);
      pen.restore();
    }
    for (const line of mission.outlines) this.line(pen, camera.project(line), look.lines, 1.5);
    pen.setLineDash([7, 5]);
    this.line(pen, camera.project(leg.path), look.path, 2);
    pen.setLineDash([]);
  }

  drawAgents(pen, state, colour) {
    const { page, radius, camera } = this, order = this.mission.ids.map((_, k) => k);
    if (this.mission.dim === 3) order.sort((a, b) => page[3 * a + 2] - page[3 * b + 2]);
    for (const k of order) {
      pen.fillStyle = colour(k);
      this.dot(pen, page[3 * k], page[3 * k + 1], radius, radius < 2);
    }
    if (radius < 2.5) return;
    const length = Math.max(radius + 3, 1.25 * radius);
    Object.assign(pen, { strokeStyle: "#22262e", lineWidth: Math.max(1, radius / 5) });
    pen.beginPath();
    state.heading.forEach((heading, k) => {
      const angle = heading + camera.azimuth;
      pen.moveTo(page[3 * k], page[3 * k + 1]);
      pen.lineTo(page[3 * k] + length * Math.cos(angle), page[3 * k + 1] - length * Math.sin(angle));
    });
    pen.stroke();
  }

  /** The ways since the leg began, of some of the agents and the selected one. */
  drawTrails(pen, state, leg, colour, selected) {
    const { frames, origin, dim, ids } = this.mission;
    const past = frames.slice(0, state.index).filter(frame => frame.time >= origin + leg.start);
    const stride = Math.ceil(past.length / TRAIL_POINTS), every = Math.ceil(ids.length / TRAILS);
    const some = [...past.filter((_, k) => k % stride === 0), state];
    pen.globalAlpha = 0.45;
    for (let k = 0; k < ids.length; k++) {
      if (k % every && k !== selected) continue;
      const way = some.flatMap(({ position }) => [...position.subarray(k * dim, (k + 1) * dim)]);
      this.line(pen, this.camera.project(way), colour(k), k === selected ? 3 : 1);
    }
    pen.globalAlpha = 1;
  }

  drawCurrent(pen, time) {
    const { camera, mission } = this, { middles, colour } = mission.current, vectors = mission.currentAt(time);
    const tails = camera.project(middles.map((x, k) => x - vectors[k] / 2));
    const tips = camera.project(middles.map((x, k) => x + vectors[k] / 2));
    Object.assign(pen, { strokeStyle: colour, lineWidth: 1.5 });
    pen.beginPath();
    for (let k = 0; k < tips.length; k += 3) {
      const x = tips[k], y = tips[k + 1], dx = x - tails[k], dy = y - tails[k + 1];
      const barb = BARB * Math.hypot(dx, dy), along = Math.atan2(dy, dx);
      pen.moveTo(tails[k], tails[k + 1]);
      pen.lineTo(x, y);
      for (const angle of [along - BARB_ANGLE, along + BARB_ANGLE]) {
        pen.moveTo(x, y);
        pen.lineTo(x + barb * Math.cos(angle), y + barb * Math.sin(angle));
      }
    }
    pen.stroke();
  }

  drawWalkers(pen, time) {
    pen.fillStyle = WALKER;
    for (const [x, y, radius] of this.mission.walkersAt(time)) {
      const page = this.camera.project([x, y]);
      this.dot(pen, page[0], page[1], radius * this.camera.scale, false);
    }
  }

  drawSightings(pen, time) {
    const recent = this.mission.sightings.filter(([at]) => at <= time && at > time - SIGHTING_SECONDS);
    const page = this.camera.project(recent.flatMap(([, x, y]) => [x, y]));
    pen.fillStyle = LIDAR;
    for (let k = 0; k < page.length; k += 3) this.dot(pen, page[k], page[k + 1], 2, true);
  }

  drawScaleBar(pen) {
    const most = 140 / this.camera.scale, decade = 10 ** Math.floor(Math.log10(most));
    const metres = decade * [5, 2, 1].find(factor => factor * decade <= most * 1.0001);
    const left = 16, right = left + metres * this.camera.scale, y = this.canvas.clientHeight - 14;
    const colour = this.mission.look.text;
    this.line(pen, [left, y - 5, 0, left, y, 0, right, y, 0, right, y - 5, 0], colour, 1.5);
    Object.assign(pen, { fillStyle: colour, font: "13px system-ui, sans-serif", textAlign: "center" });
    pen.fillText(`${+metres.toPrecision(1)} m`, (left + right) / 2, y - 6);
  }

  /** A small dot may be a square, which is drawn several times as fast. */
  dot(pen, x, y, radius, square) {
    if (square) return pen.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.fill();
  }

  crossOut(pen, indices) {
    const arm = this.radius + Math.min(this.radius / 2, 3);
    Object.assign(pen, { strokeStyle: ALERT, lineWidth: Math.min(2, arm / 3) });
    pen.beginPath();
    for (const k of indices) {
      const x = this.page[3 * k], y = this.page[3 * k + 1];
      for (const side of [-arm, arm]) {
        pen.moveTo(x - arm, y - side);
        pen.lineTo(x + arm, y + side);
      }
    }
    pen.stroke();
  }

  ring(pen, index, colour, gap) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: 2 });
    pen.beginPath();
    pen.arc(this.page[3 * index], this.page[3 * index + 1], this.radius + gap, 0, 2 * Math.PI);
    pen.stroke();
  }

  line(pen, page, colour, width) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.beginPath();
    for (let k = 0; k < page.length; k += 3) pen.lineTo(page[k], page[k + 1]);
    pen.stroke();
  }
}
