// The overview: one card a wearer, the most urgent first.

import { $, fromTemplate, keyedList, setAttribute, setText, show } from "./dom.js";
import {
  canControl,
  hasEnded,
  isFresh,
  isGoingOn,
  nowMs,
  recentEpisodes,
  silentMs,
  state,
  urgency,
} from "./state.js";
import { counted, duration, isAboutTheHeart, kindName, sentence, SHAPES } from "./words.js";

const BANDS = { low: "Low", raised: "▲ Raised", high: "◆ High" };
const SIGNALS = {
  warming_up: "Warm-up",
  rate_only: "Rate only",
  poor_signal: "▲ Poor",
  no_signal: "✕ None",
};
const LINKS = { connected: "On", connecting: "Joining", disconnected: "✕ Lost", ended: "Ended" };
const SILENCES = {
  never_heard: "Nothing has ever arrived.",
  out_of_range: "The band is out of range or off.",
  off_skin: "The band is off the skin.",
  sender_silent: "The phone that sends is silent.",
  no_beats: "The band finds no beats.",
};
const byName = new Intl.Collator([], { numeric: true }).compare;

export const wearerLink = (id) => `#wearer=${encodeURIComponent(id)}`;

function headline(wearer, worst, recent) {
  if (!state.live) return ["", "✕ Not live"];
  if (worst) return [worst.level, `${SHAPES[worst.level]} ${kindName(worst.kind)}`];
  if (hasEnded(wearer)) return ["", "Ended"];
  if (wearer.taken_off) return ["info", "Taken off"];
  if (!wearer.heard_at) return ["", "No data yet"];
  if (!isFresh(wearer)) return ["", `No data for ${duration(silentMs(wearer))}`];
  if (wearer.status.mode === "no_signal") return ["warning", "No signal"];
  return ["", recent ? "No alert now" : "No alerts"];
}

function aboutSender({ taken_off, sender }) {
  if (taken_off) return "Not monitored until the band is put back on.";
  const { clock_skew_s: skewS, period_s: periodS, silence } = sender;
  const way = skewS > 0 ? "fast" : "slow";
  return [
    SILENCES[silence],
    Math.abs(skewS) >= 30 && `The sender’s clock is ${duration(Math.abs(skewS) * 1000)} ${way}.`,
    periodS && `Beats come only every ${duration(periodS * 1000)}, so alerts can be that late.`,
  ]
    .filter(Boolean)
    .join(" ");
}

/** The score looks ahead. "Low" beside an alert, or soon after an emergency, would reassure. */
function riskInWords(band, worst, recent) {
  const now = worst && isGoingOn(worst) && worst.level !== "info" ? worst : null;
  const troubled = (now && isAboutTheHeart(now.kind)) || recent?.level === "urgent";
  return now?.level === "urgent" || (troubled && band === "low") ? "See alert" : BANDS[band];
}

const recentInWords = ({ level, kind, time }) =>
  `${SHAPES[level]} ${kindName(kind)}, ${duration(nowMs() - Date.parse(time))} ago`;

function sparkline(values) {
  const known = values.filter(Boolean);
  if (known.length < 2) return ["", ""];
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const y = (bpm) => 15 - ((bpm - (low + high) / 2) / Math.max(high - low, 20)) * 26;
  const step = (bpm, index) =>
    `${values[index - 1] ? "L" : "M"}${((index * 100) / (values.length - 1)).toFixed(1)} ${y(bpm).toFixed(1)}`;
  const change = known.at(-1) - known.at(Math.max(-5, -known.length));
  const words = change > 12 ? "↗ rising" : change < -12 ? "↘ falling" : "→ steady";
  return [values.map((bpm, index) => (bpm ? step(bpm, index) : "")).join(""), words];
}

export function makeCard() {
  const card = fromTemplate("card");
  const update = ({ wearer, worst, recent }) => {
    const { status } = wearer;
    const fresh = isFresh(wearer) && !hasEnded(wearer);
    const live = (text) => (fresh && text) || "–";
    const [level, words] = headline(wearer, worst, recent);
    const [path, trend] = sparkline([...wearer.trend_bpm, status.bpm]);
    const clean = status.coverage >= 0.9 && status.flagged <= 0.05;
    setAttribute(card.root, "data-level", level);
    setAttribute(card.root, "data-stale", !fresh);
    setText(card.name, wearer.name);
    show(card.synthetic, wearer.synthetic);
    setText(card.state, words);
    setText(card.bpm, live(status.bpm?.toFixed(0)));
    setAttribute(card.line, "d", path);
    setText(card.trend, !status.bpm ? "" : fresh ? trend : `was ${status.bpm.toFixed(0)} bpm`);
    setText(card.risk, live(riskInWords(status.risk_band, worst, recent)));
    setAttribute(card.recent, "data-level", recent?.level ?? "");
    setText(card.recent, recent ? recentInWords(recent) : "");
    setText(card.signal, live(SIGNALS[status.mode] ?? (clean ? "Good" : "Fair")));
    setText(card.battery, status.battery_percent === null ? "–" : `${status.battery_percent}%`);
    setText(card.sender, aboutSender(wearer));
    const link = LINKS[status.link] ?? sentence(status.link ?? "on");
    setText(
      card.link,
      !state.live || wearer.taken_off ? "–" : link === "On" && !fresh ? "Silent" : link,
    );
  };
  return { root: card.root, update };
}

const setCards = keyedList($("#cards"), ({ id }) => {
  const card = makeCard();
  card.root.href = wearerLink(id);
  return card;
});

function concern(wearer, recent) {
  if (hasEnded(wearer)) return -2;
  if (recent?.level === "urgent") return 4;
  if (wearer.taken_off) return -1;
  if (wearer.heard_at && state.live && !isFresh(wearer)) return 3;
  return { high: 2, raised: 1 }[wearer.status.risk_band] ?? 0;
}

export function updateOverview(episodes) {
  const worst = new Map(episodes.toReversed().map((episode) => [episode.wearer, episode]));
  const lately = recentEpisodes();
  const wanted = $("#find").value.trim().toLowerCase();
  const items = [...state.wearers.values()]
    .filter(({ id, name }) => `${name} ${id}`.toLowerCase().includes(wanted))
    .map((wearer) => {
      const [episode, recent] = [worst.get(wearer.id), lately.get(wearer.id)];
      const rank = urgency(episode) || concern(wearer, recent);
      return { id: wearer.id, wearer, worst: episode, recent, rank };
    })
    .sort((a, b) => b.rank - a.rank || byName(a.wearer.name, b.wearer.name));
  setCards(items);
  const total = state.wearers.size;
  setText(
    $("#summary"),
    state.live ? `${total} in all, ${worst.size} with an alert` : counted(total, "wearer"),
  );
  show($("#find"), total > 8 || wanted);
  show($("#about-risk"), items.length);
  show($("#nobody"), !items.length && state.live);
  const hint = canControl()
    ? " Pair the wearer’s phone, connect a band with “beatward watch”, or drop a recording here."
    : "";
  setText($("#nobody"), total ? "No wearer has that name." : `No wearers yet.${hint}`);
}
