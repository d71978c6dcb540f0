"""How to reach NATS. It comes from the environment, which keeps secrets out of process lists."""

import os
import ssl
from typing import Any, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, Field, FilePath, SecretStr, ValidationError, model_validator

from devices.errors import BeatwardError

_PREFIX = "BEATWARD_NATS_"


class FleetSettings(BaseModel):
    url: SecretStr
    creds: FilePath | None = None
    user: str | None = None
    password: SecretStr | None = None
    token: SecretStr | None = None
    ca: FilePath | None = None
    cert: FilePath | None = None
    key: FilePath | None = None
    partitions: int | None = Field(default=None, ge=1, le=1024)
    replicas: int | None = Field(default=None, ge=1, le=5)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for url in self.urls:
            try:
                parts = urlsplit(url)
                valid = parts.scheme in ("nats", "tls") and parts.hostname and parts.port != 0
            except ValueError:
                valid = False
            if not valid:
                raise ValueError("a NATS URL looks like nats://HOST:4222 or tls://HOST:4222")
        if bool(self.cert) != bool(self.key):
            raise ValueError(f"{_PREFIX}CERT and {_PREFIX}KEY go together")
        if bool(self.user) != bool(self.password):
            raise ValueError(f"{_PREFIX}USER and {_PREFIX}PASSWORD go together")
        if self.creds:
            with self.creds.open("rb") as file:
                text = file.read(2**16)
            if b"BEGIN NATS USER JWT" not in text or b"BEGIN USER NKEY SEED" not in text:
                raise ValueError(f"{self.creds} is not a NATS credentials file")
        return self

    @property
    def urls(self) -> list[str]:
        return [url.strip() for url in self.url.get_secret_value().split(",")]

    @property
    def hosts(self) -> str:
        """The servers without any password, for messages."""
        return ", ".join(urlsplit(url).netloc.rpartition("@")[2] for url in self.urls)

    def tls(self) -> ssl.SSLContext | None:
        if not (self.ca or self.cert or any(url.startswith("tls:") for url in self.urls)):
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca)
            if self.cert:
                context.load_cert_chain(self.cert, self.key)
        except OSError as error:
            raise BeatwardError(
                f"{_PREFIX}CA, CERT and KEY must be PEM files: {error.strerror}"
            ) from None
        return context

    def credentials(self) -> dict[str, Any]:
        return {
            "user_credentials": self.creds and str(self.creds),
            "user": self.user,
            "password": self.password and self.password.get_secret_value(),
            "token": self.token and self.token.get_secret_value(),
        }


def load_fleet_settings(url: str | None = None) -> FleetSettings:
    named = {name: os.environ.get(_PREFIX + name.upper()) for name in FleetSettings.model_fields}
    values = {name: value for name, value in named.items() if value} | ({"url": url} if url else {})
    if "url" not in values:
        raise BeatwardError(f"name the NATS servers with --nats or {_PREFIX}URL")
    try:
        return FleetSettings.model_validate(values)
    except ValidationError as error:
        fault = error.errors(include_input=False)[0]
        place = "".join(f"{_PREFIX}{str(name).upper()}: " for name in fault["loc"])
        raise BeatwardError(place + fault["msg"].removeprefix("Value error, ")) from None
