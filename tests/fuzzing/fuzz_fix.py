"""FIX, from a stream's bytes to the matcher and to the reports."""

import contextlib
import json

from fuzz_frames import NOW, run_commands, stocked

from shardbook.gateway.fix import tags, wire
from shardbook.gateway.fix.engine_results import decode_result
from shardbook.gateway.fix.groups import check_counts
from shardbook.gateway.fix.order_lists import single_commands, single_results
from shardbook.gateway.fix.orders import Claims
from shardbook.gateway.fix.reconciliation import Reconciliation
from shardbook.gateway.fix.records import Head, OrderFrame, SessionRecord
from shardbook.gateway.fix.session import FixSession
from shardbook.gateway.fix.translation import ORDER_MESSAGES, Translation

WORDS = [b"\x01%b=" % tag.encode() for tag in sorted(tags.KNOWN | {"95", "96"})] + [b"8=FIX.4.4\x019=", b"\x0110="]
_ORDER = "55=A|54=1|60=20270131-16:30:00|38=2|40=2|44=101.5|"
_BODIES = [
    f"35=D|34=2|11=a|{_ORDER}59=6|126=20370131-16:30:00.123|111=1|1=me|",
    f"35=D|34=2|11=a|{_ORDER}18=6|\n35=G|34=3|11=b|41=a|{_ORDER}\n35=F|34=4|11=c|41=b|{_ORDER}97=Y|",
    "35=D|34=2|11=s|55=A|54=2|60=20270131-16:30:00|38=1|40=4|44=9|99=10|59=6|432=20370131|354=3|355=a|b|\n35=H|11=s|55=A|54=2|",
    "35=q|34=2|11=q|530=1|55=A|54=1|60=20270131-16:30:00|",
    f"35=D|34=2|11=a|{_ORDER}115=FUND|526=b|453=2|448=x|447=D|452=1|802=1|523=y|803=1|448=z|15=USD|1138=1|2964=4|110=1|",
    f"35=E|34=2|66=l|68=2|73=2|11=a|{_ORDER}11=b|55=A|54=1|38=2|40=3|99=200|1385=1|\n35=AF|584=s|585=1|55=A|54=1|",
    "35=D|34=2|11=c|55=A|54=1|60=20270131-16:30:00|152=500|40=1|48=A|63=0|18=1 A|77=O|",
    "35=V|34=2|262=m|263=1|264=0|267=2|269=0|269=1|146=1|55=A|",
    "35=A|34=1|52=20270131-16:30:00|98=0|108=30|141=Y|384=2|372=D|372=8|",
]


def framed(body):
    data = b"8=FIX.4.4\x019=%d\x01%b" % (len(body), body)
    return b"%b10=%03d\x01" % (data, sum(data) % 256)


def read(*pieces):
    framer, found = wire.Framer(), []
    with contextlib.suppress(wire.Oversized):
        for piece in pieces:
            for message in framer.feed(piece):
                found.append(message)
    return found


def messages(data):
    """A stream, or else a body on each line, whose length and checksum are then made right."""
    stream = data if data.startswith(b"8=") else b"".join(map(framed, data.split(b"\n")))
    found, cut = read(stream), sum(data) % (len(stream) + 1)
    assert [each.pairs for each in found] == [each.pairs for each in read(stream[:cut], stream[cut:])]
    session, book_set = FixSession(None, [SessionRecord(Head("FIRM", "default", ""))], Claims()), stocked()
    for message in found:
        try:
            if message.flaw is not None:
                raise message.flaw
            _take(session, book_set, message)
        except wire.Malformed as flaw:
            session.reject(message, flaw)
    for kind, body in (*session._held, *((sent.type, sent.body) for sent in session._changes.sent)):
        (answer,) = read(wire.encode(kind, "FIRM", 1, "20270131-16:30:00", body))
        assert answer.flaw is None, body


def _take(session, book_set, message):
    if message.type in ORDER_MESSAGES:
        check_counts(message)
        translation = Translation(session.orders, "default", NOW)
        translation.add(message)
        results = [decode_result(json.dumps(run_commands(book_set, [each])[0])) for each in translation.commands]
        frame = OrderFrame(translation.requests, translation.commands, NOW, has_pairs=translation.has_pairs)
        Reconciliation(session, [], {}).run(frame.requests, single_commands(frame), single_results(frame, results))
    elif message.type == tags.MARKET_DATA_REQUEST:
        assert len(message.group(tags.NO_RELATED_SYM, tags.SYMBOL)) == message.count(tags.NO_RELATED_SYM)
    else:
        wire.write_time(message.time(tags.SENDING_TIME))


def seeds():
    for text in _BODIES:
        bodies = text.replace("|", "\x01").encode()
        yield bodies
        yield b"".join(map(framed, bodies.split(b"\n")))
