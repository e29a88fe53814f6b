"""The feed's topics that belong to no book."""

HEARTBEAT_TOPIC = b"status||"
# A subscription to this and a marker asks for a heartbeat that names the marker. Nothing is published under it.
CONFIRM_PREFIX = b"confirm|"
