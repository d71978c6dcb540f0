"""Synthetic interval series for the engine's tests."""

import numpy as np

from devices.samples import Beat
from monitor.engine import Engine, WearerSettings


def sinus(seconds, rr_ms=850.0, seed=0, depth=1.0, **beat):
    random, beats, t_s = np.random.default_rng(seed), [], 0.0
    while t_s < seconds:
        waves = 0.04 * np.sin(2 * np.pi * 0.1 * t_s) + 0.02 * np.sin(2 * np.pi * 0.25 * t_s)
        beats.append(Beat(round(rr_ms * (1 + depth * (waves + random.normal(0, 0.008)))), **beat))
        t_s += beats[-1].rr_ms / 1000
    return beats


def steady(seconds, rr_ms, **beat):
    return sinus(seconds, rr_ms, depth=0.2, **beat)


def beats(*rr_ms, **beat):
    return [Beat(value, **beat) for value in rr_ms]


def run(samples, **settings):
    return Engine("ana", WearerSettings(**settings)).feed(samples)


def windows(events):
    return [event for event in events if event["type"] == "window"]


def alerts(events, kind=None):
    return [e for e in events if e["type"] == "alert" and kind in (None, e["kind"])]


def story(events, kind):
    return [(alert["state"], alert["level"]) for alert in alerts(events, kind)]


def urgent(events):
    return [alert for alert in alerts(events) if alert["level"] == "urgent"]


def ragged(count):
    return beats(*np.random.default_rng(1).uniform(400, 1100, count).round().tolist())
