// The shell: who is logged in, whether the service is there, and which view is shown.

import { alarmCount, alarmsView } from "./alarms.js";
import { diagnosticsView } from "./diagnostics.js";
import { clock, fill, h } from "./dom.js";
import { connect, disconnect, on, request, state } from "./service.js";

const main = document.querySelector("main");
const byId = (id) => document.getElementById(id);
let view = new AbortController();
let scripts; // For each kind of block, the module that exports its `faceplate` and its `overview`.

async function start() {
  try {
    const { user, hasUsers } = await request("page/visitor");
    state.user = user;
    showUser(hasUsers);
    if (!user) return showLogin();
    const layout = await request("page/layout");
    const names = new Map(layout.blocks.map((block) => [block.noun, block.faceplate]));
    const load = async ([kind, name]) => [kind, await import(`./faceplates/${name}.js`)];
    scripts = new Map(await Promise.all([...names].map(load)));
    state.layout = layout;
  } catch {
    return lost();
  }
  const { speed } = state.layout;
  fill(byId("speed"), speed !== 1 && (speed ? `${speed} × real time` : "Lockstep"));
  await connect();
  await route();
  markLost(false);
}

function lost() {
  const since = state.time ? ` since ${clock(state.time)}` : "";
  banner(`No connection to the controller${since}. The values shown are old. Trying again…`);
  markLost(true);
  setTimeout(start, 1000);
}

function markLost(isLost) {
  document.body.classList.toggle("lost", isLost);
  main.inert = isLost;
}

function banner(text) {
  const element = byId("banner");
  element.hidden = !text;
  if (text && element.textContent !== `⚠ ${text}`) element.textContent = `⚠ ${text}`;
}

function nextView() {
  view.abort();
  view = new AbortController();
  return view.signal;
}

async function route() {
  if (!state.user || !state.layout) return;
  const { blocks } = state.layout;
  const only = blocks.length === 1 && `#/unit/${blocks[0].name}`;
  const [, page = "overview", encoded] = (location.hash || only || "").split("/");
  const named = ({ name }) => [name, encodeURIComponent(name)].includes(encoded);
  const [block, signal] = [blocks.find(named), nextView()];
  let make = { alarms: alarmsView, diagnostics: diagnosticsView }[page] ?? overviewView;
  if (block) make = scripts.get(block.noun).faceplate;
  for (const each of document.querySelectorAll("nav a")) {
    each.ariaCurrent = each.hash === `#/${page}` ? "page" : null;
  }
  document.title = `${block?.name ?? page} · plcsvc`;
  let content;
  try {
    content = await make(signal, block);
  } catch (error) {
    content = h("p.refusal", `This cannot be shown: ${error.message}`);
  }
  if (!signal.aborted) fill(main, content);
}

function overviewView(signal) {
  const ofKind = (kind) => state.layout.blocks.filter((block) => block.noun === kind);
  return [...scripts].map(([kind, script]) => script.overview(signal, ofKind(kind)));
}

function showUser(hasUsers) {
  const { user } = state;
  const logOut = () => request("api/logout", "POST", {}).then(start, () => {});
  fill(
    byId("user"),
    user && hasUsers && `${user.loggedIn ? user.name : "Not logged in"} (${user.role}) `,
    user?.loggedIn && h("button", { onclick: logOut }, "Log out"),
    user && hasUsers && !user.loggedIn && h("button", { onclick: showLogin }, "Log in"),
  );
}

function showLogin() {
  nextView();
  if (!state.user) disconnect();
  banner("");
  markLost(false);
  const user = h("input", { autocomplete: "username", required: true, autocapitalize: "none" });
  const password = h("input", { type: "password", autocomplete: "current-password" });
  const refusal = h("p.refusal", { role: "alert" });
  async function onsubmit(event) {
    event.preventDefault();
    try {
      await request("api/login", "POST", { user: user.value, password: password.value });
      start();
    } catch (error) {
      fill(refusal, `Refused: ${error.message}`);
    }
  }
  const fields = [h("label", "Name", user), h("label", "Password", password)];
  fill(main, h("form.panel.login", { onsubmit }, fields, h("button", "Log in"), refusal));
  user.focus();
}

on("lost", lost);
on("rebuild", start);
on("stall", (why) => banner(why && `Control has stopped: ${why}.`));
on("alarms", () => fill(byId("alarm-count"), alarmCount()));
addEventListener("hashchange", () => route().then(() => main.focus()));
start();
