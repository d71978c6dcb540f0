"""The service's settings: one TOML file, then the environment, then the command line."""

import ipaddress
import os
import platform
import re
import tomllib
from base64 import b64decode
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from platformdirs import user_config_path, user_data_path
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)
from yarl import URL

from devices.errors import BeatwardError
from monitor.engine.events import AlertKind, Level
from monitor.engine.settings import WearerSettings, with_profile
from monitor.service.messages import WEARER_ID, first_fault

PHONE_NUMBER = r"^\+?[0-9(][0-9 ()-]{0,20}[0-9]$"
_LARGEST_BYTES = 2**20
_SHORTEST_KEY_BYTES = 16
_WearerId = Annotated[str, Field(pattern=f"^{WEARER_ID}$")]
_WEB_ADDRESS = r"^https?://[^\s/?#,;]+[^\s]*$"
_WebAddress = Annotated[str, Field(pattern=_WEB_ADDRESS)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class ServiceLimits(_Section):
    body_bytes: int = Field(default=4 * 2**20, ge=1024)
    upload_bytes: int = Field(default=32 * 2**20, ge=1024)
    requests_per_s: float = Field(default=5000, gt=0, description="For each token.")
    connections: int = Field(default=5000, ge=1, description="Open websockets.")
    wearers: int = Field(default=5000, ge=1)


class Target(_Section):
    """Where alerts at `level` and above are sent."""

    url: SecretStr = Field(description="An apprise address, or a webhook's web address.")
    secret: SecretStr | None = Field(default=None, description="Makes it a signed webhook.")
    level: Level = "warning"
    wearers: list[_WearerId] | None = None
    kinds: list[AlertKind] | None = None
    after_s: float = Field(default=0, ge=0, description="Only urgent alerts unanswered this long.")
    wake_for: list[AlertKind] | None = Field(
        default=None, description="The kinds that ring. Without it, every urgent alert does."
    )
    daily_limit: int | None = Field(
        default=None, ge=0, description="The messages that its server takes a day; 0 is no limit."
    )
    reply_topic: bool | None = Field(
        default=None, description="Whether ntfy's button answers through ntfy itself."
    )

    @model_validator(mode="after")
    def _can_sign(self) -> Self:
        if self.secret is None:
            return self
        try:
            url = URL(self.url.get_secret_value())
            is_web = url.scheme in ("http", "https") and (url.host or "").encode("idna")
        except ValueError:  # its words would quote the address
            is_web = False
        if not is_web:
            raise ValueError("a secret is for a webhook, whose url begins with http:// or https://")
        if len(signing_key(self)) < _SHORTEST_KEY_BYTES:
            raise ValueError(f"a webhook's secret must hold {_SHORTEST_KEY_BYTES} bytes or more")
        return self


class BrokerSettings(_Section):
    url: SecretStr
    username: str | None = None
    password: SecretStr | None = None
    ca_file: Path | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        try:
            url = URL(self.url.get_secret_value())
            (url.host or "").encode("idna")
        except ValueError:  # its words would quote the address
            url = URL()
        if url.scheme not in ("mqtt", "mqtts") or not url.host or url.explicit_port == 0:
            raise ValueError("url looks like mqtt://192.168.1.20:1883, or has mqtts:// for TLS")
        if self.ca_file and url.scheme != "mqtts":
            raise ValueError("ca_file needs a url that begins with mqtts://")
        return self


def _is_topic(text: str) -> bool:
    return bool(re.fullmatch(r"[^#+]{1,200}", text)) and text.isprintable()


class HomeAssistant(BrokerSettings):
    """The broker through which Home Assistant is told of each wearer."""

    topic: str = Field(default="beatward", description="Each service needs its own.")
    discovery_prefix: str = "homeassistant"
    wearers: list[_WearerId] | None = None
    answer_button: bool = Field(default=False, description="Whoever can publish can then answer.")

    @model_validator(mode="after")
    def _has_topics(self) -> Self:
        if not (_is_topic(self.topic) and _is_topic(self.discovery_prefix)):
            raise ValueError("topic and discovery_prefix are words with no # or +")
        return self


class Mqtt(BrokerSettings):
    """The broker to which Polar Sensor Logger publishes."""

    topic: str = Field(default="psl", description="As it is set in the app.")
    bands: dict[_WearerId, str] = Field(min_length=1, description="The id on each one's band.")

    @model_validator(mode="after")
    def _has_a_topic_and_bands(self) -> Self:
        if not _is_topic(self.topic):
            raise ValueError("topic is the one that is set in the app, such as psl, with no # or +")
        if len({band.upper() for band in self.bands.values()}) < len(self.bands):
            raise ValueError("bands gives two wearers the same band")
        return self


class Settings(_Section):
    version: Literal[1] = 1
    host: str = "127.0.0.1"
    port: int = Field(default=8787, ge=0, le=65535)
    data_dir: Path = Field(default_factory=lambda: user_data_path("beatward"))
    token: SecretStr | None = Field(default=None, description="The admin token.")
    model: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    allowed_hosts: list[str] = []
    allowed_origins: list[str] = []
    retention_days: float = Field(default=90, ge=0, description="For beats; 0 keeps them all.")
    repeat_urgent_s: float = Field(default=120, ge=1)
    push_signal_lost_after_s: float = Field(default=300, ge=0)
    public_url: _WebAddress | None = Field(default=None, description="Where phones reach us.")
    ping_url: SecretStr | None = Field(default=None, description="An outside check.")
    ping_every_s: float = Field(default=60, ge=1)
    sound: bool | None = Field(default=None, description="On for `serve` and `watch`.")
    stay_awake: bool | None = Field(default=None, description="On for `serve` and `watch`.")
    emergency_number: str | None = Field(default=None, pattern=PHONE_NUMBER)
    home_address: str | None = Field(default=None, max_length=300)
    log_level: Literal["debug", "info", "warning", "error"] = "warning"
    log_format: Literal["text", "json"] = "text"
    limits: ServiceLimits = ServiceLimits()
    bands: list[str] = Field(default=[], description="What `watch` follows if it is given none.")
    expect_ecg: list[_WearerId] = Field(default=[], description="Whose band has an ECG.")
    mqtt: Mqtt | None = None
    home_assistant: HomeAssistant | None = None
    notify: list[Target] = []
    defaults: WearerSettings = WearerSettings()
    wearers: dict[_WearerId, dict[str, Any]] = {}

    @field_validator("emergency_number", mode="before")
    @classmethod
    def _as_text(cls, number: Any) -> Any:
        return str(number) if isinstance(number, int) else number

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.tls_cert) != bool(self.tls_key):
            raise ValueError("tls_cert and tls_key go together")
        if self.ping_url and not re.match(_WEB_ADDRESS, self.ping_url.get_secret_value()):
            raise ValueError("ping_url: give the check's whole address, from http:// or https://")
        for wearer in self.wearers:
            try:
                self.for_wearer(wearer, {})
            except ValidationError as error:
                raise ValueError(f"wearers.{wearer}: {first_fault(error)}") from None
        return self

    def url(self, port: int) -> str:
        """Where this machine reaches the service."""
        host = "127.0.0.1" if self.host in ("0.0.0.0", "::") else self.host
        return str(URL.build(scheme="https" if self.tls_cert else "http", host=host, port=port))

    def url_for_phones(self, port: int) -> str:
        if self.public_url:
            return self.public_url.rstrip("/")
        own = URL(self.url(port))
        return str(own.with_host(platform.node()) if self.host in ("0.0.0.0", "::") else own)

    def for_wearer(self, wearer: str, changes: dict[str, Any]) -> WearerSettings:
        """The defaults, then the wearer's table in the file, then changes made through the API."""
        own = with_profile(self.wearers.get(wearer, {}))
        merged = self.defaults.model_dump() | own | with_profile(changes)
        return WearerSettings.model_validate(merged)


