"""Schemathesis against the engine's own OpenAPI document."""

import re
import subprocess
import sys

from endpoints import WebEngine, ok, order

from shardbook.gateway.auth import key_store

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_no_input_gives_a_500_or_an_undocumented_response(tmp_path):
    engine = WebEngine(tmp_path)
    token = key_store.add(engine.data, "ann", "operator").token
    with engine, engine.http(token) as http:
        # So that the document's examples find orders, trades and positions.
        for side, quantity in (("buy", 5), ("sell", 1)):
            ok(http.post("/orders", json=order("BTC-USDT", side, quantity, 49_000)))
        operations = sum(map(len, ok(http.get("/openapi.json"))["paths"].values()))
        options = [
            "--checks",
            CHECKS,
            "--phases",
            "examples,fuzzing",
            "--max-examples",
            "15",
            "--seed",
            "1",
            "--no-color",
        ]
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{engine.url}/openapi.json", *options]
        run = subprocess.run(
            [*command, "-H", f"Authorization: Bearer {token}"], capture_output=True, text=True, cwd=tmp_path
        )
        assert run.returncode == 0, run.stdout + run.stderr
        assert re.search(rf"Tested: {operations}\b", run.stdout), run.stdout
        ok(http.get("/health"))
