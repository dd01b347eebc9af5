// One loop: what an operator needs first, and the tuning a level down.

import { alarmTable } from "../alarms.js";
import { INK, stepped } from "../chart.js";
import { bar, limitMarks } from "../bar.js";
import {
  branchPanel,
  choice,
  field,
  groups,
  level,
  live,
  owner,
  procedure,
  readout,
} from "../controls.js";
import { fill, h, panel } from "../dom.js";
import { emulatorLevel } from "../emulator.js";
import { declarations, state, valueOf } from "../service.js";
import { trend } from "../trend.js";
import { modeText, outputField } from "./modes.js";

export { overview } from "./loop_overview.js";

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
        branchPanel("Actuators", "Actuators", declared, tags),
        branchPanel("Interlocks", "Interlocks", declared, tags),
        branchPanel("No response", "NoResponse", declared, tags),
      ),
      loopTrend(signal, loop, declared),
    ),
    level("Tuning and limits", signal, tuning),
    declared.has("Relay.State") && level("Relay test", signal, relay),
    emulatorLevel(signal, loop),
  ];
}

function loopTrend(signal, loop, declared) {
  const sp = { stroke: INK.sp, dash: [7, 4], paths: stepped };
  const out = { stroke: INK.out, width: 1.5, paths: stepped };
  const panes = [
    { scale: loop.pv, height: 310, pens: { PV: { stroke: INK.pv }, SP: sp } },
    { scale: loop.out, height: 180, pens: { OUT: out } },
  ];
  return trend(signal, loop, panes, {
    ActualMode: (mode) => state.layout.modes[mode],
    Controller: (name) => `Law ${name}`,
    ...(declared.has("Branch") && { Branch: (name) => `Branch ${name}` }),
  });
}

function operation(loop, declared, tags) {
  const tag = (name) => ({ ...declared.get(name), fixed: true });
  const named = (names) => names.map((name) => [name, name]);
  const modes = [...tag("Mode").states.entries()].slice(0, loop.cascade ? 4 : 3);
  const [actual, reason, held] = [h("span.value"), h("p.reason"), h("p.reason")];
  actual.dataset.tag = tag("ActualMode").name;

  tags.watch(tag("ActualMode").name, (mode) => fill(actual, modeText(mode)));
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

  const pvMarks = [[tag("WorkingSP"), "sp", "SP"], ...limitMarks(declared)];
  return h(
    "section.panel",
    h("div.row.large", h("span.label", "PV"), readout(tag("PV"), tags)),
    bar(tag("PV"), pvMarks, tags),
    field("SP", tag("SP"), tags),
    outputField(tag("OUT"), declared, tags),
    bar(tag("OUT"), [], tags),
    held,
    choice("Mode", tag("Mode"), tags, modes),
    h("div.row", h("span.label", "Actual"), actual),
    reason,
    owner(tag("Owner"), tags),
    loop.controllers.length > 1
      ? choice("Law", tag("Controller"), tags, named(loop.controllers))
      : field("Law", { ...tag("Controller"), writer: null }, tags),
    loop.branches.length > 0 && choice("Branch", tag("Branch"), tags, named(loop.branches)),
    declared.has("Ratio") && field("Ratio", declared.get("Ratio"), tags),
  );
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
