// An alert: what was seen, what to do, the beats around it, and the ways to answer it.

import { get, request, wearerPath } from "./api.js";
import { wearerLink } from "./cards.js";
import { $, fromTemplate, keyedList, setAttribute, setText, show, toast } from "./dom.js";
import { clockOffsetS, tachogram } from "./plots.js";
import { changed, isSnoozed, keepEpisode, nameOf, needsAnswer, nowMs, state } from "./state.js";
import { clock, duration, kindName, LEVELS } from "./words.js";

const BEFORE_S = 45;
const AFTER_S = 30;
const SNOOZE_MINUTES = 30;
const SHOWN_AT_FIRST = 3;

export function standing(episode) {
  return [
    !episode.open ? "over" : state.live ? "going on" : "going on when last heard",
    episode.late && "arrived late",
    isSnoozed(episode) && `snoozed until ${clock(episode.snoozed_until)}`,
    episode.acknowledged && !episode.snoozed_until && "acknowledged",
  ]
    .filter(Boolean)
    .join(" · ");
}

export function makeAlert(episode) {
  const view = fromTemplate("alert");
  const plot = tachogram(view.chart, 150, true);
  let drawnFor = null;
  let loading = false;

  async function answer(method, action, body) {
    try {
      keepEpisode(await request(method, `/alerts/${episode.id}/${action}`, body));
      changed();
      return true;
    } catch (error) {
      toast(`That did not go through: ${error.message}.`);
      return false;
    }
  }

  async function drawBeats() {
    const { id, wearer, t, time } = episode;
    const [fromT, toT] = [t - BEFORE_S, t + AFTER_S];
    const key = `${t}/${Math.min(state.wearers.get(wearer)?.status.t, toT)}`;
    if (loading || key === drawnFor || !state.live) return;
    loading = true;
    try {
      const trace = await get(`${wearerPath(wearer)}/trace`, { from_t: fromT, to_t: toT });
      const episodes = [state.episodes.get(id) ?? episode];
      plot.set({ fromT, toT, offsetS: clockOffsetS(wearer, t, time), episodes }, trace);
      setText(view.unit, trace.beats.length ? ", ms" : trace.rates.length ? ", as bpm" : "");
      drawnFor = key;
    } catch (error) {
      setText(view.unit, ` could not be loaded: ${error.message}`);
    } finally {
      loading = false;
    }
  }

  view.acknowledge.onclick = () => answer("POST", `acknowledge?seq=${episode.seq}`);
  view.snooze.onclick = () =>
    answer("POST", "snooze", { minutes: isSnoozed(episode) ? 0 : SNOOZE_MINUTES });
  for (const mark of ["true", "false"]) {
    view[mark].onclick = () =>
      answer("PUT", "mark", { mark: episode.mark === mark ? null : mark, note: episode.note });
  }
  const foldNote = (open) => {
    show(view.noting, open);
    view.fold.ariaExpanded = open;
    view.note.value = episode.note;
    (open ? view.note : view.fold).focus();
  };
  view.fold.onclick = () => foldNote(view.noting.hidden);
  view.noting.onsubmit = async (event) => {
    event.preventDefault();
    if (await answer("PUT", "mark", { mark: episode.mark, note: view.note.value })) foldNote(false);
  };

  function update(latest) {
    episode = latest;
    const waiting = needsAnswer(episode);
    const ago = duration(nowMs() - Date.parse(episode.time));
    setAttribute(view.root, "data-level", episode.level);
    setAttribute(view.root, "data-waiting", waiting);
    setAttribute(view.who, "href", wearerLink(episode.wearer));
    setText(view.level, LEVELS[episode.level]);
    setText(view.who, nameOf(episode.wearer));
    setText(view.kind, kindName(episode.kind));
    show(view.synthetic, state.wearers.get(episode.wearer)?.synthetic);
    setText(view.when, `${clock(episode.time)}, ${ago} ago · ${standing(episode)}`);
    setText(view.message, episode.message);
    setText(view.advice, episode.advice);
    setText(view.drivers, episode.drivers?.length ? `Because: ${episode.drivers.join("; ")}` : "");
    const verdict = [
      episode.mark && `Marked ${episode.mark}`,
      episode.note && `Note: ${episode.note}`,
    ];
    setText(view.verdict, verdict.filter(Boolean).join(" · "));
    const answerable = !episode.acknowledged || Boolean(episode.snoozed_until && episode.open);
    if (!answerable && document.activeElement === view.acknowledge) view.snooze.focus();
    show(view.acknowledge, answerable);
    setText(view.snooze, isSnoozed(episode) ? "End snooze" : `Snooze ${SNOOZE_MINUTES} min`);
    for (const mark of ["true", "false"])
      setAttribute(view[mark], "aria-pressed", episode.mark === mark);
    drawBeats();
  }

  return { root: view.root, update, destroy: plot.destroy };
}

const setAlerts = keyedList($("#alert-list"), makeAlert);
let expanded = false;

$("#more-alerts").onclick = () => {
  expanded = !expanded;
  changed();
};

export function updateAlerts(episodes) {
  const more = episodes.length - SHOWN_AT_FIRST;
  show($("#alerts"), episodes.length);
  setAlerts(expanded ? episodes : episodes.slice(0, SHOWN_AT_FIRST));
  show($("#more-alerts"), more > 0);
  setText($("#more-alerts"), expanded ? "Show fewer alerts" : `Show ${more} more`);
}
