"""A pass: a JSON Web Token whose claims `run` and `ticket` are 16 hexadecimal digits each."""

import base64
import json
import re
from typing import Any, NamedTuple

from ldp_kmeans.mechanisms.errors import InputError

REQUIRED_HEADER = "Ldp-Pass"  # on the round, from a collector that admits only passes

_ID = re.compile("[0-9a-fA-F]{16}")
_TOKEN = re.compile(r"[\w-]+\.([\w-]+)\.[\w-]+", re.ASCII)


class Pass(NamedTuple):
    run: str
    ticket: int

    def claims(self) -> dict[str, Any]:
        return {"run": self.run, "ticket": f"{self.ticket:016x}"}

    @classmethod
    def of_claims(cls, claims: Any) -> "Pass":
        ids = [claims.get(name) if isinstance(claims, dict) else None for name in cls._fields]
        run, ticket = map(checked_id, ids)
        return cls(run, int(ticket, 16))

    @classmethod
    def unverified(cls, token: Any) -> "Pass":
        """For a device, which holds no key and needs none: it is private under any ticket."""
        try:
            (payload,) = _TOKEN.fullmatch(token).groups()  # type: ignore[union-attr]
            claims = json.loads(base64.urlsafe_b64decode(payload + "=="))
        except (AttributeError, TypeError, ValueError, RecursionError):
            raise InputError("the pass is not a signed JSON Web Token") from None
        return cls.of_claims(claims)


def checked_id(text: Any) -> str:
    if not (isinstance(text, str) and _ID.fullmatch(text)):
        raise InputError("a pass's run and ticket must be 16 hexadecimal digits each")
    return text.lower()
