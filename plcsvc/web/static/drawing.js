// A user's drawing, made live. The service has reduced it to a tree of what is allowed, and it is
// built here element by element, in a shadow root that keeps its styles and ids to itself.

import { PRIORITIES, onTrouble, troubleMarks } from "./alarms.js";
import { shown } from "./controls.js";
import { fill, h, svg } from "./dom.js";
import { watch } from "./service.js";

// By the name of a state. Any other is "on" unless its number is 0.
const LOOKS = {
  ...{ Opening: "moving", Closing: "moving", Starting: "moving", Stopping: "moving" },
  ...{ Fault: "fault", Held: "moving", Complete: "off", Aborted: "off", Initialising: "moving" },
};
const PREFIXES = { Uncertain: "? ", Forced: "F " };
// As ISA-101 advises, what runs is lighter than the page and what is stopped is darker.
const SHEET = `
  :host > svg { display: block !important; width: 100% !important; height: auto !important;
    max-height: 75vh; overflow: hidden !important; transform: none !important }
  [data-block] { cursor: pointer }
  [data-block]:focus-visible { outline: 3px solid #16336b }
  [data-look], [data-look] :not(text, tspan) { fill: var(--look) !important }
  [data-look="on"] { --look: #fff }
  [data-look="off"] { --look: #7d7d7d }
  [data-look="moving"] { --look: #c4c4c4; stroke-dasharray: 4 3 !important }
  [data-look="fault"] { --look: #b4007d }
  [data-look="unknown"] { --look: #ebebeb }
  [data-doubt]:not(text, tspan), [data-doubt] :not(text, tspan) {
    stroke: #b4007d !important; stroke-width: 2px !important; stroke-dasharray: 5 3 !important }
  :is(text, tspan, textPath)[data-doubt], [data-doubt] tspan { fill: #b4007d !important }
  [data-hidden] { display: none !important }`;

/** `open` is called with the name of a block that is clicked. */
export function drawing(signal, { root, rules, bindings, tags }, open) {
  const [host, overlay, marked] = [h("div.canvas"), h("div.overlay"), []];
  const picture = build(root, marked);
  host.attachShadow({ mode: "open" }).append(picture);
  host.shadowRoot.adoptedStyleSheets = [sheetOf(rules)];

  // A block's alarms and its place in the tab order go to the element that names it, or else the first.
  const anchors = new Map();
  marked.forEach((element, index) => {
    const binding = bindings[index];
    if (!binding) return (element.dataset.doubt = "Bad");
    if (binding.tag) animate(element, binding, tags[binding.tag], signal);
    if (!binding.block) return;
    element.dataset.block = binding.block;
    const known = anchors.get(binding.block);
    if (!known || (!binding.tag && known.isStandIn)) {
      anchors.set(binding.block, {
        element,
        isStandIn: Boolean(binding.tag),
        frame: h("div.frame"),
      });
    }
  });
  for (const [name, { element, frame }] of anchors) {
    const keys = { tabindex: 0, role: "button", "aria-label": `Open ${name}` };
    for (const [key, value] of Object.entries(keys)) element.setAttribute(key, value);
    frame.dataset.frame = name;
    overlay.append(frame);
  }
  function activate(event) {
    const name = event.target.closest("[data-block]")?.dataset.block;
    if (!name || (event.key && !["Enter", " "].includes(event.key))) return;
    event.preventDefault();
    open(name);
  }
  picture.onclick = picture.onkeydown = activate;

  let selected;
  function placeFrames() {
    fitToItsBox(picture);
    const origin = overlay.getBoundingClientRect();
    for (const { element, frame } of anchors.values()) {
      const { left, top, width, height } = element.getBoundingClientRect();
      const box = { left: left - origin.left, top: top - origin.top, width, height };
      for (const [key, value] of Object.entries(box)) frame.style[key] = `${value}px`;
      frame.classList.toggle("right", box.left + width / 2 > origin.width / 2);
    }
  }
  function showTroubles(troubles) {
    for (const [name, { frame }] of anchors) {
      const { alarms: [worst] = [], flags = [] } = troubles.get(name) ?? {};
      const marks = troubleMarks(worst ? { alarms: [worst] } : { flags: flags.slice(0, 1) });
      fill(frame, h("div", marks));
      for (const [index, [priority]] of PRIORITIES.entries()) {
        frame.classList.toggle(priority, worst?.priority === index);
      }
    }
    if (picture.isConnected) placeFrames();
  }
  onTrouble(showTroubles, signal);
  const sizer = new ResizeObserver(() => requestAnimationFrame(placeFrames));
  sizer.observe(host);
  signal.addEventListener("abort", () => sizer.disconnect());

  function select(name) {
    selected = anchors.get(name);
    for (const each of anchors.values()) each.frame.classList.toggle("selected", each === selected);
  }
  const focus = () => (selected ?? anchors.values().next().value)?.element.focus();
  const first = (
    bindings.find((each) => each?.show === "block") ?? bindings.find((each) => each?.block)
  )?.block;
  return { element: h("div.drawing", host, overlay), first, select, focus };
}

