// Commands that shut or start equipment, or cannot be undone, ask once more.
// The browser's own `confirm` would freeze the page, and with it the alarms.

import { h } from "./dom.js";
import { valueOf } from "./service.js";

const OFF = 0;
const GRAVE = /\.(Start|Hold|Resume|Abort|Reset|Apply|Reload)$/;
let open;

/** Cancel has the focus, so that a second press of the same key does not answer by accident. */
export function ask(question, verb) {
  dismissQuestion();
  const dialog = h("dialog", { "aria-label": question });
  const answer = (text, value, autofocus) =>
    h("button", { autofocus, onclick: () => dialog.close(value) }, text);
  dialog.append(
    h("p", question),
    h("div.commands", answer("Cancel", "", true), answer(verb, "yes", false)),
  );
  document.body.append((open = dialog));
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    };
  });
}

/** A question is about what was on the screen, so it ends when that does. */
export const dismissQuestion = () => open?.close("");

/** Whether to write that value. `words` are those on the button that was pressed. */
export async function agreed(tag, value, words) {
  const question = questionFor(tag, value, words);
  return !question || ask(question, words ?? "Set");
}

function questionFor({ name, type, description }, value, words) {
  const [block] = name.split(".");
  if (name === `${block}.Mode`) {
    if ((value === OFF) === (valueOf(name) === OFF)) return "";
    return value === OFF
      ? `Switch ${block} off? It will stop controlling, and its output may shut.`
      : `${block} is Off. Put it in ${words}? Its output may then move.`;
  }
  if (name === `${block}.Command`) return `${words} ${block}?`;
  if (name === `${block}.Force.On`) return value ? `Force ${block}?` : `End the force on ${block}?`;
  if (name === `${block}.Force.Value` && valueOf(`${block}.Force.On`))
    return `Force ${block} to ${words ?? value}?`;
  if (name === `${block}.PV` && type === "Boolean") return `Set ${block} to ${words}?`;
  return GRAVE.test(name) ? `${name}: ${description.replace("Write true to ", "")}?` : "";
}
