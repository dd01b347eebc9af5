// Building elements and showing numbers. Text only ever becomes text nodes, never markup.

/** h("a.big", { href, onclick }, "text", child). Children that are false or null are left out. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  const properties = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [key, value] of Object.entries(properties)) {
    if (key.startsWith("aria-") || key === "role") element.setAttribute(key, value);
    else element[key] = value;
  }
  return fill(element, ...rest);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export const panel = (title, ...children) => h("section.panel", h("h2", title), ...children);

export function table(headings, body) {
  const cell = (text) => (text.startsWith(">") ? h("th.number", text.slice(1)) : h("th", text));
  return h("table", h("thead", h("tr", headings.map(cell))), body);
}

export const link = (name) => h("a", { href: `#/unit/${encodeURIComponent(name)}` }, name);

/** With a range, a fixed number of decimals, so that a moving value does not jump about. */
export function number(value, { range, unit } = {}) {
  // Six digits, but never so few that the whole part is rounded.
  const whole = Math.min(Math.ceil(Math.log10(Math.abs(value) + 1)), 15);
  if (!range || unit === "s") return String(Number(value.toPrecision(Math.max(whole, 6))));
  const span = range[1] - range[0];
  const usual = Math.ceil((span < 10 ? 2.9 : 3.2) - Math.log10(span));
  const digits = unit === "%" && span >= 50 ? 1 : usual;
  const text = value.toFixed(Math.min(Math.max(digits, 0), 10));
  return Number(text) === 0 ? text.replace("-", "") : text;
}

export function duration(seconds) {
  const units = [
    [172800, 86400, "d"],
    [7200, 3600, "h"],
    [120, 60, "min"],
    [1, 1, "s"],
  ];
  const [, size, unit] = units.find(([from]) => Math.abs(seconds) >= from) ?? [0, 0.001, "ms"];
  return seconds ? `${Number((seconds / size).toPrecision(3))} ${unit}` : "0 s";
}

export function clock(seconds) {
  const date = new Date(seconds * 1000);
  const today = date.toDateString() === new Date().toDateString();
  const day = today ? "" : `${date.toLocaleDateString("sv")} `;
  return day + date.toLocaleTimeString("en-GB");
}

export function svg(name, attributes = {}) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  return element;
}
