import asyncio
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass

import aiohttp
import pytest

from monitor.service import running_service, tokens
from monitor.service.settings import Settings
from monitor.service.sqlite.database import open_database


@dataclass
class Api:
    service: object
    http: aiohttp.ClientSession
    settings: Settings

    def headers(self, token=None):
        return {"Authorization": f"Bearer {token or self.service.token}"}

    async def ask(self, method, path, body=None, *, token=None, headers=None, **options):
        url = self.service.url + (path if path.startswith("/") else f"/api/v1/{path}")
        headers = self.headers(token) | (headers or {})
        async with self.http.request(method, url, json=body, headers=headers, **options) as reply:
            is_json = reply.content_type == "application/json"
            return reply.status, await (reply.json() if is_json else reply.text())

    async def ok(self, *request, **options):
        status, body = await self.ask(*request, **options)
        assert status == 200, body
        return body

    async def send(self, wearer, **batch):
        return (await self.ok("POST", f"wearers/{wearer}/samples", batch))["outcome"]

    async def alerts(self, kind=None):
        return [a for a in (await self.ok("GET", "alerts"))["alerts"] if kind in (None, a["kind"])]

    async def until(self, find):
        async with asyncio.timeout(60):
            while not (found := await find()):
                await asyncio.sleep(0.1)
        return found

    def socket(self, path, token=None):
        return self.http.ws_connect(
            f"{self.service.url}/api/v1/{path}", headers=self.headers(token)
        )

    def new_token(self, role, *wearers):
        with closing(open_database(self.settings.data_dir)) as db:
            return tokens.create(db, role, role, list(wearers))


@pytest.fixture
def start(tmp_path):
    @asynccontextmanager
    async def started(**values):
        settings = Settings(**{"port": 0, "data_dir": tmp_path / "data"} | values)
        async with running_service(settings) as service, aiohttp.ClientSession() as http:
            yield Api(service, http, settings)

    return started
