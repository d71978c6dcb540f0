// What the page knows, and what follows from it.

const RANK = { info: 1, warning: 2, urgent: 3 };
const QUIET_AFTER_MS = 10_000;
const MOST_EPISODES = 3000;

export const state = {
  session: null,
  wearers: new Map(),
  episodes: new Map(),
  firstSeq: 0, // alerts past this one came while this tab was on watch
  live: false,
  lost: null, // {sinceMs, refused} while the service is out of reach
  problem: null,
  clockOffsetMs: 0,
};

/** The service's time: a phone's own clock may be minutes out. */
export const nowMs = () => Date.now() + state.clockOffsetMs;
export const canControl = () => state.session?.role === "admin";
export const canAnswer = () => canControl() || state.session?.role === "carer";
export const nameOf = (id) => state.wearers.get(id)?.name ?? id;
export const silentMs = (wearer) => nowMs() - Date.parse(wearer.heard_at);
export const isFresh = (wearer) =>
  state.live && silentMs(wearer) < QUIET_AFTER_MS + 1000 * wearer.sender.period_s;
export const isReplay = (wearerId) => wearerId.startsWith("replay-");
export const isSnoozed = (episode) => Date.parse(episode.snoozed_until) > nowMs();

const listeners = [];
let pending = false;

export const onChange = (listener) => listeners.push(listener);

/** A burst of alerts is drawn once. */
export function changed() {
  if (pending) return;
  pending = true;
  setTimeout(() => {
    pending = false;
    for (const listener of listeners) listener();
  });
}

export function setWearers(wearers) {
  const before = state.wearers;
  state.wearers = new Map(wearers.map((wearer) => [wearer.id, wearer]));
  for (const { id, wearer } of state.episodes.values()) {
    if (before.has(wearer) && !state.wearers.has(wearer)) state.episodes.delete(id);
  }
}

export function keepEpisode(episode) {
  const known = state.episodes.get(episode.id);
  if (known?.seq > episode.seq) return;
  const open = episode.open && !(known?.seq === episode.seq && !known.open);
  state.episodes.set(episode.id, { ...episode, open });
  if (state.episodes.size <= MOST_EPISODES) return;
  const oldest = [...state.episodes.values()].find((other) => !other.open && !needsAnswer(other));
  state.episodes.delete(oldest?.id);
}

/** One step from the stream. An escalation needs acknowledging again. */
export function applyStep(step) {
  const known = state.episodes.get(step.id);
  const snoozed_until = step.snoozed_until ?? null;
  if (known?.seq >= step.seq) return;
  if (step.state === "raised") {
    const { mark = null, note = "" } = known ?? {};
    keepEpisode({ ...step, snoozed_until, open: true, acknowledged: false, mark, note });
  } else if (known && step.state === "cleared") {
    known.open = false;
  } else if (known) {
    Object.assign(known, { acknowledged: true, snoozed_until });
  }
}

/** An alert that ended by itself still waits for someone: a pause is over in seconds. */
export function needsAnswer(episode) {
  if (isSnoozed(episode)) return false;
  if (episode.acknowledged) return Boolean(episode.snoozed_until && episode.open);
  if (episode.open || episode.level === "urgent") return true;
  return episode.seq > state.firstSeq && episode.level !== "info" && !episode.snoozed_until;
}

export const urgency = (episode) =>
  episode ? RANK[episode.level] * 4 + needsAnswer(episode) * 2 + episode.open : 0;

/** Alerts that are going on or unanswered, the most urgent first. A new one queues behind its
 *  equals, so that it does not take the place of the one about to be clicked. */
export function currentEpisodes() {
  return [...state.episodes.values()]
    .filter((episode) => state.wearers.has(episode.wearer))
    .filter((episode) => episode.open || needsAnswer(episode))
    .sort((a, b) => urgency(b) - urgency(a) || a.seq - b.seq);
}
