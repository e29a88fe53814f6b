"""The dashboard and the API page in real Chromium."""

import os
import shutil

import pytest
from endpoints import WebEngine, new
from harness import PATIENCE_SECONDS
from playwright.sync_api import expect, sync_playwright

from shardbook.gateway.auth import key_store

pytestmark = pytest.mark.browser
CHROMIUM = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = "<img src=x onerror=\"document.title='ran'\">"
expect.set_options(timeout=PATIENCE_SECONDS * 1000)


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("Chromium is not on the PATH, and the variable CHROMIUM does not name it")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture(scope="module")
def engine(browser, tmp_path_factory):
    with WebEngine(tmp_path_factory.mktemp("dashboard")) as engine:
        yield engine


@pytest.fixture
def page(browser):
    """Afterwards, no script has failed, and nothing has been asked of any other server."""
    faults, hosts = [], set()
    with browser.new_context(viewport={"width": 1400, "height": 900}) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.message))
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda request: hosts.add(request.url.split("/")[2]))
        yield page
        assert (faults, hosts) == ([], {page.url.split("/")[2]})


def visit(page, engine, symbol):
    """Each test has a book and an account of this name. It bids 99, offers 101, and last traded at 100."""
    terms = [("buy", 9, 99), ("sell", 9, 101), ("buy", 1, 100), ("sell", 1, 100)]
    assert all(result["ok"] for result in engine.ask([new(symbol, *each, account="maker") for each in terms]))
    page.goto(f"{engine.url}/?symbol={symbol}")
    expect(page.locator("#spread")).to_contain_text("Spread 2")
    with page.expect_websocket():
        page.get_by_label("Account").fill(symbol)
        page.keyboard.press("Enter")
    expect(page.locator("#connection")).to_have_text("Live")


def submit(page, kind, **fields):
    ticket = page.locator("#ticket")
    ticket.get_by_label("Type").select_option(label=kind)
    for name, value in fields.items():
        ticket.locator(f"[name={name}]").fill(str(value))
    page.click("#send")
    return page.locator("#outcome")


def test_the_market_is_live_and_an_order_can_be_placed_modified_and_cancelled(engine, page):
    visit(page, engine, "A/B")
    engine.ask(new("A/B", "buy", "2.5", account="taker"))
    expect(page.locator("#tape tr").first).to_contain_text("1012.5")
    expect(page.locator("#asks tr").last.locator("td")).to_have_text(["101", "6.5", "6.5"])
    expect(page.locator("#depth-chart .area")).to_have_count(2)
    expect(page.locator("#price-chart .on-mark")).to_have_text("101")

    page.locator("#bids tr").first.click()
    expect(submit(page, "Limit", quantity="0.1")).to_have_text("Order A/B:6 rests: 0.1 at 99.")
    expect(page.locator("#order-value")).to_have_text("9.9")
    page.get_by_role("button", name="Modify A/B:6").click()
    page.locator("#modify [name=price]").fill("100.5")
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#bids tr.is-mine")).to_have_attribute("data-price", "100.5")
    engine.ask(new("A/B", "sell", "0.04", account="taker"))
    expect(page.locator("#positions td")).to_have_text(["A/B", "0.04", "100.5", "0", "0"])
    expect(page.locator("#orders td").nth(4)).to_have_text("0.06")
    page.get_by_role("button", name="Cancel A/B:6").click()
    expect(page.locator("#orders tr")).to_have_count(0)

    engine.ask(new("LATER", "buy", 1, 7))
    page.get_by_label("Symbol", exact=True).select_option("LATER")
    expect(page.locator("#best-bid")).to_have_text("7")
    expect(page.locator("#tape tr")).to_have_count(0)


def test_the_ticket_sends_every_order_type_and_explains_refusals(engine, page):
    engine.ask([{"op": "configure", "symbol": "LEG", "group": "T"}, new("LEG", "buy", 1, 5, account="maker")])
    visit(page, engine, "T")
    for kind, fields, said in [
        ("Market", {"quantity": 1}, "Bought 1 T."),
        ("Market, by amount", {"quote_quantity": 202}, "Bought 2 T."),
        (
            "Immediate or cancel",
            {"quantity": 1, "price": 100},
            "The order was cancelled: nothing more could be filled.",
        ),
        ("Fill or kill", {"quantity": 99, "price": 101}, "There is not enough to fill the whole order"),
        ("Stop", {"quantity": 1, "trigger_price": 90}, "The market has already passed that trigger"),
        ("Stop", {"trigger_price": 110}, "waits for a trade at 110."),
        ("Stop limit", {"trigger_price": 111, "price": 112}, "waits for a trade at 111."),
        ("Trailing stop", {"trail_amount": 20}, "waits for a trade at 121."),
        ("Limit", {"price": "ten"}, "Refused: price must be a decimal number, not 'ten'."),
    ]:
        expect(submit(page, kind, **fields)).to_contain_text(said)
    page.get_by_label("Post only").check()
    expect(submit(page, "Limit", price=101)).to_contain_text("A post-only order may not trade on entry")
    page.get_by_text("More options").click()
    iceberg = {"price": 98, "quantity": 5, "display_quantity": 2, "expire_at": "2999-01-01T00:00"}
    expect(submit(page, "Limit", **iceberg)).to_contain_text("rests: 5 at 98.")
    types = ["limit, post only, shows 2, until", "trailing stop, at 121", "stop limit, at 111", "stop, at 110"]
    expect(page.locator("#orders td:nth-child(3)")).to_contain_text(types)

    page.get_by_label("Type").select_option("multi")
    for name, value in (("symbol", "LEG"), ("quantity", "1"), ("price", "5")):
        page.get_by_label(f"Leg {name}").fill(value)
    expect(submit(page, "Multi-leg", quantity=3, price=101)).to_have_text("Bought 3 T. Sold 1 LEG.")
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Cancel all").click()
    expect(page.locator("#orders tr")).to_have_count(0)


