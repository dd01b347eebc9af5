// One loop: what an operator needs first, and the tuning a level down.

import { INK, stepped } from "../chart.js";
import { bar, limitMarks } from "../bar.js";
import {
  branchPanel,
  choice,
  field,
  groups,
  interlockPanel,
  level,
  live,
  owner,
  procedure,
  readout,
} from "../controls.js";
import { fill, h, panel } from "../dom.js";
import { may, state, valueOf } from "../service.js";
import { trend } from "../trend.js";
import { modeText, outputField } from "./modes.js";
import { stepTuning } from "./step_tuning.js";

// Shown on the first level, or in the alarm table.
const FIRST_LEVEL =
  /^((Profile|Relay|Actuators|Interlocks|NoResponse)\.|Alarms\.(?!.*\.Limit$)|[^.]+$)/;

export function faceplate(signal, loop) {
  const declared = loop.declared;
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
  const chart = loopTrend(signal, loop, declared);
  const relay = (open) => relayPanel(declared, live(open));
  return [
    h(
      "div.split",
      h(
        "div.side",
        operation(loop, declared, tags),
        declared.has("Profile.State") && profile(declared, tags),
        branchPanel("Actuators", "Actuators", declared, tags),
        interlockPanel(declared, tags),
        branchPanel("No response", "NoResponse", declared, tags),
      ),
      chart,
    ),
    level("Tuning and limits", signal, tuning),
    may("engineer") && level("Tune from a step", signal, (open) => stepTuning(open, loop, chart)),
    declared.has("Relay.State") && level("Relay test", signal, relay),
  ];
}

function loopTrend(signal, loop, declared) {
  const sp = { stroke: INK.sp, dash: [7, 4], paths: stepped };
  const out = { stroke: INK.out, width: 1.5, paths: stepped };
  const limits = limitMarks(declared);
  const panes = [
    { scale: loop.pv, height: 280, pens: { PV: { stroke: INK.pv }, SP: sp }, limits },
    { scale: loop.out, height: 160, pens: { OUT: out } },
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
  const laws = loop.controllers.map(([name, about]) => [name, name, about]);
  const modes = [...tag("Mode").states.entries()].slice(0, loop.cascade ? 4 : 3);
  const [actual, reason] = [h("span.value"), h("p.reason")];
  actual.dataset.tag = tag("ActualMode").name;

  tags.watch(tag("ActualMode").name, (mode) => fill(actual, modeText(mode)));
  tags.watch(tag("Reason").name, (text) => fill(reason, text));

  const pvMarks = [[tag("WorkingSP"), "sp", "SP"], ...limitMarks(declared)];
  return h(
    "section.panel",
    h("div.row.large", h("span.label", "PV"), readout(tag("PV"), tags)),
    bar(tag("PV"), pvMarks, tags),
    field("SP", tag("SP"), tags),
    outputField(tag("OUT"), declared, tags),
    bar(tag("OUT"), [], tags),
    choice("Mode", tag("Mode"), tags, modes),
    h("div.row", h("span.label", "Actual"), actual),
    reason,
    owner(tag("Owner"), tags),
    laws.length > 1
      ? choice("Law", tag("Controller"), tags, laws)
      : [field("Law", { ...tag("Controller"), writer: null }, tags), h("p.about", laws[0][2])],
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
