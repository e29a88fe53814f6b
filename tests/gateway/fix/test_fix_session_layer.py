"""The session layer, on raw sockets."""

import time

import psutil
import pytest
from fix_peer import Peer, fix_engine, framed, other_endpoint, utc
from harness import shardbook


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    with fix_engine(tmp_path_factory.mktemp("fix")) as engine:
        # Opened now, so that their time passes while the other tests run.
        engine.stranger = Peer(engine).connect()
        quiet = engine.quiet = Peer(engine).logon("8013=Y", heartbeat=3600)
        quiet.ask("D", quiet.order("a", 1, 1, 10)).has("150=0")
        quiet.since = time.monotonic()
        yield engine
    assert "Traceback" not in engine.log.read_text()


@pytest.fixture
def peer(engine):
    peer = Peer(engine).logon()
    yield peer
    peer.close()


def again():
    return f"43=Y|122={utc(-1)}|"


def test_split_and_joined_messages(peer):
    data = peer.message("1", "112=a") + peer.message("1", "112=b")
    for byte in data[:-20]:
        peer.socket.sendall(bytes([byte]))
        time.sleep(0.0005)
    peer.socket.sendall(data[-20:] + peer.message("1", "112=c"))
    assert [peer.receive().has("35=0")[112] for _ in range(3)] == ["a", "b", "c"]


@pytest.mark.parametrize("flaw", [{"checksum_error": 1}, {"length_error": -3}, {"length_error": 30}])
def test_a_garbled_message_is_ignored_and_asked_for_again(peer, flaw):
    order = peer.order("a", 1, 1, 10)
    peer.send("D", order, **flaw)
    peer.ask("1", "112=next").has("35=2|7=2|16=0")
    peer.send("D", again() + order, seq=2)
    assert [peer.receive()[35], peer.receive()[35]] == ["8", "0"]


def test_noise_and_a_misplaced_msg_type_use_no_number(peer):
    peer.socket.sendall(b"\x00noise 8=FIX" + framed(f"49={peer.comp_id}|35=1|56=SHARDBOOK|34=2|52={utc()}|112=no|"))
    peer.ask("1", "112=yes").has("35=0|112=yes|34=2")


def test_an_oversized_message_ends_the_connection(peer):
    peer.socket.sendall(b"8=FIX.4.4\x019=99999999\x0135=0\x01")
    (logout,) = peer.rest()
    assert "BodyLength" in logout.has("35=5")[58]


@pytest.mark.parametrize(
    ("msg_type", "fields", "reject"),
    [
        ("1", "", "373=1|371=112"),
        ("1", "112=", "373=4|371=112"),
        ("1", "112=a|112=b", "373=13|371=112"),
        ("0", "x=1", "373=0"),
        ("0", "95=9|96=short", "373=5|371=95"),
        ("*", "", "373=11"),
        ("2", "7=x|16=0", "373=6|371=7"),
        ("2", "7=5|16=2", "373=5|371=7"),
        ("0", "43=Y", "373=1|371=122"),
        ("D", "11=a|54=1|60=20270131-16:30:00|38=1|40=1", "373=1|371=55"),
        ("D", "11=a|55=A|54=Z|60=20270131-16:30:00|38=1|40=1", "373=5|371=54"),
        ("D", "11=a|55=A|54=1|60=20270131-16:30:00|38=1e3|40=1", "373=6|371=38"),
        ("D", "11=a|55=A|54=1|60=20270131-16:30:00|38=1|40=2|44=1|44=2", "373=13|371=44"),
        ("D", "11=a|55=A|54=1|60=20270131-16:30:00|38=1|40=2|44=1|59=6|126=20271301-00:00:00", "373=6|371=126"),
        ("V", "262=a|263=0|264=0|267=2|269=0|146=1|55=A", "373=16|371=267"),
    ],
)
def test_a_malformed_message_is_rejected_and_uses_its_number(peer, msg_type, fields, reject):
    peer.ask(msg_type, fields).has(f"35=3|45=2|372={msg_type}|{reject}")
    peer.ask("1", "112=alive").has("35=0|112=alive")


@pytest.mark.parametrize(
    ("comp_ids", "reject"),
    [("56=SHARDBOOK", "1|371=49"), ("49={}", "1|371=56"), ("49=|56=SHARDBOOK", "4|371=49"), ("49={}|56=", "4|371=56")],
)
@pytest.mark.parametrize("msg_type", "0D")
def test_a_missing_or_empty_comp_id_is_rejected_and_the_session_goes_on(peer, msg_type, comp_ids, reject):
    order = peer.order("a", 1, 1, 10).rstrip("|")
    peer.socket.sendall(framed(f"35={msg_type}|{comp_ids.format(peer.comp_id)}|34=2|52={utc()}|{order}|"))
    peer.receive().has(f"35=3|45=2|373={reject}")
    peer.ask("1", "112=alive", seq=3).has("35=0|112=alive")


