"""The manual's examples, typed into a shell one after another. Only the ports are changed."""

import json
import re

from pages import PAGES, blocks, examples

from shardbook.server.settings import load

UNTIL_HEALTHY = "until curl -fs localhost:8080/health > /dev/null; do sleep 0.1; done\n"


def script_of(name):
    """Where the reader would open another terminal after `serve`, it runs in the background."""
    script = ""
    for language, text in examples(name):
        if language == "python":
            script += f"python - <<'END'\n{text}END\n"
        elif language == "sh" and not text.startswith(("make ", "python3 -m venv ")):
            script += re.sub(r"(?m)^(shardbook serve [^&\n]*)$", r"\1 &", text)
    return script


def test_the_readme_s_session_prints_what_its_comments_say(shell):
    script = script_of("README.md")
    said = re.findall(r"  # (.*)", script)
    assert len(said) >= 4
    printed = shell(script)
    for expected in ('"status":"filled"', "BTC-USDT bid none ask 1 @ 50000", "BTC-USDT is on shard 1", *said):
        assert expected in printed


def test_serving_rest_the_protocol_and_a_backup(shell, tmp_path):
    (tmp_path / "checks.py").write_text(*blocks("docs/serving.md", "python"))
    (tmp_path / "risk.py").write_text("def check(command): pass\n")
    (settings,) = (block for block in blocks("docs/serving.md", "toml") if "validators" in block)
    (tmp_path / "s.toml").write_text(settings.replace("mypackage.risk", "risk.py"))
    (serve,) = blocks("docs/serving.md", "sh")
    start = f"SERVE_FLAGS='--config s.toml' {serve.strip()} &\n{UNTIL_HEALTHY}"
    pages = "".join(map(script_of, ("docs/http.md", "docs/protocol.md")))
    too_big = "shardbook send buy 1001 A @ 1 || true\nkill $!\nwait $!\n"
    printed = shell(start + pages + too_big + script_of("docs/durability.md"))
    assert printed.count('{"ok":false') == 1 and '"code":"too_big"' in printed
    assert '"cancelled":true' in printed and re.search(r"^BTC/USDT \w{64} orders=1 trades=1$", printed, re.MULTILINE)
    assert (tmp_path / "day.csv").read_text().startswith("type,timestamp,")


def test_keys(shell, tmp_path):
    printed = shell(script_of("docs/access.md") + "kill $!")
    assert json.loads((tmp_path / "alice.key").read_text())["account"] == "alice"
    assert "'orders': [{'order_id': 'BTC-USDT:1'" in printed


def test_every_settings_file_loads(tmp_path):
    files = [text for name in PAGES for language, text in examples(name) if language == "toml"]
    assert len(files) >= 4
    for text in files:
        (tmp_path / "s.toml").write_text(text)
        assert load(tmp_path / "s.toml", {}) != load(None, {}) or text.startswith("[store]")
