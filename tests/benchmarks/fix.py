"""Orders a second through one FIX connection, with every sync on, beside the same orders at the JSON endpoint."""

import json
import random
import socket
import statistics
import tempfile
import threading
import time
from datetime import UTC, datetime
from pathlib import Path

import psutil
from harness import Engine

from shardbook.client import Client

ROUND_TRIPS = 1000
TARGET = 10_000
JSON_BATCH = 500
FLOWS = {"new orders, half of which trade": 0.0, "the same with 40% cancels": 0.4}


def flow(symbol, cancel_share, orders):
    """Commands whose orders have one lot each, so that half of them cross and fill one other."""
    dice, resting, commands = random.Random(1), [], []
    for number in range(orders):
        name = f"{symbol}-{number}"
        if resting and dice.random() < cancel_share:
            commands.append(resting.pop(dice.randrange(len(resting))) | {"op": "cancel"})
            continue
        side = dice.choice(("buy", "sell"))
        order = {"symbol": symbol, "client_order_id": name}
        if cancel_share and dice.random() < 2 / 3:
            resting.append(order)
            price = 100 + dice.randint(1, 20) * (1 if side == "sell" else -1)
        else:
            price = 100
        commands.append(order | {"op": "new", "side": side, "quantity": "1", "price": str(price)})
    return commands


class Connection:
    def __init__(self, engine, comp_id):
        host, port = engine.endpoints["fix"].rsplit(":", 1)
        self.socket = socket.create_connection((host, int(port)), timeout=120)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._comp_id, self._seq, self._sides = comp_id, 0, {}
        self.socket.sendall(self.message("A", "98=0|108=0|"))
        self.read_until(b"\x0135=A\x01")

    def message(self, msg_type, fields):
        self._seq += 1
        now = datetime.now(UTC).strftime("%Y%m%d-%H:%M:%S")
        body = f"35={msg_type}|49={self._comp_id}|56=SHARDBOOK|34={self._seq}|52={now}|{fields.format(now=now)}"
        data = f"8=FIX.4.4|9={len(body)}|{body}".replace("|", "\x01").encode()
        return data + b"10=%03d\x01" % (sum(data) % 256)

    def command(self, command):
        name, common = command["client_order_id"], f"55={command['symbol']}|60={{now}}|"
        if command["op"] == "cancel":
            return self.message("F", f"11=x{name}|41={name}|54={self._sides[name]}|{common}")
        side = self._sides[name] = 1 if command["side"] == "buy" else 2
        return self.message("D", f"11={name}|54={side}|38=1|40=2|44={command['price']}|59=0|{common}")

    def read_until(self, mark):
        pieces = [b""]
        while mark not in b"".join(pieces[-2:]):
            pieces.append(self.socket.recv(1 << 20))
            if not pieces[-1]:
                raise SystemExit("the FIX endpoint closed the connection")
        return b"".join(pieces)


def fix_rate(engine, commands):
    symbol = commands[0]["symbol"]
    connection = Connection(engine, symbol)
    # A status report follows every report of what came before it.
    data = b"".join(map(connection.command, commands)) + connection.message("H", "11=end|55=X|54=1|")
    sender = threading.Thread(target=connection.socket.sendall, args=(data,))
    started = time.perf_counter()
    sender.start()
    answers = connection.read_until(b"\x01150=I\x01")
    seconds = time.perf_counter() - started
    sender.join()
    connection.socket.close()
    with Client(engine.orders) as client:
        latest = client.execute({"op": "trades", "symbol": symbol, "limit": 1}).trades
    trades = latest[0].trade_seq if latest else 0
    new = sum(command["op"] == "new" for command in commands)
    counts = [answers.count(b"\x01150=%b\x01" % kind) for kind in (b"0", b"4", b"F")]
    if counts != [new, len(commands) - new, 2 * trades]:
        raise SystemExit(f"{counts} new, cancel and fill reports are wrong for {new} orders and {trades} trades")
    return len(commands) / seconds


def json_rate(engine, commands):
    wire = engine.wire()
    frames = [json.dumps(commands[at : at + JSON_BATCH]).encode() for at in range(0, len(commands), JSON_BATCH)]
    started = time.perf_counter()
    for frame in frames:
        wire.send(frame)
    replies = [wire.socket.recv() for _ in frames]
    seconds = time.perf_counter() - started
    if sum(reply.count(b'"ok":true') for reply in replies) != len(commands):
        raise SystemExit("the JSON endpoint refused some of the flow")
    return len(commands) / seconds


def round_trips(engine):
    """The median microseconds for one order at each endpoint, taken in turns."""
    connection, wire, fix_times, json_times = Connection(engine, "ONE"), engine.wire(), [], []
    for number in range(ROUND_TRIPS):
        order = {"op": "new", "symbol": "ONE", "side": "buy", "quantity": "1", "price": "1"}
        message = connection.command(order | {"client_order_id": number})
        started = time.perf_counter()
        connection.socket.sendall(message)
        connection.read_until(b"\x01150=0\x01")
        between = time.perf_counter()
        wire.ask(order | {"account": "json"})
        fix_times.append(between - started)
        json_times.append(time.perf_counter() - between)
    return [statistics.median(times) * 1e6 for times in (fix_times, json_times)]


def main(orders: int = 50_000, repeats: int = 3):
    # Not the system's temporary folder, which may be in memory, where a sync costs nothing.
    with (
        tempfile.TemporaryDirectory(prefix="bench-", dir=".") as folder,
        Engine(Path(folder), "--fix", "127.0.0.1:0") as engine,
    ):
        print(f"{orders:,} messages on one connection, Day orders, journal synced, every report received and counted.")
        print(f"Rates are medians of {repeats}; the target is {TARGET:,}/s.\n")
        print(f"{'messages/s':<36}{'FIX':>10}{'slowest':>10}{'JSON':>11}{'FIX/JSON':>10}{'FIX CPU us':>13}")
        endpoint = psutil.Process(engine.pids()["fix"])
        for index, (label, share) in enumerate(FLOWS.items()):
            fix, plain, cpu_before = [], [], sum(endpoint.cpu_times()[:2])
            for repeat in range(repeats):
                fix.append(fix_rate(engine, flow(f"FIX{index}-{repeat}", share, orders)))
                plain.append(
                    json_rate(
                        engine, [each | {"account": "json"} for each in flow(f"JSON{index}-{repeat}", share, orders)]
                    )
                )
            cpu_us = (sum(endpoint.cpu_times()[:2]) - cpu_before) / (orders * repeats) * 1e6
            rate, beside = statistics.median(fix), statistics.median(plain)
            print(f"{label:<36}{rate:>10,.0f}{min(fix):>10,.0f}{beside:>11,.0f}{rate / beside:>10.2f}{cpu_us:>13.0f}")
        fix_us, json_us = round_trips(engine)
        print(f"\nOne order at a time, p50: FIX {fix_us:,.0f} us, JSON {json_us:,.0f} us ({fix_us / json_us:.1f} x).")
