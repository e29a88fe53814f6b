"""Bounds on what a web client can ask for. docs/limits.md lists them."""

# A request's body or a WebSocket message, and a request's line and headers.
MAX_BODY_BYTES = 64 << 10
MAX_HEAD_BYTES = 64 << 10
MAX_IDEMPOTENCY_KEY_CHARS = 255
MAX_CONNECTIONS = 4000
# Each key that is in use has a connection to the gateway.
MAX_KEYS_IN_USE = 5000
MAX_WEBSOCKETS = 1000
# So that strangers cannot shut out those with a key.
MAX_ANONYMOUS_WEBSOCKETS = 500
MAX_BATCH_ORDERS = 500
MAX_SUBSCRIPTIONS = 1000
MAX_COMMANDS_UNDER_WAY = 256
MAX_UNSENT_BYTES = 8 << 20
# How long a client may take to send a request, and the engine to answer it.
REQUEST_SECONDS = 30
ENGINE_SECONDS = 10
# How long a WebSocket may read nothing while its results and reports fill their room.
STALL_SECONDS = 30
# How often a WebSocket is pinged, and how long it has to answer.
PING_SECONDS = 20
MAX_UNREAD_PONGS = 10_000
