// A batch unit: its sequence, successive batches laid over one another, and their quality.

import { INK, autoRange, axis, chart, heldValue, joined, stepped } from "../chart.js";
import {
  choice,
  field,
  groups,
  interlockPanel,
  level,
  live,
  owner,
  procedure,
} from "../controls.js";
import { fill, h, number, panel } from "../dom.js";
import { on, request, valueOf } from "../service.js";

const MANUAL = 1;
const MOST_POINTS = 2000; // of the present batch

export function faceplate(signal, batch) {
  const declared = batch.declared;
  const tags = live(signal);
  const named = (pattern) => [...declared.keys()].filter((name) => pattern.test(name));
  const qualities = named(/^Quality\..*\.Target$/).map((name) => name.split(".")[1]);
  const signals = named(/^(Tracked\..*\.PV|Inputs\..*|Quality\..*\.Predicted)$/);
  const charts = h("div.overlays");
  const now = (leaf) => valueOf(`${batch.name}.${leaf}`);
  let [drawing, basis] = [new AbortController(), null];

  // Drawn anew whenever a batch begins or ends, or a result comes.
  const causes = [
    "Number",
    "Learning.Outcome",
    ...qualities.flatMap((name) => [`Quality.${name}.Measured`, `Quality.${name}.Target`]),
  ];
  for (const leaf of [...causes, "Elapsed", ...signals])
    tags.watch(`${batch.name}.${leaf}`, () => {});
  async function redraw() {
    const state = JSON.stringify(causes.map(now));
    if (state === basis || now("Number") === undefined) return;
    basis = state;
    const stored = await request(`page/block/${encodeURIComponent(batch.name)}/past`).catch(
      () => null,
    );
    if (!stored || basis !== state || signal.aborted) return;
    drawing.abort();
    drawing = new AbortController();
    const until = AbortSignal.any([signal, drawing.signal]);
    const order = (leaf) => ["Tracked", "Inputs", "Quality"].indexOf(leaf.split(".")[0]);
    fill(
      charts,
      signals
        .toSorted((a, b) => order(a) - order(b))
        .map((leaf) => overlay(until, leaf, declared.get(leaf), stored, now)),
      qualities.map((name) =>
        byBatch(until, name, declared.get(`Quality.${name}.Target`), stored, now),
      ),
    );
  }
  on("tick", redraw, signal);

  const row = (label, name, more) =>
    field(label, { ...declared.get(name), fixed: true, ...more }, tags);
  const inputs = named(/^Inputs\./).map((name) => {
    const [entry, shown] = [{}, { writer: null }].map((more) => row(name.slice(7), name, more));
    tags.watch(`${batch.name}.Mode`, (mode) => (entry.hidden = !(shown.hidden = mode === MANUAL)));
    return [entry, shown];
  });
  const reason = h("p.reason");
  tags.watch(`${batch.name}.Reason`, (text) => fill(reason, text));
  const side = h(
    "div.side",
    panel(
      "Sequence",
      procedure(declared, "", tags),
      reason,
      owner(declared.get("Owner"), tags),
      row("Batch", "Number"),
      row("Elapsed", "Elapsed"),
      row("To come", "Remaining"),
      choice("Mode", declared.get("Mode"), tags, [
        [1, "Manual"],
        [2, "Auto"],
      ]),
      inputs,
    ),
    interlockPanel(declared, tags),
    qualities.map((name) =>
      panel(
        `Quality: ${name}`,
        ["Target", "Predicted", "Measured"].map((leaf) => row(leaf, `Quality.${name}.${leaf}`)),
      ),
    ),
  );
  const rest = new Map(
    [...declared].filter(([name]) =>
      /^(Learning|Monitored|Repeat)|RmsError|ForBatch|Limit$/.test(name),
    ),
  );
  return [
    h("div.split", side, charts),
    level("Learning", signal, (open) => groups(rest, live(open))),
  ];
}

const valueAxis = (tag) => axis({ size: 48, label: tag.unit || " ", labelSize: 16 });
const scaled = (tag) => ({ range: autoRange((tag.range[1] - tag.range[0]) / 50, tag.range) });
const legend = (tag) => heldValue((value) => `${number(value, tag)} ${tag.unit}`);

