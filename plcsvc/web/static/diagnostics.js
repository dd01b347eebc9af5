// How well the scan keeps time, and how the devices answer.

import { field, live, readout } from "./controls.js";
import { fill, h, panel, table } from "./dom.js";
import { describe, state } from "./service.js";

const PANELS = {
  Scan: {
    ScanPeriod: "Period",
    ScanCount: "Scans",
    MissedScans: "Missed scans",
    LatenessP99: "Lateness, 99 %",
    LatenessMax: "Lateness, worst",
    ScanTime: "Read to write",
    ResetStatistics: "Reset statistics",
  },
  Service: {
    Running: "Scan running",
    Restarts: "Scan restarts",
    Reload: "Reload the file",
    LastReload: "Last reload",
  },
};

export async function diagnosticsView(signal) {
  const [declared, tags] = [(await describe("PLC")).declared, live(signal)];
  const trouble = (name) => {
    const line = h("p.refusal");
    tags.watch(name, (text) => fill(line, text));
    return line;
  };
  const panels = Object.entries(PANELS).map(([title, labels]) =>
    panel(
      title,
      Object.entries(labels).map(([name, label]) => field(label, declared.get(name), tags)),
    ),
  );
  panels.at(-1).append(trouble("PLC.StateReason"), trouble("PLC.HistoryReason"));
  const devices = state.layout.devices.map((name) => {
    const [tag, status] = [(leaf) => `Devices.${name}.${leaf}`, h("td")];
    tags.watch(tag("Connected"), (up) =>
      fill(status, up ? "Connected" : h("span.abnormal", "✖ Down")),
    );
    const cells = ["MissedScans", "Emulated"].map((leaf) =>
      h("td", readout({ name: tag(leaf), type: "Int" }, tags)),
    );
    return h(
      "tr",
      h("th", name),
      status,
      cells,
      h("td", trouble(tag("Reason")), trouble(tag("SpeedWarning"))),
    );
  });
  const headings = ["Device", "State", "Missed scans", "Emulated", ""];
  return [h("div.groups.wide", panels), panel("Devices", table(headings, h("tbody", devices)))];
}
