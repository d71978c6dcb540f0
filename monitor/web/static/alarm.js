// Sound and browser notifications, for urgent alerts, for questions and for losing the service.

import { question } from "./alerts.js";
import { $, setAttribute, setText, show, toast } from "./dom.js";
import { changed, isQuestion, nameOf, needsAnswer, state } from "./state.js";
import { counted, kindName, LEVELS } from "./words.js";

const REPEAT_MS = 3500;
const OUTAGE_GRACE_MS = 10_000; // a restart should not wake the house
const URGENT_TUNE = [
  [880, 0],
  [880, 0.2],
  [880, 0.4],
  [1175, 0.8],
  [1175, 1],
]; // Hz, start in s
const QUESTION_TUNE = [
  [659, 0],
  [880, 0.3],
];
const OUTAGE_TUNE = [
  [587, 0],
  [440, 0.3],
];

// Otherwise an iPhone's silent switch mutes the alarm.
if (navigator.audioSession) navigator.audioSession.type = "playback";
const audio = new AudioContext();
const hushed = new Set();
const notifications = new Map();
let announced = new Set();
let causes = [];
let playedMs = 0;

const isArmed = () => audio.state === "running";
const canNotify = () => window.Notification?.permission === "granted";
// An escalation, or a snooze that has run out, is a new reason to sound.
const keyOf = (episode) => `${episode.id}/${episode.seq}/${episode.snoozed_until}`;

function play(tune) {
  playedMs = Date.now();
  for (const [frequency, startS] of tune) {
    const at = audio.currentTime + startS;
    const tone = new OscillatorNode(audio, { type: "triangle", frequency });
    const envelope = new GainNode(audio, { gain: 0 });
    envelope.gain.setValueAtTime(0, at);
    envelope.gain.linearRampToValueAtTime(0.8, at + 0.02);
    envelope.gain.linearRampToValueAtTime(0, at + 0.18);
    tone.connect(envelope).connect(audio.destination);
    tone.start(at);
    tone.stop(at + 0.2);
  }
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

export function startAlarm() {
  audio.onstatechange = changed;
  // Browsers allow sound only after a gesture, and any gesture will do.
  for (const gesture of ["click", "keydown"]) addEventListener(gesture, () => audio.resume());
  // A call, or a spell in the background, interrupts an iPhone's sound.
  document.addEventListener("visibilitychange", () => document.hidden || audio.resume());
  $("#sound").onclick = () => toast("Sound stays armed until this page is closed or reloaded.");
  $("#allow-notifications").onclick = () => Notification.requestPermission();
  $("#test-sound").onclick = async () => {
    await audio.resume();
    play(URGENT_TUNE);
    const shown = canNotify() && notify("Beatward test", "Urgent alerts appear like this.", "test");
    toast(`That is the urgent alarm. Notifications are ${shown ? "on" : "off"}.`);
  };
  $("#hush").onclick = () => {
    for (const { key } of causes) hushed.add(key);
    changed();
  };
  $("#to-alerts").onclick = () => {
    scrollTo(0, 0);
    $("#alerts").focus({ preventScroll: true });
  };
}

export function updateAlarm(episodes) {
  const waiting = episodes.filter(needsAnswer);
  const urgent = waiting.filter((episode) => episode.level === "urgent");
  const questions = waiting.filter(isQuestion);
  causes = [...urgent, ...questions]
    .filter((episode) => !episode.late)
    .filter((episode) => episode.open || episode.snoozed_until || episode.seq > state.firstSeq)
    .map((episode) => ({
      key: keyOf(episode),
      title: `${nameOf(episode.wearer)}: ${kindName(episode.kind)}`,
      body: `${episode.message} ${episode.advice}`,
      tune: episode.level === "urgent" ? URGENT_TUNE : QUESTION_TUNE,
    }));
  if (state.lost && state.session && Date.now() - state.lost.sinceMs > OUTAGE_GRACE_MS) {
    const [title, body] = ["Beatward is not live", "This page cannot show alerts."];
    causes.push({ key: `lost/${state.lost.sinceMs}`, title, body, tune: OUTAGE_TUNE });
  }
  causes = causes.filter(({ key }) => !hushed.has(key));
  if (causes.length && isArmed() && Date.now() - playedMs > REPEAT_MS) play(causes[0].tune);
  updateNotifications();
  announce(waiting);

  setText($("#sound"), isArmed() ? "✓ Sound armed" : "✕ Sound off: turn on");
  setAttribute($("#sound"), "data-level", isArmed() ? "" : "warning");
  show($("#allow-notifications"), window.Notification?.permission === "default");
  show($("#sounding"), urgent.length || questions.length || causes.length);
  show($("#hush"), causes.length);
  const asking = !urgent.length && questions.length > 0;
  setAttribute($("#sounding"), "data-asking", asking);
  show($("#to-alerts"), urgent.length || asking);
  setText(
    $("#to-alerts"),
    asking ? `▲ ${question(questions[0])}` : `◆ ${counted(urgent.length, "urgent alert")} waiting`,
  );
  const lead = state.lost ? "NOT LIVE · " : urgent.length ? "URGENT · " : "";
  const title = `${waiting.length ? `(${waiting.length}) ` : ""}${lead}Beatward`;
  if (document.title !== title) document.title = title;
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
