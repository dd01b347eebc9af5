// What every faceplate has: its heading, its troubles, and links to the blocks that it works with.
// The rest comes from the script in faceplates/ that its kind names.

import { alarmTable, groupBy, onTrouble, troubleMarks } from "./alarms.js";
import { fill, h, link } from "./dom.js";
import { emulatorLevel } from "./emulator.js";
import { describe } from "./service.js";

export async function faceplate(signal, name = "") {
  const block = await describe(name);
  if (!block.faceplate) throw new Error(`${name} has no faceplate; see Diagnostics`);
  const script = await import(`./faceplates/${block.faceplate}.js`);
  const flags = h("p.flags");
  onTrouble((all) => fill(flags, troubleMarks(all.get(name))), signal);
  const related = [...groupBy(block.related, ([how]) => how)].map(([how, others]) =>
    h(
      "span",
      `${how} `,
      others.map(([, other], index) => [index ? ", " : "", link(other)]),
    ),
  );
  // The alarms come after the commands, which would otherwise jump under the operator's finger.
  const [first, ...levels] = [script.faceplate(signal, block)].flat();
  return [
    h("div.heading", h("h1", name, h("span.about", block.description)), flags),
    related.length > 0 && h("p.related", related),
    first,
    alarmTable(signal, name),
    levels,
    emulatorLevel(signal, block),
  ];
}
