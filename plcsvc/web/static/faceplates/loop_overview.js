// Every loop on a line. Only the lines in sight are kept current, so a thousand cost as few.

import { showBadges } from "../alarms.js";
import { live, readout } from "../controls.js";
import { fill, h, link, table } from "../dom.js";
import { on, valueOf, watch } from "../service.js";
import { AUTO, CASCADE, modeText } from "./modes.js";

export function overview(signal, loops) {
  const lines = new Map(loops.map((loop) => [loop.name, line(loop)]));
  const search = h("input", { type: "search", placeholder: "Search", "aria-label": "Search" });
  const abnormal = h("input", { type: "checkbox" });
  const count = h("span.about");
  let stale = true;

  function filter() {
    const words = search.value.toLowerCase().split(/\s+/);
    let shown = 0;
    for (const [name, { row, text, alarms }] of lines) {
      const normal = [AUTO, CASCADE].includes(valueOf(`${name}.ActualMode`)) && !alarms.firstChild;
      row.hidden = !words.every((word) => text.includes(word)) || (abnormal.checked && normal);
      shown += !row.hidden;
    }
    fill(count, `${shown} of ${lines.size} loops`);
    stale = false;
  }
  search.oninput = abnormal.onchange = filter;
  on("tick", () => stale && filter(), signal);

  showBadges(new Map([...lines].map(([name, { alarms }]) => [name, alarms])), signal);
  on("alarms", () => (stale = true), signal);

  const byRow = new Map([...lines.values()].map((each) => [each.row, each]));
  const sight = new IntersectionObserver(
    (entries) =>
      entries.forEach((each) => byRow.get(each.target).follow(each.isIntersecting, signal)),
    { rootMargin: "300px" },
  );
  signal.addEventListener("abort", () => sight.disconnect());
  for (const [name, { row, mode }] of lines) {
    sight.observe(row);
    watch(`${name}.ActualMode`, (value) => (stale = fill(mode, modeText(value))), signal);
  }

  const headings = ["Loop", "Description", ">PV", ">SP", ">OUT", "Mode", "Alarms"];
  const tools = h("div.tools", search, h("label", abnormal, " Only abnormal"), count);
  return h("section.panel.overview", tools, table(headings, h("tbody", [...byRow.keys()])));
}

function line({ name, description, pv, out }) {
  const cells = Object.entries({ PV: pv, SP: pv, OUT: out }).map(([leaf, scale]) => [
    h("td.number"),
    { name: `${name}.${leaf}`, ...scale },
  ]);
  const [mode, alarms] = [h("td"), h("td")];
  const row = h(
    "tr",
    h("th", link(name)),
    h("td", description),
    cells.map(([td]) => td),
    mode,
    alarms,
  );
  let following;
  function follow(inSight, signal) {
    following?.abort();
    following = new AbortController();
    const tags = live(AbortSignal.any([signal, following.signal]));
    for (const [cell, tag] of cells) fill(cell, inSight && readout(tag, tags));
  }
  return { row, mode, alarms, follow, text: `${name} ${description}`.toLowerCase() };
}
