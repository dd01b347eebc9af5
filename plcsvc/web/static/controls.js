// Readouts and entries, made from a tag's declaration.

import { agreed, ask } from "./confirm.js";
import { duration, fill, h, link, number, panel } from "./dom.js";
import { may, watch, write } from "./service.js";

const DOUBTS = { Uncertain: "? Uncertain", Forced: "F Forced" };

/** How controls reach their tags. The emulator's panel has its own. */
export const live = (signal) => ({ write, watch: (name, show) => watch(name, show, signal) });

export function shown(tag, value, quality = "Good") {
  if (quality === "Bad") return [h("span.abnormal", "✖ Bad")];
  if (quality === "Waiting") return ["–"];
  let text = String(value);
  if (tag.states?.length) text = tag.states[value];
  else if (typeof value === "boolean") text = value ? "Yes" : "No";
  else if (tag.unit === "s") return [duration(value)];
  else if (typeof value === "number" && !/Int/.test(tag.type)) text = number(value, tag);
  const doubt = quality !== "Good" && h("span.abnormal", DOUBTS[quality]);
  return [text, tag.unit && h("span.unit", ` ${tag.unit}`), doubt];
}

export function readout(tag, tags) {
  const output = h("span.value");
  output.dataset.tag = tag.name;
  tags.watch(tag.name, (value, quality) => fill(output, shown(tag, value, quality)));
  return output;
}

/** A labelled row, with a place under it for the reason why an entry was refused. */
function row(label, tag, tags, makeControl, confirm = agreed) {
  const refusal = h("p.refusal", { role: "alert" });
  async function send(value, words) {
    fill(refusal);
    if (!(await confirm(tag, value, words))) return;
    try {
      await tags.write(tag.name, value);
    } catch (error) {
      fill(refusal, `Refused: ${error.message}`);
    }
  }
  const name = label && h("span.label", { title: tag.description }, label);
  const element = h("div.row", name, makeControl(send), refusal);
  element.dataset.row = tag.name;
  return element;
}

/** It shows the live value, except while someone types. Only Enter or Set sends it. */
function entry(label, tag, tags, send) {
  const input = h("input", { "aria-label": label, title: tag.description, autocomplete: "off" });
  let current = "";
  const revert = () => {
    input.value = current;
    input.classList.remove("edited");
  };
  tags.watch(tag.name, (value) => {
    const plain = typeof value === "number" ? number(value, tag.fixed ? tag : {}) : value;
    current = plain ?? "";
    input.style.minWidth = `${Math.min(String(current).length, 16) + 3}ch`;
    if (input.classList.contains("edited") || input.value === current) return;
    revert();
    if (document.activeElement === input) input.select(); // What is typed next still replaces it.
  });
  input.oninput = () => input.classList.add("edited");
  input.onfocus = () => input.select();
  input.addEventListener("keydown", ({ key }) => key === "Escape" && revert());
  async function onsubmit(event) {
    event.preventDefault();
    if (!input.classList.contains("edited")) return;
    await send(input.value);
    setTimeout(revert, 200); // by when the new value has come round
    document.activeElement === input && set.focus();
  }
  // Not taking the focus keeps what was typed in browsers that do not focus a button on a click.
  const keepFocus = (event) => event.preventDefault();
  const set = h("button", { "aria-label": `Set ${label}`, onmousedown: keepFocus }, "Set");
  const form = h("form.entry", { onsubmit }, input, h("span.unit", tag.unit), set);
  form.addEventListener("focusout", (event) => form.contains(event.relatedTarget) || revert());
  return form;
}

/** A button for each [value, text, about]. Nothing looks chosen until the service says that it is. */
export function choice(label, tag, tags, options) {
  return row(label, tag, tags, (send) => {
    const disabled = !may(tag.writer);
    const buttons = options.map(([value, text, about]) =>
      h("button", { disabled, onclick: () => send(value, text) }, text, about && h("small", about)),
    );
    tags.watch(tag.name, (now) =>
      buttons.forEach((button, index) => (button.ariaPressed = options[index][0] === now)),
    );
    const kind = options.some(([, , about]) => about) ? "div.choice.explained" : "div.choice";
    return h(kind, { role: "group", "aria-label": label }, buttons);
  });
}

export const isCommand = (tag) => tag.description.startsWith("Write true to ");

/** A button. `question` returns what to ask first, in place of the usual question. */
export function command(text, tag, tags, question) {
  const does = tag.description.replace("Write true to ", "");
  const button = (send) => {
    const onclick = () => send(true, text);
    return h("button", { disabled: !may(tag.writer), title: does, onclick }, text);
  };
  return row("", tag, tags, button, question && (() => ask(question(), text)));
}

