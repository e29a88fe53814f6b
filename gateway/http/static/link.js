// The WebSocket to the engine. It reconnects by itself, and never sends a command twice.

const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 4000;
// The page asks for `status` far more often than this, so such a silence means a dead connection.
const SILENCE_MS = 20_000;
const OFFLINE = { ok: false, code: "offline", message: "Not connected to the engine, so nothing was sent." };
const UNANSWERED = { ok: false, code: "unanswered", message: "the connection broke" };

export class Link {
  #socket = null;
  #attempt = 0;
  #pause = FIRST_PAUSE_MS;
  #lastId = 0;
  #waiting = new Map();
  #listeners = new Map();
  #silence = null;

  // The events are each message's `type`, and `open`, `closed` and `locked`.
  on(type, listener) {
    this.#listeners.set(type, [...(this.#listeners.get(type) ?? []), listener]);
  }

  ask(command) {
    if (this.#socket?.readyState !== WebSocket.OPEN) return Promise.resolve(OFFLINE);
    const id = ++this.#lastId;
    this.#socket.send(JSON.stringify({ ...command, id }));
    this.#silence ??= setTimeout(() => this.connect(), SILENCE_MS);
    return new Promise((resolve) => this.#waiting.set(id, resolve));
  }

  // Results come in order on the socket, so a query that may wait for the history store goes beside it.
  async get(path, fields = {}) {
    const token = sessionStorage.getItem("token");
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    try {
      return await (await fetch(`${path}?${new URLSearchParams(fields)}`, { headers, signal: AbortSignal.timeout(SILENCE_MS) })).json();
    } catch {
      return OFFLINE;
    }
  }

  insist(command, isWanted) {
    return this.repeat(() => this.ask(command), isWanted);
  }

  // For a query: asks again while the engine is only busy, until the connection ends.
  async repeat(ask, isWanted = () => true) {
    const attempt = this.#attempt;
    for (;;) {
      const result = await ask();
      if (!["rate_limited", "overloaded", "unanswered"].includes(result.code)) return result;
      await new Promise((resolve) => setTimeout(resolve, 1000));
      if (attempt !== this.#attempt || !isWanted()) return OFFLINE;
    }
  }

  async connect() {
    this.#drop();
    const attempt = this.#attempt;
    const token = sessionStorage.getItem("token");
    // A browser hides why a handshake failed, so the token is tried here first.
    const me = await this.get("account");
    if (attempt !== this.#attempt) return;
    if (me.code === "unauthorized") this.#tell("locked", token !== null);
    else if (me.ok) this.#open(me, token);
    else this.#retry();
  }

  #open(me, token) {
    const address = new URL("ws", location.href).href.replace(/^http/, "ws");
    const socket = (this.#socket = new WebSocket(address, token ? ["shardbook", `bearer.${token}`] : []));
    socket.onopen = () => {
      this.#pause = FIRST_PAUSE_MS;
      this.#tell("open", me);
    };
    socket.onmessage = (event) => this.#receive(JSON.parse(event.data));
    socket.onclose = () => this.#retry();
  }

  #receive(message) {
    this.#heard();
    if (message.type !== "result") return this.#tell(message.type, message.data);
    this.#waiting.get(message.id)?.(message);
    this.#waiting.delete(message.id);
  }

  #retry() {
    this.#drop();
    const attempt = this.#attempt;
    setTimeout(() => attempt === this.#attempt && this.connect(), this.#pause);
    this.#pause = Math.min(2 * this.#pause, LONGEST_PAUSE_MS);
  }

  #drop() {
    this.#attempt++;
    this.#heard();
    if (this.#socket === null) return;
    this.#socket.onopen = this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
    this.#socket = null;
    for (const resolve of this.#waiting.values()) resolve(UNANSWERED);
    this.#waiting.clear();
    this.#tell("closed");
  }

  #heard() {
    clearTimeout(this.#silence);
    this.#silence = null;
  }

  #tell(type, data) {
    for (const listener of this.#listeners.get(type) ?? []) listener(data);
  }
}
