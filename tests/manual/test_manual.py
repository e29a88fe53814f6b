"""The manual's tables, flags and links, held against the product."""

import re
import tomllib

import msgspec
from flows import order
from harness import Engine, subcommands
from pages import PAGES, ROOT, blocks, page

import shardbook
import shardbook.client
import shardbook.replay
from shardbook.protocol.commands.command import OPS
from shardbook.scheduler.settings import StoreSettings
from shardbook.server.settings import Settings


def test_every_op_setting_and_public_name_is_listed():
    assert [op for op in OPS if f"`{op}`" not in page("docs/protocol.md")] == []
    assert [
        name for name in Settings.__struct_fields__ if not re.search(rf"`\[?{name}]?`", page("docs/serving.md"))
    ] == []
    assert tomllib.loads(blocks("docs/durability.md", "toml")[0])["store"] == msgspec.structs.asdict(StoreSettings())
    for module in (shardbook, shardbook.client, shardbook.replay):
        (row,) = re.findall(rf"\| `{module.__name__}` \|(.*?)\|", page("docs/python.md"))
        assert sorted(re.findall(r"`(\w+)`", row)) == sorted(module.__all__)


def test_every_public_method_is_in_the_manual():
    methods = set(re.findall(r"\.([a-z]\w+)\(\)$", page("tests/surface/surface.txt"), re.MULTILINE))
    assert "limit" in methods
    assert methods - set(re.findall(r"`(\w+)[`(]", "".join(map(page, PAGES)))) == set()


def test_every_command_is_in_the_manual_and_every_flag_there_is_real():
    manual = "\n".join(map(page, PAGES))
    commands = {" ".join(words): command for words, command in subcommands().items() if words}
    assert [name for name in commands if " " not in name and f"shardbook {name}" not in manual] == []
    for line in re.findall(r"(?:^|`|\$ )shardbook ([a-z][^`\n]*)", manual, re.MULTILINE):
        name = max((name for name in commands if f"{line} ".startswith(f"{name} ")), key=len)
        flags = {flag for option in commands[name].params for flag in option.opts}
        assert set(re.findall(r"--[\w-]+", line)) <= flags | {"--help"}, line


def test_every_link_leads_somewhere_and_the_index_lists_every_page():
    pages = sorted(ROOT.glob("docs/**/*.md"))
    for path in (ROOT / "README.md", *pages):
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text()):
            linked = path.parent / target if target else path
            assert linked.exists(), f"{path.name} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
                slugs = [re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings]
                assert anchor in slugs, f"{path.name} links to {target}#{anchor}"
    names = {str(path.relative_to(ROOT / "docs")) for path in pages} - {"README.md"}
    assert [name for name in names if f"({name})" not in page("docs/README.md")] == []


def test_the_result_of_every_op_decodes_in_the_client(tmp_path):
    named = {"symbol": "A", "client_order_id": "a"}
    legs = [{"symbol": symbol, "side": "sell", "quantity": 1, "price": 1} for symbol in "AB"]
    commands = [
        *({"op": "configure", "symbol": symbol, "group": "G"} for symbol in "AB"),
        *(order(symbol, "buy", 9, 1, client_order_id="a") for symbol in "AB"),
        {"op": "multi", "legs": legs},
        *({"op": op, **named, "quantity": 2} for op in ("reduce", "modify")),
        *({"op": op, **named} for op in ("cancel", "order")),
        *({"op": op, "symbol": "A"} for op in ("book", "trades", "position", "stats")),
        *(
            {"op": op}
            for op in ("orders", "position", "symbols", "cancel_all", "status", "stats", "rebalance", "watch")
        ),
        *({"op": op} for op in ("accept_clock", "repair")),
        *({"op": op} for op in ("fills", "order_history", "ticker")),
        {"op": "candles", "symbol": "A", "interval": "1m"},
        {"op": "oco", "symbol": "A", "side": "sell", "quantity": 1, "price": 9, "trigger_price": "0.5"},
        *({"op": op, "asset": "USD", "amount": 1, "transfer_id": op} for op in ("deposit", "withdraw")),
        *({"op": op, "account": "a"} for op in ("balances", "suspend", "resume")),
        {"op": "delist", "symbol": "B"},
        {"op": "phase", "symbol": "A", "phase": "halted"},
        {"op": "move", "symbol": "A", "shard": 0},
        {"op": "shards", "action": "add", "shard": 0},
    ]
    assert {command["op"] for command in commands} == OPS.keys() - {"clock"}
    with Engine(tmp_path) as engine, shardbook.client.Client(engine.orders) as client:
        assert all(client.execute(command).ok for command in commands)
