// A sequence or a program: its state and commands, and its steps.

import { branchPanel, field, live, owner, procedure, reason } from "../controls.js";
import { fill, h, panel } from "../dom.js";
import { valueOf } from "../service.js";
import { statePane, trend } from "../trend.js";

export function faceplate(signal, block) {
  const [declared, tags] = [block.declared, live(signal)];
  const operation = h(
    "section.panel",
    procedure(declared, "", tags, declared.has("Step") ? forSequence(block) : forProgram(block)),
    reason(declared.get("Reason"), tags),
    declared.has("Owner") && owner(declared.get("Owner"), tags),
  );
  const side = [
    operation,
    declared.has("Step") && steps(block, declared, tags),
    branchPanel("Parameters", "Parameters", declared, tags),
    branchPanel("Variables", "Variables", declared, tags),
  ];
  const pane = statePane("State", declared.get("State").states, 260);
  const marks = declared.has("Step") ? { Step: (name) => name } : {};
  return h("div.split", h("div.side", side), trend(signal, block, [pane], marks));
}

function forSequence({ name }) {
  const step = () => `step ${valueOf(`${name}.Step`)} of ${name}`;
  const Skip = () =>
    `Skip ${step()}? It counts as done, and the next step begins. ` +
    "The equipment starts again, except what that step stops.";
  const Repeat = () =>
    `Repeat ${step()}? The equipment starts again, even if the step has reached its end.`;
  return { questions: { Skip, Repeat } };
}

/** After a restart a program runs on, and raises its Fault alarm when it needs a person's Resume. */
function forProgram({ name, declared }) {
  return {
    questions: { Resume: () => `Resume ${name}? It may then start its equipment.` },
    asksForConsent: declared.get("Alarms.Fault.Active"),
  };
}

function steps(block, declared, tags) {
  const list = h("ol.steps");
  const item = (name, present) => h("li", { "aria-current": name === present && "step" }, name);
  tags.watch(declared.get("Step").name, (present) =>
    fill(
      list,
      block.steps.map((name) => item(name, present)),
    ),
  );
  return panel("Steps", list, field("In this step", declared.get("Elapsed"), tags));
}
