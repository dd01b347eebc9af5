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

export const loopOf = (alarm) => alarm.name.split(".")[0];

export const byUrgency = (a, b) =>
  a.acknowledged - b.acknowledged ||
  b.active - a.active ||
  b.priority - a.priority ||
  b.since - a.since;

export function badge(alarm, text = alarm.name.split(".")[2]) {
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
  const worst = state.alarms.toSorted(byUrgency)[0];
  const unseen = state.alarms.filter((alarm) => !alarm.acknowledged).length;
  return worst && badge(worst, unseen ? `${unseen} new` : state.alarms.length);
}

/** Of one loop, or of all. A row that has not changed stays, and so does the focus on it. */
export function alarmTable(signal, loop) {
  const [body, refusal] = [h("tbody"), h("p.refusal", { role: "alert" })];
  const acknowledge = (alarm) =>
    write(`${alarm.name}.Acknowledge`, true).then(
      () => fill(refusal),
      (error) => fill(refusal, `Refused: ${error.message}`),
    );
  const button = (text, onclick) => h("button", { disabled: !may("operator"), onclick }, text);
  const rowOf = (alarm) =>
    h(
      "tr",
      h("td", badge(alarm, PRIORITIES[alarm.priority][0])),
      h("td", clock(alarm.since)),
      !loop && h("td", link(loopOf(alarm))),
      h("td", alarm.message.slice(loopOf(alarm).length + 2)),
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
  const list = table(["Priority", "Since", ...(loop ? [] : ["Loop"]), "Alarm", "State", ""], body);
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
    const all = state.alarms.filter((alarm) => !loop || loopOf(alarm) === loop).sort(byUrgency);
    listed = all.slice(0, MOST_SHOWN);
    const keyed = listed.map((alarm) => [`${alarm.name} ${alarm.time} ${alarm.active}`, alarm]);
    rows = new Map(keyed.map(([key, alarm]) => [key, rows.get(key) ?? rowOf(alarm)]));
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