@pytest.mark.parametrize(
    ("group", "reject"),
    [
        ("453=2|448=a|452=1", "16|371=453"),
        ("453=1|448=a|448=b", "16|371=453"),
        ("453=2|448=a|802=2|523=x|448=b|802=0|523=y", "16|371=802"),
        ("453=x|448=a", "6|371=453"),
        ("453=1|452=1|448=a", "15|371=452"),
    ],
)
def test_a_wrong_group_is_rejected(peer, group, reject):
    peer.ask("D", peer.order("a", 1, 1, 10, group)).has(f"35=3|373={reject}")


def test_data_fields_and_groups_that_are_not_read_pass(peer):
    more = "354=5|355=a|1=b|453=2|448=x|447=D|452=1|448=y|447=D|452=3"
    assert 1 not in peer.ask("D", peer.order("a", 1, 1, 10, more)).has("150=0")


def test_a_logon_may_list_its_message_types(engine):
    Peer(engine).try_logon("384=2|372=D|385=S|372=8|385=R").has("35=A")


def test_a_low_number_ends_the_session_unless_it_is_a_duplicate(peer):
    order = peer.order("a", 1, 1, 10)
    peer.ask("D", order).has("150=0")
    peer.send("D", again() + order, seq=2)
    assert peer.is_quiet()
    peer.send("0", seq=2)
    (logout,) = peer.rest()
    logout.has("35=5|58=MsgSeqNum too low, expecting 4 but received 2")
    peer.seq = 1
    peer.try_logon().has("35=5|34=5")
    peer.seq = 4
    peer.try_logon().has("35=A|34=6")


@pytest.mark.parametrize(
    ("message", "answers"),
    [
        (lambda peer: peer.message("0", version="FIX.4.2"), ["35=5"]),
        (lambda peer: peer.message("0", seq="x"), ["35=5"]),
        (lambda peer: Peer(None, "ELSE").message("0", seq=2), ["35=3|373=9", "35=5"]),
        (lambda peer: peer.message("0", sent_at=utc(-300)), ["35=3|373=10", "35=5"]),
        (lambda peer: peer.message("0", f"43=Y|122={utc(60)}"), ["35=3|373=10", "35=5"]),
        (lambda peer: peer.message("A", "98=0|108=30"), ["35=5"]),
    ],
)
def test_what_ends_a_session(peer, message, answers):
    peer.socket.sendall(message(peer))
    for received, wanted in zip(peer.rest(), answers, strict=True):
        received.has(wanted)


def test_early_messages_wait_for_a_gap_fill(peer):
    peer.ask("1", "112=a", seq=5).has("35=2|7=2|16=0")
    peer.send("1", "112=b", seq=6)
    peer.send("4", again() + "123=Y|36=5", seq=2)
    assert [peer.receive()[112], peer.receive()[112]] == ["a", "b"]


def test_sequence_reset_goes_only_forward(peer):
    peer.send("4", "36=10", seq=99)
    peer.ask("1", "112=a", seq=10).has("35=0")
    peer.ask("4", "36=5", seq=11).has("35=3|373=5|371=36")
    peer.ask("4", "123=Y|36=11", seq=11).has("35=3|373=5|371=36")
    peer.ask("1", "112=b", seq=12).has("35=0|112=b")


def test_a_logon_beyond_a_gap_is_accepted_and_then_asks(engine):
    peer = Peer(engine)
    peer.seq = 4
    peer.logon().receive().has("35=2|7=1|16=0")
    peer.send("4", again() + "123=Y|36=4", seq=1)
    peer.ask("1", "112=a").has("35=0|112=a")


def test_resend_gives_the_stored_messages_and_fills_the_gaps(peer):
    first = peer.ask("D", peer.order("a", 1, 1, 10))
    peer.ask("1", "112=a")
    peer.ask("1", "112=b")
    second = peer.ask("D", peer.order("b", 1, 1, 10))
    peer.ask("1", "112=c")
    peer.ask("2", "7=1|16=0").has("35=4|34=1|43=Y|123=Y|36=2")
    for original, gap_fill in ((first, "34=3|36=5"), (second, "34=6|36=7")):
        resent = peer.receive().has(f"43=Y|122={original[52]}")
        assert {tag for tag in resent if resent[tag] != original.get(tag)} <= {9, 10, 43, 52, 122}
        peer.receive().has(f"35=4|123=Y|{gap_fill}")
    peer.ask("2", "7=5|16=5").has("34=5|11=b")
    peer.send("2", "7=50|16=0")
    peer.ask("1", "112=d").has("34=7|112=d")


