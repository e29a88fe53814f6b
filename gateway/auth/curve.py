"""Who is behind a ZeroMQ connection: CURVE handshakes, answered over ZAP, and what each key is granted."""

import zmq
from zmq.utils import z85

from ...protocol.refusal import Refusal
from ...protocol.roles import OBSERVER, Grant
from ...protocol.zeromq import NOBLOCK, ZAP_ADDRESS, has_input
from ..zeromq import adapter_endpoints
from .keys import Keys
from .routing_ids import IoBarrier, new_id_metadata

_HANDSHAKES_AT_ONCE = 64
ANONYMOUS_RATE_LIMIT = 1000
_OWN_GRANTS = {
    adapter_endpoints.SYSTEM: Grant(adapter_endpoints.SYSTEM, b"default", OBSERVER),
    adapter_endpoints.ANONYMOUS: Grant(adapter_endpoints.ANONYMOUS, b"anonymous", OBSERVER, ANONYMOUS_RATE_LIMIT),
}
NO_KEY = Refusal("unauthorized", "this engine requires a key")._as_json()
REVOKED = Refusal("unauthorized", "this key has been revoked")._as_json()


class CurveAuth:
    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", keys: Keys, barrier_address: str) -> None:
        self.keys = keys
        # Fixed for the life of the public sockets.
        self.is_locked = keys.is_required
        self._secret_key = keys.secret_key
        self._feed_readers: set[str] = set()
        self.zap = context.socket(zmq.ROUTER)
        self.zap.bind(ZAP_ADDRESS)
        self._barrier = IoBarrier(context, barrier_address) if self.is_locked else None

    @property
    def is_outdated(self) -> bool:
        """Whether the public sockets must be opened anew: the first key has come, or the store was replaced."""
        return self.keys.is_required and (not self.is_locked or self.keys.secret_key != self._secret_key)

    def lock(self, socket: "zmq.Socket[bytes]", endpoint: str) -> None:
        """Require a key at the addresses that the socket binds from now on."""
        if self._secret_key is not None:
            socket.curve_secretkey = self._secret_key.encode()
            socket.curve_server = True
            socket.zap_domain = endpoint.encode()

    def answer_handshakes(self) -> bool:
        """True if more may be waiting."""
        requests: list[list[bytes]] = []
        while len(requests) < _HANDSHAKES_AT_ONCE and has_input(self.zap):
            requests.append(self.zap.recv_multipart(NOBLOCK))
        if requests and self._barrier is not None:
            self._barrier.wait()
        for asker, empty, version, request_id, endpoint, _, _, mechanism, *credentials in requests:
            key = self.keys.by_public_key(z85.encode(credentials[0]).decode()) if mechanism == b"CURVE" else None
            if key is None:
                answer = [b"400", b"unknown or revoked key", b"", b""]
            else:
                answer = [b"200", b"OK", key.id.encode(), new_id_metadata()]
                if endpoint == b"feed":
                    self._feed_readers.add(key.id)
            self.zap.send_multipart([asker, empty, version, request_id, *answer])
        # A send can swallow the signal of a request that has come meanwhile.
        return bool(requests)

    def close(self) -> None:
        self.zap.close()
        if self._barrier is not None:
            self._barrier.close()

    def grant(self, key_id: str) -> Grant | bytes | None:
        """What this sender may do (None for anything), or the frame that turns it away."""
        if key_id in _OWN_GRANTS:
            return _OWN_GRANTS[key_id]
        if key_id == adapter_endpoints.NOBODY:
            return NO_KEY if self.keys.is_required else None
        key = self.keys.by_id(key_id)
        return REVOKED if key is None else Grant(key.id, key.account.encode(), key.role, key.rate_limit)

    def is_valid(self, grant: Grant | None) -> bool:
        return not isinstance(self.grant(adapter_endpoints.NOBODY if grant is None else grant.key_id), bytes)

    def must_clear_feed(self) -> bool:
        """Whether a key that has connected to the feed is now revoked. The caller then disconnects everyone."""
        if all(map(self.keys.by_id, self._feed_readers)):
            return False
        self._feed_readers.clear()
        return True
