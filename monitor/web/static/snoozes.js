// Every snooze in force, on every view: a forgotten one would hide the next alert.

import { request, wearerPath } from "./api.js";
import { $, fromTemplate, keyedList, setText, toast } from "./dom.js";
import { state } from "./state.js";
import { clock, kindName } from "./words.js";

const setSnoozes = keyedList($("#snoozes"), ({ id }) => {
  const view = fromTemplate("snooze");
  view.end.onclick = () =>
    request("DELETE", `${wearerPath(id)}/snoozes`).catch((error) =>
      toast(`That did not go through: ${error.message}.`),
    );
  const update = ({ name, snoozes }) => {
    const each = snoozes.map(
      ({ kind, level, until }) => `${kindName(kind)} (${level}) until ${clock(until)}`,
    );
    setText(view.words, `${name}: ${each.join("; ")}.`);
  };
  return { root: view.root, update };
});

export function updateSnoozes() {
  setSnoozes([...state.wearers.values()].filter((wearer) => wearer.snoozes.length));
}