/** Earlier batches are paler. */
function overlay(signal, leaf, tag, stored, now) {
  const [size, unit] =
    stored.duration > 18000 ? [3600, "h"] : stored.duration > 300 ? [60, "min"] : [1, "s"];
  const [kind, name] = leaf.split(".");
  const target = now(`Quality.${name}.Target`);
  const reference =
    kind === "Quality"
      ? [
          [0, target],
          [stored.duration, target],
        ]
      : stored.references[leaf];
  const earlier = stored.ended.filter(
    (each) => each.signals[leaf] && each.number !== now("Number"),
  );
  const present =
    stored.ended.find((each) => each.number === now("Number"))?.signals[leaf] ??
    stored.present[leaf] ??
    [];
  const line = (more) => ({
    points: { show: false },
    value: legend(tag),
    paths: kind === "Inputs" ? stepped : undefined,
    ...more,
  });
  const { element, plot } = chart(signal, {
    height: 200,
    cursor: { y: false, drag: { x: false } },
    scales: { x: { time: false, range: [0, stored.duration / size] }, y: scaled(tag) },
    axes: [
      axis({ size: 26, values: (_, ticks) => ticks.map((tick) => `${tick} ${unit}`), space: 70 }),
      valueAxis(tag),
    ],
    series: [
      { class: "unlisted" },
      ...earlier.map((each, index) =>
        line({
          label: `Batch ${each.number}`,
          class: index < earlier.length - 1 ? "unlisted" : "listed",
          stroke: `rgb(90 90 90 / ${25 + (55 * (index + 1)) / earlier.length}%)`,
        }),
      ),
      line({ label: `Batch ${now("Number")}`, stroke: INK.pv, width: 2.5 }),
      ...(reference
        ? [
            line({
              label: kind === "Quality" ? "Target" : "Reference",
              stroke: INK.sp,
              dash: [7, 4],
              width: 1.5,
              class: "unvalued",
              value: () => "",
            }),
          ]
        : []),
    ],
  });
  const lists = [
    ...earlier.map((each) => each.signals[leaf]),
    present,
    ...(reference ? [reference] : []),
  ];
  const draw = () =>
    plot.setData(joined(lists.map((points) => points.map(([x, y]) => [x / size, y]))));
  const batch = now("Number");
  function extend() {
    const due = (present.at(-1)?.[0] ?? -Infinity) + stored.duration / MOST_POINTS;
    if (now("Number") === batch && now("Elapsed") > due)
      draw(present.push([now("Elapsed"), now(leaf)]));
  }
  on("tick", extend, signal);
  draw();
  return panel(kind === "Quality" ? `${name}, as predicted during this batch` : name, element);
}

function byBatch(signal, name, tag, stored, now) {
  const numbers = stored.ended.map((each) => each.number);
  const [first, last] = [
    (numbers[0] ?? 1) - 0.5,
    Math.max(numbers.at(-1) ?? 0, (numbers[0] ?? 1) + 4) + 0.5,
  ];
  const dots = (label, stroke, fill, size) => ({
    label,
    stroke,
    value: legend(tag),
    paths: () => null,
    points: { show: true, size, fill },
  });
  const { element, plot } = chart(signal, {
    height: 200,
    cursor: { y: false, drag: { x: false } },
    scales: { x: { time: false, range: [first, last] }, y: scaled(tag) },
    axes: [axis({ size: 26, incrs: [1, 2, 5, 10, 100], space: 30 }), valueAxis(tag)],
    series: [
      { class: "unlisted" },
      dots("○ Predicted", INK.faint, "transparent", 13),
      dots("● Measured", INK.pv, INK.pv, 7),
      {
        label: "Target",
        stroke: INK.sp,
        dash: [7, 4],
        width: 1.5,
        points: { show: false },
        value: legend(tag),
      },
    ],
  });
  plot.setData(
    joined([
      numbers.map((batch) => [batch, stored.predicted[name]?.[batch] ?? null]),
      stored.ended.map((each) => [each.number, each.quality[name]]),
      [first, last].map((x) => [x, now(`Quality.${name}.Target`)]),
    ]),
  );
  return panel(`${name}, batch by batch`, element);
}
