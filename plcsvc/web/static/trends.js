// Any tags on one time axis. They are in the address, so that a trend can be bookmarked.

import { groupBy } from "./alarms.js";
import { stepped } from "./chart.js";
import { fill, h } from "./dom.js";
import { query, request } from "./service.js";
import { trend } from "./trend.js";

// These stay clear of the colours of alarms, and differ by their dashes too.
const PENS = [
  { stroke: "#16336b" },
  { stroke: "#2c6b3f", dash: [7, 4] },
  { stroke: "#444" },
  { stroke: "#6a4c93", dash: [2, 3] },
  { stroke: "#0b7285" },
  { stroke: "#7a5230", dash: [10, 3, 2, 3] },
];
const MOST = 20;

export async function trendsView(signal, ...asked) {
  const wanted = [...new Set(asked.filter(Boolean))].slice(0, MOST);
  const tags = wanted.length ? await request(`page/find?${query("tag", wanted)}`) : [];
  const names = tags.map(({ name }) => name);
  const addressOf = (list) => `#/trends/${list.map(encodeURIComponent).join("/")}`;
  const chosen = names.map((name) => {
    const href = addressOf(names.filter((other) => other !== name));
    return h("a.button", { href, "aria-label": `Remove ${name}` }, `${name} ✕`);
  });
  const unknown = wanted.filter((name) => !names.includes(name));
  const liveOnly = tags.filter((tag) => !tag.history).map(({ name }) => name);
  const declared = new Map(tags.map((tag) => [tag.name, tag]));
  return [
    h("h1", "Trends"),
    h(
      "section.panel",
      h("div.tools", chosen),
      names.length < MOST && finder((name) => !names.includes(name) && addressOf([...names, name])),
      unknown.length > 0 && h("p.refusal", `These cannot be trended: ${unknown.join(", ")}`),
      liveOnly.length > 0 && h("p.about", `No history is kept of ${liveOnly.join(", ")}.`),
    ),
    tags.length > 0 && trend(signal, { declared }, panes(tags)),
  ];
}

/** `addressWith` gives the address that adds a tag, or false if it is there already. */
function finder(addressWith) {
  const about = "Find a tag, such as: tic pv";
  const input = h("input", {
    type: "search",
    "aria-label": "Find a tag",
    placeholder: about,
    size: 30,
  });
  const found = h("div.tools.found");
  input.oninput = async () => {
    const words = input.value;
    const tags = await request(`page/find?${new URLSearchParams({ words })}`).catch(() => []);
    if (words !== input.value) return;
    const offers = tags.filter(({ name }) => addressWith(name));
    const offer = ({ name, description: title }) =>
      h("a.button", { href: addressWith(name), title }, name);
    fill(
      found,
      offers.map(offer),
      words && !offers.length && h("span.about", "There is no such tag."),
    );
  };
  input.addEventListener(
    "keydown",
    ({ key }) => key === "Enter" && found.querySelector("a")?.click(),
  );
  return [input, found];
}

/** Tags that have the same unit, or the same states, share a pane. */
function panes(tags) {
  const statesOf = (tag) => (tag.type === "Boolean" ? ["No", "Yes"] : tag.states);
  const groups = [...groupBy(tags, (tag) => `${tag.unit} ${statesOf(tag)}`).values()];
  return groups.map((group) => {
    const [{ unit, range }] = group;
    const states = statesOf(group[0]);
    const pen = (tag, index) => {
      const isHeld = tag.writer || tag.type !== "Double";
      return [tag.name, { ...PENS[index % PENS.length], ...(isHeld && { paths: stepped }) }];
    };
    const height = states.length ? 60 + 22 * states.length : Math.max(420 / groups.length, 190);
    return { scale: { unit, range, states }, height, pens: Object.fromEntries(group.map(pen)) };
  });
}
