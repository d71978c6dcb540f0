"""The computer's Bluetooth adapter: scanning, and saying what to do when it does not work."""

import asyncio
import sys
from collections.abc import Callable
from contextlib import suppress

from bleak import BleakAdapter, BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError, BleakError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason

from devices.ble.choice import NearbyDevice
from devices.ble.gatt import HEART_RATE_SERVICE
from devices.errors import BeatwardError
from devices.printable import printable

NO_BAND_ADVICE = (
    "put it on (straps sleep until worn), bring it closer, and close any app that is using it"
)
CALL_TIMEOUT_S = 10  # bleak's own scans, reads, writes and subscriptions have none

_NO_ADAPTER = "no Bluetooth adapter was found: plug one in, or try beatward demo or replay"
_NO_SERVICE = (
    "Bluetooth is not running here: start it (sudo systemctl start bluetooth); "
    "in a container, mount the host's /run/dbus"
)
_NO_PERMISSION = "no permission to use Bluetooth: " + {
    "darwin": "allow your terminal in System Settings > Privacy & Security > Bluetooth",
    "win32": "allow it in Settings > Privacy & security > Radios",
}.get(sys.platform, "join the bluetooth group (sudo usermod -aG bluetooth $USER) and log in again")
_POWERED_OFF = "Bluetooth is switched off: turn it on" + (
    " (bluetoothctl power on, or rfkill unblock bluetooth)" if sys.platform == "linux" else ""
)
_BY_REASON = {
    Reason.NO_BLUETOOTH: _NO_ADAPTER,
    Reason.NO_BLE_CENTRAL_ROLE: "the adapter lacks Bluetooth Low Energy: use one of 4.0 or later",
    Reason.POWERED_OFF: _POWERED_OFF,
    Reason.DENIED_BY_USER: _NO_PERMISSION,
    Reason.DENIED_BY_SYSTEM: _NO_PERMISSION,
    Reason.DENIED_BY_UNKNOWN: _NO_PERMISSION,
}
_BY_DBUS_ERROR = {
    "ServiceUnknown": _NO_SERVICE,
    "NameHasNoOwner": _NO_SERVICE,
    "AccessDenied": _NO_PERMISSION,
    "NotAuthorized": _NO_PERMISSION,
    "NotReady": _POWERED_OFF,
    "InProgress": "the Bluetooth adapter is busy: if this lasts, restart Bluetooth or replug it",
}


class BluetoothError(BeatwardError):
    """The adapter or a band cannot be used, with what to do about it."""


def explain(error: Exception) -> str:
    """One line for anything that bleak or the system under it raises."""
    if isinstance(error, BeatwardError):
        return str(error)
    if isinstance(error, BleakBluetoothNotAvailableError) and error.reason in _BY_REASON:
        return _BY_REASON[error.reason]
    if isinstance(error, BleakDBusError) and (
        advice := _BY_DBUS_ERROR.get(error.dbus_error.rpartition(".")[2])
    ):
        return advice
    if isinstance(error, PermissionError):
        return _NO_PERMISSION
    if isinstance(error, FileNotFoundError | ConnectionError | EOFError):
        return _NO_SERVICE
    if isinstance(error, TimeoutError):
        return "Bluetooth did not answer in time: bring the band closer, or restart Bluetooth"
    return f"Bluetooth failed: {printable(str(error).strip()) or type(error).__name__}"


class Radio:
    """One adapter, shared by every band. Hold `lock` to scan or connect: it does one at a time."""

    def __init__(self, adapter: str | None = None) -> None:
        self.lock = asyncio.Lock()
        self.claimed: dict[object, str] = {}  # so that two wearers never share a band's address
        self._adapter = adapter
        self._devices: dict[str, BLEDevice] = {}

    async def scan(
        self, duration_s: float, enough: Callable[[list[NearbyDevice]], bool] = lambda _: False
    ) -> list[NearbyDevice]:
        """List every device in range, nearest first, stopping early once there is `enough`.

        There is no service filter, because some bands do not advertise theirs.
        """
        seen: dict[str, NearbyDevice] = {}
        done = asyncio.Event()
        self._devices = {}

        def on_advertisement(device: BLEDevice, data: AdvertisementData) -> None:
            name = printable(data.local_name or device.name or "").strip()
            is_band = HEART_RATE_SERVICE in data.service_uuids
            seen[device.address] = NearbyDevice(device.address, name, data.rssi, is_band)
            self._devices[device.address] = device
            if enough(list(seen.values())):
                done.set()

        try:
            async with asyncio.timeout(duration_s + CALL_TIMEOUT_S):
                bluez = {"adapter": self._adapter} if self._adapter else {}
                async with BleakScanner(on_advertisement, bluez=bluez):  # type: ignore[arg-type]
                    with suppress(TimeoutError):
                        await asyncio.wait_for(done.wait(), duration_s)
                # A band that is already connected, perhaps by a program that died, is silent.
                with suppress(BleakError, NotImplementedError):
                    adapter = await BleakAdapter.get(bluez=bluez)  # type: ignore[arg-type]
                    for held in await adapter.get_connected_devices([HEART_RATE_SERVICE]):
                        name = printable(held.name or "").strip()
                        seen.setdefault(held.address, NearbyDevice(held.address, name, None, True))
                        self._devices.setdefault(held.address, held)
        except Exception as error:  # bleak lets its backends' own errors through
            raise BluetoothError(explain(error)) from error
        return sorted(seen.values(), key=lambda each: -(each.rssi_dbm or 0))

    def client(
        self, device: NearbyDevice, on_drop: Callable[[BleakClient], None], *, pair: bool
    ) -> BleakClient:
        """A client for a device from the latest scan."""
        return BleakClient(self._devices[device.address], on_drop, timeout=20, pair=pair)
