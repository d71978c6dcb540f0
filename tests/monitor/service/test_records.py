"""Spans, summaries and the report."""

import asyncio
import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from monitor.service.messages import unix_time, utc_text
from tests.monitor.service.series import EPISODE, FAST, REST

CSV = {"Accept": "text/csv"}
TOKYO = ZoneInfo("Asia/Tokyo")


def steady(minutes, rr_ms):
    """Beats that swing by 20 ms, so that their RMSSD is 20."""
    return [rr_ms - 10, rr_ms + 10] * round(minutes * 30_000 / rr_ms)


def in_tokyo(days_ago, hour, minute=0):
    day = datetime.now(TOKYO) - timedelta(days_ago)
    return day.replace(hour=hour, minute=minute, second=0, microsecond=0)


async def send_a_night_and_a_day(api):
    await api.send("ana", rr_ms=steady(12, 1000), time=in_tokyo(2, 3, 12).isoformat())
    await api.send("ana", rr_ms=steady(24, 750) + EPISODE, time=in_tokyo(2, 15).isoformat())


async def test_each_night_and_day_is_summarised_in_the_zone_asked_for(start):
    async with start() as api:
        await send_a_night_and_a_day(api)
        path = "wearers/ana/summaries?days=30&time_zone="
        night, day, next_night, *_, last = (await api.ok("GET", f"{path}Asia/Tokyo"))["summaries"]
        in_utc = (await api.ok("GET", f"{path}UTC"))["summaries"]
        assert (await api.ask("GET", f"{path}../Mars"))[0] == 422
    date = in_tokyo(2, 0).date().isoformat()
    assert [(s["period"], s["date"]) for s in (night, day)] == [("night", date), ("day", date)]
    assert (night["from"], night["to"]) == (in_tokyo(3, 22).isoformat(), day["from"])
    assert unix_time(last["from"]) <= time.time() < unix_time(last["to"])
    assert [s["hours_covered"] for s in (night, day)] == pytest.approx([0.2, 0.42], abs=0.025)
    assert [s["resting_bpm"] for s in (night, day)] == pytest.approx([60, 80], abs=0.5)
    assert (night["rmssd_ms"], night["early_percent"], night["irregular_minutes"]) == (20, 0, 0)
    assert (night["alerts"]["urgent"], day["alerts"]["urgent"]) == (0, 1)
    assert (next_night["hours_covered"], next_night["resting_bpm"]) == (0, None)
    assert [(s["period"], s["alerts"]["urgent"]) for s in in_utc[:2]] == [("day", 0), ("night", 1)]


async def test_rates_alone_give_no_variability_or_rhythm(start):
    async with start() as api:
        await api.send("ana", bpm=[66] * 720, time=in_tokyo(1, 12).isoformat())
        day = (await api.ok("GET", "wearers/ana/summaries?time_zone=Asia/Tokyo"))["summaries"][0]
    assert (day["resting_bpm"], day["hours_covered"]) == (66, pytest.approx(0.2, abs=0.025))
    assert [day[name] for name in ("rmssd_ms", "early_percent", "irregular_minutes")] == [None] * 3


async def test_a_span_may_be_given_in_dates_and_times(start):
    async with start() as api:
        await send_a_night_and_a_day(api)
        since, until = (in_tokyo(2, 3, minute).timestamp() + 0.5 for minute in (5, 6))
        minute = {"from": utc_text(since), "to": utc_text(until)}
        rows = (await api.ok("GET", "wearers/ana/beats", params=minute, headers=CSV)).split()[1:]
        assert len(rows) == 60 and all(since <= unix_time(row[-24:]) < until for row in rows)
        assert sum((await api.ok("GET", "wearers/ana/beats", params=minute))["rr_ms"]) == 60_000

        date = in_tokyo(2, 0).date().isoformat()
        afternoon = {"from": f"{date}T12:00", "to": date, "time_zone": "Asia/Tokyo"}
        history = await api.ok("GET", "wearers/ana/history", params=afternoon)
        assert in_tokyo(2, 12).timestamp() <= history["time_s"][0]
        assert history["time_s"][-1] == pytest.approx(in_tokyo(2, 15).timestamp(), abs=6)
        assert history["kept_from"] == pytest.approx(in_tokyo(2, 3).timestamp(), abs=1)

        for empty in ("from=2001-01-01&to=2001-01-01", f"from={date}T05:00+09:00&to={date}T04:00Z"):
            assert (await api.ok("GET", f"wearers/ana/beats?{empty}"))["rr_ms"] == []
        for bad in ("from=yesterday", "from=2026-01-05&to=2026-01-04", "to=9999-12-31"):
            assert (await api.ask("GET", f"wearers/ana/history?{bad}"))[0] == 422


async def test_the_report_shows_the_alerts_that_were_raised_and_holds_up_none(start):
    async with start() as api, api.socket("stream?types=alert&wearers=ben") as socket:
        await api.ok("PATCH", "wearers/ana", {"name": "<b>Ana", "settings": {"low_rate_bpm": 90}})
        await send_a_night_and_a_day(api)
        span = {"from": in_tokyo(2, 12).isoformat(), "time_zone": "Asia/Tokyo"}
        report = asyncio.create_task(api.ok("GET", "wearers/ana/report", params=span))
        await asyncio.sleep(0.5)
        await api.send("ben", rr_ms=REST + FAST)
        assert (await socket.receive_json())["level"] == "urgent" and not report.done()
        page, (own_limit, *_) = await report, await api.alerts("low_rate")
    assert "&lt;b&gt;Ana" in page and "<b>" not in page and "<script" not in page
    assert own_limit["message"] in page and "URGENT" in page
    assert f"{in_tokyo(2, 0):%d %B %Y}, in Asia/Tokyo time" in page and "15:00:00" in page
    assert f"{len(steady(24, 750) + EPISODE):,} beat intervals" in page


async def test_a_report_needs_something_stored_and_a_week_at_most(start_sqlite):
    async with start_sqlite() as api:
        await api.send("ana", rr_ms=REST)
        too_long = await api.ask("GET", "wearers/ana/report?from=2020-01-01")
        empty = await api.ask("GET", "wearers/ana/report?from=2020-01-01&to=2020-01-01")
    assert too_long == (422, {"error": "a report may span 7 days at most"})
    assert empty == (404, {"error": "nothing is stored for that span"})


async def test_a_dropped_recording_has_a_report_in_elapsed_time(start_sqlite):
    async with start_sqlite() as api:
        played = await api.ok("POST", "replays?speed=max", data="\n".join(map(str, EPISODE * 3)))
        path = f"wearers/{played['wearers'][0]}"

        async def ended():
            return (await api.ok("GET", path))["status"]["link"] == "ended"

        await api.until(ended)
        page = await api.ok("GET", f"{path}/report")
    assert f"{3 * len(EPISODE)} beat intervals" in page and "0:00:00 to" in page
    assert "URGENT" in page and "played so far" not in page


async def test_a_report_says_when_the_beats_ended_before_an_alert(start_sqlite):
    async with start_sqlite() as api:
        await api.send("ana", rr_ms=[800, 820, 790] * 30)
        await api.send("ana", samples=[{"type": "no_beats", "silent_s": s} for s in (4, 12, 29)])
        page = await api.ok("GET", "wearers/ana/report")
    assert "No beat came after" in page and "Beats stopped" in page
