// The charts themselves. Time is the wearer's beat clock, `t`, shifted by `offsetS` for display.

import { axis, chart, colour, line } from "./chart.js";
import { isReplay } from "./state.js";
import { counted, kindName, SHAPES } from "./words.js";

const FLAG_SHAPES = { early: "▲", late: "▼", artefact: "✕" };
const TIME_STEPS_S = [
  5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400,
];
const DAY = new Intl.DateTimeFormat([], { day: "numeric", month: "short", timeZone: "UTC" });

/** What turns `t` into local time. A replay is shown on its recording's own clock. */
export function clockOffsetS(wearerId, t, time) {
  if (isReplay(wearerId) || !time) return 0;
  return Date.parse(time) / 1000 - new Date(time).getTimezoneOffset() * 60 - t;
}

function timeLabel(seconds, stepS) {
  if (seconds < 0) return "";
  const date = new Date(seconds * 1000);
  if (seconds % 86400 || stepS < 3600) return date.toISOString().slice(11, stepS < 60 ? 19 : 16);
  return seconds < 1e8 ? `day ${seconds / 86400 + 1}` : DAY.format(date);
}

/** At least `least` wide, so that a steady value does not look wild, with room for a label. */
const padded = (least) => (_, low, high) => {
  const margin = Math.max((high - low) * 0.15, (least - (high - low)) / 2);
  return [Math.max(0, low - margin), high + margin * 1.7];
};

/** One value over time. `view` is {fromT, toT, offsetS, episodes}; points are [t, value, flag]. */
export function timePlot(host, { height, least, range, digits = 0, labelled = false }) {
  let now = { view: { fromT: 0, toT: 1, offsetS: 0, episodes: [] }, points: [], gaps: [] };
  const x = (t) => t + now.view.offsetS;
  const plot = chart(host, {
    height,
    series: [{}, line({ points: { show: false } })],
    scales: {
      x: { time: false, range: () => [x(now.view.fromT), x(now.view.toT)] },
      y: { range: range ?? padded(least) },
    },
    axes: [
      axis({
        size: 26,
        space: 80,
        incrs: TIME_STEPS_S,
        values: (_, ticks, __, ___, stepS) => ticks.map((tick) => timeLabel(tick, stepS)),
      }),
      axis({ size: 46, space: 26 }),
    ],
    readout: (at, value) => `${timeLabel(at, 1)} · ${value.toFixed(digits)}`,
    decorate(pen) {
      for (const [start, end] of now.gaps) pen.band(x(start), x(end), "gap");
      for (const [t, value, flag] of now.points) {
        if (FLAG_SHAPES[flag]) pen.glyph(FLAG_SHAPES[flag], x(t), value, "warning");
      }
      const marked = now.view.episodes.filter(({ t }) => t >= now.view.fromT);
      for (const { t, level, kind } of marked) {
        const name = labelled && marked.length === 1 ? ` ${kindName(kind)}` : "";
        pen.marker(x(t), SHAPES[level] + name, level);
      }
    },
  });
  return {
    destroy: plot.destroy,
    set(view, points, gaps, words) {
      now = { view, points, gaps };
      // A null breaks the line: nothing is drawn across missing time.
      const breaks = gaps.map(([start, end]) => [(start + end) / 2, null]);
      const rows = [...points, ...breaks].sort((a, b) => a[0] - b[0]);
      plot.set([rows.map(([t]) => x(t)), rows.map((row) => row[1])], words);
    },
  };
}

/** Intervals, or the rate from a band that sends none. */
export function tachogram(host, height, labelled = false) {
  const plot = timePlot(host, { height, least: 40, labelled });
  return {
    destroy: plot.destroy,
    set(view, { beats, rates, gaps }) {
      const points = beats.length ? beats : rates.map(([t, bpm]) => [t, bpm || null]);
      const flagged = beats.filter(([, , flag]) => flag !== "normal").length;
      const what = beats.length
        ? `${counted(beats.length, "beat")}, ${flagged} flagged`
        : counted(rates.length, "rate reading");
      const words = points.length
        ? `${what}, ${counted(gaps.length, "gap")}`
        : "No beats in this time.";
      plot.set(view, points, gaps, words);
    },
  };
}

export function poincare(host, height) {
  let pairs = [];
  let extent = [0, 1];
  const plot = chart(host, {
    height,
    series: [{}, { paths: () => null, points: { show: false } }],
    scales: { x: { time: false, range: () => extent }, y: { range: () => extent } },
    axes: [axis({ size: 26, space: 45 }), axis({ size: 46, space: 35 })],
    decorate(pen) {
      pen.dashes(extent[0], extent[0], extent[1], extent[1]);
      for (const [before, after, flag] of pairs) {
        if (FLAG_SHAPES[flag]) pen.glyph(FLAG_SHAPES[flag], before, after, "warning");
        else pen.dot(before, after, "dots");
      }
    },
  });
  return {
    destroy: plot.destroy,
    set({ beats, gaps }, whyNone) {
      pairs = beats.slice(1).flatMap(([t, rrMs, flag], index) => {
        const [lastT, lastMs] = beats[index];
        return gaps.some(([start, end]) => start < t && end > lastT) ? [] : [[lastMs, rrMs, flag]];
      });
      pairs.sort((a, b) => a[0] - b[0]);
      const values = beats.map(([, rrMs]) => rrMs);
      extent = values.length ? padded(200)(null, Math.min(...values), Math.max(...values)) : [0, 1];
      const words = pairs.length ? counted(pairs.length, "interval pair") : whyNone;
      plot.set([pairs.map((pair) => pair[0]), pairs.map((pair) => pair[1])], words);
    },
  };
}

export function spectrum(host, height) {
  const plot = chart(host, {
    height,
    series: [{}, line({ fill: () => colour("wash"), points: { show: false } })],
    scales: {
      x: { time: false, range: [0, 0.5] },
      y: { range: (_, __, high) => [0, high * 1.2 || 1] },
    },
    axes: [
      axis({
        size: 26,
        space: 60,
        values: (_, ticks) => ticks.map((hz) => (hz < 0.5 ? `${hz} Hz` : "")),
      }),
      axis({ size: 46, values: (_, ticks) => ticks.map((v) => (v >= 1000 ? `${v / 1000}k` : v)) }),
    ],
    readout: (hz, density) => `${hz.toFixed(3)} Hz · ${density.toFixed(0)}`,
    decorate(pen) {
      pen.band(0.04, 0.149, "LF");
      pen.band(0.151, 0.4, "HF");
    },
  });
  return {
    destroy: plot.destroy,
    set({ frequency_hz: hz = [], density_ms2_per_hz: density = [] }, whyNone) {
      const peakHz = hz[density.indexOf(Math.max(...density))];
      plot.set(
        [hz, density],
        hz.length ? `Spectrum, highest at ${peakHz?.toFixed(2)} Hz` : whyNone,
      );
    },
  };
}
