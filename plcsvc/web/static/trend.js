// A trend: from the history, and then on from the live values.

import { changeList } from "./changes.js";
import { INK, autoRange, axis, chart, heldValue, joined, stepped } from "./chart.js";
import { clock, duration, fill, h, number } from "./dom.js";
import { on, query, request, state, valueOf, watch } from "./service.js";
import { drawLimits, drawMarks, timeAxis } from "./trend_marks.js";

const SPANS = [10, 30, 120, 600, 1800, 3600, 14400, 43200, 86400, 604800, 2592000]; // process seconds
const MOST_POINTS = 3000;

/** In wall seconds. `wanted` is in process seconds, and by default suits the scan. */
export function usualSpan(wanted = 0) {
  const speed = state.layout.speed || 1;
  const usual = wanted || Math.max(1500 * state.layout.scan, speed > 1 ? 100 * speed : 0);
  const distance = (span) => Math.abs(Math.log(span / usual) - 0.2);
  return SPANS.toSorted((a, b) => distance(a) - distance(b))[0] / speed;
}

export const isoTime = (seconds) => new Date(Math.max(seconds, 0) * 1000).toISOString();

/**
 * Its element's `view()` gives the two times between which it is drawn.
 * Tags are named within `block`, or in full if that has no name. Its `declared` has them.
 * Each pane is { scale, height, pens, title, limits }, with a style for each tag that it draws.
 * The tag of a pen that is `ahead` holds a list of values from now to `horizon`, in process seconds.
 * `labels` has a function for each tag whose changes are marked, which gives the mark's text.
 */
export function trend(signal, block, panes, labels = {}, horizon = 0) {
  const { history } = state.layout;
  const speed = state.layout.speed || 1;
  const allPens = panes.flatMap(({ pens }) => Object.entries(pens));
  const ahead = allPens.filter(([, pen]) => pen.ahead).map(([leaf]) => leaf);
  const past = allPens.filter(([, pen]) => !pen.ahead).map(([leaf]) => leaf);
  const leaves = [...past, ...Object.keys(labels)];
  const points = Object.fromEntries(leaves.map((leaf) => [leaf, []]));
  const fullName = (leaf) => (block.name ? `${block.name}.${leaf}` : leaf);
  const stored = history === null ? [] : leaves.filter((leaf) => block.declared.get(leaf).history);
  let span = usualSpan(horizon);
  let end = null; // while live
  let [loads, drawn] = [0, 0];

  const view = () => [(end ?? state.time) - span, end ?? state.time];
  const asked = () => {
    const [from, to] = view().map(isoTime);
    return `${query("tag", stored.map(fullName))}&${new URLSearchParams({ from, to })}`;
  };
  const blocks = [...new Set(leaves.map((leaf) => fullName(leaf).split(".")[0]))];
  const changes = changeList(signal, blocks, view, () => draw());

  async function load() {
    const [ticket, until] = [++loads, view()[1]];
    liveButton.ariaPressed = end === null;
    fill(spanText, duration(span * speed));
    draw();
    changes.load();
    if (!stored.length) return;
    try {
      const found = await request(`page/trend?${asked()}`);
      if (ticket !== loads) return;
      for (const leaf of stored) {
        const since = points[leaf].filter(([time]) => time > until);
        const rows = found[fullName(leaf)].map(([time, value]) => [time, plotted(value)]);
        points[leaf] = [...held(rows, 2 * history), ...since];
      }
      fill(trouble);
    } catch (error) {
      fill(trouble, `The history cannot be shown: ${error.message}`);
    }
    draw();
  }

  function extend() {
    for (const leaf of leaves.filter((each) => end === null || !stored.includes(each))) {
      const [list, value] = [points[leaf], plotted(valueOf(fullName(leaf)))];
      if (value === undefined) continue;
      const steady = list.length > 1 && list.at(-1)[1] === value && list.at(-2)[1] === value;
      if (steady) list.pop();
      list.push([state.time, value]);
      while (end === null && list[1]?.[0] < state.time - span) list.shift();
      if (list.length > 2 * MOST_POINTS) points[leaf] = thinned(list);
    }
    if (end === null && state.time - drawn > Math.min(span / 1000, 1)) draw();
  }

  function draw() {
    const [min, max] = view();
    drawn = state.time;
    const upTo = (list) =>
      list.length && list.at(-1)[0] < max ? [...list, [max, list.at(-1)[1]]] : list;
    const reach = end === null ? horizon / speed : 0;
    const coming = (leaf) => {
      const values = (reach && valueOf(fullName(leaf))) || "";
      const each = (text, index, all) => [max + (reach * index) / (all.length - 1), Number(text)];
      return values ? values.split(",").map(each) : [];
    };
    const curve = (leaf) => (ahead.includes(leaf) ? coming(leaf) : upTo(points[leaf]));
    for (const { plot, pens } of charts) {
      plot.batch(() => {
        plot.setData(joined(Object.keys(pens).map(curve)), false);
        plot.setScale("x", { min, max: max + reach });
      });
    }
  }

  function move(newSpan, newEnd) {
    span = Math.max(newSpan, 0.5);
    end = newEnd === null || newEnd >= state.time ? null : newEnd;
    load();
  }

  function zoom(direction) {
    const wider = SPANS.find((each) => each > span * speed * 1.01) ?? SPANS.at(-1);
    const narrower = SPANS.findLast((each) => each < span * speed * 0.99) ?? (span * speed) / 2;
    move((direction > 0 ? wider : narrower) / speed, end);
  }

  function marks() {
    const events = Object.keys(labels).flatMap((leaf) => {
      const known = points[leaf].filter(([, value]) => value !== null);
      return known
        .filter(([, value], index) => index && value !== known[index - 1][1])
        .map(([time, value]) => [time, labels[leaf](value)]);
    });
    if (horizon && end === null) events.push([state.time, "Now"]);
    return [...events, ...changes.marks()].sort(([a], [b]) => a - b);
  }

  const options = ({ scale, height, title, limits = [] }, labelled, isLast) => ({
    height,
    cursor: {
      sync: { key: "trend" },
      y: false,
      drag: { x: true, y: false, setScale: false },
      bind: { dblclick: () => () => move(span, null) },
    },
    scales: {
      x: { time: false, auto: false },
      y: { range: rangeOf(scale) },
    },
    axes: [timeAxis(speed, isLast), valueAxis(scale, title)],
    hooks: {
      draw: [(plot) => drawMarks(plot, marks(), labelled), (plot) => drawLimits(plot, limits)],
      setSelect: [
        (plot) => {
          const { left, width } = plot.select;
          const [from, to] = [left, left + width].map((x) => plot.posToVal(x, "x"));
          plot.setSelect({ width: 0, height: 0 }, false);
          if (width > 5) move(to - from, Math.min(to, state.time - 1e-3));
        },
      ],
    },
  });
  const line = (label, scale, more) => ({
    label,
    width: 2,
    points: { show: false },
    value: heldValue((value) => scale.states?.[value] ?? `${number(value, scale)} ${scale.unit}`),
    ...more,
  });
  const pointedAt = (plot, value) => (plot.cursor.left >= 0 && value) || view()[1];
  const time = { label: "Time", value: (plot, value) => clock(pointedAt(plot, value)) };
  const charts = panes.map((pane, index) => {
    const { scale, pens } = pane;
    const series = [time, ...Object.entries(pens).map(([leaf, pen]) => line(leaf, scale, pen))];
    const layout = options(pane, index === 0, index === panes.length - 1);
    return { ...chart(signal, { ...layout, series }), pens };
  });

  const button = (text, label, onclick) =>
    h("button", { "aria-label": label, title: label, onclick }, text);
  const [spanText, trouble] = [h("span.span"), h("p.refusal")];
  const liveButton = h("button", { onclick: () => move(span, null) }, "Live");
  const download = h("a.button", { href: "api/history.csv", download: `${blocks[0]}.csv` }, "CSV");
  download.onclick = () => (download.search = asked());
  const others = `#/trends/${past.map(fullName).map(encodeURIComponent).join("/")}`;
  const tools = h(
    "div.tools",
    button("−", "Show a shorter time", () => zoom(-1)),
    spanText,
    button("+", "Show a longer time", () => zoom(1)),
    button("◀", "Earlier", () => move(span, view()[1] - span / 2)),
    button("▶", "Later", () => move(span, view()[1] + span / 2)),
    liveButton,
    stored.length > 0 && download,
    block.name && h("a.button", { href: others }, "Add tags"),
    h("span.about", speed === 1 ? "Drag to zoom" : "Process time. Drag to zoom"),
  );

  for (const leaf of [...leaves, ...ahead]) watch(fullName(leaf), () => {}, signal);
  for (const [tag] of panes.flatMap(({ limits = [] }) => limits)) watch(tag.name, () => {}, signal);
  on("tick", extend, signal);
  load();
  const drawings = charts.map(({ element }) => element);
  const element = h("section.panel.trend", tools, trouble, drawings, changes.element);
  return Object.assign(element, { view });
}

