"""API keys."""

import hashlib
import hmac
from collections.abc import Mapping, Sequence

from pydantic import SecretStr
from starlette.types import Scope

from eventcast_service.problems import Problem

PROBES = frozenset({"/healthz", "/readyz", "/metrics"})
# These hold no one's data, and must load for a key to be entered.
_PAGES = frozenset({"/", "/docs", "/openapi.json", "/favicon.ico"})
_ASSETS = "/static/"


def is_open(path: str) -> bool:
    return path in PROBES or path in _PAGES or path.startswith(_ASSETS)


class ApiKeys:
    def __init__(self, keys: Sequence[SecretStr]) -> None:
        # Digests are of one length, so a comparison's time does not give away a key's.
        self._digests = [hashlib.sha256(key.get_secret_value().encode()).digest() for key in keys]

    def check(self, scope: Scope, headers: Mapping[bytes, bytes]) -> bool:
        """Whether the caller may see data. One who may not is refused, unless the path is open."""
        if not self._digests:
            return True
        scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
        digest = hashlib.sha256(key.strip()).digest()
        if sum(hmac.compare_digest(digest, known) for known in self._digests) and scheme.lower() == b"bearer":
            return True
        if scope["method"] in ("GET", "HEAD") and is_open(scope["path"]):
            return False
        detail = "this API key is not valid" if key and scheme.lower() == b"bearer" else "this service needs an API key"
        raise Problem(401, f"{detail}; send `Authorization: Bearer KEY`", headers={"WWW-Authenticate": "Bearer"})
