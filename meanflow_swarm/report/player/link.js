// The connection to a live page's server, and the badge that says how fresh the picture is.

const RECONNECT_MS = 1000;
const STALE_MS = 2000;  // without a message, of which a monitor sends ten a second

class Link {
  /** `hearers` has a function for each kind of message. */
  constructor(hearers, onChange) {
    Object.assign(this, { hearers, onChange, connected: false, heardAt: 0, scene: null });
    this.connect();
  }

  connect() {
    const events = new EventSource("events");
    for (const [kind, hear] of Object.entries(this.hearers)) {
      events.addEventListener(kind, ({ data }) => {
        if (kind === "scene" && data === this.scene) return;  // it came again with a new connection
        if (kind === "scene") this.scene = data;
        if (kind === "frame") this.heardAt = performance.now();
        hear(JSON.parse(data));
      });
    }
    events.onopen = () => {
      this.connected = true;
      this.heardAt = performance.now();
      this.onChange();
    };
    events.onerror = () => {
      events.close();
      this.connected = false;
      this.onChange();
      setTimeout(() => this.connect(), RECONNECT_MS);
    };
  }

  /** The badge's words and its tone. `mission` is null until a scene has come. */
  badge(mission, paused) {
    const quiet = performance.now() - this.heardAt;
    if (mission && !mission.live) return ["mission ended", ""];
    if (!this.connected) return mission?.over ? ["mission ended", ""] : ["not connected, trying again", "doubt"];
    if (quiet > STALE_MS) return [`no news for ${Math.round(quiet / 1000)} s`, "doubt"];
    if (!mission?.frames.length) return ["waiting for agents", ""];
    if (mission.lostAt(mission.last).size === mission.ids.length) return ["all agents are lost", "doubt"];
    return paused ? ["paused", ""] : ["live", "good"];
  }
}
