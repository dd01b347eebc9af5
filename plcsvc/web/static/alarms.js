// Alarms. A priority shows as a colour, a shape and a word, so that none has to stand alone.

import { clock, fill, h, link, table } from "./dom.js";
import { may, on, state, write } from "./service.js";

const PRIORITIES = [
  ["low", "●"],
  ["medium", "◆"],
  ["high", "▲"],
  ["critical", "■"],
];
const MOST_SHOWN = 500;

/** Those that need attention themselves, and not only as the consequence of another. */
export function ownAlarms() {
  const standing = new Set(state.alarms.map((alarm) => alarm.name));
  return state.alarms.filter((alarm) => !standing.has(alarm.cause));
}

export const byUrgency = (a, b) =>
  a.acknowledged - b.acknowledged ||
  b.active - a.active ||
  b.priority - a.priority ||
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

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(keyOf(item))) groups.set(keyOf(item), []);
    groups.get(keyOf(item)).push(item);
  }
  return groups;
}

const sourceOf = ({ source }) =>
  source === "PLC" || source.startsWith("Devices.")
    ? h("a", { href: "#/diagnostics" }, source.replace("Devices.", "Device "))
    : link(source);

const wordsOf = (alarm) => alarm.message.slice(alarm.source.length + 2);

/** Folded away, a line for each block. */
function consequenceList(consequences) {
  const bySource = groupBy(consequences, (alarm) => alarm.source);
  const lines = [...bySource.values()].map((each) =>
    h("li", sourceOf(each[0]), `: ${each.map((alarm) => alarm.kind).join(", ")}`),
  );
  const count = `${consequences.length} consequence${consequences.length > 1 ? "s" : ""}`;
  return h("details", h("summary", count), h("ul", lines));
}

/**
 * Of one block, with whatever caused them, or of all.
 * A row that has not changed stays, and so does the focus on it.
 */
export function alarmTable(signal, loop) {
  const [body, refusal] = [h("tbody"), h("p.refusal", { role: "alert" })];
  const acknowledge = (alarm) =>
    write(`${alarm.name}.Acknowledge`, true).then(
      () => fill(refusal),
      (error) => fill(refusal, `Refused: ${error.message}`),
    );
  const button = (text, onclick) => h("button", { disabled: !may("operator"), onclick }, text);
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
    );
  let [listed, rows] = [[], new Map()];
  const everyOne = button("Acknowledge those shown", async () => {
    for (const alarm of listed.filter((each) => !each.acknowledged)) await acknowledge(alarm);
  });
  const list = table(["Priority", "Since", ...(loop ? [] : ["Source"]), "Alarm", "State", ""], body);
  const note = h("p.about");
  const element = h(
    "section.panel",
    !loop && h("h2", "Alarms"),
    list,
    note,
    !loop && everyOne,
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
    fill(body, [...rows.values()]);
    if (body.contains(focused)) focused.focus();
    list.hidden = everyOne.hidden = !all.length;
    element.hidden = Boolean(loop) && !all.length;
    const more = all.length - listed.length;
    fill(note, all.length ? more > 0 && `and ${more} more` : "No alarms.");
  }
  on("alarms", show, signal);
  show();
  return element;
}

export const alarmsView = (signal) => alarmTable(signal);
