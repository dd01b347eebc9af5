// uPlot, in the page's colours and as wide as its place.

import { h } from "./dom.js";

export const INK = {
  pv: "#16336b",
  sp: "#2c6b3f",
  out: "#444",
  limit: "#6b4a16",
  faint: "#777",
  grid: "#d4d4d4",
};
const FONT = "12px system-ui, sans-serif";

export const axis = (more) => ({
  stroke: "#333",
  font: FONT,
  labelFont: FONT,
  grid: { stroke: INK.grid, width: 1 },
  ticks: { show: false },
  ...more,
});
export const stepped = uPlot.paths.stepped({ align: 1 });

/** Never narrower than `least`, so that a steady value does not show its noise as a storm. */
export function autoRange(least, within) {
  return (_, low, high) => {
    if (low === null) return within ?? [0, 1];
    const margin = Math.max(0.08 * (high - low), (least - (high - low)) / 2);
    return [low - margin, high + margin];
  };
}

export function chart(signal, options) {
  const element = h("div.chart");
  const plot = new uPlot(
    { width: 300, padding: [14, 30, 0, 0], ...options },
    [[], ...options.series.slice(1).map(() => [])],
    element,
  );
  // With no cursor on it, the legend has the latest values.
  const latest = () => plot.cursor.left < 0 && plot.setLegend({ idx: plot.data[0].length - 1 });
  (plot.hooks.draw ??= []).push(latest);
  (plot.hooks.setCursor ??= []).push(latest);
  const sizer = new ResizeObserver(() => {
    if (element.clientWidth) plot.setSize({ width: element.clientWidth, height: options.height });
  });
  sizer.observe(element);
  signal.addEventListener("abort", () => {
    sizer.disconnect();
    plot.destroy();
  });
  return { element, plot };
}

/** Lists of [x, y] as one table. A null stays a gap; where a list merely has no point, it is not. */
export const joined = (lists) =>
  uPlot.join(lists.map((points) => [points.map(([x]) => x), points.map(([, y]) => y)]));

/** For a legend: the last value at or before the cursor, or the very last without one. */
export function heldValue(format) {
  return (plot, _, series, index) => {
    const values = plot.data[series] ?? [];
    let at = index ?? values.length - 1;
    while (at >= 0 && values[at] === undefined) at--;
    return values[at] == null ? "–" : format(values[at]);
  };
}