/** A pane for one tag whose values have names. */
export const statePane = (leaf, states, height) => ({
  scale: { states },
  height,
  pens: { [leaf]: { stroke: INK.pv, paths: stepped } },
});

const plotted = (value) => (typeof value === "boolean" ? Number(value) : value);

function rangeOf({ range, states }) {
  if (states?.length) return [-0.2, states.length - 0.8];
  return autoRange(range ? (range[1] - range[0]) / 25 : 1, range);
}

function valueAxis({ unit, states }, title) {
  const label = [title, unit].filter(Boolean).join(", ") || " ";
  const size = (_, texts) =>
    Math.max(56, ...(texts ?? []).map((text) => 8 * text?.length + 8 || 0));
  if (!states?.length) return axis({ size, label, labelSize: 16 });
  return axis({ size: 72, splits: () => [...states.keys()], values: () => states });
}

/** Only changes are stored, so a value held until shortly before the next. */
export function held(points, longest) {
  return points.flatMap((point, index) => {
    const before = points[index - 1];
    return before && point[0] - before[0] > longest
      ? [[point[0] - longest / 2, before[1]], point]
      : [point];
  });
}

/** Half as many, keeping each four's extremes and any gap. */
function thinned(points) {
  const kept = [];
  for (let start = 0; start < points.length; start += 4) {
    const four = points.slice(start, start + 4);
    const sorted = four.toSorted(([, a], [, b]) => a - b);
    kept.push(
      ...four.filter(
        (point) => point === sorted[0] || point === sorted.at(-1) || point[1] === null,
      ),
    );
  }
  return kept;
}
