"""The `http` process: its settings, TLS, and what survives its death and the engine's."""

import os
import re
import signal
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
import trustme
from endpoints import ANY_PORT, WebEngine, new, ok, order, refusal
from harness import shardbook, wait_for
from websockets.exceptions import ConnectionClosed

from shardbook.server.launch import ANY_PORTS
from shardbook.server.settings import Settings


def is_healthy(http):
    try:
        return http.get("/health").is_success
    except httpx.TransportError:
        return False


def test_trades_and_idempotency_keys_survive_every_restart(tmp_path):
    def buy():
        return ok(http.post("/orders", json=order("A/B", "buy", 1), headers={"Idempotency-Key": "once"}))

    with WebEngine(tmp_path) as engine, engine.http() as http:
        ok(http.post("/orders", json=order("A/B", "sell", 5, 10)))
        first = buy()
        os.kill(engine.pids()["http"], signal.SIGKILL)
        assert engine.ask(new("OTHER", "buy", 1, 1))["ok"]
        wait_for(lambda: is_healthy(http))
        assert buy() == first
        engine.kill()
        engine.start()
        assert buy() == first
        with engine.socket() as ws:
            assert engine.stop() == 0
            with pytest.raises(ConnectionClosed, match="1012"):
                ws.next("result")
        engine.start()
        assert buy() == first
        assert ok(http.get("/trades/A/B"))["trades"] == first["trades"]


def test_health_fails_while_a_part_is_down_and_sockets_carry_on(tmp_path):
    with WebEngine(tmp_path, settings="hang_seconds = 600") as engine, engine.http() as http, engine.socket() as ws:
        assert ok(http.get("/health"))["shards"] == 2
        ws.ask({"op": "watch"})
        for price, (name, cause) in enumerate([("shard-1", "shard 1 is down"), ("gateway", "does not answer")], 1):
            pid = engine.pids()[name]
            os.kill(pid, signal.SIGSTOP)
            try:
                wait_for(lambda cause=cause: cause in http.get("/health").text)
                assert refusal(http.get("/health")) == (503, "unhealthy")
            finally:
                os.kill(pid, signal.SIGKILL)
            wait_for(lambda: is_healthy(http))
            ok(http.post("/orders", json=order("A", "buy", 1, price)))
            assert ws.next("report")["order"]["price"] == str(price)
            ws.next("orderbook", lambda book, price=price: book["best_bid"] == str(price))


def test_an_order_caught_by_a_crash_is_a_503_and_safe_to_retry(tmp_path):
    def buy():
        return http.post("/orders", json=order("A", "buy", 1, 1), headers={"Idempotency-Key": "once"})

    engine = WebEngine(tmp_path, "--shards", 1, settings="hang_seconds = 600")
    with engine, engine.http() as http, ThreadPoolExecutor(1) as pool:
        pids, position = engine.pids(), engine.ask({"op": "status"})["journal"]["position"]
        os.kill(pids["shard-0"], signal.SIGSTOP)
        first = pool.submit(buy)
        wait_for(lambda: engine.ask({"op": "status"})["journal"]["position"] > position)
        for name in ("gateway", "shard-0"):
            os.kill(pids[name], signal.SIGKILL)
        assert refusal(first.result()) == (503, "unanswered")
        wait_for(lambda: is_healthy(http))
        assert [ok(buy())["order"]] == ok(http.get("/orders"))["orders"]


def test_tls_covers_both_endpoints(tmp_path):
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trust)
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    certificate.private_key_pem.write_to_path(tmp_path / "key.pem")
    settings = '[web]\ntls_cert = "cert.pem"\ntls_key = "key.pem"'
    with WebEngine(tmp_path, "--ws", ANY_PORT, settings=settings) as engine:
        with engine.socket(url=f"wss://{engine.endpoints['ws']}", ssl=trust) as ws:
            url = f"https://{engine.endpoints['http']}/orders"
            ok(httpx.post(url, json=order("A", "buy", 1, 7), verify=trust, trust_env=False))
            assert ws.next("orderbook")["best_bid"] == "7"
        with pytest.raises(httpx.TransportError), engine.http() as plain:
            plain.get("/health")


def test_an_encrypted_key_is_refused_without_a_prompt(tmp_path):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -passout pass:secret -subj /CN=web"
    subprocess.run([*request.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    flags = ("--http", ANY_PORT, "--tls-cert", certificate, "--tls-key", key)
    run = shardbook("serve", *ANY_PORTS, "--data", tmp_path / "data", "--shards", 1, *flags)
    assert run.returncode == 1 and "with no passphrase" in run.stderr and "Enter PEM" not in run.stderr


def test_the_websocket_port_works_with_http_off(tmp_path):
    with WebEngine(tmp_path, "--http", "off", "--ws", ANY_PORT, "--shards", 1) as engine:
        assert list(engine.endpoints) == ["orders", "feed", "ws"]
        with engine.socket(url=f"ws://{engine.endpoints['ws']}") as ws:
            assert ws.ask(new("A", "buy", 1, 1))["ok"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--http", "TAKEN"], "cannot open the http endpoint at .*: Address already in use"),
        (["--http", "127.0.0.1:http"], "the http endpoint must be HOST:PORT"),
        (["--http", ANY_PORT, "--tls-cert", "missing.pem"], "cannot load a TLS certificate .* missing.pem"),
    ],
)
def test_an_endpoint_that_cannot_open_is_one_line(tmp_path, flags, cause):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        flags = [flag.replace("TAKEN", f"127.0.0.1:{taken.getsockname()[1]}") for flag in flags]
        run = shardbook("serve", *ANY_PORTS, "--data", tmp_path, "--shards", 1, *flags)
    assert run.returncode == 1
    assert re.search(f"^shardbook: {cause}.*\n\\Z", run.stderr, re.MULTILINE), run.stderr
    assert "Traceback" not in run.stderr


def test_the_default_endpoint_is_on_loopback():
    assert (Settings().http, Settings().ws) == ("127.0.0.1:8080", "off")