@pytest.mark.parametrize("is_connected", [False, True])
def test_a_reset_starts_at_one_and_resends_nothing_older(peer, is_connected):
    peer.ask("D", peer.order("a", 1, 1, 10))
    peer.seq = 1
    if not is_connected:
        peer.drop()
        peer.connect()
    peer.ask("A", "98=0|108=30|141=Y").has("35=A|34=1|141=Y")
    peer.ask("1", "112=a").has("34=2")
    peer.ask("2", "7=1|16=0").has("35=4|34=1|36=3")
    peer.ask("F", peer.cancel("b", "a")).has("150=4|34=3")


def test_a_fill_while_away_survives_a_reset(engine, peer):
    peer.ask("D", peer.order("a", 1, 5, 10))
    peer.drop()
    other_endpoint(engine, peer.symbol, "sell", 2, 10)
    peer.logon("141=Y").receive().has("34=2|150=F|14=2|151=3")


def test_logout_follows_the_answers_to_what_came_before_it(peer):
    peer.socket.sendall(peer.message("D", peer.order("a", 1, 1, 10)) + peer.message("5"))
    assert [message[35] for message in peer.rest()] == ["8", "5"]


def test_silence_gets_heartbeats_a_test_request_and_a_logout(engine):
    types = [message[35] for message in Peer(engine).logon(heartbeat=1).rest()]
    assert types.count("1") == 1 and "0" in types and types[-1] == "5"


def test_a_second_connection_is_closed_and_leaves_the_first_alone(engine, peer):
    assert Peer(engine, peer.comp_id).try_logon("141=Y") is None
    peer.ask("1", "112=a").has("35=0|34=2")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [("98=1|108=30", "EncryptMethod"), ("98=0", "108"), ("98=0|108=-1", "108"), ("98=0|108=0|8013=Y", "HeartBtInt")],
)
def test_a_bad_logon_is_told_why(engine, fields, cause):
    peer = Peer(engine).connect()
    peer.send("A", fields)
    (logout,) = peer.rest()
    assert cause in logout.has("35=5")[58]


def test_anything_before_a_logon_closes_the_connection(engine):
    peer = Peer(engine).connect()
    assert peer.ask("D", peer.order("a", 1, 1, 10)) is None
    peer.connect().socket.sendall(b"GET / HTTP/1.1\r\n" * 2000)
    assert peer.receive() is None


def test_a_comp_id_is_never_a_path(engine):
    Peer(engine, "../../x y").logon().close()
    assert list((engine.data / "fix").glob(b"../../x y".hex() + "-*.log"))


def test_an_address_that_cannot_be_used_is_one_line(engine, tmp_path):
    flags = ["--orders", "tcp://127.0.0.1:0", "--feed", "tcp://127.0.0.1:0", "--http", "off", "--data", tmp_path]
    for address, cause in ((engine.endpoints["fix"], "in use"), ("127.0.0.1:port", "HOST:PORT")):
        run = shardbook("serve", *flags, "--fix", address)
        assert run.returncode == 1 and cause in run.stderr and "Traceback" not in run.stderr


def test_a_client_that_never_reads_is_held_back_and_delays_nobody(engine, peer):
    deaf = Peer(engine).logon()
    deaf.socket.settimeout(1)
    with pytest.raises(TimeoutError):
        for _ in range(30_000):
            deaf.send("1", f"112={'x' * 10_000}")
    peer.ask("D", peer.order("a", 1, 1, 10)).has("150=0")
    assert psutil.Process(engine.pids()["fix"]).memory_info().rss < 250 << 20
    deaf.close()


def test_a_client_may_reconnect_at_once(peer):
    for _ in range(20):
        peer.logon()


def test_cancel_on_disconnect_spares_a_client_that_is_only_quiet(engine):
    # The engine gives a silent endpoint ten seconds.
    time.sleep(max(0, engine.quiet.since + 11 - time.monotonic()))
    engine.quiet.ask("H", "11=a|55=X|54=1").has("150=I|39=0")


def test_a_connection_that_never_logs_on_is_closed(engine):
    assert engine.stranger.rest() == []
