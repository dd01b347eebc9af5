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
  onTrouble((all) => fill(flags, troubleMarks({ flags: all.get(name)?.flags })), signal);
  const related = [...groupBy(block.related, ([how]) => how)].map(([how, others]) =>
    h(
      "span",
      `${how} `,
      others.map(([, other], index) => [index ? ", " : "", link(other)]),
    ),
  );
  return [
    h("div.heading", h("h1", name, h("span.about", block.description)), flags),
    related.length > 0 && h("p.related", related),
    alarmTable(signal, name),
    script.faceplate(signal, block),
    emulatorLevel(signal, block),
  ].flat();
}
