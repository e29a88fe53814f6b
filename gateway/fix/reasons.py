"""FIX's reason for each of the engine's refusals and cancels. The Text beside it always has the engine's own word."""

OTHER = 99
TOO_LATE_TO_CANCEL = 0
UNKNOWN_ORDER = 5

# OrdRejReason
OF_A_REJECTION = {
    "suspended": 0,  # Exchange option
    "reduce_only": 0,
    "unknown_symbol": 1,
    "phase": 2,  # Exchange closed
    "position_limit": 3,  # Order exceeds limit
    "quantity_limit": 3,
    "insufficient_funds": 3,
    "unknown_order": UNKNOWN_ORDER,
    "duplicate_order": 6,
    "unsupported": 11,
    "lot_size": 13,  # Incorrect quantity
}
# CxlRejReason
OF_A_CANCEL_REJECTION = {
    "unknown_order": 1,
    "unknown_symbol": 1,
    "suspended": 2,  # Exchange option
    "phase": 2,
    "insufficient_funds": 2,
    "reduce_only": 2,
    "duplicate_order": 6,
}
# MassCancelRejectReason. FIX44.xml makes it one character, so a client that validates would reject 99 for "other".
OF_A_MASS_CANCEL_REJECTION = {"unsupported": 0, "unknown_symbol": 1}
# ExecRestatementReason, on a cancel that the client did not ask for
OF_A_CANCEL = {
    "suspended": 4,  # Broker option
    "reduce_only": 5,  # Partial decline of OrderQty
    "insufficient_funds": 5,
    "disconnected": 7,  # Cancel on system failure
    "delisted": 8,  # Market option
    "self_trade": 8,
    "linked": OTHER,
}
# BusinessRejectReason
OF_A_BUSINESS_REJECTION = {
    "unknown_request": 1,
    "unknown_symbol": 2,
    "unsupported_message": 3,
    "unauthorized": 6,
    "forbidden": 6,
}
