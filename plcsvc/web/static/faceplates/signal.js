// One signal: its value and trend, its total, and the force.

import { bar, limitMarks } from "../bar.js";
import { INK, stepped } from "../chart.js";
import { branchPanel, field, live, owner, readout, reason } from "../controls.js";
import { h } from "../dom.js";
import { may } from "../service.js";
import { statePane, trend } from "../trend.js";

export function faceplate(signal, block) {
  const [declared, tags] = [block.declared, live(signal)];
  const pv = declared.get("PV");
  const pen = { stroke: INK.pv, ...(pv.writer && { paths: stepped }) };
  const pane =
    pv.type === "Boolean"
      ? statePane("PV", ["No", "Yes"], 200)
      : { scale: pv, height: 360, pens: { PV: pen }, limits: limitMarks(declared) };
  const limits = new Map([...declared].filter(([name]) => name.endsWith(".Limit")));
  const operation = h(
    "section.panel",
    h("div.row.large", h("span.label", "PV"), readout(pv, tags)),
    pv.range && bar(pv, limitMarks(declared), tags),
    may(pv.writer) && field("Set to", pv, tags),
    reason(declared.get("Reason"), tags),
    declared.has("Owner") && owner(declared.get("Owner"), tags),
  );
  const side = [
    operation,
    branchPanel("Total", "Total", declared, tags),
    branchPanel("Alarm limits", "Alarms", limits, tags),
    branchPanel("Force", "Force", declared, tags),
  ];
  return h("div.split", h("div.side", side), trend(signal, block, [pane]));
}
