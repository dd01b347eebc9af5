// Alarms. A priority shows as a colour, a shape and a word, so that none has to stand alone.

import { clock, duration, fill, h, link, table } from "./dom.js";
import { may, on, state, watch, write } from "./service.js";

export const PRIORITIES = [
  ["low", "●"],
  ["medium", "◆"],
  ["high", "▲"],
  ["critical", "■"],
];
const MOST_SHOWN = 500;
const SHELVING_TIMES = [600, 3600, 4 * 3600]; // seconds

const isSetAside = (alarm) => alarm.suppressed || alarm.shelved_for > 0;

/** Those that need attention themselves, and not only as the consequence of another. */
export function ownAlarms() {
  const standing = new Set(state.alarms.map((alarm) => alarm.name));
  return state.alarms.filter((alarm) => !standing.has(alarm.cause) && !isSetAside(alarm));
}

/** What is still active comes first, so that nothing which has passed can hide it. */
export const byUrgency = (a, b) =>
  b.active - a.active ||
  b.priority - a.priority ||
  a.acknowledged - b.acknowledged ||
  b.since - a.since;

export function badge(alarm, text = alarm.kind) {
  const [priority, shape] = PRIORITIES[alarm.priority];
  const element = h(
    `span.badge.${priority}`,
    { title: `Priority: ${priority}` },
    `${shape} ${text}`,
  );
  element.classList.toggle("gone", !alarm.active);
  element.classList.toggle("new", !alarm.acknowledged);
  return element;
}

export function alarmCount() {
  const own = ownAlarms();
  const worst = own.toSorted(byUrgency)[0];
  const unseen = own.filter((alarm) => !alarm.acknowledged).length;
  return worst && badge(worst, unseen ? `${unseen} new` : own.length);
}

export function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(keyOf(item))) groups.set(keyOf(item), []);
    groups.get(keyOf(item)).push(item);
  }
  return groups;
}

export const sourceOf = ({ source }) =>
  source === "PLC" || source.startsWith("Devices.")
    ? h("a", { href: "#/diagnostics" }, source.replace("Devices.", "Device "))
    : link(source);

export const wordsOf = (alarm) => alarm.message.slice(alarm.source.length + 2);

/** Folded away, a line for each block. */
function consequenceList(consequences) {
  const bySource = groupBy(consequences, (alarm) => alarm.source);
  const lines = [...bySource.values()].map((each) =>
    h("li", sourceOf(each[0]), `: ${each.map((alarm) => alarm.kind).join(", ")}`),
  );
  const count = `${consequences.length} consequence${consequences.length > 1 ? "s" : ""}`;
  return h("details", h("summary", count), h("ul", lines));
}

const button = (text, onclick) => h("button", { disabled: !may("operator"), onclick }, text);

function shelvingMenu(alarm, command) {
  const times = [...SHELVING_TIMES.filter((time) => time < alarm.max_shelve), alarm.max_shelve];
  const choices = times.map((time) =>
    button(duration(time), () => command(alarm, "ShelveFor", time)),
  );
  return h("details", h("summary", "Shelve"), choices);
}

/** What is shelved or suppressed calls for nobody, but must stay in view. */
function setAsideList(command, signal) {
  const body = h("tbody");
  const headings = ["Source", "Alarm", "State", "Set aside", ""];
  const element = h("div", h("h3", "Shelved and suppressed"), table(headings, body));
  let shown, watching;

  function rowOf(alarm, until) {
    const shelved = alarm.shelved_for > 0;
    const why = h("td", shelved ? "Shelved" : "Suppressed");
    const showTime = (left) => left && fill(why, `Shelved for ${duration(Math.ceil(left))}`);
    if (shelved) watch(`${alarm.name}.ShelveFor`, showTime, until);
    return h(
      "tr",
      h("td", sourceOf(alarm)),
      h("td", wordsOf(alarm), alarm.comment && h("p.about", alarm.comment)),
      h("td", alarm.active ? "Active" : "Normal"),
      why,
      h("td", shelved && button("Unshelve", () => command(alarm, "ShelveFor", 0))),
    );
  }

  function show(alarms) {
    element.hidden = !alarms.length;
    const ids = alarms.map((alarm) => alarm.event_id).join();
    if (ids === shown) return;
    watching?.abort();
    [shown, watching] = [ids, new AbortController()];
    const until = AbortSignal.any([signal, watching.signal]);
    const rows = alarms.slice(0, MOST_SHOWN).map((alarm) => rowOf(alarm, until));
    fill(body, rows);
  }
  return { element, show };
}

/**
 * Of one block, with whatever caused them, or of all.
 * A row that has not changed stays, and so does the focus on it.
 */
