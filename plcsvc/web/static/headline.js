// What the overview shows of one block: a moving indicator, its values, a small trend and its state.

import { LIMITS } from "./bar.js";
import { live, readout } from "./controls.js";
import { fill, h, svg } from "./dom.js";
import { on, query, request, state, valueOf, watch } from "./service.js";
import { held, isoTime, usualSpan } from "./trend.js";

const AT_ONCE = 20; // A request names at most this many blocks.
const [WIDTH, HEIGHT] = [100, 30]; // These are the small trend's own units.

/** Gives `show(name, element, signal)`. The blocks that come into sight together are asked for together. */
export function headlineLoader() {
  let waiting = [];
  function flush() {
    const wanted = waiting.filter(({ signal }) => !signal.aborted);
    waiting = [];
    for (let at = 0; at < wanted.length; at += AT_ONCE) load(wanted.slice(at, at + AT_ONCE));
  }
  return (name, element, signal) => {
    if (waiting.push({ name, element, signal }) === 1) setTimeout(flush);
  };
}

async function load(lines) {
  const names = lines.map(({ name }) => name);
  const found = await request(`page/headlines?${query("block", names)}`).catch(() => ({}));
  const trends = new Map();
  for (const { name, element, signal } of lines) {
    if (!signal.aborted && Object.hasOwn(found, name))
      fill(element, cells(found[name], trends, signal));
  }
  if (!trends.size || state.layout.history === null) return;
  const from = new URLSearchParams({ from: isoTime(state.time - usualSpan()), small: 1 });
  const past = await request(`page/trend?${query("tag", [...trends.keys()])}&${from}`).catch(
    () => ({}),
  );
  for (const [tag, points] of Object.entries(past)) trends.get(tag)(points);
}

function cells(tags, trends, signal) {
  const shown = (role, label) =>
    h(
      `div.${role}`,
      tags[role] && [label && h("span.caption", label), readout(tags[role], live(signal))],
    );
  const isNumber = tags.value?.type === "Double";
  const gauge = isNumber && tags.value.range && indicator(tags, signal);
  return [
    h("div.gauge", gauge || (tags.owner && ownership(tags.owner, signal))),
    shown("value"),
    shown("setpoint", "SP"),
    shown("output", "OUT"),
    h("div.small", isNumber && smallTrend(tags.value, trends, signal)),
    shown("state"),
  ];
}

function ownership(tag, signal) {
  const element = h("span.about");
  watch(tag.name, (owner) => fill(element, owner && `Owned by ${owner}`), signal);
  return element;
}

/** The pointer is PV. The normal range is light, and beyond an alarm limit it is darker. */
function indicator(tags, signal) {
  const [low, high] = tags.value.range;
  const share = (value) => 100 * Math.min(Math.max((value - low) / (high - low), 0), 1);
  function moving(selector, tag, place) {
    const element = h(selector, { hidden: true });
    const show = (value) => {
      element.hidden = value === null;
      Object.assign(element.style, place(share(value)));
    };
    watch(tag.name, show, signal);
    return element;
  }
  const zones = Object.keys(LIMITS)
    .filter((name) => tags[name])
    .map((name) =>
      moving("div.zone", tags[name], (at) =>
        name.startsWith("Low") ? { left: 0, width: `${at}%` } : { right: 0, width: `${100 - at}%` },
      ),
    );
  const at = (place) => ({ left: `${place}%` });
  const setpoint = tags.setpoint && moving("div.target", tags.setpoint, at);
  return h(
    "div.indicator",
    { "aria-hidden": true },
    zones,
    setpoint,
    moving("div.pointer", tags.value, at),
  );
}

/** It enters in `trends` a function that takes its history. */
function smallTrend(tag, trends, signal) {
  const [span, path] = [usualSpan(), svg("path")];
  const least = tag.range ? (tag.range[1] - tag.range[0]) / 25 : 1;
  let points = [];

  function draw() {
    const start = state.time - span;
    while (points[1]?.[0] < start) points.shift();
    const values = points.map(([, value]) => value).filter((value) => value !== null);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const range = 1.15 * Math.max(high - low, least);
    const steps = points.map(([time, value], index) => {
      const x = (WIDTH * Math.max(time - start, 0)) / span;
      const y = HEIGHT * (0.5 - (value - (low + high) / 2) / range);
      const isJoined = index > 0 && points[index - 1][1] !== null;
      return value === null ? "" : `${isJoined ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}`;
    });
    path.setAttribute("d", steps.join(""));
  }

  function extend() {
    const value = valueOf(tag.name);
    if (value === undefined || state.time < points.at(-1)?.[0] + span / WIDTH) return;
    points.push([state.time, value]);
    draw();
  }
  on("tick", extend, signal);
  if (tag.history) {
    trends.set(tag.name, (past) => {
      const now = [state.time, valueOf(tag.name) ?? past.at(-1)?.[1] ?? null];
      points = held([...past.filter(([time]) => time < state.time), now], span / 20);
      draw();
    });
  }
  const box = {
    viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
    preserveAspectRatio: "none",
    "aria-hidden": true,
  };
  return fill(svg("svg", box), path);
}