# These are not methods, since every member of what `load_settings` returns is public for good.
def is_open_to_phones(settings: Settings) -> bool:
    return bool(settings.public_url) or not is_loopback(settings.host)


def for_a_home(settings: Settings) -> Settings:
    """With the sounder on and the computer kept awake, unless these are turned off."""
    on = {name: getattr(settings, name) is not False for name in ("sound", "stay_awake")}
    return settings.model_copy(update=on)


def must_relay(settings: Settings, wearer: str | None) -> bool:
    """Whether a wearer's own page must pass on their beats, since nothing here reads them."""
    read_here = [band.partition("=")[0].strip() for band in settings.bands]
    return wearer not in (*read_here, *(settings.mqtt.bands if settings.mqtt else ()))


def signing_key(target: Target) -> bytes:
    """As Standard Webhooks has it: what follows `whsec_` is in base64."""
    secret = target.secret.get_secret_value() if target.secret else ""
    encoded = secret.removeprefix("whsec_")
    return secret.encode() if encoded == secret else b64decode(f"{encoded}==")


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def default_settings_path() -> Path:
    return user_config_path("beatward") / "settings.toml"


def settings_path(given: Path | None) -> Path:
    """The file that is meant, whether or not it exists."""
    return given or Path(os.environ.get("BEATWARD_SETTINGS") or default_settings_path())


def load_settings(path: Path | None = None, **overrides: Any) -> Settings:
    """Read the TOML file at `path`, then BEATWARD_ variables, then `overrides` that are not None.

    `path` defaults to BEATWARD_SETTINGS, or the file in the user's config folder. Raises
    `BeatwardError` naming a wrong key, and `OSError` if the file cannot be read.
    """
    if path or os.environ.get("BEATWARD_SETTINGS") or default_settings_path().is_file():
        path = settings_path(path)
    values = _read(path) if path else {}
    for variable, value in os.environ.items():
        section, _, key = variable.removeprefix("BEATWARD_").lower().partition("__")
        if variable.startswith("BEATWARD_") and section in Settings.model_fields and value:
            if key:
                values[section] = values.get(section, {}) | {key: value}
            else:
                values[section] = value.split(",") if section.startswith("allowed_") else value
    values |= {name: value for name, value in overrides.items() if value is not None}
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        raise BeatwardError(f"{path or 'settings'}: {first_fault(error)}") from None


def read_settings_text(path: Path) -> str:
    if path.stat().st_size > _LARGEST_BYTES:
        raise BeatwardError(f"{path}: a settings file may be 1 MiB at most")
    data = path.read_bytes()
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise BeatwardError(f"{path}: save the settings file as UTF-8") from None


def _read(path: Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(read_settings_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise BeatwardError(f"{path}: not valid TOML: {error}") from None
    files = [(values, name) for name in ("data_dir", "model", "tls_cert", "tls_key")]
    for table, name in (
        *files,
        *((values.get(own), "ca_file") for own in ("mqtt", "home_assistant")),
    ):
        if isinstance(table, dict) and isinstance(table.get(name), str):
            table[name] = path.parent / Path(table[name]).expanduser()
    return values
