// Any block that has no faceplate of its own: its tags, as they are declared.

import { groups, live } from "../controls.js";

export function faceplate(signal, block) {
  const declared = [...block.declared];
  const shown = declared.filter(([name]) => !/^Alarms\.(?!.*\.Limit$)/.test(name));
  return groups(new Map(shown), live(signal));
}
