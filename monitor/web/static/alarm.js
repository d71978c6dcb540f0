// Sound and browser notifications, for alarms, for questions and for losing the service.

import { question } from "./alerts.js";
import { $, setAttribute, setText, show, toast } from "./dom.js";
import { goToEmergency } from "./emergency.js";
import {
  audio,
  isArmed,
  OUTAGE_TUNE,
  play,
  QUESTION_TUNE,
  repeat,
  startSound,
  URGENT_TUNE,
  vibrate,
} from "./sound.js";
import {
  changed,
  currentEpisodes,
  isCarer,
  isQuestion,
  isWearer,
  nameOf,
  needsAnswer,
  nowMs,
  state,
} from "./state.js";
import { counted, kindName, LEVELS } from "./words.js";

const OUTAGE_GRACE_MS = 10_000; // a restart should not wake the house
const WEARERS_TURN_MS = 20_000; // to answer a question before it wakes a carer, as with pushes
// These become an emergency if they last, and only that should wake a sleeper.
const SILENT = ["fibrillation", "tachyarrhythmia", "bradycardia", "pause", "signal_lost"];

const hushed = new Set();
const notifications = new Map();
let announced = new Set();
let causes = [];

const canNotify = () => window.Notification?.permission === "granted";
// An escalation, or a snooze that has run out, is a new reason to sound.
const keyOf = (episode) => `${episode.id}/${episode.seq}/${episode.snoozed_until}`;

function tuneOf({ kind }) {
  if (kind === "beats_stopped") return QUESTION_TUNE;
  return SILENT.includes(kind) ? null : URGENT_TUNE;
}

function notify(title, body, tag) {
  try {
    const shown = new Notification(title, { body, tag, requireInteraction: tag !== "test" });
    shown.onclick = () => window.focus();
    return shown;
  } catch {
    return null; // Chrome on Android has the class but refuses to construct it
  }
}

/** Silences this device until there is a new reason to sound. */
export function hush() {
  for (const { key } of causes) hushed.add(key);
  vibrate(false);
  changed();
}

export function startAlarm() {
  startSound();
  $("#sound").onclick = () => toast("Sound stays on until this page is closed or reloaded.");
  $("#allow-notifications").onclick = () => Notification.requestPermission();
  $("#test-sound").onclick = async () => {
    await audio.resume();
    play(URGENT_TUNE);
    const shown = canNotify() && notify("Beatward test", "Urgent alerts appear like this.", "test");
    toast(`That is how this page sounds an alarm. Notifications are ${shown ? "on" : "off"}.`);
  };
  $("#hush").onclick = hush;
  $("#to-alerts").onclick = () => {
    const [first] = currentEpisodes().filter(needsAnswer);
    if ((!first || first.kind === "emergency") && goToEmergency()) return;
    $("#alerts").focus({ preventScroll: true });
    $("#alerts").scrollIntoView();
  };
}

export function updateAlarm(episodes) {
  const waiting = episodes.filter(needsAnswer);
  const urgent = waiting.filter((episode) => episode.level === "urgent");
  const questions = waiting.filter(isQuestion);
  const isDue = ({ time }) => !isCarer() || nowMs() - Date.parse(time) > WEARERS_TURN_MS;
  causes = [...new Set([...urgent, ...questions.filter(isDue)])]
    .filter((episode) => !episode.late)
    .filter((episode) => episode.open || episode.snoozed_until || episode.seq > state.firstSeq)
    .map((episode) => ({
      key: keyOf(episode),
      title: `${nameOf(episode.wearer)}: ${kindName(episode.kind)}`,
      body: `${episode.message} ${episode.advice}`,
      tune: tuneOf(episode),
    }));
  const practising = state.drill?.ringing;
  if (practising) {
    const [title, body] = ["Practice alarm", "Nobody is in danger."];
    causes.push({ key: state.drill.id, title, body, tune: URGENT_TUNE });
  }
  if (state.lost && state.session && Date.now() - state.lost.sinceMs > OUTAGE_GRACE_MS) {
    const [title, body] = ["Beatward is not live", "This page cannot show alerts."];
    causes.push({ key: `lost/${state.lost.sinceMs}`, title, body, tune: OUTAGE_TUNE });
  }
  causes = causes.filter(({ key }) => !hushed.has(key));
  const tunes = causes.map((cause) => cause.tune);
  const tune = [URGENT_TUNE, QUESTION_TUNE, OUTAGE_TUNE].find((each) => tunes.includes(each));
  if (tune && isArmed() && repeat(tune)) vibrate(isWearer());
  updateNotifications();
  announce(waiting);

  setText($("#sound"), isArmed() ? "✓ Sound on" : "✕ Sound off");
  show($("#sound-off"), state.session && !isArmed());
  setAttribute($("#sound"), "data-level", isArmed() ? "" : "warning");
  show($("#allow-notifications"), window.Notification?.permission === "default");
  show($("#sounding"), urgent.length || questions.length || causes.length);
  show($("#hush"), tune);
  const asking = !urgent.length && questions.length > 0;
  setAttribute($("#sounding"), "data-asking", asking);
  show($("#to-alerts"), urgent.length || asking || practising);
  const words = asking ? `▲ ${question(questions[0])}` : urgentInWords(urgent);
  setText($("#to-alerts"), words || (practising ? "Practice alarm" : ""));
  setAttribute($("#sounding"), "data-practice", Boolean(practising && !words));
  const lead = state.lost ? "NOT LIVE · " : urgent.length ? "URGENT · " : "";
  const title = `${waiting.length ? `(${waiting.length}) ` : ""}${lead}Beatward`;
  if (document.title !== title) document.title = title;
}

function urgentInWords([first, ...others]) {
  if (!first) return "";
  const more = others.length ? `, and ${counted(others.length, "more urgent alert")}` : "";
  return `◆ ${nameOf(first.wearer)}: ${kindName(first.kind)}${more}`;
}

function updateNotifications() {
  for (const [key, shown] of notifications) {
    if (causes.some((cause) => cause.key === key)) continue;
    shown?.close();
    notifications.delete(key);
  }
  for (const { key, title, body } of canNotify() ? causes : []) {
    if (!notifications.has(key)) notifications.set(key, notify(title, body, key));
  }
}

/** For screen readers. */
function announce(waiting) {
  const fresh = waiting.find((episode) => !announced.has(keyOf(episode)));
  announced = new Set(waiting.map(keyOf));
  if (!fresh) return;
  const name = `${nameOf(fresh.wearer)}: ${kindName(fresh.kind)}`;
  const next = isQuestion(fresh) ? question(fresh) : fresh.advice;
  setText($("#announcer"), `${LEVELS[fresh.level]}. ${name}. ${next}`);
}
