// What was recorded around an alert: the heart rate, and the ECG if the band sent one.

import { get, wearerPath } from "./api.js";
import { setAttribute, setText, show } from "./dom.js";
import { savesFile } from "./downloads.js";
import { ecgPaper, endOf } from "./ecg-paper.js";
import { clockStartS, ratePlot, timeOfDay } from "./plots.js";
import { refresher } from "./refresh.js";
import { changed, state } from "./state.js";

const [BEFORE_S, AFTER_S] = [45, 30];
const ECG_KEPT_S = 60; // each side of an alert
const ECG_SHOWN_S = 8;
const ECG_PAST_ALERT_S = 1; // it opens on what led up to the alert

/** `view` is an alert's parts. */
export function alertTraces(view) {
  const plot = ratePlot(view.chart, { height: 150, flags: false });
  const paper = ecgPaper(view.paper, ECG_SHOWN_S);
  let [episode, strips, pages, drawnFor] = [null, [], 0, null];

  const startS = () => clockStartS(episode.wearer, episode.t, episode.time);
  const ecgSpan = () => ({ from_t: episode.t - ECG_KEPT_S, to_t: episode.t + ECG_KEPT_S });
  const failure = (what, node) => (error) =>
    setText(node, error ? `${what} could not be loaded: ${error.message}.` : "");

  const refreshRate = refresher(
    async () => {
      const [fromT, toT] = [episode.t - BEFORE_S, episode.t + AFTER_S];
      const trace = await get(`${wearerPath(episode.wearer)}/trace`, { from_t: fromT, to_t: toT });
      plot.set({ fromT, toT, startS: startS(), episodes: [episode] }, trace);
    },
    failure("The rate", view.rateFailure),
  );

  const refreshEcg = refresher(
    async () => {
      ({ strips } = await get(`${wearerPath(episode.wearer)}/ecg`, ecgSpan()));
      drawnFor = null;
      drawEcg();
    },
    failure("The ECG", view.ecgFailure),
  );

  function drawEcg() {
    show(view.ecg, strips.length);
    const key = `${view.paper.clientWidth}/${pages}`;
    if (!strips.length || key === drawnFor) return;
    drawnFor = key;
    const [spanS, firstT, lastT] = [paper.spanS(), strips[0].t, endOf(strips.at(-1))];
    const toT = Math.min(episode.t, lastT) + ECG_PAST_ALERT_S + pages * spanS;
    const timeOf = (t) => timeOfDay(startS(), t);
    paper.draw(strips, {
      fromT: toT - spanS,
      mark: { t: episode.t, label: "alert" },
      timeOf,
      words: `ECG from ${timeOf(toT - spanS)} to ${timeOf(toT)}`,
    });
    setAttribute(view.earlier, "aria-disabled", toT - spanS <= firstT);
    setAttribute(view.later, "aria-disabled", toT >= lastT);
  }

  for (const [button, step] of [
    [view.earlier, -1],
    [view.later, 1],
  ]) {
    button.onclick = () => {
      if (button.ariaDisabled !== "true") pages += step;
      changed();
    };
  }
  savesFile(view.saveEcg, "ecg", () => ({
    wearer: episode.wearer,
    query: ecgSpan(),
    when: new Date(episode.time),
  }));

  function update(latest) {
    episode = latest;
    drawEcg();
    if (!state.live) return;
    const wearer = state.wearers.get(episode.wearer);
    // While beats have stopped the beat clock stands still, but the ECG keeps coming.
    const progressTo = (afterS) =>
      wearer?.status.t > episode.t + afterS ? "whole" : `${wearer?.status.t}/${wearer?.heard_at}`;
    refreshRate(`${episode.t}/${progressTo(AFTER_S)}`, 500);
    refreshEcg(`${episode.t}/${progressTo(ECG_KEPT_S)}`, 2500);
  }

  return { update, destroy: plot.destroy };
}
