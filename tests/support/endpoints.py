"""A real engine with its web endpoints open, and plain HTTP and WebSocket clients for it."""

import json
import time

import httpx
from harness import PATIENCE_SECONDS, Engine
from websockets.sync.client import connect

ANY_PORT = "127.0.0.1:0"


class WebEngine(Engine):
    def __init__(self, folder, *flags, settings=None):
        super().__init__(folder, "--http", ANY_PORT, "--shards", 2, "--injectors", 1, *flags, settings=settings)

    def __exit__(self, *failure):
        super().__exit__(*failure)
        assert "Traceback" not in self.log.read_text(), self.log.read_text()

    @property
    def url(self):
        return f"http://{self.endpoints['http']}"

    def http(self, token=None):
        return httpx.Client(base_url=self.url, headers=bearer(token), timeout=PATIENCE_SECONDS, trust_env=False)

    def commands_run(self):
        """By the shards, queries too. They report from time to time, so this waits for two counts that agree."""
        counts = []
        while len(counts) < 2 or counts[-1] != counts[-2]:
            time.sleep(1 if counts else 0)
            counts.append(sum(shard["commands"] for shard in self.ask({"op": "status"})["shards"]))
        return counts[-1]

    def socket(self, token=None, *, url=None, **options):
        url = url or f"ws://{self.endpoints['http']}/ws"
        return Socket(
            connect(url, additional_headers=bearer(token), open_timeout=PATIENCE_SECONDS, proxy=None, **options)
        )


class Socket:
    def __init__(self, connection):
        self.connection = connection
        # What came while something else was awaited.
        self.passed = []

    def __enter__(self):
        self.connection = self.connection.__enter__()
        return self

    def __exit__(self, *_):
        self.connection.close()

    def send(self, message):
        self.connection.send(message if isinstance(message, str | bytes) else json.dumps(message))

    def next(self, kind, fits=lambda data: True):
        """The next message of this type whose data fits."""
        index = 0
        while True:
            if index == len(self.passed):
                self.passed.append(json.loads(self.connection.recv(PATIENCE_SECONDS)))
            message = self.passed[index]
            if message["type"] == kind and fits(message.get("data", message)):
                return self.passed.pop(index).get("data", message)
            index += 1

    def ask(self, message):
        self.send(message)
        return self.next("result")


def bearer(token):
    return {} if token is None else {"Authorization": f"Bearer {token}"}


def order(symbol, side, quantity, price=None, **more):
    terms = {"order_type": "market"} if price is None else {"price": price}
    return {"symbol": symbol, "side": side, "quantity": quantity, **terms, **more}


def new(*terms, **more):
    return {"op": "new", **order(*terms, **more)}


def ok(response):
    assert response.status_code == 200, response.text
    return response.json()


def refusal(response):
    body = response.json()
    assert body["ok"] is False and body["message"]
    return response.status_code, body["code"]
