// A wearer's heart-rate variability as numbers, from each window as the engine finishes it.

import { openStream } from "./api.js";
import { setText } from "./dom.js";
import { changed, hasEnded, isFresh, state } from "./state.js";

const DIGITS = { rmssd_ms: 0, sdnn_ms: 0, lf_hf_ratio: 2, dfa_alpha1: 2 };
const RETRY_MS = 3000;
const MISSED_HOPS = 3;

/** `view` is the wearer view's parts. Windows get a stream of their own, so that the overview
 *  is not sent everyone's. */
export function variability(view, id) {
  let [socket, openedMs, latest] = [null, 0, null];

  function listen() {
    if (socket?.readyState <= WebSocket.OPEN || Date.now() - openedMs < RETRY_MS) return;
    [socket, openedMs] = [openStream({ types: "window", wearers: id }), Date.now()];
    socket.onmessage = ({ data }) => {
      latest = JSON.parse(data);
      changed();
    };
  }

  /** `whyNone` is what to say for a wearer whose variability cannot be measured. */
  function update(wearer, whyNone) {
    if (state.live) listen();
    else socket?.close(); // it may have died without a word, as the main one did
    const live = isFresh(wearer) && !hasEnded(wearer) && wearer.status.mode !== "no_signal";
    const recent = latest && wearer.status.t - latest.t < MISSED_HOPS * wearer.settings.hop_s;
    const features = live && recent ? latest.features : {};
    for (const [name, digits] of Object.entries(DIGITS)) {
      setText(view[name], features[name]?.toFixed(digits) ?? "–");
    }
    const whole = Object.keys(DIGITS).every((name) => features[name] != null);
    const silent = hasEnded(wearer)
      ? "This has ended. Its report has the figures."
      : "No beats are coming.";
    const why = !live ? silent : recent ? whyNone : "Waiting for the next figures…";
    setText(view.whyNoVariability, whole ? "" : why);
  }

  return { update, close: () => socket?.close() };
}
