// One valve or motor: its command and state, and whatever keeps it from moving.

import {
  branchPanel,
  choice,
  field,
  interlockPanel,
  live,
  owner,
  readout,
  reason,
} from "../controls.js";
import { h, panel } from "../dom.js";
import { statePane, trend } from "../trend.js";

const COMMANDS = { valve: ["Close", "Open"], motor: ["Stop", "Start"] };
const DETAILS = {
  Opened: "Open contact",
  Closed: "Closed contact",
  Running: "Running contact",
  RunHours: "Run hours",
  Starts: "Starts",
};

export function faceplate(signal, block) {
  const [declared, tags] = [block.declared, live(signal)];
  const commands = COMMANDS[block.noun].map((text, on) => [Boolean(on), text]);
  const operation = h(
    "section.panel",
    h("div.row.large", h("span.label", "State"), readout(declared.get("State"), tags)),
    choice("Command", declared.get("Command"), tags, commands),
    reason(declared.get("Reason"), tags),
    owner(declared.get("Owner"), tags),
    field("Reset", declared.get("Reset"), tags),
  );
  const details = Object.entries(DETAILS)
    .filter(([name]) => declared.has(name))
    .map(([name, label]) => field(label, declared.get(name), tags));
  const side = [
    operation,
    interlockPanel(declared, tags),
    branchPanel("Permissives", "Permissives", declared, tags),
    panel("Details", details),
  ];
  const pane = statePane("State", declared.get("State").states, 260);
  return h("div.split", h("div.side", side), trend(signal, block, [pane]));
}
