// The page's one link to the service: requests, and the values that it keeps current.

const SILENCE = 3500; // ms; the service speaks at least once a second
const ROLES = ["viewer", "operator", "engineer"];

export const state = { user: null, layout: null, alarms: [], abnormal: {}, time: 0 };
export const readings = new Map(); // each watched tag: [value, quality]

const events = new EventTarget();
const watchers = new Map();
let socket, silence, telling;

export const may = (role) => role && ROLES.indexOf(state.user.role) >= ROLES.indexOf(role);
export const flagsOf = (block) =>
  Object.hasOwn(state.abnormal, block) ? state.abnormal[block] : [];
export const valueOf = (name) => readings.get(name)?.[0];

/**
 * Until `signal` aborts. "tick" and "health" come after each message, and "recorded" when someone
 * has changed something. The others are "alarms", "abnormal", "lost" and "rebuild".
 */
export function on(name, listener, signal) {
  events.addEventListener(name, (event) => listener(event.detail), { signal });
}

const emit = (name, detail) => events.dispatchEvent(new CustomEvent(name, { detail }));

export async function request(path, method = "GET", body = undefined, patience = 20000) {
  const options = { method, body: JSON.stringify(body), signal: AbortSignal.timeout(patience) };
  options.headers = { "X-Requested-With": "page" };
  if (body) options.headers["Content-Type"] = "application/json";
  const response = await fetch(path, options).catch(() => {
    throw new Error(body ? "no answer; it may or may not have been applied" : "no answer");
  });
  const answer = await response.json().catch(() => ({ error: response.statusText }));
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

export const write = (name, value) =>
  request(`api/tags/${encodeURIComponent(name)}`, "PUT", { value });

/** A block, with `declared`: the declarations of its tags, by their names within it. */
export async function describe(name) {
  const block = await request(`page/block/${encodeURIComponent(name)}`);
  return { ...block, declared: new Map(Object.entries(block.tags)) };
}

export const query = (key, values) => new URLSearchParams(values.map((value) => [key, value]));

/** Calls `show(value, quality)` now and at each change, until `signal` aborts. */
export function watch(name, show, signal) {
  if (signal.aborted) return;
  if (!watchers.has(name)) {
    watchers.set(name, new Set());
    tellLater();
  }
  watchers.get(name).add(show);
  if (readings.has(name)) show(...readings.get(name));
  signal.addEventListener("abort", () => {
    watchers.get(name)?.delete(show);
    tellLater();
  });
}

function tellLater() {
  telling ??= setTimeout(() => {
    telling = undefined;
    for (const [name, shows] of watchers) {
      if (!shows.size) watchers.delete(name) && readings.delete(name);
    }
    if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify([...watchers.keys()]));
  });
}

/** Resolves at the first message. */
export function connect() {
  disconnect();
  readings.clear();
  return new Promise((connected) => {
    socket = new WebSocket(new URL("page/live", location.href.replace("http", "ws")));
    socket.onopen = tellLater;
    socket.onclose = () => end("lost");
    socket.onmessage = ({ data }) => connected(take(JSON.parse(data)));
    silence = setTimeout(end, SILENCE, "lost");
  });
}

export function disconnect() {
  clearTimeout(silence);
  if (socket) socket.onclose = socket.onmessage = null;
  socket?.close();
}

function end(why) {
  disconnect();
  emit(why);
}

function take(message) {
  if (message.rebuild) return end("rebuild");
  clearTimeout(silence);
  silence = setTimeout(end, SILENCE, "lost");
  state.time = message.time;
  for (const [name, reading] of Object.entries(message.values)) {
    readings.set(name, reading);
    watchers.get(name)?.forEach((show) => show(...reading));
  }
  if (message.alarms) emit("alarms", (state.alarms = message.alarms));
  if (message.abnormal) emit("abnormal", (state.abnormal = message.abnormal));
  if ("recorded" in message) emit("recorded");
  emit("health", message);
  emit("tick");
}
