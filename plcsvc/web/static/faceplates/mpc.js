// A predictive block: each signal's past, and after it what is predicted or planned.

import { bar, limitMarks } from "../bar.js";
import { INK, stepped } from "../chart.js";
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
  reason,
} from "../controls.js";
import { fill, h, link, panel } from "../dom.js";
import { state } from "../service.js";
import { trend } from "../trend.js";
import { modeText, outputField } from "./modes.js";

const TUNING = /Weight$|\.Limits\.|^Alarms\..*\.Limit$/;
const AHEAD = [2, 3];

export function faceplate(signal, block) {
  const declared = block.declared;
  const tags = live(signal);
  const tuning = (open) =>
    groups(new Map([...declared].filter(([name]) => TUNING.test(name))), live(open));
  const side = h(
    "div.side",
    operation(declared, tags),
    block.controlled.map((name) => controlled(name, declared, tags)),
    Object.entries(block.manipulated).map((each) => manipulated(...each, declared, tags)),
    branchPanel("Disturbances", "Disturbances", declared, tags),
    interlockPanel(declared, tags),
  );
  const marks = { ActualMode: (mode) => state.layout.modes[mode] };
  return [
    h("div.split", side, trend(signal, block, panes(block, declared), marks, block.horizon)),
    level("Tuning and limits", signal, tuning),
  ];
}

function operation(declared, tags) {
  const mode = declared.get("Mode");
  const actual = h("span.value");
  actual.dataset.tag = declared.get("ActualMode").name;
  tags.watch(actual.dataset.tag, (now) => fill(actual, modeText(now)));
  return h(
    "section.panel",
    choice("Mode", mode, tags, [...mode.states.entries()]),
    h("div.row", h("span.label", "Actual"), actual),
    reason(declared.get("Reason"), tags),
    owner(declared.get("Owner"), tags),
  );
}

function controlled(name, declared, tags) {
  const prefix = `Controlled.${name}.`;
  const tag = (leaf) => declared.get(prefix + leaf);
  const marks = [
    [tag("WorkingSP"), "sp", "SP"],
    [tag("Limits.PVLow"), "limit", "min"],
    [tag("Limits.PVHigh"), "limit", "max"],
    ...limitMarks(declared, prefix),
  ].filter(([mark]) => mark);
  return panel(
    name,
    h("div.row.large", h("span.label", "PV"), readout(tag("PV"), tags)),
    bar(tag("PV"), marks, tags),
    tag("SP") && field("SP", { ...tag("SP"), fixed: true }, tags),
    tag("Profile.State") && [h("h3", "Profile"), procedure(declared, `${prefix}Profile.`, tags)],
  );
}

function manipulated(name, loop, declared, tags) {
  const tag = (leaf) => declared.get(`Manipulated.${name}.${leaf}`);
  return panel(
    name,
    outputField(tag("OUT"), declared, tags),
    bar(tag("OUT"), [], tags),
    loop && h("div.row", h("span.label", "SP of"), link(loop)),
    reason(tag("Reason"), tags),
  );
}

function panes(block, declared) {
  const pane = (name, branch, height, pens) => {
    const present = Object.entries(pens).filter(([leaf]) => declared.has(branch + leaf));
    const { unit, range } = declared.get(branch + present[0][0]);
    const named = present.map(([leaf, pen]) => [branch + leaf, { label: leaf, ...pen }]);
    const limits = limitMarks(declared, branch);
    return { title: name, scale: { unit, range }, height, pens: Object.fromEntries(named), limits };
  };
  const sp = { stroke: INK.sp, dash: [7, 4] };
  const out = { stroke: INK.out, width: 1.5 };
  return [
    ...block.controlled.map((name) =>
      pane(name, `Controlled.${name}.`, 170, {
        PV: { stroke: INK.pv },
        SP: { ...sp, paths: stepped },
        Prediction: { stroke: INK.pv, dash: AHEAD, ahead: true },
        FutureSP: { ...sp, width: 1, label: "SP to come", ahead: true },
      }),
    ),
    ...Object.keys(block.manipulated).map((name) =>
      pane(name, `Manipulated.${name}.`, 130, {
        OUT: { ...out, paths: stepped },
        Plan: { ...out, dash: AHEAD, ahead: true },
      }),
    ),
  ];
}
