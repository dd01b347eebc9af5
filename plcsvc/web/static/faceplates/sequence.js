// A sequence or a program: its state and commands, its steps, and what it drives.

import { alarmTable } from "../alarms.js";
import { branchPanel, field, live, owner, procedure, reason, summaryTable } from "../controls.js";
import { fill, h, link, panel } from "../dom.js";
import { emulatorLevel } from "../emulator.js";
import { declarations, state } from "../service.js";
import { statePane, trend } from "../trend.js";

export async function faceplate(signal, block) {
  const [declared, tags] = [await declarations(block.name), live(signal)];
  const operation = h(
    "section.panel",
    procedure(declared, "", tags),
    reason(declared.get("Reason"), tags),
    declared.has("Owner") && owner(declared.get("Owner"), tags),
  );
  const side = [
    operation,
    declared.has("Step") && steps(block, declared, tags),
    branchPanel("Parameters", "Parameters", declared, tags),
    branchPanel("Variables", "Variables", declared, tags),
    block.drives.length > 0 && panel("It drives", block.drives.map(driven)),
  ];
  const pane = statePane("State", declared.get("State").states, 260);
  const marks = declared.has("Step") ? { Step: (name) => name } : {};
  const blocks = state.layout.blocks.filter(({ name }) => block.drives.includes(name));
  const devices = [...new Set([block, ...blocks].flatMap((each) => each.devices))];
  return [
    h("h1", block.name, h("span.about", block.description)),
    alarmTable(signal, block.name),
    h("div.split", h("div.side", side), trend(signal, block, [pane], marks)),
    emulatorLevel(signal, { ...block, devices }),
  ];
}

function steps(block, declared, tags) {
  const list = h("ol.steps");
  const item = (name, present) => h("li", { "aria-current": name === present && "step" }, name);
  tags.watch(declared.get("Step").name, (present) =>
    fill(
      list,
      block.steps.map((name) => item(name, present)),
    ),
  );
  return panel("Steps", list, field("In this step", declared.get("Elapsed"), tags));
}

function driven(name) {
  const about = state.layout.blocks.find((block) => block.name === name)?.description;
  return h("div.row", h("span.label", link(name)), h("span.about", about));
}

export const overview = (signal, blocks) =>
  summaryTable(signal, blocks, [
    ["State", "StateText"],
    ...(blocks[0].steps.length ? [["Step", "Step"]] : []),
    ["", "Reason"],
  ]);
