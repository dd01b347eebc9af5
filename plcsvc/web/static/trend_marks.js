// What a trend draws beside its pens: the time axis, events and limits.

import { INK, axis } from "./chart.js";
import { clock, duration, number } from "./dom.js";
import { state, valueOf } from "./service.js";

const STEPS = [
  1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 172800,
  604800,
];

/** The time of day; or, when the process runs faster than that, its own time before now. */
export function timeAxis(speed, labelled) {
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

export function drawMarks(plot, marks, labelled) {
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

/** Each limit is [tag, class, text]. One that is out of sight is named at the edge beyond which it lies. */
export function drawLimits(plot, limits) {
  const { ctx, bbox } = plot;
  const [pixel, { min, max }] = [devicePixelRatio, plot.scales.y];
  const edges = { "▲": [], "▼": [] };
  ctx.save();
  Object.assign(ctx, { strokeStyle: INK.limit, fillStyle: INK.limit, lineWidth: pixel });
  Object.assign(ctx, { textAlign: "left", textBaseline: "bottom" });
  ctx.setLineDash([8 * pixel, 3 * pixel, 2 * pixel, 3 * pixel]);
  for (const [tag, , name] of limits) {
    const value = valueOf(tag.name);
    if (typeof value !== "number") continue;
    const [text, y] = [`${name} ${number(value)}`, plot.valToPos(value, "y", true)];
    if (value > max || value < min) {
      edges[value > max ? "▲" : "▼"].push(text);
    } else {
      ctx.stroke(new Path2D(`M${bbox.left} ${y}h${bbox.width}`));
      ctx.fillText(text, bbox.left + 3 * pixel, y);
    }
  }
  for (const [arrow, texts] of Object.entries(edges)) {
    const y = arrow === "▲" ? bbox.top + 15 * pixel : bbox.top + bbox.height;
    if (texts.length) ctx.fillText(`${arrow} ${texts.join(", ")}`, bbox.left + 3 * pixel, y);
  }
  ctx.restore();
}
