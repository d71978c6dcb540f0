import asyncio

from tests.devices.files.made import text
from tests.devices.files.test_bursts import LOSSES


async def test_a_refusal_names_the_pages_boxes_and_no_flags(start_sqlite):
    async with start_sqlite() as api:
        status, body = await api.ask("POST", "replays", data=text("rr,ibi", "800,900"))
    assert status == 422 and "the Column box" in body["error"] and "--" not in body["error"]


async def test_a_ring_rests_where_a_strap_loses_its_signal(start_sqlite):
    async with start_sqlite() as api:
        for name in ("a ring", "one dropout in rates"):
            reply = await api.ok("POST", "replays?speed=max", data=LOSSES[name][0])

        async def lost():
            return await api.alerts("signal_lost")

        await api.until(lost)
        await asyncio.sleep(0.5)
        assert {alert["wearer"] for alert in await lost()} == set(reply["wearers"])
