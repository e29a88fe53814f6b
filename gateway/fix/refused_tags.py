"""The tags that change what an order means, and that the engine cannot honour. To ignore one would trade wrongly.

Each comes with the values that change nothing, which many order systems send on every order.
"""

import re
from decimal import Decimal

from ...protocol.refusal import Refusal, excerpt
from . import tags, wire
from .wire import FixMessage


def _table(always: str, unless: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    return dict.fromkeys(always.split(), ()) | unless


_ZERO = ("0",)
# These pick one instrument among several with the same Symbol, or say what a unit of it is.
OF_AN_INSTRUMENT = _table(
    "65 461 762"  # The symbol's suffix, the CFI code, the subtype
    " 200 205 541 667 1079"  # Maturity
    " 201 206 947 1193 1194"  # Options
    " 224 225 226 227 239 240 691 873 874 875 876"  # Bonds and repos
    " 996 1147",  # The unit of measure
    {
        "167": ("CS", "FOR", "FXSPOT", "NONE"),  # SecurityType
        "202": _ZERO,  # StrikePrice
        "223": _ZERO,  # CouponRate
        "228": ("1",),  # Factor
        "231": ("1",),  # ContractMultiplier
        "454": _ZERO,  # Other ids
        "555": _ZERO,  # Legs
        "711": _ZERO,  # Underlyings
        "864": _ZERO,  # Events
    },
)
OF_AN_ORDER = OF_AN_INSTRUMENT | _table(
    "64 192 193 640"  # A settlement date, and a swap's second leg
    " 336 625 1629 1916"  # When it is live
    " 117 1080"  # Against a quote or another order
    " 835 836 837 838 840 1094 1096 1097 1098 1099"  # Pegs
    " 841 842 843 844 846"  # Discretion
    " 847 848 849"  # Strategies
    " 218 220 221 222 662 663 699 761 235 236 696 697 698 701"  # A price as a spread or a yield
    " 788 898 913 914 915 916 917 918 919"  # Financing
    " 1082 1085 1086 1087 1088 1093"  # How an iceberg refills, and lot types
    " 1100 1101 1102 1103 1104 1105 1106 1107 1108 1109 1110 1111 1112 1113 1114"  # Triggers
    " 1385"  # A contingency outside a list
    " 2362 7928",  # Self-match prevention by an id, where the engine goes by account
    {
        "63": _ZERO,  # SettlType
        "78": _ZERO,  # Allocations
        "81": _ZERO,  # ProcessCode
        "114": ("N",),  # LocateReqd
        "121": ("N",),  # ForexReq
        tags.EFFECTIVE_TIME: (),
        tags.DISCRETION_INST: (),
        tags.PEG_OFFSET_VALUE: _ZERO,
        "232": _ZERO,  # Stipulations
        "386": _ZERO,  # Trading sessions
        "389": _ZERO,  # DiscretionOffsetValue
        "423": ("2",),  # PriceType
        "468": ("1",),  # RoundingDirection
        "469": _ZERO,  # RoundingModulus
        "516": _ZERO,  # OrderPercent
        "544": ("1",),  # CashMargin
        "775": _ZERO,  # BookingType
        "854": ("0", "1"),  # QtyType
        "957": _ZERO,  # Strategy parameters
        "1083": ("2",),  # DisplayWhen
        "1084": ("1",),  # DisplayMethod
        "1089": _ZERO,  # MatchIncrement
        "1090": _ZERO,  # MaxPriceLevels
        "1092": _ZERO,  # PriceProtectionScope
    },
)
_PAIR = re.compile(r"([A-Z0-9]+)[/_-]([A-Z]{3,})(?:[/_.-].*)?")


def unsupported(message: str) -> Refusal:
    return Refusal("unsupported", message)


def check_tags(message: FixMessage, refused: dict[str, tuple[str, ...]]) -> None:
    symbol = ""
    for tag, value in message.pairs:
        if tag == tags.SYMBOL:
            symbol = value
        elif tag in refused and tag in message.fields and _bare(value) not in refused[tag]:
            only = f"can only be {' or '.join(refused[tag])}" if refused[tag] else "is not supported"
            hint = ": Symbol alone names an instrument" if tag in OF_AN_INSTRUMENT else ""
            raise unsupported(f"tag {tag} {only}{hint}")
        elif tag == tags.SECURITY_ID and tag in message.fields:
            # In a group it follows its Symbol. Elsewhere it may come first.
            if value.upper() != (symbol or message.fields.get(tags.SYMBOL, "")).upper():
                raise unsupported(f"tag {tag} must be the same as Symbol, which alone names an instrument")


def check_currencies(fields: dict[str, str], market_currency: str) -> None:
    """On a pair, Currency says what the quantity counts. Elsewhere it is that of the price."""
    symbol, given = fields[tags.SYMBOL].upper(), fields.get(tags.CURRENCY, "").upper()
    if pair := _PAIR.fullmatch(symbol):
        base, quote = pair[1], pair[2]
    elif given and len(symbol) >= len(given) + 3 and symbol.startswith(given):
        base, quote = given, symbol.removeprefix(given)
    elif given and len(symbol) >= len(given) + 3 and given in symbol:
        base, quote = symbol.partition(given)[0], given
    else:
        base = quote = market_currency.upper()
    counted, field = (quote, "CashOrderQty") if tags.CASH_ORDER_QTY in fields else (base, "OrderQty")
    if given and given != counted:
        raise unsupported(f"tag {tags.CURRENCY} must be {counted} with {field} on {excerpt(symbol)}")
    if fields.get(tags.SETTL_CURRENCY, quote).upper() != quote:
        raise unsupported(f"tag {tags.SETTL_CURRENCY} must be {quote} on {excerpt(symbol)}")


def _bare(value: str) -> str:
    return f"{Decimal(value).normalize():f}" if wire.is_decimal(value) else value