function build([name, attributes, style, children], marked) {
  const element = svg(name, attributes);
  for (const [property, value] of Object.entries(style)) element.style.setProperty(property, value);
  if ("data-tag" in attributes) marked.push(element);
  for (const child of children) element.append(Array.isArray(child) ? build(child, marked) : child);
  return element;
}

function sheetOf(rules) {
  const sheet = new CSSStyleSheet();
  sheet.replaceSync(SHEET);
  for (const [selector, declarations] of rules) {
    if (!CSS.supports(`selector(:is(${selector}))`)) continue;
    const rule = sheet.cssRules[sheet.insertRule(":not(*) {}", sheet.cssRules.length)];
    rule.selectorText = selector; // One that is not valid is ignored, and the rule matches nothing.
    for (const [property, value] of Object.entries(declarations))
      rule.style.setProperty(property, value);
  }
  return sheet;
}

/** Only with a viewBox does a drawing scale to its place. */
function fitToItsBox(picture) {
  if (picture.viewBox.baseVal?.width || !picture.isConnected) return;
  const given = ["width", "height"].map((key) =>
    /\d$|[a-z]$/.test(picture.getAttribute(key) ?? ""),
  );
  const { x, y, width, height } = picture.getBBox();
  const [own, tall] = [picture.width.baseVal.value, picture.height.baseVal.value];
  const box = given.every(Boolean) ? [0, 0, own, tall] : [x, y, width, height];
  picture.setAttribute("viewBox", box.join(" "));
}

function animate(element, binding, tag, signal) {
  const isOn = (value) => ("equals" in binding ? value === binding.equals : Boolean(value));
  function empty(value) {
    const [low, high] = binding.range;
    return value === null ? 0 : 100 * Math.min(Math.max((high - value) / (high - low), 0), 1);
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
    level: (value) => cut(element, value, `${empty(value)}% 0 0 0`),
    bar: (value) => cut(element, value, `0 ${empty(value)}% 0 0`),
    visible: (value) => element.toggleAttribute("data-hidden", value !== null && !isOn(value)),
  };
  function show(value, quality) {
    ways[binding.show](value, quality);
    if (quality === "Good" || quality === "Waiting") delete element.dataset.doubt;
    else element.dataset.doubt = quality;
  }
  // What the editor left there must never pass for a value.
  show(null, "Waiting");
  watch(tag.name, show, signal);
}

/** A level that is not known is drawn hollow, and neither as full nor as empty. */
function cut(element, value, inset) {
  element.style.clipPath = value === null ? "none" : `inset(${inset}) fill-box`;
  if (value === null) element.dataset.look = "unknown";
  else delete element.dataset.look;
}

/** Editors wrap a text in spans that place and style it. The first is kept, and the rest go. */
function textIn(element) {
  const inner = element.querySelector("tspan, textPath");
  if (!inner) return element;
  if (element.childNodes.length > 1) element.replaceChildren(inner);
  return textIn(inner);
}
