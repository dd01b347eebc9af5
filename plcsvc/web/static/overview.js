// Every block on a line, by area, and those in trouble first.
// Only the lines in sight are filled in and kept current, so a thousand cost little more than ten.

import { groupBy, onTrouble, troubleMarks } from "./alarms.js";
import { fill, h, link } from "./dom.js";
import { headlineLoader } from "./headline.js";
import { state } from "./service.js";

const STILL = 1500; // Lines keep their places until the pointer has rested for this many ms.

export function overviewView(signal) {
  const lines = state.layout.blocks.map(line);
  const search = h("input", { type: "search", placeholder: "Search", "aria-label": "Search" });
  const onlyAbnormal = h("input", { type: "checkbox" });
  const [count, list] = [h("span.about"), h("div")];
  let [order, pointedAt, timer] = ["", -STILL, null];

  function arrange() {
    const words = search.value.toLowerCase().split(/\s+/);
    const shown = lines.filter(
      ({ text, trouble }) =>
        words.every((word) => text.includes(word)) && (trouble || !onlyAbnormal.checked),
    );
    const troubled = shown.filter((each) => each.trouble);
    troubled.sort((a, b) => a.trouble.rank - b.trouble.rank);
    fill(count, `${shown.length} of ${lines.length} blocks, ${troubled.length} abnormal`);
    const key = `${troubled.map(({ name }) => name)} ${words} ${onlyAbnormal.checked}`;
    if (key === order) return;
    order = key;
    const focused = document.activeElement;
    const normal = shown.filter((each) => !each.trouble);
    const calm = troubled.length ? "Normal" : "";
    fill(list, areas(troubled, "Needs attention"), areas(normal, calm));
    if (list.contains(focused)) focused.focus({ preventScroll: true });
  }

  function arrangeWhenStill() {
    clearTimeout(timer);
    const wait = pointedAt + STILL - performance.now();
    if (wait > 0) timer = setTimeout(arrangeWhenStill, wait);
    else arrange();
  }

  function mark(troubles) {
    for (const each of lines) {
      const trouble = troubles.get(each.name);
      if (trouble || each.trouble) fill(each.marks, troubleMarks(trouble));
      each.trouble = trouble;
    }
    arrangeWhenStill();
  }

  search.oninput = onlyAbnormal.onchange = arrange;
  list.onpointermove = () => (pointedAt = performance.now());
  onTrouble(mark, signal);
  follow(lines, signal);
  const tools = h("div.tools", search, h("label", onlyAbnormal, " Only abnormal"), count);
  const headings = ["", "PV against SP and limits", "PV", "SP", "OUT", "Trend", "State", ""];
  const heading = h(
    "div.line.headings",
    { "aria-hidden": true },
    headings.map((text) => h("span", text)),
  );
  return h("section.panel.overview", tools, heading, list);
}

function line({ name, noun, description, area }) {
  const [live, marks] = [h("div.live"), h("div.marks")];
  const element = h(
    "div.line",
    h("div.name", link(name), h("span.about", description || noun)),
    live,
    marks,
  );
  element.dataset.block = name;
  const text = `${name} ${noun} ${description} ${area}`.toLowerCase();
  return { name, area, element, live, marks, text };
}

function areas(lines, what) {
  const hasAreas = state.layout.blocks.some(({ area }) => area);
  return [...groupBy(lines, ({ area }) => area)].map(([area, members]) => {
    const title = [hasAreas && (area || "No area"), what].filter(Boolean).join(": ");
    return h(
      "section",
      title && h("h2", title),
      members.map(({ element }) => element),
    );
  });
}

function follow(lines, signal) {
  const [byElement, show] = [new Map(lines.map((each) => [each.element, each])), headlineLoader()];
  function look({ target, isIntersecting }) {
    const each = byElement.get(target);
    if (isIntersecting === Boolean(each.inSight)) return;
    each.inSight?.abort();
    each.inSight = isIntersecting ? new AbortController() : null;
    if (each.inSight) show(each.name, each.live, AbortSignal.any([signal, each.inSight.signal]));
    else fill(each.live);
  }
  const sight = new IntersectionObserver((entries) => entries.forEach(look), {
    rootMargin: "200px",
  });
  for (const { element } of lines) sight.observe(element);
  signal.addEventListener("abort", () => sight.disconnect());
}
