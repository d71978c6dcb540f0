"""Links that answer one raising of one episode, and can do nothing else."""

import hmac
from functools import cached_property
from hashlib import scrypt

from monitor.service.messages import Json, Refusal


class AnswerLinks:
    """The key comes from the admin token, so every gateway agrees and a restart breaks no link."""

    def __init__(self, admin_token: str) -> None:
        self._admin_token = admin_token
        self.base_url = ""

    @cached_property
    def _key(self) -> bytes:
        # Slow, so that a link is no help in guessing a token that someone chose badly.
        return scrypt(self._admin_token.encode(), salt=b"beatward answer link", n=2**13, r=8, p=1)

    def code(self, alert_id: str, seq: int | str) -> str:
        said = f"{alert_id}-{seq}"
        return f"{said}-{hmac.new(self._key, said.encode(), 'sha256').hexdigest()[:32]}"

    def link(self, episode: Json) -> str:
        return f"{self.base_url}/answer/{self.code(episode['id'], episode['seq'])}"

    def check(self, code: str) -> tuple[str, int]:
        """The alert's id, and the step that the link was made for."""
        alert_id, _, rest = code.partition("-")
        seq = rest.partition("-")[0]
        if not (code.isascii() and hmac.compare_digest(code, self.code(alert_id, seq))):
            raise Refusal(403, "this link is incomplete, or is not one that this service made")
        return alert_id, int(seq)
