// An orthographic camera, and the gestures and keys that move it. A planar swarm is seen from above.

const CLICK_PIXELS = 5;  // a pointer that moves less has clicked
const PIXELS_PER_RADIAN = 150;
const KEY_PIXELS = 40;  // of a drag, that one arrow key stands for
const KEY_ZOOM = 1.3;
const ARROW_KEYS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOM_RANGE = [0.05, 2000];  // times the scale that fits the scene

class Camera {
  constructor(canvas, onChange, onClick) {
    Object.assign(this, { canvas, onChange, onClick, pointers: new Map(), moved: false, version: 0 });
    canvas.onpointerdown = event => this.press(event);
    canvas.onpointermove = event => this.drag(event);
    canvas.onpointerup = canvas.onpointercancel = event => this.release(event);
    canvas.oncontextmenu = event => event.preventDefault();
    canvas.addEventListener("wheel", event => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoomAt(event.offsetX, event.offsetY, Math.exp(-pixels / 500));
    }, { passive: false });
  }

  /** Show the whole of a mission's box. */
  fit({ box, dim, look, diameter }) {
    const spatial = dim === 3;
    Object.assign(this, { dim, zoom: 1, pan: [0, 0] });
    this.centre = [0, 1, 2].map(k => (box[0][k] + box[1][k]) / 2 || 0);
    this.azimuth = spatial ? look.azimuth : 0;
    this.elevation = spatial ? look.elevation : Math.PI / 2;
    const sides = [0, 1, 2].map(k => box[1][k] - box[0][k] + diameter || 0);
    this.extent = this.axes().map(axis => sides.reduce((sum, side, k) => sum + side * Math.abs(axis[k]), 0));
    this.changed(false);
  }

  /** Pixels in a metre. */
  get scale() {
    const { clientWidth, clientHeight } = this.canvas;
    return this.zoom * Math.min(clientWidth / this.extent[0], clientHeight / this.extent[1]);
  }

  /** The directions to the right, up, and towards the viewer. */
  axes() {
    const [sin, cos] = [Math.sin(this.azimuth), Math.cos(this.azimuth)];
    const [high, level] = [Math.sin(this.elevation), Math.cos(this.elevation)];
    return [[cos, -sin, 0], [sin * high, cos * high, level], [-sin * level, -cos * level, high]];
  }

  /** Page x, page y and nearness of each point, as a flat array. */
  project(points) {
    const { dim, scale, centre } = this, [right, up, near] = this.axes();
    const left = this.canvas.clientWidth / 2 + this.pan[0], top = this.canvas.clientHeight / 2 + this.pan[1];
    const page = new Float64Array(points.length / dim * 3);
    for (let from = 0, to = 0; from < points.length; from += dim, to += 3) {
      const x = points[from] - centre[0], y = points[from + 1] - centre[1];
      const z = dim === 3 ? points[from + 2] - centre[2] : 0;
      page[to] = left + scale * (x * right[0] + y * right[1]);
      page[to + 1] = top - scale * (x * up[0] + y * up[1] + z * up[2]);
      page[to + 2] = x * near[0] + y * near[1] + z * near[2];
    }
    return page;
  }

  /** Put a point in the middle, with at most `metres` around it. */
  lookAt(point, metres) {
    this.centre = [0, 1, 2].map(k => point[k] ?? 0);
    this.pan = [0, 0];
    this.zoom = Math.max(1, this.zoom * this.canvas.clientHeight / (metres * this.scale));
    this.changed();
  }

  /** Put a point in the middle, if it is out of sight. */
  reveal(point) {
    const [x, y] = this.project(point), { clientWidth, clientHeight } = this.canvas;
    if (x > 0 && x < clientWidth && y > 0 && y < clientHeight) return;
    this.pan = [this.pan[0] + clientWidth / 2 - x, this.pan[1] + clientHeight / 2 - y];
    this.changed();
  }

  zoomAt(x, y, factor) {
    const zoom = Math.min(Math.max(this.zoom * factor, ZOOM_RANGE[0]), ZOOM_RANGE[1]);
    const fixed = [x - this.canvas.clientWidth / 2, y - this.canvas.clientHeight / 2];
    this.pan = this.pan.map((pan, k) => fixed[k] + (pan - fixed[k]) * zoom / this.zoom);
    this.zoom = zoom;
    this.changed();
  }

  /** Turn about the middle of the canvas. */
  rotate(across, down) {
    const [right, up] = this.axes(), { scale, pan } = this;
    this.centre = this.centre.map((x, k) => x + (pan[1] * up[k] - pan[0] * right[k]) / scale);
    this.pan = [0, 0];
    this.azimuth += across;
    if (this.dim === 3) this.elevation = Math.min(Math.max(this.elevation + down, -1.57), 1.57);
  }

  press(event) {
    if (!this.pointers.size) this.travel = 0;
    this.pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    this.canvas.setPointerCapture(event.pointerId);
  }

  drag(event) {
    const from = this.pointers.get(event.pointerId), to = [event.offsetX, event.offsetY];
    if (!from || !this.extent) return;
    const other = [...this.pointers.values()].find(pointer => pointer !== from);
    const [dx, dy] = [to[0] - from[0], to[1] - from[1]];
    this.pointers.set(event.pointerId, to);
    this.travel += Math.hypot(dx, dy);
    if (other) {  // two fingers pan, twist and pinch
      const [was, is] = [from, to].map(([x, y]) => [x - other[0], y - other[1]]);
      this.pan = [this.pan[0] + dx / 2, this.pan[1] + dy / 2];
      this.rotate(Math.atan2(was[1], was[0]) - Math.atan2(is[1], is[0]), 0);
      this.zoomAt((to[0] + other[0]) / 2, (to[1] + other[1]) / 2, Math.hypot(...is) / (Math.hypot(...was) || 1));
    } else {
      this.move(dx, dy, event.shiftKey || event.buttons > 1);
    }
    this.changed();
  }

  /** Pan a planar swarm and orbit a spatial one, or the other way round if `shifted`. */
  move(dx, dy, shifted) {
    if ((this.dim === 3) !== shifted) this.rotate(dx / PIXELS_PER_RADIAN, dy / PIXELS_PER_RADIAN);
    else this.pan = [this.pan[0] + dx, this.pan[1] + dy];
  }

  /** Obey a key, and say whether it was one of the camera's. */
  obey({ key, shiftKey }) {
    const arrow = ARROW_KEYS[key], factor = { "+": KEY_ZOOM, "=": KEY_ZOOM, "-": 1 / KEY_ZOOM }[key];
    if (arrow) {
      this.move(KEY_PIXELS * arrow[0], KEY_PIXELS * arrow[1], shiftKey);
      this.changed();
    }
    if (factor) this.zoomAt(this.canvas.clientWidth / 2, this.canvas.clientHeight / 2, factor);
    return Boolean(arrow || factor);
  }

  release(event) {
    this.pointers.delete(event.pointerId);
    if (event.type === "pointerup" && this.travel < CLICK_PIXELS) this.onClick(event.offsetX, event.offsetY);
  }

  changed(byHand = true) {
    this.moved = byHand;
    this.version++;
    this.onChange();
  }
}
