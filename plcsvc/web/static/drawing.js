// A user's drawing, made live: what can be clicked, and a frame round each block that is in trouble.

import { PRIORITIES, onTrouble, troubleMarks } from "./alarms.js";
import { fill, h } from "./dom.js";
import { SHEET, animate, showMistake } from "./drawing_marks.js";
import { build, fitToItsBox, sheetOf } from "./drawing_tree.js";

/** `open` is called with the name of a block that is clicked. */
export function drawing(signal, { root, rules, bindings, tags }, open) {
  const [host, overlay] = [h("div.canvas"), h("div.overlay")];
  const { picture, marked } = build(root);
  host.attachShadow({ mode: "open" }).append(picture);
  host.shadowRoot.adoptedStyleSheets = [sheetOf(SHEET, rules)];

  // A block's alarms and its place in the tab order go to the element that names it, or else the first.
  const anchors = new Map();
  marked.forEach((element, index) => {
    const binding = bindings[index];
    if (!binding?.block) return;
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

  // Only once it is on the page can its colours and its transforms be known. Until then it is not
  // shown, since what the editor left in a text must never pass for a value.
  function bringToLife() {
    fitToItsBox(picture);
    marked.forEach((element, index) => {
      const binding = bindings[index];
      if (!binding) showMistake(element);
      else if (binding.tag) animate(element, binding, tags[binding.tag], signal);
    });
    host.classList.add("live");
  }

  let selected;
  function placeFrames() {
    if (!picture.isConnected) return;
    if (!host.classList.contains("live")) bringToLife();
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
    placeFrames();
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