def test_it_works_by_keyboard_alone(engine, page):
    visit(page, engine, "KEYS")
    for key in ("Tab", "Tab", "Tab", "s", "3", "Tab", "1", "0", "2", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#orders td")).to_contain_text(["KEYS:5", "sell", "102", "3"])
    cancel = page.get_by_role("button", name="Cancel KEYS:5")
    for _ in range(12):
        if not cancel.evaluate("button => button === document.activeElement"):
            page.keyboard.press("Tab")
    engine.ask({"op": "reduce", "order_id": "KEYS:5", "quantity": 1, "account": "KEYS"})
    expect(page.locator("#orders td").nth(4)).to_have_text("2")
    expect(cancel).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator("#orders tr")).to_have_count(0)


def test_users_text_shows_as_text(engine, page):
    visit(page, engine, "TEXT")
    engine.ask(new("TEXT", "buy", 1, 1, client_order_id=MARKUP, account="TEXT"))
    expect(page.locator("#orders td").nth(6)).to_have_text(MARKUP)
    expect(submit(page, "Limit", quantity=1, price="<img src=x>")).to_contain_text("<img src=x>")
    expect(page.locator("main img")).to_have_count(0)


def test_it_fits_a_phone(engine, page):
    page.set_viewport_size({"width": 360, "height": 700})
    visit(page, engine, "PHONE")
    expect(submit(page, "Limit", quantity=1, price=98)).to_contain_text("rests")
    for view, part in (("Trading", "#orders button:last-child"), ("Operations", "#manage [value=move]")):
        page.get_by_role("link", name=view).click()
        page.locator(part).wait_for()
        box = page.locator(part).bounding_box()
        assert box["x"] + box["width"] <= 360
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_operations_view_shows_the_shards_and_moves_a_book(engine, page):
    visit(page, engine, "MOVED")
    page.get_by_role("link", name="Operations").click()
    expect(page.locator("#latencies tr", has_text="match")).to_contain_text("µs")
    page.locator("#manage [name=symbol]").select_option("MOVED")
    for shard in ("0", "1"):
        page.get_by_label("To shard").select_option(shard)
        page.get_by_role("button", name="Move").click()
        expect(page.get_by_role("region", name=f"Shard {shard}")).to_contain_text("MOVED")
    assert "MOVED" in engine.ask({"op": "status"})["shards"][1]["symbols"]
    expect(page.locator("#books tr", has_text="MOVED").locator("td").nth(1)).to_have_text("1")


def test_the_api_page_lists_the_routes_and_sends_a_request(engine, page):
    page.goto(f"{engine.url}/docs")
    route = page.locator("details", has_text="Place a stop order")
    route.locator("summary").click()
    expect(route).to_contain_text("limit_price")
    route.get_by_role("button", name="Send").click()
    expect(route.locator("pre")).to_contain_text('"stop_order_id": "BTC-USDT:1"')


def test_it_reconnects_by_itself_and_signs_in(tmp_path, page):
    with WebEngine(tmp_path, "--shards", 1) as engine:
        visit(page, engine, "BACK")
        engine.kill()
        expect(page.locator("#connection")).to_have_text("Reconnecting")
        expect(submit(page, "Market", quantity=1)).to_contain_text("nothing was sent")
        engine.start()
        engine.ask(new("BACK", "buy", 1, 100, account="BACK"))
        expect(page.locator("#best-bid")).to_have_text("100")
        expect(page.locator("#orders tr")).to_have_count(1)

        trader, reader = (key_store.add(engine.data, "ann", role) for role in ("trader", "read-only"))
        for token, said in (("sb_wrong", "That token is unknown"), (trader.token, None)):
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            if said:
                expect(page.locator("#sign-in")).to_contain_text(said)
        expect(page.get_by_label("Account")).to_have_value("ann")
        expect(page.locator("#orders tr")).to_have_count(0)
        expect(submit(page, "Market", quantity=1)).to_have_text("Bought 1 BACK.")

        key_store.revoke(engine.data, trader.id)
        page.get_by_label("Token").fill(reader.token)
        page.keyboard.press("Enter")
        expect(page.locator("#send")).to_be_disabled()
        expect(page.locator("#positions td").first).to_have_text("BACK")
