"""Properties of the parser and the writer."""

import contextlib
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from fix_peer import framed
from hypothesis import given, settings
from hypothesis import strategies as st

from shardbook.gateway.fix import tags, wire
from shardbook.gateway.fix.orders import Claims, Orders
from shardbook.gateway.fix.translation import ORDER_MESSAGES, Translation

quick = settings(max_examples=100, deadline=None, database=None)
values = st.text(st.characters(max_codepoint=255, exclude_characters="\x01|"), min_size=1, max_size=12)
free_tags = st.integers(1000, 9999).map(str)
bodies = st.dictionaries(free_tags, values, max_size=6)
cuts = st.lists(st.integers(0, 1000), max_size=8)


def message_of(fields, msg_type="D"):
    return framed(f"35={msg_type}|" + "".join(f"{tag}={value}|" for tag, value in fields.items()))


def read(data, cuts=()):
    framer = wire.Framer()
    edges = [0, *sorted(cut % (len(data) + 1) for cut in cuts), len(data)]
    return [message for start, end in pairwise(edges) for message in framer.feed(data[start:end])]


@quick
@given(st.lists(st.tuples(st.binary(max_size=20).filter(lambda noise: b"8=F" not in noise), bodies)), cuts)
def test_messages_are_found_among_noise_wherever_the_stream_is_cut(parts, cuts):
    found = read(b"".join(noise + message_of(fields) for noise, fields in parts), cuts)
    assert [(each.fields, each.flaw) for each in found] == [({"35": "D"} | fields, None) for _, fields in parts]


@quick
@given(bodies, st.integers(0), st.integers(1, 255), cuts)
def test_a_changed_byte_loses_its_message_and_no_other(fields, at, change, cuts):
    damaged = bytearray(message_of(fields))
    damaged[at % len(damaged)] ^= change
    # A length that has grown is found out only when that many bytes have come.
    found = read(bytes(damaged) + message_of({}, "0") * 400, cuts)
    assert {each.type for each in found} == {"0"} and len(found) >= 399


@quick
@given(st.binary(min_size=1, max_size=40).filter(lambda data: b"|" not in data))
def test_a_data_field_holds_any_bytes(data):
    fields = {"95": str(len(data)), "96": data.decode("latin-1"), "58": "after"}
    (found,) = read(message_of(fields))
    assert (found.fields, found.flaw) == ({"35": "D"} | fields, None)


@quick
@given(st.text("0195634=|x\xb2", max_size=30))
def test_a_body_is_read_whole_or_has_a_flaw(body):
    (found,) = read(framed(f"35=D|{body}|"))
    rebuilt = "".join(f"{tag}={value}|" for tag, value in found.pairs).replace("\x01", "|")
    assert (rebuilt == f"35=D|{body}|") or found.flaw is not None


@quick
@given(st.text(st.characters(exclude_categories=())) | st.text("\x01=10\\"))
def test_any_text_stays_one_field(text):
    body = wire.join({tags.TEXT: wire.text(text)})
    (found,) = read(wire.encode("5", "FIRM", 1, "20270101-00:00:00", body))
    assert [tag for tag, _ in found.pairs] == ["35", "49", "56", "34", "52", "58"] and found.flaw is None
    assert found.fields["58"].isascii() and found.fields["58"].isprintable()


@quick
@given(st.datetimes(datetime(1970, 1, 1), timezones=st.just(UTC)))
def test_times(moment):
    microseconds = (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)
    text = moment.strftime("%Y%m%d-%H:%M:%S.%f")
    assert wire.read_time(text) == wire.read_time(text + "999") == microseconds
    assert wire.write_time(microseconds) == text[:-3]


ORDER = {"11": "a", "41": "a", "55": "A", "54": "1", "60": "t", "38": "1", "40": "2", "44": "1", "530": "7"}
changes = st.dictionaries(
    st.sampled_from([*ORDER, "1", "18", "59", "99", "111", "126", "432"]),
    values | st.sampled_from("0123467"),
    max_size=3,
)


@quick
@given(st.lists(st.tuples(st.sampled_from(sorted(ORDER_MESSAGES)), changes), max_size=6))
def test_an_order_message_becomes_one_request_or_is_malformed(messages):
    translation, taken = Translation(Orders([], Claims()), "default", wire.now()), 0
    for msg_type, changed in messages:
        with contextlib.suppress(wire.Malformed):
            translation.add(*read(message_of(ORDER | changed, msg_type)))
            taken += 1
    assert len(translation.requests) == taken
    assert sum(request.commands for request in translation.requests) == len(translation.commands)
    assert not any(request.refusal and request.commands for request in translation.requests)
