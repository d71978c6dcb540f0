// An alert: what was seen, what to do, what was recorded, and the ways to answer it.

import { alertTraces } from "./alert-traces.js";
import { request } from "./api.js";
import { wearerLink } from "./cards.js";
import { $, fromTemplate, keyedList, setAttribute, setText, show, toast } from "./dom.js";
import {
  changed,
  isGoingOn,
  isInEmergency,
  isQuestion,
  isReplay,
  isSnoozed,
  isWearer,
  keepEpisode,
  mayAnswer,
  nameOf,
  needsAnswer,
  nowMs,
  state,
} from "./state.js";
import { takeOff } from "./taking-off.js";
import { clock, concernsTheHeart, duration, kindName, LEVELS } from "./words.js";

const SNOOZE_MINUTES = 30;
const SHOWN_AT_FIRST = 3;
const LONGEST_UNFOLDED = 110; // characters: two lines on a phone
const WEARERS_ADVICE =
  "Sit or lie down, and call for help. Call emergency services if you feel faint or breathless, " +
  "or have chest pain.";
export const MARKS = { true: "Marked as real", false: "Marked as a false alarm" };

export const question = (episode) =>
  isWearer() ? "Are you all right?" : `Is ${nameOf(episode.wearer)} all right?`;

const isForCarers = (episode) => isWearer() && !mayAnswer(episode);

function progress(episode) {
  if (isGoingOn(episode)) return state.live ? "Going on now" : "Going on when last heard";
  return episode.open ? "The recording ended during it" : "Over";
}

function timeAndAnswer(episode) {
  return [
    `${clock(episode.time)}, ${duration(nowMs() - Date.parse(episode.time))} ago`,
    episode.late && "arrived late",
    isSnoozed(episode) && `snoozed until ${clock(episode.snoozed_until)}`,
    episode.acknowledged && !episode.snoozed_until && "acknowledged",
  ]
    .filter(Boolean)
    .join(" · ");
}

/** An alert's own advice is for a carer. */
function adviceOf(episode) {
  if (!isWearer()) return episode.advice;
  if (episode.kind === "beats_stopped") return "If you feel well, answer and check the band’s fit.";
  return isForCarers(episode) ? WEARERS_ADVICE : episode.advice;
}

/** What was seen, and the detail that folds away. */
function seenAndDetail({ message, drivers = [] }) {
  const [seen, ...rest] =
    message.length > LONGEST_UNFOLDED ? message.split(/(?<=\.) (?=[A-Z])/) : [message];
  const untold = drivers.filter((driver) => !message.includes(driver));
  if (untold.length) rest.push(`What raised the score most: ${untold.join("; ")}.`);
  return [seen, rest.join(" ")];
}

export function makeAlert(episode) {
  const view = fromTemplate("alert");
  const traces = alertTraces(view);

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

  view.acknowledge.onclick = () => answer("POST", `acknowledge?seq=${episode.seq}`);
  view.takeOff.onclick = () => takeOff(episode.wearer);
  view.snooze.onclick = () =>
    answer("POST", "snooze", { minutes: isSnoozed(episode) ? 0 : SNOOZE_MINUTES });
  for (const mark of Object.keys(MARKS)) {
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

  function aboutAnswering(asking, wearer) {
    if (!needsAnswer(episode) || isInEmergency(episode.wearer)) return "";
    if (!mayAnswer(episode)) return "A carer must answer this one.";
    if (episode.level === "urgent") return "One answer counts on every phone.";
    const rises = asking && wearer?.settings.beats_stopped === "urgent";
    return rises ? "With no answer, this becomes an urgent alarm." : "";
  }

  function updateWords(wearer, asking) {
    const [seen, more] = seenAndDetail(episode);
    // "Check on the wearer now" must not stand under something that was dealt with last week.
    const current = isGoingOn(episode) || needsAnswer(episode);
    const detail = current || !episode.advice ? more : `${more} The advice was: ${episode.advice}`;
    setAttribute(view.who, "href", wearerLink(episode.wearer));
    setText(view.level, LEVELS[episode.level]);
    setText(view.who, nameOf(episode.wearer));
    setText(view.kind, kindName(episode.kind));
    show(view.synthetic, wearer?.synthetic);
    setText(view.progress, progress(episode));
    setText(view.when, timeAndAnswer(episode));
    setText(view.question, asking ? question(episode) : "");
    setText(view.unanswered, aboutAnswering(asking, wearer));
    setText(view.message, seen);
    setText(view.advice, current && !isInEmergency(episode.wearer) ? adviceOf(episode) : "");
    setText(view.detail, detail);
    show(view.more, detail);
    const verdict = [MARKS[episode.mark], episode.note && `Note: ${episode.note}`];
    setText(view.verdict, verdict.filter(Boolean).join(" · "));
  }

  function updateAnswers(wearer, asking) {
    const goingOn = isGoingOn(episode);
    const hadFocus = document.activeElement === view.acknowledge;
    const unanswered = !episode.acknowledged || (episode.snoozed_until && episode.open);
    show(view.acknowledge, unanswered && !isForCarers(episode));
    setText(view.acknowledge, asking ? "Yes, all right" : "Acknowledge");
    const maySnooze = !asking && episode.kind !== "emergency";
    show(view.snooze, maySnooze && (goingOn || needsAnswer(episode) || isSnoozed(episode)));
    setText(view.snooze, isSnoozed(episode) ? "End snooze" : `Snooze ${SNOOZE_MINUTES} min`);
    const bandSilent = episode.kind === "signal_lost" && episode.level !== "urgent" && goingOn;
    show(view.takeOff, bandSilent && !wearer?.taken_off && !isReplay(episode.wearer));
    // During an emergency, only its own screen advises and asks.
    const inEmergency = isInEmergency(episode.wearer);
    show(view.answers, !inEmergency);
    // Whether it was right can wait until someone has seen to it.
    const tooSoon = goingOn && needsAnswer(episode);
    show(view.marking, !tooSoon && !bandSilent && !inEmergency);
    for (const mark of Object.keys(MARKS)) {
      setAttribute(view[mark], "aria-pressed", episode.mark === mark);
    }
    if (hadFocus && view.acknowledge.hidden) view.root.focus({ preventScroll: true });
  }

  function update(latest) {
    episode = latest;
    const [wearer, asking] = [state.wearers.get(episode.wearer), isQuestion(episode)];
    setAttribute(view.root, "data-level", episode.level);
    setAttribute(view.root, "data-waiting", needsAnswer(episode));
    setAttribute(view.root, "data-going-on", isGoingOn(episode));
    setAttribute(view.root, "data-asking", asking);
    updateWords(wearer, asking);
    updateAnswers(wearer, asking);
    show(view.rate, concernsTheHeart(episode));
    if (!view.rate.hidden) traces.update(episode);
  }

  return { root: view.root, update, destroy: traces.destroy };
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
