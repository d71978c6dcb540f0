"""Which detectors hear what. Calm beats, which are nearly all, reach them in runs."""

from collections.abc import Callable, Mapping

from models.rhythm.detector import ANY_INTERVAL, NO_INTERVAL, Context, Detector
from models.rhythm.finding import Finding
from monitor.engine.events import AlertKind

_HOOKS = [name for name in vars(Detector) if name.startswith("on_")]
_MOST_HELD = 256


class Listeners:
    """While beats are held back the detectors are behind: `catch_up` before using one directly."""

    __slots__ = ("_by_hook", "_calm_from_ms", "_calm_to_ms", "_held_ms", "_of_beats")

    def __init__(self, detectors: Mapping[AlertKind, Detector]) -> None:
        self._by_hook = {
            hook: [
                (kind, getattr(detector, hook))
                for kind, detector in detectors.items()
                if getattr(type(detector), hook) is not getattr(Detector, hook)
            ]
            for hook in _HOOKS
        }
        self._of_beats = [detectors[kind] for kind, _ in self._by_hook["on_beat"]]
        self._calm_from_ms, self._calm_to_ms = NO_INTERVAL
        self._held_ms: list[float] = []

    def of(self, hook: str) -> list[tuple[AlertKind, Callable[..., Finding | None]]]:
        """The methods to call for a hook, of detectors that have heard every beat so far."""
        self.catch_up()
        return self._by_hook[hook]

    def hold_if_calm(self, rr_ms: float) -> bool:
        """Hold a beat back if it cannot change any finding. If not, it is for `on_beat`."""
        if self._calm_from_ms < rr_ms < self._calm_to_ms and len(self._held_ms) < _MOST_HELD:
            self._held_ms.append(rr_ms)
            return True
        return False

    def ask_what_is_calm(self, now: Context) -> None:
        """Call after `on_beat`. The answer stands until the detectors next catch up."""
        answers = [detector.calm_ms(now) for detector in self._of_beats]
        from_ms, to_ms = zip(ANY_INTERVAL, *answers, strict=True)
        self._calm_from_ms, self._calm_to_ms = max(from_ms), min(to_ms)

    def catch_up(self) -> None:
        self._calm_from_ms, self._calm_to_ms = NO_INTERVAL
        if held_ms := self._held_ms:
            self._held_ms = []
            for _, on_calm_beats in self._by_hook["on_calm_beats"]:
                on_calm_beats(held_ms)
