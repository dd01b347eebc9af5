// A value along its range, with marks for its setpoint and its limits.

import { h, number } from "./dom.js";

export const LIMITS = { LowLow: "LL", Low: "L", High: "H", HighHigh: "HH" };

export const limitMarks = (declared, signal = "") =>
  Object.entries(LIMITS)
    .map(([name, text]) => [declared.get(`Alarms.${signal}${name}.Limit`), "limit", text])
    .filter(([tag]) => tag);

/** Each mark is [tag, class, text]. */
export function bar(tag, marks, tags) {
  const [low, high] = tag.range;
  const share = (value) => `${100 * Math.min(Math.max((value - low) / (high - low), 0), 1)}%`;
  const level = h("div.level");
  tags.watch(tag.name, (value) => (level.style.width = value === null ? 0 : share(value)));
  const pointers = marks.map(([mark, kind, text]) => {
    const pointer = h(`div.mark.${kind}`, h("span", text));
    tags.watch(mark.name, (value) => {
      pointer.hidden = value === null;
      pointer.style.left = share(value);
      pointer.title = value === null ? "" : `${text} ${number(value)} ${tag.unit}`;
    });
    return pointer;
  });
  const scale = h("div.scale", h("span", number(low)), h("span", `${number(high)} ${tag.unit}`));
  return h(marks.length ? "div.bar.marked" : "div.bar", h("div.track", level, pointers), scale);
}
