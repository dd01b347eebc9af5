// What people have changed in the time that a trend shows: a list, and marks for the trend.

import { clock, fill, h, number } from "./dom.js";
import { on, query, request, state } from "./service.js";

const MOST_LISTED = 5;
const PAUSE = 500; // Changes that come within this many ms are fetched together.
const MARKED_ANYWAY = /\.(Mode|Controller|Branch)$/; // The trend marks what these lead to.

/** `view` gives the two times. `changed` is called when there is something new to draw. */
export function changeList(signal, blocks, view, changed) {
  const element = h("ul.changes", { "aria-label": "Changes" });
  let [found, loads, timer] = [[], 0, null];

  function words(tag, value) {
    const name = blocks.length > 1 ? tag : tag.slice(tag.indexOf(".") + 1);
    if (tag.endsWith(".Mode")) return `${name} ${state.layout.modes[value]}`;
    return `${name} ${value.trim() && isFinite(value) ? number(Number(value)) : value}`;
  }

  async function load() {
    const [ticket, [from, to]] = [++loads, view()];
    const times = new URLSearchParams(to < state.time ? { from, to } : { from });
    try {
      const rows = await request(`page/changes?${query("block", blocks)}&${times}`);
      if (ticket !== loads || signal.aborted) return;
      found = rows;
      const line = ([time, user, tag, value]) =>
        h("li", `${clock(time)} ${words(tag, value)}, by ${user}`);
      const more = found.length - MOST_LISTED;
      fill(
        element,
        found.slice(0, MOST_LISTED).map(line),
        more > 0 && h("li", `and ${more} earlier`),
      );
      changed();
    } catch (error) {
      fill(element, h("li", `The changes cannot be shown: ${error.message}`));
    }
  }

  function loadSoon() {
    timer ??= setTimeout(() => {
      timer = null;
      if (!signal.aborted) load();
    }, PAUSE);
  }
  on("recorded", loadSoon, signal);
  const marks = () =>
    found
      .filter(([, , tag]) => !MARKED_ANYWAY.test(tag))
      .map(([time, , tag, value]) => [time, words(tag, value)]);
  return { element, load, marks };
}
