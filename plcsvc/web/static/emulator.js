// Disturbances and instrument faults. Offered only to an engineer, and only for the emulator.

import { groups, level } from "./controls.js";
import { h } from "./dom.js";
import { may, request, watch } from "./service.js";

export function emulatorLevel(signal, block) {
  return block.devices.map((device) => {
    if (!may("engineer")) return null;
    const details = level(`Disturb the emulator (${device})`, signal, () =>
      controls(device, block),
    );
    details.hidden = true;
    watch(`Devices.${device}.Emulated`, (emulated) => (details.hidden = !emulated), signal);
    return details;
  });
}

async function controls(device, block) {
  const path = `page/emulator/${encodeURIComponent(device)}`;
  const read = () => request(`${path}?for=${encodeURIComponent(block.name)}`);
  const offered = await read();
  const shows = new Map();
  const tags = {
    watch(name, show) {
      shows.set(name, show);
      show(offered[name].value, offered[name].quality);
    },
    async write(name, value) {
      await request(`${path}/${encodeURIComponent(name)}`, "PUT", { value });
      for (const [each, tag] of Object.entries(await read()))
        shows.get(each)?.(tag.value, tag.quality);
    },
  };
  const declared = Object.entries(offered).map(([name, tag]) => [
    name,
    { ...tag, name, writer: "engineer" },
  ]);
  const note = h("p.about", "These act on the emulated plant, not on the controller.");
  return [note, groups(new Map(declared), tags)];
}
