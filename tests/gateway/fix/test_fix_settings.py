"""The `[fix_sessions]` table: TLS, the engine's CompID, the daily reset, and tags that the operator lets pass."""

import socket
import ssl
import time
from datetime import UTC, datetime

import pytest
import trustme
from fix_peer import Peer, fix_engine, logged_causes, other_endpoint, utc
from fix_trader import Trader
from harness import shardbook, wait_for

from shardbook.gateway.fix.daily_reset import read_daily_reset

pytestmark = pytest.mark.fix


def clock(seconds):
    return datetime.fromtimestamp(seconds, UTC).strftime("%H:%M:%S")


def test_tls_with_another_comp_id_currency_and_ignored_tags(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "web.pem")
    settings = '[web]\ntls_cert = "web.pem"\n[fix_sessions]\ntls = true\ncomp_id = "VENUE"\ncurrency = "EUR"\n'
    with fix_engine(tmp_path, "--shards", 1, settings=settings + "ignored_tags = [167, 200]") as engine:
        plain = Peer(engine)
        plain.target = "VENUE"
        assert plain.logon_if_open() is None
        port = int(engine.endpoints["fix"].rpartition(":")[2])
        trust, stranger = ssl.create_default_context(cafile=tmp_path / "ca.pem"), Peer(engine).connect()
        stranger.socket = trust.wrap_socket(stranger.socket, server_hostname="127.0.0.1")
        stranger.send("A", "98=0|108=30")
        assert stranger.rest() == [] and "must be VENUE" in logged_causes(engine, stranger.comp_id)[0]
        client = {"TargetCompID": "VENUE", "CertificationAuthoritiesFile": tmp_path / "ca.pem"}
        with socket.create_connection(("127.0.0.1", port)), Trader(engine, tmp_path, **client) as trader:
            trader.order("D", "11=a|54=1|38=5|40=2|44=10|59=1|167=FUT|200=202703|15=EUR")
            first = int(trader.expect("49=VENUE|150=0")[34])
            trader.log_out()
            other_endpoint(engine, trader.symbol, "sell", 2, 10)
            trader.session.setNextTargetMsgSeqNum(first)
            trader.story.clear()
            trader.session.logon()
            trader.expect("49=VENUE|150=0|43=Y", "150=F")
    assert "Traceback" not in engine.log.read_text()


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("tls = true", "needs web.tls_cert"),
        ('reset_time = "25:00"', "a reset time is like"),
        ('reset_times = {FIRM = "17:00 Mars/Olympus"}', "Mars/Olympus"),
        ('comp_id = "A\\u0001"', "printable"),
    ],
)
def test_a_bad_setting_is_one_line(tmp_path, setting, cause):
    run = shardbook("serve", *fix_engine(tmp_path, "--shards", 1, settings=f"[fix_sessions]\n{setting}").flags)
    assert run.returncode == 1 and cause in run.stderr and "Traceback" not in run.stderr


def test_a_reset_keeps_its_local_time_when_the_clocks_change():
    def at(text):
        return int(datetime.fromisoformat(text).timestamp()) * 10**6

    reset, day = read_daily_reset("17:00 America/New_York"), (at("2027-03-13T22:00Z"), at("2027-03-14T21:00Z"))
    assert reset.day_of(day[0]) == reset.day_of(day[1] - 1) == day


def test_a_client_with_a_daily_schedule_gets_what_was_held_once(tmp_path):
    """QuickFIX keeps the true time. The engine is started again, with a reset time that is due in a moment."""
    with fix_engine(tmp_path, "--shards", 1) as engine:
        engine.stop()
        ends = int(time.time()) + 9
        (tmp_path / "reset.toml").write_text(
            f'[fix_sessions]\nreset_time = "{clock(ends)}"\nreset_times = {{NONSTOP = "off"}}'
        )
        engine.start("--config", tmp_path / "reset.toml")
        schedule = {"NonStopSession": "N", "StartTime": clock(ends + 3), "EndTime": clock(ends)}
        with Trader(engine, tmp_path, **schedule) as trader:
            stays, nonstop = Peer(engine).logon(), Peer(engine, "NONSTOP").logon()
            for name in ("rests", "daily"):
                trader.order("D", f"11={name}|54=1|38=5|40=2|44=10|59={1 if name == 'rests' else 3}")
            trader.expect("150=0", "150=0", "150=4")
            other_endpoint(engine, trader.symbol, "sell", 1, 10)
            trader.expect("150=F|14=1")
            assert "daily reset" in stays.rest()[-1].has("35=5")[58]
            wait_for(lambda: not trader.session.isLoggedOn(), "the end of the day")
            other_endpoint(engine, trader.symbol, "sell", 2, 10)
            assert 43 not in trader.expect("150=F|14=3|34=2")
            trader.order("F", "11=daily|41=rests|54=1")
            trader.expect("150=4|14=3")
            assert not any("too low" in message.get(58, "") for message in trader.admin_in)
            assert "from before it" in stays.turned_away()
            stays.seq = 2
            stays.try_logon("141=Y").has("35=A|34=1")
            stays.ask("D", f"43=Y|122={utc(-200)}|{stays.order('old', 1, 1, 1)}").has("35=3|373=5|371=122")
            nonstop.ask("1", "112=on").has("35=0|34=2")


def test_a_client_whose_clock_is_ahead_starts_the_day_by_its_own(tmp_path):
    settings = f'[fix_sessions]\nreset_time = "{clock(time.time() + 100)}"'
    with fix_engine(tmp_path, "--shards", 1, settings=settings) as engine:
        peer = Peer(engine).logon()
        peer.ask("5").has("35=5|34=2")
        for answer in ("35=A|34=1", "35=5|34=2"):
            peer.connect().ask("A", "98=0|108=30", seq=1, sent_at=utc(110)).has(answer)
            peer.drop()
