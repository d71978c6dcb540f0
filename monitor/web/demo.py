"""The demo's synthetic wearers. Only their beats are scripted: the engine finds the alerts."""

from collections.abc import Iterator
from dataclasses import dataclass

from devices.samples import Battery, Link, Sample
from monitor.service.server import Service
from simulator.replay import paced
from simulator.synthetic import scenario

_PAST_S = 1020.0  # the page's shortest history, after two minutes of warm-up


@dataclass(frozen=True)
class Part:
    """A wearer whose episode begins `event_s` after the demo does, and every `repeat_s` after."""

    name: str
    scenario: str
    seed: int
    battery_percent: int
    event_s: float = 0
    repeat_s: float = 1800

    @property
    def id(self) -> str:
        return f"demo-{self.name.lower()}"


CAST = (
    Part("Ana", "vt", 1, 82, event_s=10, repeat_s=600),
    Part("Ben", "exercise", 2, 64, event_s=-130, repeat_s=1200),
    Part("Chloe", "rest", 3, 97),
    Part("Dev", "rate_only", 4, 45),
    Part("Esi", "af", 5, 71, event_s=30),
    Part("Femi", "lost_contact", 6, 33, event_s=120, repeat_s=900),
)


async def admit(service: Service, part: Part) -> Iterator[Sample]:
    """Add the wearer with a past, so that charts and risk are there at once; give their future."""
    life = scenario(
        part.scenario, part.seed, None, event_s=_PAST_S + part.event_s, repeat_s=part.repeat_s
    )
    past: list[Sample] = [Link("connected"), Battery(part.battery_percent)]
    while getattr(past[-1], "t_s", 0) < _PAST_S:
        past.append(next(life))
    await service.change(part.id, name=part.name, synthetic=True)
    await service.ingest(part.id, past)
    return life


async def play(service: Service, wearer: str, future: Iterator[Sample]) -> None:
    async for samples in paced(future, 1):
        await service.ingest(wearer, samples)
