// What the faceplates of loops and of predictive blocks share.

import { field } from "../controls.js";
import { h } from "../dom.js";
import { may, state } from "../service.js";

export const [MANUAL, AUTO, CASCADE, FAULT] = [1, 2, 3, 6];

export function modeText(mode) {
  if (mode === null) return h("span.abnormal", "✖ Unknown");
  const name = state.layout.modes[mode];
  if (mode === FAULT) return h("span.abnormal", `✖ ${name}`);
  return mode === AUTO || mode === CASCADE ? name : h("span.notice", name);
}

/** An entry while the block is in Manual, and otherwise a readout. */
export function outputField(out, declared, tags) {
  const entry = field("OUT", { ...out, fixed: true }, tags);
  const shown = field("OUT", { ...out, writer: null }, tags);
  let wanted, actual;
  function choose() {
    // In Manual, a value that the device refuses is a Fault, and another value ends it.
    const settable = actual === MANUAL || (actual === FAULT && wanted === MANUAL);
    shown.hidden = settable && may("operator");
    entry.hidden = !shown.hidden;
  }
  tags.watch(declared.get("Mode").name, (mode) => choose((wanted = mode)));
  tags.watch(declared.get("ActualMode").name, (mode) => choose((actual = mode)));
  return [entry, shown];
}
