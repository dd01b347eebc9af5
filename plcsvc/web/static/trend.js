// A block's trend: from the history, and then on from the live values.

import { INK, autoRange, axis, chart, heldValue, joined, stepped } from "./chart.js";
import { clock, duration, fill, h, number } from "./dom.js";
import { on, request, state, valueOf, watch } from "./service.js";

const SPANS = [10, 30, 120, 600, 1800, 3600, 14400, 43200, 86400, 604800, 2592000]; // process seconds
const STEPS = [
  1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 172800,
  604800,
];
const MOST_POINTS = 3000;

/**
 * Each pane is { scale, height, pens, title }, with a style for each tag that it draws.
 * The tag of a pen that is `ahead` holds a list of values from now to `horizon`, in process seconds.
 * `labels` has a function for each tag whose changes are marked, which gives the mark's text.
 */
export function trend(signal, block, panes, labels = {}, horizon = 0) {
  const { scan, history } = state.layout;
  const speed = state.layout.speed || 1;
  const allPens = panes.flatMap(({ pens }) => Object.entries(pens));
  const ahead = allPens.filter(([, pen]) => pen.ahead).map(([leaf]) => leaf);
  const past = allPens.filter(([, pen]) => !pen.ahead).map(([leaf]) => leaf);
  const leaves = [...past, ...Object.keys(labels)];
  const points = Object.fromEntries(leaves.map((leaf) => [leaf, []]));
  const usual = horizon || Math.max(1500 * scan, speed > 1 ? 100 * speed : 0);
  const distance = (span) => Math.abs(Math.log(span / usual) - 0.2);
  let span = SPANS.toSorted((a, b) => distance(a) - distance(b))[0] / speed; // wall seconds
  let end = null; // while live
  let [loads, drawn] = [0, 0];

  const view = () => [(end ?? state.time) - span, end ?? state.time];
  const query = () => {
    const [from, to] = view().map((time) => new Date(Math.max(time, 0) * 1000).toISOString());
    return new URLSearchParams([
      ...leaves.map((leaf) => ["tag", `${block.name}.${leaf}`]),
      ["from", from],
      ["to", to],
    ]);
  };

  async function load() {
    const [ticket, until] = [++loads, view()[1]];
    liveButton.ariaPressed = end === null;
    fill(spanText, duration(span * speed));
    draw();
    if (history === null) return;
    try {
      const stored = await request(`page/trend?${query()}`);
      if (ticket !== loads) return;
      for (const leaf of leaves) {
        const since = points[leaf].filter(([time]) => time > until);
        const rows = stored[`${block.name}.${leaf}`].map(([time, value]) => [time, plotted(value)]);
        points[leaf] = [...held(rows, 2 * history), ...since];
      }
      fill(trouble);
    } catch (error) {
      fill(trouble, `The history cannot be shown: ${error.message}`);
    }
    draw();
  }

  function extend() {
    if (end !== null && history !== null) return;
    for (const leaf of leaves) {
      const [list, value] = [points[leaf], plotted(valueOf(`${block.name}.${leaf}`))];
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
      const values = (reach && valueOf(`${block.name}.${leaf}`)) || "";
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
    const changes = Object.keys(labels).flatMap((leaf) => {
      const known = points[leaf].filter(([, value]) => value !== null);
      return known
        .filter(([, value], index) => index && value !== known[index - 1][1])
        .map(([time, value]) => [time, labels[leaf](value)]);
    });
    if (horizon && end === null) changes.push([state.time, "Now"]);
    return changes.sort(([a], [b]) => a - b);
  }

  const options = ({ scale, height, title }, labelled, isLast) => ({
    height,
    cursor: {
      sync: { key: block.name },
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
      draw: [(plot) => drawMarks(plot, marks(), labelled)],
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
  const download = h("a.button", { href: "api/history.csv", download: `${block.name}.csv` }, "CSV");
  download.onclick = () => (download.search = query());
  const tools = h(
    "div.tools",
    button("−", "Show a shorter time", () => zoom(-1)),
    spanText,
    button("+", "Show a longer time", () => zoom(1)),
    button("◀", "Earlier", () => move(span, view()[1] - span / 2)),
    button("▶", "Later", () => move(span, view()[1] + span / 2)),
    liveButton,
    history !== null && download,
    h("span.about", speed === 1 ? "Drag to zoom" : "Process time. Drag to zoom"),
  );

  for (const leaf of [...leaves, ...ahead]) watch(`${block.name}.${leaf}`, () => {}, signal);
  on("tick", extend, signal);
  load();
  const drawings = charts.map(({ element }) => element);
  return h("section.panel.trend", tools, trouble, drawings);
}

/** A pane for one tag whose values have names. */
export const statePane = (leaf, states, height) => ({
  scale: { states },
  height,
  pens: { [leaf]: { stroke: INK.pv, paths: stepped } },
});

const plotted = (value) => (typeof value === "boolean" ? Number(value) : value);

function rangeOf({ range, states }) {
  if (states) return [-0.2, states.length - 0.8];
  return autoRange(range ? (range[1] - range[0]) / 25 : 1, range);
}

function valueAxis({ unit, states }, title) {
  const label = [title, unit].filter(Boolean).join(", ") || " ";
  if (!states) return axis({ size: 56, label, labelSize: 16 });
  return axis({ size: 72, splits: () => [...states.keys()], values: () => states });
}

/** Only changes are stored, so a value held until shortly before the next. */
function held(points, longest) {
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

/** The time of day; or, when the process runs faster than that, its own time before now. */
function timeAxis(speed, labelled) {
  return axis({
    size: labelled ? 28 : 6,
    splits(plot, _, min, max) {
      const wanted = ((max - min) * speed * 100) / Math.max(plot.width, 200);
      const step = (STEPS.find((each) => each >= wanted) ?? STEPS.at(-1)) / speed;
      const origin = speed === 1 ? new Date().getTimezoneOffset() * 60 : state.time;
      const first = origin + Math.ceil((min - origin) / step) * step;
      return Array.from(
        { length: Math.floor((max - first) / step + 1.001) },
        (_, n) => first + n * step,
      );
    },
    values: (_, times) =>
      times.map((time) => {
        const ago = Math.round((state.time - time) * speed);
        if (!labelled) return "";
        if (speed === 1) return clock(time).replace(/^\d+-/, "");
        return ago ? `${ago > 0 ? "−" : "+"}${duration(Math.abs(ago))}` : "now";
      }),
  });
}

function drawMarks(plot, marks, labelled) {
  const { ctx, bbox } = plot;
  const pixel = devicePixelRatio;
  const taken = [0, 0, 0]; // how far each row of labels reaches
  ctx.save();
  Object.assign(ctx, {
    strokeStyle: INK.faint,
    fillStyle: "#333",
    lineWidth: pixel,
    textAlign: "left",
    textBaseline: "top",
  });
  ctx.setLineDash([2 * pixel, 3 * pixel]);
  for (const [time, text] of marks) {
    const x = plot.valToPos(time, "x", true);
    if (x < bbox.left || x > bbox.left + bbox.width) continue;
    ctx.stroke(new Path2D(`M${x} ${bbox.top}v${bbox.height}`));
    const width = ctx.measureText(text).width + 6 * pixel;
    const left = x + width > bbox.left + bbox.width ? x - width : x;
    const row = taken.findIndex((reach) => reach < left);
    if (labelled && row >= 0) {
      ctx.fillText(text, left + 3 * pixel, bbox.top + (row - 1) * 13 * pixel);
      taken[row] = left + width;
    }
  }
  ctx.restore();
}