/** Whatever suits the declaration. */
export function field(label, tag, tags) {
  if (isCommand(tag)) return command(label, tag, tags);
  if (!may(tag.writer)) return row(label, tag, tags, () => readout(tag, tags));
  if (tag.type === "Boolean")
    return choice(label, tag, tags, [
      [false, "No"],
      [true, "Yes"],
    ]);
  if (tag.states.length) return choice(label, tag, tags, [...tag.states.entries()]);
  return row(label, tag, tags, (send) => entry(label, tag, tags, send));
}

/** The sequence or program that has a block. It is hidden while none has. */
export function owner(tag, tags) {
  const value = h("span.value");
  const element = h("div.row", h("span.label", "Owner"), value);
  element.dataset.row = tag.name;
  tags.watch(tag.name, (name) => {
    element.hidden = !name;
    fill(value, name && link(name));
  });
  return element;
}

export function reason(tag, tags) {
  const element = h("p.reason");
  tags.watch(tag.name, (text) => fill(element, text));
  return element;
}

/** A panel of the tags in one branch, each labelled with the rest of its name. */
export function branchPanel(title, branch, declared, tags) {
  const own = [...declared].filter(([name]) => name.startsWith(`${branch}.`));
  const rows = own.map(([name, tag]) => field(name.split(".").slice(1).join(" "), tag, tags));
  return rows.length > 0 && panel(title, rows);
}

/** A panel for each branch of `declared`, a Map by name. This is all that a user's own law needs. */
export function groups(declared, tags) {
  const branches = new Map();
  for (const [name, tag] of declared) {
    const cut = name.lastIndexOf(".");
    const branch = name.slice(0, Math.max(cut, 0));
    const about = !isCommand(tag) && h("p.about", tag.description.replaceAll("`", ""));
    branches.set(branch, [
      ...(branches.get(branch) ?? []),
      field(name.slice(cut + 1), tag, tags),
      about,
    ]);
  }
  const panels = [...branches].map(([branch, rows]) =>
    h("section.panel", h("h3", branch.replaceAll(".", " › ") || "General"), rows),
  );
  return h("div.groups", panels);
}

/** Each interlock's state. Of several that have tripped, the first is usually the cause. */
export function interlockPanel(declared, tags) {
  const names = [...declared.keys()].flatMap(
    (each) => each.match(/^Interlocks\.(.+)\.Tripped$/)?.[1] ?? [],
  );
  const rows = names.map((name) => {
    const [shown, first] = [h("span.value"), h("span.notice", { hidden: true }, "First out")];
    tags.watch(declared.get(`Interlocks.${name}.Tripped`).name, (tripped) =>
      fill(
        shown,
        tripped === false ? "Clear" : h("span.abnormal", tripped ? "✖ Tripped" : "✖ Bad"),
      ),
    );
    tags.watch(declared.get("FirstOut").name, (which) => (first.hidden = which !== name));
    const reset = declared.get(`Interlocks.${name}.Reset`);
    const element = h(
      "div.row",
      h("span.label", name),
      first,
      shown,
      reset && field("Reset", reset, tags),
    );
    element.dataset.interlock = name;
    return element;
  });
  return rows.length > 0 && panel("Interlocks", rows);
}

/** A second level, which is built and kept current only while it is open. */
export function level(title, signal, make) {
  const [summary, body] = [h("summary", title), h("div")];
  const details = h("details", summary, body);
  let open;
  details.ontoggle = async () => {
    open?.abort();
    open = new AbortController();
    try {
      fill(body, details.open && (await make(AbortSignal.any([signal, open.signal]))));
    } catch (error) {
      fill(body, h("p.refusal", error.message));
    }
  };
  return details;
}

/**
 * The state of a profile, a batch, a test, a sequence or a program, and the commands that apply.
 * `questions` has a command's own question by its name. While the tag `asksForConsent` is true,
 * Resume applies in any state.
 */
export function procedure(declared, prefix, tags, { questions = {}, asksForConsent } = {}) {
  const rows = [
    { Start: /Idle|Complete|Aborted/, Hold: /Running/, Resume: /Held/, Abort: /Running|Held/ },
    { Skip: /Held/, Repeat: /Held/ },
  ];
  const state = declared.get(`${prefix}StateText`);
  // A batch unit has a tag Repeat too, but that is a number.
  const exists = ([name]) => declared.has(prefix + name) && isCommand(declared.get(prefix + name));
  function button([name, states]) {
    const tag = declared.get(prefix + name);
    const element = command(name, tag, tags, questions[name]);
    let [fitsState, isAskedFor] = [false, false];
    const update = () =>
      (element.querySelector("button").disabled = !may(tag.writer) || !(fitsState || isAskedFor));
    tags.watch(state.name, (now) => {
      fitsState = states.test(now);
      update();
    });
    if (name === "Resume" && asksForConsent)
      tags.watch(asksForConsent.name, (now) => {
        isAskedFor = now === true;
        update();
      });
    return element;
  }
  const commands = rows.map((each) => Object.entries(each).filter(exists).map(button));
  return [
    field("State", state, tags),
    commands.map((buttons) => buttons.length > 0 && h("div.commands", buttons)),
  ];
}
