"""Tokens are random, so a plain SHA-256 is enough to store them by."""

import logging
import secrets
from hashlib import sha256
from pathlib import Path

from monitor.service.settings import Settings

ADMIN_TOKEN_FILE = "admin-token"


def digest(token: str) -> str:
    return sha256(token.encode(errors="replace")).hexdigest()


def new_token() -> str:
    return f"bw_{secrets.token_urlsafe(32)}"


def admin_token(settings: Settings) -> str:
    return settings.token.get_secret_value() if settings.token else _local_token(settings.data_dir)


def _local_token(data_dir: Path) -> str:
    """The key that commands run by this user find by themselves. Delete the file to change it."""
    path = data_dir / ADMIN_TOKEN_FILE
    if not (path.exists() and path.read_text().strip()):
        try:
            data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            path.touch(mode=0o600)
            path.write_text(new_token() + "\n")
        except OSError as error:  # a full disk must not keep monitoring from starting
            logging.getLogger("beatward").error("%s cannot be written: %s", path, error.strerror)
            return new_token()
    return path.read_text().strip()
