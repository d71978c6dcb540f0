"""One connection to a band: its subscriptions, its optional readings and its watchdog."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from bleak import BleakClient

from devices.ble import gatt, polar
from devices.ble.choice import NearbyDevice
from devices.ble.radio import CALL_TIMEOUT_S, BluetoothError, explain
from devices.ble.stream import BandStream
from devices.printable import printable
from devices.samples import Battery, Link, Sample

log = logging.getLogger(__name__)
T = TypeVar("T")

_QUIET_S, _LONGEST_BURST_S = 0.05, 0.5
_BATTERY_EVERY_S = 600
_KEEP_ALIVE = b"\x16"  # a Mi Band stops measuring unless it is sent this


def _clock_s() -> float:
    """A clock that, where the system has one, keeps counting while the computer sleeps."""
    if hasattr(time, "CLOCK_BOOTTIME"):
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


@dataclass(frozen=True)
class Timeouts:
    """How long each step may take."""

    scan_s: float = 5
    settle_s: float = 1.5  # to see whether a name fits a second band too
    stall_s: float = 15
    first_retry_s: float = 0.5
    longest_retry_s: float = 10
    keep_alive_s: float = 10


class Connection:
    """Feeds a BandStream from one client. `received` says whether any heart rate came."""

    def __init__(
        self,
        stream: BandStream,
        options: frozenset[str],
        deliver: Callable[[list[Sample]], None],
        timeouts: Timeouts,
    ) -> None:
        self.received = False
        self._stream, self._options, self._deliver = stream, options, deliver
        self._timeouts = timeouts
        self._packets: list[bytes] = []
        self._frames: list[bytes] = []
        self._arrived_s = 0.0
        self._awake, self._lacks_intervals = asyncio.Event(), asyncio.Event()
        self._ppi_started = False

    def wake(self) -> None:
        self._awake.set()

    async def subscribe(self, client: BleakClient, device: NearbyDevice) -> None:
        if not _has(client, gatt.MEASUREMENT):
            raise BluetoothError(
                f"{device} has no heart-rate service: turn on its heart-rate broadcast"
            )
        self._stream.connected()
        async with asyncio.timeout(CALL_TIMEOUT_S):
            await client.start_notify(gatt.MEASUREMENT, self._collect_into(self._packets))
        self._arrived_s = _clock_s()
        self._deliver([Link("connected", f"connected to {device}")])

    async def listen(self, client: BleakClient) -> str:
        """Deliver samples until the link drops or stalls, and say which it did."""
        jobs = [self._battery, self._firmware, self._keep_alive, self._ppi]
        optional_tasks = [asyncio.create_task(_optional(job(client))) for job in jobs]
        try:
            while client.is_connected:
                # Only heart data feeds the watchdog: a stalled band may still answer the rest.
                allowed_s = self._timeouts.stall_s * (3 if self._ppi_started else 1)
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._arrived_s + allowed_s - _clock_s()):
                        await self._awake.wait()
                await self._rest_of_burst()
                self._awake.clear()
                if not self._flush() and _clock_s() - self._arrived_s >= allowed_s:
                    return "the band went silent"
            return "the link dropped"
        finally:
            self._flush()
            for task in optional_tasks:
                task.cancel()
            await asyncio.wait(optional_tasks)
            if self._ppi_started and client.is_connected:
                # Left running, the stream drains the battery.
                stop = client.write_gatt_char(polar.CONTROL_POINT, polar.STOP_PPI, response=True)
                await _optional(asyncio.wait_for(stop, 2))

    def _collect_into(self, pending: list[bytes]) -> Callable[[object, bytearray], None]:
        def collect(_: object, data: bytearray) -> None:
            pending.append(bytes(data))
            self._arrived_s = _clock_s()
            self._awake.set()

        return collect

    async def _rest_of_burst(self) -> None:
        """Copies and backlogs can only be told from real beats by comparing them."""
        for _ in range(round(_LONGEST_BURST_S / _QUIET_S)):
            latest_s = self._arrived_s
            await asyncio.sleep(_QUIET_S)
            if self._arrived_s == latest_s:
                return

    def _flush(self) -> bool:
        if not self._packets and not self._frames:
            return False
        packets, frames = self._packets[:], self._frames[:]
        del self._packets[:], self._frames[:]
        samples = self._stream.ppi(frames, self._arrived_s)
        samples += self._stream.measurements(packets, self._arrived_s)
        self.received = True
        if samples:
            self._deliver(samples)
        if self._stream.rate_only:
            self._lacks_intervals.set()
        return True

    async def _battery(self, client: BleakClient) -> None:
        def report(_: object, data: bytearray) -> None:
            if (percent := gatt.decode_battery(bytes(data))) is not None:
                self._deliver([Battery(percent)])

        if level := client.services.get_characteristic(gatt.BATTERY_LEVEL):
            if "notify" in level.properties:
                await _optional(client.start_notify(level, report))
            while True:
                report(level, await _optional(client.read_gatt_char(level)) or bytearray())
                await asyncio.sleep(_BATTERY_EVERY_S)

    async def _firmware(self, client: BleakClient) -> None:
        if _has(client, gatt.FIRMWARE_REVISION):
            version = (await client.read_gatt_char(gatt.FIRMWARE_REVISION)).rstrip(b"\0")
            self._note(f"firmware {printable(version.decode(errors='replace').strip())[:40]}")

    async def _keep_alive(self, client: BleakClient) -> None:
        while "keep-alive" in self._options and _has(client, gatt.CONTROL_POINT):
            await _optional(client.write_gatt_char(gatt.CONTROL_POINT, _KEEP_ALIVE, response=True))
            await asyncio.sleep(self._timeouts.keep_alive_s)

    async def _ppi(self, client: BleakClient) -> None:
        """Ask a Polar sensor for PPI, once it has shown that it has no other intervals."""

        def answered(_: object, message: bytearray) -> None:
            if reason := polar.why_stopped(bytes(message)):
                self._ppi_started = False
                self._note(f"no Polar PPI ({reason}); going on with the rate alone")

        if "no-ppi" in self._options or not _has(client, polar.CONTROL_POINT):
            return
        await self._lacks_intervals.wait()
        try:
            async with asyncio.timeout(CALL_TIMEOUT_S):
                if polar.offers_ppi(bytes(await client.read_gatt_char(polar.CONTROL_POINT))):
                    await client.start_notify(polar.CONTROL_POINT, answered)
                    await client.start_notify(polar.DATA, self._collect_into(self._frames))
                    self._ppi_started = True
                    self._note("asking for Polar PPI: intervals take about 25 s to begin")
                    await client.write_gatt_char(
                        polar.CONTROL_POINT, polar.START_PPI, response=True
                    )
        except Exception as error:
            self._ppi_started = False
            self._note(f"no Polar PPI ({explain(error)}); try adding ,pair after the band")

    def _note(self, message: str) -> None:
        self._deliver([Link("connected", message)])


def _has(client: BleakClient, characteristic: str) -> bool:
    return client.services.get_characteristic(characteristic) is not None


async def _optional(step: Awaitable[T]) -> T | None:
    """Heart rate goes on whatever becomes of an optional step."""
    try:
        return await step
    except Exception:
        log.debug("an optional Bluetooth step failed", exc_info=True)
        return None
