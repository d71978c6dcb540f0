"""Wearers, their samples and what is stored about them."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

import numpy as np
from aiohttp import web
from pydantic import BaseModel, ConfigDict, Field

from models.hrv.spectrum import power_spectrum
from models.hrv.window import WINDOW_S
from monitor.engine import score_intervals
from monitor.engine.events import Score
from monitor.service import exports
from monitor.service.batches import Batch, BatchMessage
from monitor.service.http.routing import ApiRequest, route
from monitor.service.messages import Receipt, Refusal, ScoreRequest, WearerChange, WearerView

_WEARER = "/api/v1/wearers/{wearer}"
_LONGEST_TRACE_S = 3600.0


class Page(BaseModel):
    cursor: str | None = Field(default=None, max_length=80)
    limit: int = Field(default=50_000, ge=1, le=200_000, description="Whole batches are returned.")


class Span(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    from_t: float | None = None
    to_t: float | None = None
    points: int = Field(default=600, ge=1, le=5000)


@route("POST", f"{_WEARER}/samples", "send", body=BatchMessage, reply=Receipt)
async def post_samples(request: ApiRequest) -> Receipt:
    """Store and analyse a batch. A new id creates the wearer."""
    wearer, batch = request.wearer, (await request.body(BatchMessage)).accepted()
    outcome = await request.backend.ingest(wearer, batch)
    request.state.batches_stored += 1
    return {"batch": batch.id, "outcome": outcome}


@route("GET", "/api/v1/wearers", "read")
async def list_wearers(request: ApiRequest) -> Any:
    """Every wearer that the token covers, and the latest alert's number."""
    seq = request.backend.hub.seq
    return {
        "wearers": [w for w in await request.backend.wearers() if request.grant.covers(w["id"])],
        "seq": seq,
    }


@route("GET", _WEARER, "read", reply=WearerView)
async def get_wearer(request: ApiRequest) -> Any:
    """One wearer's settings, state and open alerts."""
    return await request.backend.wearer(request.wearer)


@route("PATCH", _WEARER, "admin", body=WearerChange, reply=WearerView)
async def change_wearer(request: ApiRequest) -> Any:
    """Change a wearer's name or settings, creating the wearer if need be."""
    return await request.backend.command(
        request.wearer, **(await request.body(WearerChange)).command()
    )


@route("DELETE", _WEARER, "admin")
async def delete_wearer(request: ApiRequest) -> Any:
    """Delete a wearer and everything stored about them."""
    await request.backend.command(request.wearer, do="delete")
    return {"deleted": request.wearer}


@route("GET", f"{_WEARER}/beats", "read", query=Page)
async def get_beats(request: ApiRequest) -> Any:
    """The stored intervals: a page of JSON, or all of them as CSV or a plain list."""
    wearer, page = request.wearer, request.query(Page)
    await request.backend.wearer(wearer)
    accept = request.http.headers.get("Accept", "")
    kind = next((kind for kind in exports.WRITERS if kind in accept), None)
    if kind is None or "application/json" in accept:
        rr_ms: list[float] = []
        async for batches, cursor in _pages(request, page.cursor, page.limit):  # noqa: B007
            rr_ms += [ms for sent, _ in batches for ms in exports.intervals(sent)]
        return {"rr_ms": rr_ms, "cursor": cursor}
    response = web.StreamResponse(headers={"Content-Type": f"{kind}; charset=utf-8"})
    await response.prepare(request.http)
    writer = exports.WRITERS[kind]()
    await response.write(writer.header.encode())
    async for batches, _ in _pages(request, page.cursor, 2**62):
        await response.write(writer.lines(batches).encode())
    return response


async def _pages(
    request: ApiRequest, cursor: str | None, most_samples: int
) -> AsyncIterator[tuple[exports.Stored, str | None]]:
    """Short pages, and one export at a time, so that no number of them holds up an alert."""
    while most_samples > 0:
        async with request.state.exporting:
            samples = min(most_samples, exports.SAMPLES_A_PAGE)
            batches, cursor = await request.backend.batches(request.wearer, cursor, samples)
        yield batches, cursor
        most_samples -= sum(len(Batch(sent)) for sent, _ in batches) if cursor else most_samples


async def _span(request: ApiRequest, default_s: float) -> tuple[float, float]:
    span, now_t = request.query(Span), (await request.backend.wearer(request.wearer))["status"]["t"]
    to_t = now_t if span.to_t is None else span.to_t
    return to_t - default_s if span.from_t is None else span.from_t, to_t


@route("GET", f"{_WEARER}/trace", "read", query=Span)
async def get_trace(request: ApiRequest) -> Any:
    """Beats with their times and flags, rates, pressures and gaps."""
    from_t, to_t = await _span(request, 300)
    if to_t - from_t > _LONGEST_TRACE_S + 60:
        raise Refusal(422, "a trace may span an hour at most")
    return await request.backend.trace(request.wearer, from_t, to_t)


@route("GET", f"{_WEARER}/history", "read", query=Span)
async def get_history(request: ApiRequest) -> Any:
    """Rate, RMSSD and risk over hours or days."""
    from_t, to_t = await _span(request, 86400)
    return await request.backend.history(request.wearer, from_t, to_t, request.query(Span).points)


@route("GET", f"{_WEARER}/spectrum", "read")
async def get_spectrum(request: ApiRequest) -> Any:
    """The spectrum of the last two minutes' normal intervals."""
    now_t = (await request.backend.wearer(request.wearer))["status"]["t"]
    beats = (await request.backend.trace(request.wearer, now_t - WINDOW_S, now_t))["beats"]
    normal = np.array([beat[:2] for beat in beats if beat[2] == "normal"]).reshape(-1, 2)
    frequency_hz, density = power_spectrum(*normal.T)
    return {"frequency_hz": frequency_hz.tolist(), "density_ms2_per_hz": density.tolist()}


@route("POST", "/api/v1/score", "any", body=ScoreRequest, reply=Score)
async def score(request: ApiRequest) -> Score:
    """Features, risk and verdict for the last two minutes of the intervals. Nothing is stored."""
    asked = await request.body(ScoreRequest)
    return await asyncio.to_thread(
        score_intervals, asked.rr_ms, request.state.model, asked.sensitivity
    )
