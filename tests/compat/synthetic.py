"""Seeded synthetic wearers. The frozen files depend on every number here: add, but never edit.

Only `Random.random` is used, as Python keeps its sequence the same from version to version.
"""

from math import sin
from random import Random

from devices.samples import Beat, Pressure, Rate


class Wearer:
    """Builds a list of samples, with named places at which an engine is saved."""

    def __init__(self, seed, contact=True, **settings):
        self.samples, self.cuts, self.settings = [], {}, settings
        self.t_s, self.recovers_s = 0.0, None
        self._random, self._contact = Random(seed).random, contact

    @property
    def rr_ms(self):
        return [sample.rr_ms for sample in self.samples if isinstance(sample, Beat)]

    def cut(self, name):
        self.cuts[name] = len(self.samples)
        return self

    def recovers(self):
        """The condition ends here, so an earlier all-clear is a false one."""
        self.recovers_s = self.t_s
        return self

    def then(self, *samples):
        self.samples += samples
        self.t_s += sum(getattr(sample, "duration_s", 0) for sample in samples)
        return self

    def beats(self, *rr_ms):
        for interval_ms in map(round, rr_ms):
            self.samples.append(Beat(float(interval_ms), contact=self._contact))
            self.t_s += interval_ms / 1000
        return self

    def sinus(self, seconds, rr_ms=850, early_every=0):
        for number, _ in enumerate(self._lasting(seconds), 1):
            if early_every and number % early_every == 0:
                self.beats(0.6 * rr_ms, 1.4 * rr_ms)
            else:
                swing = 0.03 * sin(1.6 * self.t_s) + 0.03 * sin(0.6 * self.t_s) + self._noise(0.015)
                self.beats(rr_ms * (1 + swing))
        return self

    def steady(self, seconds, rr_ms):
        for _ in self._lasting(seconds):
            self.beats(rr_ms + self._noise(4))
        return self

    def ramp(self, seconds, from_ms, to_ms):
        for share in self._lasting(seconds):
            self.beats((from_ms + share * (to_ms - from_ms)) * (1 + self._noise(0.01)))
        return self

    def irregular(self, seconds):
        for _ in self._lasting(seconds):
            self.beats(430 + 350 * self._random() + 400 * self._random() * self._random())
        return self

    def rates(self, seconds, bpm):
        self.samples += [Rate(float(round(bpm + self._noise(1)))) for _ in range(seconds)]
        self.t_s += seconds
        return self

    def pressure(self, seconds, from_mmhg, to_mmhg=None, rr_ms=850):
        """Beats, each with a pressure whose systolic value moves in a straight line."""
        for share in self._lasting(seconds):
            sbp_mmhg = from_mmhg + share * ((to_mmhg or from_mmhg) - from_mmhg) + self._noise(1.5)
            self.beats(rr_ms * (1 + self._noise(0.02)))
            self.then(Pressure(round(sbp_mmhg, 1), round(0.62 * sbp_mmhg, 1)))
        return self

    def _lasting(self, seconds):
        start_s = self.t_s
        while self.t_s < start_s + seconds:
            yield (self.t_s - start_s) / seconds

    def _noise(self, size):
        return size * (2 * self._random() - 1)
