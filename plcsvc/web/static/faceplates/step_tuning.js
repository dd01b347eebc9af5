// From a step on a loop's trend to a model, and from that to gains for one of its PID laws.

import { INK, axis, chart } from "../chart.js";
import { ask } from "../confirm.js";
import { duration, fill, h, table } from "../dom.js";
import { request, valueOf } from "../service.js";
import { isoTime } from "../trend.js";

const PATIENCE = 120_000; // ms
const GAINS = ["kp", "ti", "td"];
const rounded = (value, digits = 3) =>
  value === null ? "–" : String(Number(value.toPrecision(digits)));

/** `trend` is the loop's own, on which the user chooses the step. */
export function stepTuning(signal, loop, trend) {
  const result = h("div.fit", { "aria-live": "polite" });
  let showing;

  async function fit(times) {
    showing?.abort();
    showing = new AbortController();
    const until = AbortSignal.any([signal, showing.signal]);
    fill(result, h("p.about", "Fitting…"));
    for (const each of buttons) each.ariaDisabled = true;
    const path = `page/tune/${encodeURIComponent(loop.name)}`;
    const found = await request(path, "POST", times, PATIENCE).catch(({ message }) => ({
      error: message,
    }));
    for (const each of buttons) each.ariaDisabled = null;
    if (until.aborted) return;
    if (found.error) return fill(result, h("p.refusal", `No model: ${found.error}`));
    fill(result, model(found.model), picture(until, loop, found.curves), proposals(loop, found));
  }
  const shown = () =>
    Object.fromEntries(trend.view().map((time, at) => [at ? "end" : "start", isoTime(time)]));
  const button = (text, times) =>
    h("button", { onclick: ({ target }) => target.ariaDisabled || fit(times()) }, text);
  const buttons = [
    button("Fit the time shown", shown),
    button("Fit the last test in Manual", () => ({})),
  ];
  const how =
    "In Manual, let PV settle, step OUT, and let it settle again. " +
    "Then drag across that on the trend, or use the trend's buttons to show it.";
  return h("section.panel", h("p.about", how), h("div.tools", buttons), result);
}

function model({ gain, gain_per_second: rate, time_constants: lags, dead_time: delay, ...rest }) {
  const parts = [
    gain === undefined
      ? `It integrates, with a gain of ${rounded(rate)} per second`
      : `Gain ${rounded(gain)}`,
    ...(rest.damping ? lags.slice(1) : lags).map((lag) => `time constant ${duration(lag)}`),
    ...(rest.damping ? [`damping ${rounded(rest.damping)}`] : []),
    `dead time ${duration(delay)}`,
  ];
  return [
    h(
      "p.model",
      h("strong", parts.join(", ")),
      `. It explains ${rounded(100 * rest.r_squared)} % of what PV did.`,
    ),
    rest.warnings.map((warning) => h("p.refusal", `Warning: ${warning}`)),
  ];
}

function picture(signal, loop, curves) {
  const { element, plot } = chart(signal, {
    height: 220,
    scales: { x: { time: false } },
    axes: [
      axis({ label: "Time, s", labelSize: 16, size: 28 }),
      axis({ size: 56, label: loop.pv.unit || " " }),
    ],
    series: [
      { label: "Time" },
      { label: "PV", stroke: INK.pv, points: { show: false } },
      { label: "Model", stroke: INK.sp, width: 2, dash: [7, 4], points: { show: false } },
    ],
  });
  plot.setData(curves);
  return element;
}

function proposals(loop, { model: fitted, rules, recommended, robust }) {
  const { gain, gain_per_second: rate, warnings } = fitted;
  const doubt = warnings.length ? " The model is in doubt; a better step would be safer." : "";
  const outcome = h("p.reason", { role: "status" });
  const selected = valueOf(`${loop.name}.Controller`);
  const laws = loop.pids.map((name) => h("option", { selected: name === selected }, name));
  const law = h("select", { "aria-label": "Law to tune" }, laws);
  const action = (gain ?? rate) > 0 ? "reverse" : "direct";
  const obstacle =
    (action !== loop.action &&
      `The step shows ${action} action, but the loop has action = "${loop.action}". Correct the file first.`) ||
    (!laws.length && 'These gains are for a law of type "pid". Add one to the file, and reload.');

  async function apply(rule) {
    const values = GAINS.map((key) => [key, Number(rounded(rule[key], 4))]);
    const words = values.map(([key, value]) => `${key} ${value}`).join(", ");
    if (
      !(await ask(`Give ${loop.name}'s law ${law.value} these gains: ${words}?${doubt}`, "Apply"))
    )
      return;
    const named = values.map(([key, value]) => [
      `${loop.name}.Controllers.${law.value}.${key}`,
      value,
    ]);
    const inUse =
      law.value === valueOf(`${loop.name}.Controller`) ? "" : " It is not the selected law.";
    await request("page/tags", "PUT", Object.fromEntries(named)).then(
      () => fill(outcome, `${law.value} now has ${words}.${inUse}`),
      (error) => fill(outcome, `Refused: ${error.message}`),
    );
  }
  function row(rule) {
    const note =
      rule.peak_sensitivity > robust
        ? "Not robust"
        : rule.rule === recommended && !doubt && "Recommended";
    const keys = {
      disabled: Boolean(obstacle),
      "aria-label": `Apply ${rule.rule}`,
      onclick: () => apply(rule),
    };
    const figures = {
      kp: rule.kp,
      "ti, s": rule.ti,
      "td, s": rule.td,
      Ms: rule.peak_sensitivity,
      "Overshoot, %": Math.round(rule.overshoot),
    };
    const cell = ([label, value]) => h("td", h("span.caption", `${label} `), rounded(value));
    const name = h("th", rule.rule, note && h("span.about", ` ${note}`));
    return h("tr", name, Object.entries(figures).map(cell), h("td", h("button", keys, "Apply")));
  }
  const best = (rule) => rule.rule === recommended;
  const ranked = rules.toSorted(
    (a, b) => best(b) - best(a) || a.peak_sensitivity - b.peak_sensitivity,
  );
  return [
    obstacle ? h("p.refusal", obstacle) : h("label", "Law to tune ", law),
    table(["Rule", "kp", "ti, s", "td, s", "Ms", "Overshoot, %", ""], h("tbody", ranked.map(row))),
    h(
      "p.about",
      `Ms is the peak sensitivity. Up to ${robust}, the loop stands a model that is somewhat wrong.`,
    ),
    outcome,
  ];
}