export function alarmTable(signal, loop) {
  const [body, refusal] = [h("tbody"), h("p.refusal", { role: "alert" })];
  const command = (alarm, tag, value) =>
    write(`${alarm.name}.${tag}`, value).then(
      () => fill(refusal),
      (error) => fill(refusal, `Refused: ${error.message}`),
    );
  const acknowledge = (alarm) => command(alarm, "Acknowledge", true);
  const rowOf = (alarm, consequences) =>
    h(
      "tr",
      h("td", badge(alarm, PRIORITIES[alarm.priority][0])),
      h("td", clock(alarm.since)),
      !loop && h("td", sourceOf(alarm)),
      h(
        "td",
        loop && alarm.source !== loop && [sourceOf(alarm), ": "],
        wordsOf(alarm),
        consequences.length > 0 && consequenceList(consequences),
      ),
      h("td", alarm.active ? "Active" : "Back to normal"),
      h(
        "td",
        alarm.acknowledged ? "Acknowledged" : button("Acknowledge", () => acknowledge(alarm)),
      ),
      h("td", alarm.max_shelve > 0 && shelvingMenu(alarm, command)),
    );
  let [listed, rows] = [[], new Map()];
  const everyOne = button("Acknowledge those shown", async () => {
    for (const alarm of listed.filter((each) => !each.acknowledged)) await acknowledge(alarm);
  });
  const headings = ["Priority", "Since", ...(loop ? [] : ["Source"]), "Alarm", "State", "", ""];
  const list = table(headings, body);
  const setAside = setAsideList(command, signal);
  const note = h("p.about");
  const element = h(
    "section.panel.alarms",
    { tabIndex: -1 },
    !loop && h("h2", "Alarms"),
    list,
    note,
    !loop && everyOne,
    setAside.element,
    refusal,
  );

  function show() {
    const here = state.alarms.filter((alarm) => !loop || alarm.source === loop);
    const caused = groupBy(here, (alarm) => alarm.cause);
    const all = ownAlarms()
      .filter((alarm) => !loop || alarm.source === loop || caused.has(alarm.name))
      .sort(byUrgency);
    listed = all.slice(0, MOST_SHOWN);
    rows = new Map(
      listed.map((alarm) => {
        const consequences = caused.get(alarm.name) ?? [];
        const key = `${alarm.name} ${alarm.time} ${alarm.active} ${consequences.length}`;
        return [key, rows.get(key) ?? rowOf(alarm, consequences)];
      }),
    );
    const focused = document.activeElement;
    const hadFocus = body.contains(focused);
    fill(body, [...rows.values()]);
    // If its own row has been rebuilt, the keyboard at least stays in this list.
    if (hadFocus) (body.contains(focused) ? focused : element).focus({ preventScroll: true });
    list.hidden = everyOne.hidden = !all.length;
    setAside.show(here.filter(isSetAside));
    element.hidden = Boolean(loop) && !all.length && setAside.element.hidden;
    const more = all.length - listed.length;
    fill(note, all.length ? more > 0 && `and ${more} more` : "No alarms.");
  }
  on("alarms", show, signal);
  show();
  return element;
}

/** On every view. It keeps its place when there is no alarm, so that nothing jumps under a finger. */
export function alarmBanner(element) {
  let shown;
  on("alarms", () => {
    const [worst, ...others] = ownAlarms().sort(byUrgency);
    const key = `${worst?.name} ${worst?.time} ${worst?.active} ${others.length} ${may("operator")}`;
    element.hidden = false;
    if (key === shown) return;
    shown = key;
    if (!worst) return fill(element, h("span.about", "No alarm needs attention"));
    const words = h(
      "span.words",
      { role: "status" },
      sourceOf(worst),
      `${worst.active ? " " : " Back to normal: "}${wordsOf(worst)}`,
    );
    const acknowledge = () =>
      write(`${worst.name}.Acknowledge`, true).catch((error) =>
        words.append(` Refused: ${error.message}`),
      );
    fill(
      element,
      badge(worst, PRIORITIES[worst.priority][0]),
      words,
      others.length > 0 && h("a", { href: "#/alarms" }, `+${others.length} more`),
      !worst.acknowledged && button("Acknowledge", acknowledge),
    );
  });
}

/**
 * Each block that is not as it should be: its alarms, most urgent first, and its other `flags`.
 * A lower `rank` is worse.
 */
export function troubles() {
  const found = new Map();
  const of = (name) => found.get(name) ?? found.set(name, { alarms: [], flags: [] }).get(name);
  for (const alarm of ownAlarms().sort(byUrgency)) of(alarm.source).alarms.push(alarm);
  for (const [name, flags] of Object.entries(state.abnormal)) of(name).flags.push(...flags);
  for (const { source, shelved_for: left, cause, active } of state.alarms) {
    const flag = left > 0 ? "Shelved" : cause && active && "Device lost";
    if (flag && !of(source).flags.includes(flag)) of(source).flags.push(flag);
  }
  for (const each of found.values()) {
    const [worst] = each.alarms;
    each.rank = worst ? (worst.active ? 0 : 4) + 3 - worst.priority : 8;
  }
  return found;
}

export const troubleMarks = ({ alarms = [], flags = [] } = {}) =>
  [alarms.map((alarm) => badge(alarm)), flags.map((flag) => h("span.notice", flag))].flat();

/** Calls `show` with `troubles()` now, and whenever they may have changed. */
export function onTrouble(show, signal) {
  for (const event of ["alarms", "abnormal"]) on(event, () => show(troubles()), signal);
  show(troubles());
}
