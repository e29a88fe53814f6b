"""A client counts every Logout, so a refused Logon must leave both sides at the same number."""

import pytest
from fix_peer import Peer, fix_engine, framed, logged_causes, utc

from shardbook.gateway.auth import key_store


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    engine = fix_engine(tmp_path_factory.mktemp("logons"), "--shards", 1)
    engine.own, engine.other = (f"554={key_store.add(engine.data, name, 'trader').token}" for name in ("own", "other"))
    with engine:
        yield engine
    assert "Traceback" not in engine.log.read_text()


def logon(peer, change):
    """All the answers to a Logon that is right but for one change."""
    good = f"8=FIX.4.4|35=A|49={peer.comp_id}|56=SHARDBOOK|34={peer.seq}|52={utc()}|98=0|108=30|{peer.engine.own}"
    change = change.format(other=peer.engine.other, earlier=utc(-300))
    fields = dict(field.split("=") for field in f"{good}|{change}".split("|"))
    version = fields.pop("8")
    body = "".join(f"{tag}={value}|" for tag, value in fields.items() if value != "none")
    peer.connect().socket.sendall(framed(body, version))
    return peer.rest()


NOT_AUTHENTICATED = [
    ("554=wrong", "unauthorized"),
    ("554=none", "unauthorized"),
    ("554=wrong|141=Y|34=1", "unauthorized"),
    ("554=wrong|34=1", "unauthorized"),
    ("554=wrong|98=1", "unauthorized"),
    ("8=FIX.4.2", "BeginString"),
    ("56=ELSE", "TargetCompID"),
    ("56=none", "56"),
]
ILL_FORMED = [
    ("52={earlier}", "SendingTime"),
    ("34=x", "34"),
    ("98=1", "EncryptMethod"),
    ("108=9999", "HeartBtInt"),
    ("141=", "141"),
    ("141=Y|34=7", "ResetSeqNumFlag"),
]


@pytest.mark.parametrize(("change", "cause"), [*NOT_AUTHENTICATED, ("{other}", "forbidden"), *ILL_FORMED])
def test_a_session_that_may_be_owed_reports_gets_no_answer_and_loses_no_number(engine, change, cause):
    peer = Peer(engine).logon(engine.own)
    peer.ask("5").has("35=5|34=2")
    assert logon(peer, change) == []
    assert cause in logged_causes(engine, peer.comp_id)[-1]
    peer.try_logon(engine.own).has("35=A|34=3")
    peer.ask("1", "112=no-gap").has("35=0|34=4")


@pytest.mark.parametrize(("change", "cause"), NOT_AUTHENTICATED)
def test_a_stranger_gets_no_answer_and_no_comp_id(engine, change, cause):
    peer = Peer(engine)
    assert logon(peer, change) == []
    assert cause in logged_causes(engine, peer.comp_id)[-1]
    peer.try_logon(engine.other).has("35=A|34=1")


@pytest.mark.parametrize(("change", "cause"), ILL_FORMED)
def test_a_first_logon_is_told_why_under_a_number_that_counts(engine, change, cause):
    peer = Peer(engine)
    for seq in (1, 2):
        (logout,) = logon(peer, change)
        assert cause in logout.has(f"35=5|34={seq}")[58]
    peer.try_logon(engine.own).has("35=A|34=3")


def test_a_refusal_s_number_is_stored_before_it_is_sent(engine):
    peer = Peer(engine).logon(engine.own)
    peer.ask("5").has("35=5|34=2")
    peer.seq = 1
    assert "too low" in peer.try_logon(engine.own).has("35=5|34=3")[58]
    engine.kill()
    engine.start()
    peer.seq = 3
    peer.try_logon(engine.own).has("35=A|34=4")
