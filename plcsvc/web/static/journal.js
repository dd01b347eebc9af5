// The alarm journal: all that has happened to any alarm, the newest first.

import { PRIORITIES, badge, sourceOf, wordsOf } from "./alarms.js";
import { clock, duration, fill, h, table } from "./dom.js";
import { on, request } from "./service.js";

const PAUSE = 1000; // In a flood, the journal is read again after this many ms.

export function journal(signal) {
  const [body, trouble] = [h("tbody"), h("p.refusal")];
  let [starts, entries, timer] = [[""], [], null]; // Each page begins where the one before ended.

  async function load() {
    const start = starts.at(-1);
    try {
      const page = await request(`page/journal?${start}`);
      if (start !== starts.at(-1)) return;
      const isSame = page.entries[0]?.number === entries[0]?.number && entries.length;
      if (!isSame) fill(body, (entries = page.entries).map(row));
      [newer.disabled, older.disabled] = [starts.length < 2, !page.more];
      fill(trouble);
    } catch (error) {
      fill(trouble, `The journal cannot be shown: ${error.message}`);
    }
  }

  function turn(forward) {
    const { time, number } = entries.at(-1);
    starts = forward ? [...starts, new URLSearchParams({ time, number })] : starts.slice(0, -1);
    newer.disabled = older.disabled = true;
    load().then(() => (forward === older.disabled ? newer : older).focus());
  }
  const newer = h("button", { onclick: () => turn(false), disabled: true }, "Newer");
  const older = h("button", { onclick: () => turn(true), disabled: true }, "Older");

  function loadSoon() {
    timer ??= setTimeout(() => {
      timer = null;
      if (!signal.aborted && starts.length === 1) load();
    }, PAUSE);
  }
  on("alarms", loadSoon, signal);
  load();
  const list = table(["Time", "Priority", "Source", "Alarm", "What happened"], body);
  return h(
    "section.panel.journal",
    h("h2", "Journal"),
    list,
    trouble,
    h("div.commands", newer, older),
  );
}

function row(entry) {
  const { action, user, comment } = entry;
  const details = [
    action === "shelved" && ` for ${duration(entry.shelved_for)}`,
    user && ` by ${user}`,
    action === "commented" && `: ${comment}`,
    action === "came" && entry.cause && `, because of ${entry.cause}`,
  ];
  // The past calls for nobody, so its badges do not blink.
  const priority = badge({ ...entry, acknowledged: true }, PRIORITIES[entry.priority][0]);
  const cells = [clock(entry.time), priority, sourceOf(entry), wordsOf(entry), [action, details]];
  return h(
    "tr",
    cells.map((cell) => h("td", cell)),
  );
}
