// How a marked element of a drawing shows its tag.

import { shown } from "./controls.js";
import { svg } from "./dom.js";
import { watch } from "./service.js";

// By the name of a state. Any other is "on" unless its number is 0.
const LOOKS = {
  ...{ Opening: "moving", Closing: "moving", Starting: "moving", Stopping: "moving" },
  ...{ Fault: "fault", Held: "moving", Complete: "off", Aborted: "off", Initialising: "moving" },
};
const PREFIXES = { Uncertain: "? ", Forced: "F " };
const SHAPES = "path, rect, circle, ellipse, line, polyline, polygon";
// As ISA-101 advises, what runs is lighter than the page and what is stopped is darker.
export const SHEET = `
  :host > svg { display: block !important; width: 100% !important; height: auto !important;
    max-height: 75vh; overflow: hidden !important; transform: none !important }
  [data-block] { cursor: pointer }
  [data-block]:focus-visible { outline: 3px solid #16336b }
  [data-look][data-filled], [data-look] [data-filled] { fill: var(--look) !important }
  [data-look][data-line], [data-look] [data-line] { stroke: var(--look) !important }
  [data-tag]:is(text, tspan, textPath), [data-tag] text { text-decoration: var(--struck, none) }
  [data-look="on"] { --look: #fff }
  [data-look="off"] { --look: #7d7d7d }
  [data-look="moving"] { --look: #c4c4c4; stroke-dasharray: 4 3 !important }
  [data-look="fault"] { --look: #b4007d }
  [data-look="unknown"] { --look: #ebebeb }
  [data-doubt]:is(${SHAPES}), [data-doubt] :is(${SHAPES}) {
    stroke: #b4007d !important; stroke-width: 2px !important; stroke-dasharray: 5 3 !important }
  :is(text, tspan, textPath)[data-doubt], [data-doubt] :is(text, tspan) { fill: #b4007d !important }
  [data-hidden] { display: none !important }`;

/** The service has said under the drawing what is wrong with its mark. */
export function showMistake(element) {
  element.dataset.doubt = "Bad";
  if (element.matches("text, tspan, textPath")) textIn(element).textContent = "✖ No tag";
}

export function animate(element, binding, tag, signal) {
  const isOn = (value) => ("equals" in binding ? value === binding.equals : Boolean(value));
  function empty(value) {
    const [low, high] = binding.range;
    return value === null ? 0 : 100 * Math.min(Math.max((high - value) / (high - low), 0), 1);
  }
  const inset = binding.range && clipper(element, binding.show === "level");
  /** A level that is not known is drawn hollow, and neither as full nor as empty. */
  function cut(value) {
    inset(empty(value));
    if (value === null) element.dataset.look = "unknown";
    else delete element.dataset.look;
  }
  const ways = {
    value(value, quality) {
      const words = shown(tag, value, value === null ? quality : "Good").filter(Boolean);
      const text = words.map((each) => each.textContent ?? each).join("");
      textIn(element).textContent = (PREFIXES[quality] ?? "") + text;
    },
    state(value) {
      const named = !("equals" in binding) && LOOKS[tag.states[value]];
      element.dataset.look = value === null ? "unknown" : named || (isOn(value) ? "on" : "off");
    },
    level: cut,
    bar: cut,
    visible: (value) => element.toggleAttribute("data-hidden", value !== null && !isOn(value)),
  };
  function show(value, quality) {
    ways[binding.show](value, quality);
    if (quality === "Good" || quality === "Waiting") delete element.dataset.doubt;
    else element.dataset.doubt = quality;
  }
  if (binding.show === "visible") element.style.setProperty("display", "inline");
  else if (binding.show !== "value") markWhatIsPainted(element);
  show(null, "Waiting");
  watch(tag.name, show, signal);
}

/** What was drawn hollow stays hollow. If nothing is filled, as with a pipe, the lines take the colour. */
function markWhatIsPainted(element) {
  const shapes = [element, ...element.querySelectorAll("*")].filter((each) => each.matches(SHAPES));
  const filled = shapes.filter(
    (each) => !each.matches("line") && getComputedStyle(each).fill !== "none",
  );
  for (const each of filled) each.toggleAttribute("data-filled", true);
  for (const each of filled.length ? [] : shapes) each.toggleAttribute("data-line", true);
}

/**
 * Gives a function that cuts so many per cent off the top, or else off the right, as seen on the
 * screen. It cuts a group round the element, which so keeps a clip of its own.
 */
function clipper(element, isFromTheTop) {
  const group = svg("g");
  element.replaceWith(group);
  group.append(element);
  const { a, b, c, d } = group.getScreenCTM() ?? new DOMMatrix();
  // This is how far each of the group's own sides points that way: top, right, bottom and left.
  const reaches = isFromTheTop ? [d, -b, -d, b] : [-c, a, c, -a];
  const side = reaches.indexOf(Math.max(...reaches));
  return (share) => {
    const insets = reaches.map((_, each) => `${each === side ? share : 0}%`);
    group.style.clipPath = share ? `inset(${insets.join(" ")}) fill-box` : "none";
  };
}

/** Editors wrap a text in spans that place and style it. The first is kept, and the rest go. */
function textIn(element) {
  if (element.matches("g")) return textIn(element.querySelector("text"));
  const inner = element.querySelector("tspan, textPath");
  if (!inner) return element;
  if (element.childNodes.length > 1) element.replaceChildren(inner);
  return textIn(inner);
}
