// A process graphic, with the faceplate of whatever was last clicked beside it.

import { drawing } from "./drawing.js";
import { fill, h } from "./dom.js";
import { faceplate } from "./faceplate.js";
import { may, request, state, valueOf, watch, write } from "./service.js";

export async function graphicView(signal, number = "0", wanted = "") {
  const found = await request(`page/graphic/${Number(number) || 0}`);
  const { graphics, blocks } = state.layout;
  const beside = h("div.faceplate", { tabIndex: -1 });
  let opened;

  async function open(name, byUser) {
    opened?.abort();
    opened = new AbortController();
    const until = AbortSignal.any([signal, opened.signal]);
    picture.select(name);
    const content = await faceplate(until, name).catch((error) => h("p.refusal", error.message));
    if (until.aborted) return;
    fill(beside, content);
    if (!byUser) return;
    history.replaceState(null, "", `#/graphic/${number}/${encodeURIComponent(name)}`);
    beside.focus({ preventScroll: true });
    // On a narrow screen it is below the drawing.
    if (beside.offsetLeft === picture.element.parentElement.offsetLeft) beside.scrollIntoView();
  }

  // A link to another block stays beside the drawing, and Escape leads back to the drawing.
  beside.onclick = (event) => {
    const name = event.target.closest("a")?.hash.match(/^#\/unit\/(.+)/)?.[1];
    if (!name || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    open(decodeURIComponent(name), true);
  };
  function leave({ key, target }) {
    if (key === "Escape" && found.root && !target.closest("input, dialog")) picture.focus();
  }
  document.addEventListener("keydown", leave, { signal });

  const problems = found.problems.map((problem) => h("p.refusal", problem));
  const tab = (title, index) =>
    h("a.button", { href: `#/graphic/${index}`, "aria-current": index === Number(number) }, title);
  const tabs = graphics.length > 1 && h("div.tools", graphics.map(tab));
  if (!found.root) return [tabs, problems];
  const picture = drawing(signal, found, (name) => open(name, true));
  const first = blocks.find(({ name }) => name === wanted)?.name ?? picture.first;
  if (first) await open(first, false);
  const title = h("h1", graphics[Number(number) || 0]);
  const left = [
    title,
    h("p.summary", found.about),
    picture.element,
    problems,
    trials(signal, found.trials),
  ];
  return [tabs, h("div.plant", h("section.panel", left), beside)];
}

/** They are offered only on the emulator, so that no drawing can put a button on a real plant. */
function trials(signal, offered) {
  const { devices, isDemo } = state.layout;
  if (!offered.length || !may("engineer")) return null;
  const isEmulated = (device) => valueOf(`Devices.${device}.Emulated`);
  const outcome = h("p.refusal", { role: "alert" });

  async function attempt({ tags, plant }) {
    fill(outcome);
    const path = `page/emulator/${encodeURIComponent(devices.find(isEmulated))}`;
    try {
      for (const [name, value] of Object.entries(plant)) {
        await request(`${path}/${encodeURIComponent(name)}`, "PUT", { value });
      }
      for (const [name, value] of Object.entries(tags)) await write(name, value);
    } catch (error) {
      fill(outcome, `Refused: ${error.message}`);
    }
  }
  const buttons = offered.map((each) => h("button", { onclick: () => attempt(each) }, each.text));
  const element = h(
    "div.trials",
    { hidden: !isDemo },
    h("h2", "Things to try"),
    h("div.tools", buttons),
    outcome,
  );
  function offer() {
    element.hidden = !(isDemo || devices.every(isEmulated));
    const canDisturb = devices.some(isEmulated);
    offered.forEach(
      ({ plant }, at) => (buttons[at].disabled = !canDisturb && Object.keys(plant).length),
    );
  }
  for (const device of devices) watch(`Devices.${device}.Emulated`, offer, signal);
  return element;
}
