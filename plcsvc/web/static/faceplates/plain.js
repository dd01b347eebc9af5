// Any block that has no faceplate of its own: its alarms, and its tags as they are declared.

import { alarmTable } from "../alarms.js";
import { groups, live, summaryTable } from "../controls.js";
import { h } from "../dom.js";
import { declarations } from "../service.js";

export async function faceplate(signal, block) {
  const declared = [...(await declarations(block.name))];
  const shown = declared.filter(([name]) => !/^Alarms\.(?!.*\.Limit$)/.test(name));
  return [
    h("h1", block.name, h("span.about", block.description)),
    alarmTable(signal, block.name),
    groups(new Map(shown), live(signal)),
  ];
}

export const overview = (signal, blocks) => summaryTable(signal, blocks, [["", "Reason"]]);
