// One loop: what an operator needs first, and the tuning a level down.

import { alarmTable } from "../alarms.js";
import { choice, field, groups, level, live, procedure, readout } from "../controls.js";
import { fill, h, number, panel } from "../dom.js";
import { emulatorLevel } from "../emulator.js";
import { declarations, may, valueOf } from "../service.js";
import { trend } from "../trend.js";
import { modeText } from "./loop_overview.js";

export { overview } from "./loop_overview.js";

const [MANUAL, FAULT] = [1, 6];
const LIMITS = { LowLow: "LL", Low: "L", High: "H", HighHigh: "HH" };
// Shown on the first level, or in the alarm table.
const FIRST_LEVEL = /^((Profile|Relay|Actuators|Interlocks|NoResponse)\.|Alarms\.(?!.*\.Limit$)|[^.]+$)/;

export async function faceplate(signal, loop) {
  const declared = await declarations(loop.name);
  const tags = live(signal);
  const within = (pattern, wanted = true) =>
    new Map([...declared].filter(([name]) => pattern.test(name) === wanted));
  function tuning(open) {
    const selected = `Controllers.${valueOf(`${loop.name}.Controller`)}.`;
    const rank = ([name]) =>
      name.startsWith(selected) ? 0 : name.startsWith("Controllers.") ? 2 : 1;
    return groups(
      new Map([...within(FIRST_LEVEL, false)].sort((a, b) => rank(a) - rank(b))),
      live(open),
    );
  }
  const relay = (open) => relayPanel(declared, live(open));
  return [
    h("h1", loop.name, h("span.about", loop.description)),
    alarmTable(signal, loop.name),
    h(
      "div.split",
      h(
        "div.side",
        operation(loop, declared, tags),
        declared.has("Profile.State") && profile(declared, tags),
        ["Actuators", "Interlocks", "NoResponse"].map((branch) => {
          const own = [...within(new RegExp(`^${branch}\\.`))];
          const rows = own.map(([name, tag]) =>
            field(name.split(".").slice(1).join(" "), tag, tags),
          );
          return rows.length > 0 && panel(branch.replace("NoResponse", "No response"), rows);
        }),
      ),
      trend(signal, loop, declared),
    ),
    level("Tuning and limits", signal, tuning),
    declared.has("Relay.State") && level("Relay test", signal, relay),
    emulatorLevel(signal, loop),
  ];
}

function operation(loop, declared, tags) {
  const tag = (name) => ({ ...declared.get(name), fixed: true });
  const named = (names) => names.map((name) => [name, name]);
  const modes = [...tag("Mode").states.entries()].slice(0, loop.cascade ? 4 : 3);
  const [actual, reason, held] = [h("span.value"), h("p.reason"), h("p.reason")];
  actual.dataset.tag = tag("ActualMode").name;

  const [outEntry, outShown] = [
    field("OUT", tag("OUT"), tags),
    field("OUT", { ...tag("OUT"), writer: null }, tags),
  ];
  const modesNow = {};
  function showMode() {
    // In Manual, a value that the device refuses is a Fault, and another value ends it.
    const { wanted, actual: mode } = modesNow;
    const settable = mode === MANUAL || (mode === FAULT && wanted === MANUAL);
    outShown.hidden = settable && may("operator");
    outEntry.hidden = !outShown.hidden;
  }
  tags.watch(tag("Mode").name, (mode) => showMode((modesNow.wanted = mode)));
  tags.watch(tag("ActualMode").name, (mode) => {
    fill(actual, modeText(mode));
    showMode((modesNow.actual = mode));
  });
  tags.watch(tag("Reason").name, (text) => fill(reason, text));
  const holds = {};
  const explain = () =>
    fill(
      held,
      holds.by
        ? `${holds.by} overrides it`
        : ["OUT is at its low limit", "", "OUT is at its high limit"][holds.side + 1],
    );
  tags.watch(tag("Override").name, (by) => explain((holds.by = by)));
  tags.watch(tag("Limited").name, (side) => explain((holds.side = side)));

  const limits = Object.entries(LIMITS).filter(([name]) => declared.has(`Alarms.${name}.Limit`));
  const pvMarks = [
    [tag("WorkingSP"), "sp", "SP"],
    ...limits.map(([name, text]) => [tag(`Alarms.${name}.Limit`), "limit", text]),
  ];
  return h(
    "section.panel",
    h("div.row.large", h("span.label", "PV"), readout(tag("PV"), tags)),
    bar(tag("PV"), pvMarks, tags),
    field("SP", tag("SP"), tags),
    outEntry,
    outShown,
    bar(tag("OUT"), [], tags),
    held,
    choice("Mode", tag("Mode"), tags, modes),
    h("div.row", h("span.label", "Actual"), actual),
    reason,
    loop.controllers.length > 1
      ? choice("Law", tag("Controller"), tags, named(loop.controllers))
      : field("Law", { ...tag("Controller"), writer: null }, tags),
    loop.branches.length > 0 && choice("Branch", tag("Branch"), tags, named(loop.branches)),
    declared.has("Ratio") && field("Ratio", declared.get("Ratio"), tags),
  );
}

/** A value along its range, with [tag, class, text] marks. */
function bar(tag, marks, tags) {
  const [low, high] = tag.range;
  const share = (value) => `${100 * Math.min(Math.max((value - low) / (high - low), 0), 1)}%`;
  const level = h("div.level");
  tags.watch(tag.name, (value) => (level.style.width = value === null ? 0 : share(value)));
  const pointers = marks.map(([mark, kind, text]) => {
    const pointer = h(`div.mark.${kind}`, h("span", text));
    tags.watch(mark.name, (value) => {
      pointer.hidden = value === null;
      pointer.style.left = share(value);
      pointer.title = value === null ? "" : `${text} ${number(value)} ${tag.unit}`;
    });
    return pointer;
  });
  const scale = h("div.scale", h("span", number(low)), h("span", `${number(high)} ${tag.unit}`));
  return h(marks.length ? "div.bar.marked" : "div.bar", h("div.track", level, pointers), scale);
}

function profile(declared, tags) {
  const labels = { Segment: "Segment", Remaining: "To go", HeldBack: "Held back" };
  const rows = Object.entries(labels).map(([name, text]) =>
    field(text, declared.get(`Profile.${name}`), tags),
  );
  return panel("Profile", procedure(declared, "Profile.", tags), rows);
}

function relayPanel(declared, tags) {
  const rest = [...declared].filter(([name]) => /^Relay\.(?!Start|Abort|State)/.test(name));
  const all = groups(new Map(rest), tags);
  all.prepend(h("section.panel", h("h3", "Test"), procedure(declared, "Relay.", tags)));
  return all;
}
