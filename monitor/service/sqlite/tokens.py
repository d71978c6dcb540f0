"""The tokens that a database holds, by their SHA-256."""

import sqlite3
import time

import orjson

from devices.errors import BeatwardError
from monitor.service.backend import Grant
from monitor.service.messages import Role
from monitor.service.tokens import digest, new_token


def create(db: sqlite3.Connection, name: str, role: Role, wearers: list[str] | None) -> str:
    token, ids = new_token(), orjson.dumps(wearers).decode() if wearers else None
    try:
        with db:
            row = (name, digest(token), role, ids, time.time())
            db.execute("INSERT INTO tokens VALUES (?, ?, ?, ?, ?)", row)
    except sqlite3.IntegrityError:
        raise BeatwardError(f"there is already a token named {name!r}: revoke it first") from None
    return token


def revoke(db: sqlite3.Connection, name: str) -> None:
    with db:
        if not db.execute("DELETE FROM tokens WHERE name = ?", (name,)).rowcount:
            raise BeatwardError(f"there is no token named {name!r}")


def grants(db: sqlite3.Connection) -> dict[str, Grant]:
    rows = db.execute("SELECT sha256, name, role, wearers FROM tokens ORDER BY name")
    return {
        hashed: Grant(name, role, frozenset(orjson.loads(ids)) if ids else None)
        for hashed, name, role, ids in rows
    }
