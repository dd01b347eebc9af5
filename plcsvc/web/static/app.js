// The shell: who is logged in, whether the service is there, and which view is shown.

import { alarmBanner, alarmCount, alarmTable } from "./alarms.js";
import { dismissQuestion } from "./confirm.js";
import { diagnosticsView } from "./diagnostics.js";
import { clock, fill, h } from "./dom.js";
import { faceplate } from "./faceplate.js";
import { graphicView } from "./graphic.js";
import { journal } from "./journal.js";
import { overviewView } from "./overview.js";
import { connect, disconnect, on, request, state } from "./service.js";
import { trendsView } from "./trends.js";

const TOO_MANY_MISSED = 0.05; // This is a share of the latest scans.
// Each takes the signal that ends it, and the rest of the address.
const VIEWS = {
  graphic: graphicView,
  overview: overviewView,
  unit: faceplate,
  alarms: (signal) => [alarmTable(signal), journal(signal)],
  trends: trendsView,
  diagnostics: diagnosticsView,
};

const main = document.querySelector("main");
const byId = (id) => document.getElementById(id);
let view = new AbortController();

async function start() {
  try {
    const { user, hasUsers } = await request("page/visitor");
    state.user = user;
    showUser(hasUsers);
    if (!user) return showLogin();
    state.layout = await request("page/layout");
  } catch {
    return lost();
  }
  const { speed, graphics } = state.layout;
  document.querySelector("nav a").hidden = !graphics.length;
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
  main.inert = byId("alarm-banner").inert = isLost;
  if (isLost) dismissQuestion();
}

function banner(text) {
  const element = byId("banner");
  element.hidden = !text;
  if (text && element.textContent !== `⚠ ${text}`) element.textContent = `⚠ ${text}`;
}

function nextView() {
  dismissQuestion();
  view.abort();
  view = new AbortController();
  return view.signal;
}

/** The first drawing; or the only block; or else the list of them all. */
function home() {
  const { blocks, graphics } = state.layout;
  if (graphics.length) return ["graphic"];
  return blocks.length === 1 ? ["unit", blocks[0].name] : ["overview"];
}

function address() {
  try {
    const parts = location.hash.split("/").slice(1).map(decodeURIComponent);
    return Object.hasOwn(VIEWS, parts[0]) ? parts : home();
  } catch {
    return home();
  }
}

async function route() {
  if (!state.user || !state.layout) return;
  const [[page, ...rest], signal] = [address(), nextView()];
  for (const each of document.querySelectorAll("nav a")) {
    each.ariaCurrent = each.hash === `#/${page}` ? "page" : null;
  }
  document.title = `${page === "unit" ? rest[0] : page} · plcsvc`;
  let content;
  try {
    content = await VIEWS[page](signal, ...rest);
  } catch (error) {
    content = h("p.refusal", `This cannot be shown: ${error.message}`);
  }
  if (!signal.aborted) fill(main, content);
}

function showHealth({ stall, missed }) {
  const share = 5 * Math.round(20 * missed); // A steady text is not read out again and again.
  const overload = missed >= TOO_MANY_MISSED && `About ${share} % of the scans are being missed.`;
  banner(stall ? `Control has stopped: ${stall}.` : overload);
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
  byId("alarm-banner").hidden = !state.user;
  if (!state.user) fill(byId("alarm-count"));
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
on("health", showHealth);
on("alarms", () => fill(byId("alarm-count"), alarmCount()));
alarmBanner(byId("alarm-banner"));
addEventListener("hashchange", () => route().then(() => main.focus()));
start();
