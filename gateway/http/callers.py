"""Who a request is from, and the connection that carries its commands. The engine decides what each key may do."""

import asyncio
import hashlib
from collections.abc import Awaitable

from ...client import AsyncClient, Unanswered
from ...protocol.envelope import RECEIPT_PREFIX
from ...protocol.refusal import Refusal, invalid
from ..adapters.multiplexer import Multiplexer
from ..adapters.process import Adapter
from ..auth.keys import Key
from ..zeromq import adapter_endpoints
from .batches import batch_result
from .limits import ENGINE_SECONDS, MAX_IDEMPOTENCY_KEY_CHARS, MAX_KEYS_IN_USE
from .settings import WebSettings

_IDLE_SWEEPS = 10 * ENGINE_SECONDS
# Whoever reads market data with no token, on an engine that has keys.
ANONYMOUS = Key(adapter_endpoints.ANONYMOUS, "", "read-only")


class Callers:
    def __init__(self, adapter: Adapter, settings: WebSettings) -> None:
        self._has_public_data = settings.public_market_data
        self._adapter = adapter
        self.keys = adapter.keys
        self._clients: dict[Key | None, Multiplexer] = {}
        self._used_at: dict[Key | None, int] = {}
        self._sweeps = 0

    def identify(self, authorization: str | None, for_market_data: bool = False) -> Key | None:
        """The key that an Authorization header names. None on an engine without keys."""
        if not self.keys.is_required:
            return None
        if authorization is None and for_market_data and self._has_public_data:
            return ANONYMOUS
        scheme, _, token = (authorization or "").partition(" ")
        if scheme.lower() != "bearer":
            raise Refusal("unauthorized", "this engine needs a token: send the header `Authorization: Bearer TOKEN`")
        key = self.keys.by_token(token.strip())
        if key is None:
            raise Refusal("unauthorized", "the token is unknown, or has been revoked")
        return key

    def shared_client(self, key: Key | None) -> Multiplexer:
        if key not in self._clients:
            if len(self._clients) >= MAX_KEYS_IN_USE:
                raise Refusal("overloaded", f"the web endpoints are already serving {MAX_KEYS_IN_USE} keys")
            self._clients[key] = self._adapter.multiplexer(key, ENGINE_SECONDS)
        self._used_at[key] = self._sweeps
        return self._clients[key]

    def own_client(self, key: Key | None) -> AsyncClient:
        # A session would hold back and retry what the caller should see as 429 or 503.
        return self._adapter.client(key, session=False, timeout=ENGINE_SECONDS)

    def session_client(self, key: Key | None) -> AsyncClient:
        """The engine cancels its orders when it closes, or some seconds after this process has died."""
        return self._adapter.client(key, timeout=ENGINE_SECONDS, cancel_after_ms=ENGINE_SECONDS * 1000)

    def submit(self, key: Key | None, command: object, idempotency_key: str | None = None) -> asyncio.Future[bytes]:
        client = self.shared_client(key)
        if idempotency_key is None:
            return client.execute_json(command)
        # The engine compares a repeat's bytes, and the order of a body's fields means nothing.
        return client.execute_json(_in_order(command), _session_for(idempotency_key))

    def submit_batch(
        self, key: Key | None, commands: list[object], idempotency_key: str | None = None
    ) -> asyncio.Future[bytes]:
        session = None if idempotency_key is None else _session_for(idempotency_key)
        if session is not None:
            commands = list(map(_in_order, commands))
        try:
            return batch_result(self.shared_client(key).execute_together(commands, session))
        except Unanswered as failure:
            raise refusal_of(failure) from None

    def sweep(self) -> None:
        """Called each second. Closes the connections of keys that are idle."""
        self._sweeps += 1
        idle = [key for key, used_at in self._used_at.items() if self._sweeps - used_at > _IDLE_SWEEPS]
        for key in idle:
            del self._used_at[key]
            self._clients.pop(key).close()

    def close(self) -> None:
        for client in self._clients.values():
            client.close()


async def answer(result: Awaitable[bytes]) -> bytes:
    """The result, with any failure to get one as a refusal."""
    try:
        return await result
    except Exception as failure:
        return refusal_of(failure)._as_json()


def refusal_of(failure: BaseException) -> Refusal:
    if isinstance(failure, Unanswered):
        if failure.outcome_unknown:
            return Refusal("unanswered", "the engine did not answer, and the command may or may not have been applied")
        return Refusal("overloaded", "the engine cannot be reached just now; nothing was applied, so send this again")
    if not isinstance(failure, Refusal):
        raise failure
    if failure.code == "sequence_conflict":
        return Refusal(failure.code, "this Idempotency-Key was already used for a different request")
    return failure


def _session_for(idempotency_key: str) -> str:
    if not 0 < len(idempotency_key) <= MAX_IDEMPOTENCY_KEY_CHARS:
        raise invalid(f"Idempotency-Key must have 1 to {MAX_IDEMPOTENCY_KEY_CHARS} characters")
    return RECEIPT_PREFIX + hashlib.sha256(idempotency_key.encode()).hexdigest()[:40]


def _in_order(value: object, depth: int = 3) -> object:
    if isinstance(value, dict) and depth:
        return {name: _in_order(value[name], depth - 1) for name in sorted(value)}
    return [_in_order(each, depth - 1) for each in value] if isinstance(value, list) and depth else value
