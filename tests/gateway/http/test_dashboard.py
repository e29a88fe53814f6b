"""The dashboard and the API page in real Chromium."""

import os
import re
import shutil

import pytest
from endpoints import WebEngine, new, ok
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
        pytest.skip("needs Chromium: apt-get install chromium, or name it in the variable CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture(scope="module")
def engine(browser, tmp_path_factory):
    with WebEngine(tmp_path_factory.mktemp("dashboard"), settings="[history]\nenabled = true\n") as engine:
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
        page.locator("#who input").fill(symbol)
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
    expect(page.locator("#positions td")).to_have_text(["A/B", "0.04", "100.5", "0", "0", "0"])
    expect(page.locator("#orders td").nth(4)).to_have_text("0.06")
    page.get_by_role("button", name="Cancel A/B:6").click()
    expect(page.locator("#orders tr")).to_have_count(0)

    engine.ask(new("LATER", "buy", 1, 7))
    page.locator("#picker select").select_option("LATER")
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
        ("Fill or kill", {"quantity": 99, "price": 101}, "The book does not have enough"),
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
    page.get_by_label("Time in force").select_option("gtd")
    iceberg = {"price": 98, "quantity": 5, "display_quantity": 2, "expire_at": "2999-01-01T00:00"}
    expect(submit(page, "Limit", **iceberg)).to_contain_text("rests: 5 at 98.")
    types = ["limit, post only, shows 2, until", "trailing stop, at 121", "stop limit, at 111", "stop, at 110"]
    expect(page.locator("#orders td:nth-child(3)")).to_contain_text(types)

    page.locator("#ticket").get_by_label("Type").select_option("multi")
    for name, value in (("symbol", "LEG"), ("quantity", "1"), ("price", "5")):
        page.get_by_label(f"Leg {name}").fill(value)
    expect(submit(page, "Multi-leg", quantity=3, price=101)).to_have_text("Bought 3 T. Sold 1 LEG.")
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Cancel all").click()
    expect(page.locator("#orders tr")).to_have_count(0)


def test_the_ticket_sends_linked_orders_and_times_in_force(engine, page):
    visit(page, engine, "LINK")
    page.get_by_text("More options").click()
    expect(submit(page, "Market", quantity=2, take_profit_price=110, stop_loss_price=90)).to_contain_text("Bought 2")
    terms = page.locator("#orders td:nth-child(3)")
    for each in ("stop, at 90, exit of #5, OCO with #6", "limit, exit of #5, OCO with #7"):
        expect(terms.filter(has_text=each)).to_have_count(1)
    page.get_by_role("button", name="Clear").click()
    expect(submit(page, "Limit", quantity=99, price=101, min_fill_quantity=50)).to_contain_text("does not have enough")
    page.get_by_role("button", name="Clear").click()
    page.get_by_label("Reduce only").check()
    expect(submit(page, "Take profit", quantity=1, trigger_price=95)).to_contain_text("no position for this order")
    page.get_by_label("Sell", exact=True).check()
    page.get_by_label("Time in force").select_option("day")
    expect(submit(page, "Take profit limit", trigger_price=120, price=119)).to_contain_text("for a trade at 120.")
    expect(terms.first).to_have_text("take profit limit, at 120, reduce only, day")
    pair = submit(page, "One cancels the other", quantity=5, price=130, trigger_price=80, stop_limit_price=79)
    expect(pair).to_contain_text("rests: 2 at 130. Order LINK:10 waits for a trade at 80.")
    page.get_by_label("Reduce only").uncheck()
    page.locator("#ticket").get_by_label("Type").select_option("limit")
    page.get_by_label("Time in force").select_option("at_close")
    expect(submit(page, "Limit", quantity=1, price=150)).to_have_text("Order LINK:11 waits for the close.")
    page.get_by_role("button", name="Modify LINK:11").click()
    page.locator("#modify [name=price]").fill("1,500")
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#orders tr").first).to_contain_text("limit, at close1,500")
    engine.ask({"op": "phase", "symbol": "LINK", "phase": "closed"})
    expect(page.locator("#phase")).to_have_text("Market closed")


def test_the_ticket_takes_what_the_page_prints_and_hides_nothing(engine, page):
    visit(page, engine, "FORM")
    expect(submit(page, "Limit", quantity="1,200.5", price=1)).to_contain_text("rests: 1,200.5 at 1.")
    for doubtful in ("0,001", "1,5"):
        expect(submit(page, "Limit", quantity=doubtful)).to_contain_text(f"not '{doubtful}'")
    page.get_by_text("More options").click()
    page.get_by_label("Show only").fill("2")
    page.get_by_text("More options").click()
    expect(page.locator("#options-in-use")).to_be_visible()
    expect(page.locator("#options-in-use")).to_have_text("Show only: 2")
    page.get_by_label("Time in force").select_option("gtd")
    late = submit(page, "Limit", quantity=5, expire_at="2001-02-03T04:05")
    expect(late).to_contain_text("the expiry 3 Feb 2001, 04:05:00 is not in the future")
    expect(late).not_to_contain_text(re.compile(r"\d{9}"))


def test_a_laptop_shows_every_button_and_a_far_bid_leaves_the_depth_chart_alone(engine, page):
    page.set_viewport_size({"width": 1366, "height": 768})
    visit(page, engine, "LAPTOP-USDT")
    long_terms = {"display_quantity": 1000, "take_profit_price": 200, "stop_loss_price": "0.5", "post_only": True}
    names = {"account": "LAPTOP-USDT", "client_order_id": "123e4567-e89b-12d3-a456-426614174000"}
    assert engine.ask(new("LAPTOP-USDT", "buy", "12345.12345678", "1.12345678", **long_terms, **names))["ok"]
    expect(page.locator("#far-levels")).to_have_text("without 1 far level")
    bids, asks = (page.locator(f"#depth-chart .{side}.area").get_attribute("d") for side in ("buy", "sell"))
    best_bid, best_ask = (float(path[1:].split()[0]) for path in (bids, asks))
    assert best_ask - best_bid > page.locator("#depth-chart").bounding_box()["width"] / 2
    for name in ("Modify LAPTOP-USDT:5", "Cancel LAPTOP-USDT:5", "Buy LAPTOP-USDT"):
        expect(page.get_by_role("button", name=name)).to_be_in_viewport(ratio=1)


def test_it_shows_fills_closed_orders_profit_and_candles_after_a_reload(engine, page):
    visit(page, engine, "PAST")
    page.get_by_role("tab", name="Fills").click()
    expect(submit(page, "Market", quantity=2)).to_contain_text("Bought")
    expect(page.locator("#fills td")).to_contain_text(["PAST:5", "buy", "101", "2", "0", "taker"])
    engine.ask(new("PAST", "sell", 1, account="other"))
    expect(page.locator("#positions td").nth(3)).to_have_text("-4")
    expect(submit(page, "Immediate or cancel", price=50)).to_contain_text("cancelled")
    page.get_by_label("Candle interval").select_option("1h")
    page.get_by_role("tab", name="Closed orders").click()
    page.reload()
    expect(page.locator("#closed .ending")).to_have_text(["cancelled: nothing more could be filled", "filled"])
    expect(page.get_by_label("Candle interval")).to_have_value("1h")
    with engine.http() as http:
        candles = ok(http.get("/candles/PAST?interval=1h"))["candles"]
    expect(page.locator("#price-chart .volume")).to_have_count(len(candles))
    expect(page.locator("#price-chart .on-mark")).to_have_text("99")
    expect(page.locator("#day-volume")).to_have_text("4")


def test_an_operator_lists_funds_halts_suspends_and_delists(engine, page):
    visit(page, engine, "OWN")
    page.on("dialog", lambda dialog: dialog.accept())

    def fill(form, **fields):
        for name, value in fields.items():
            page.locator(f"{form} [name='{name}']").fill(value)

    def press(name, outcome=None, said=None):
        page.get_by_role("button", name=name, exact=True).click()
        if outcome:
            expect(page.locator(f"#{outcome}-outcome")).to_contain_text(said)

    def settings():
        return engine.ask({"op": "symbols", "symbol": "GOLD"})["symbols"]

    page.get_by_role("link", name="Venue").click()
    press("List a symbol")
    fill("#instrument", symbol="gold", tick_size="0.5", max_price="10,000", base_asset="XAU", quote_asset="CHF")
    press("Save", "instrument", "GOLD is listed.")
    fill("#standing", account="OWN")
    fill("#transfer", asset="chf", amount="5,000")
    press("Deposit", "account", "Deposited 5,000 CHF for OWN.")
    fill("#transfer", amount="9,000")
    press("Withdraw", "account", "The funds are not there")
    fill("#transfer", amount="1000")
    press("Withdraw", "account", "Withdrew 1,000 CHF from OWN.")
    expect(page.locator("#their-balances td")).to_have_text(["CHF", "4,000", "0", "4,000"])

    page.get_by_role("link", name="Trading").click()
    page.locator("#picker select").select_option("GOLD")
    page.get_by_role("tab", name="Balances").click()
    expect(submit(page, "Limit", quantity=1, price=1500)).to_contain_text("rests")
    expect(submit(page, "Limit", price=1000)).to_contain_text("GOLD:2")
    expect(page.locator("#balances td")).to_have_text(["CHF", "4,000", "2,500", "1,500"])
    expect(page.locator("#available")).to_have_text("1,500 CHF")

    page.get_by_role("link", name="Venue").click()
    page.get_by_label("Book to show").select_option("GOLD")
    press("Cancel GOLD:1 of OWN", "audit", "cancelled")
    expect(page.locator("#all-orders td")).to_contain_text(["OWN", "GOLD:2"])
    press("Suspend", "account", "OWN is suspended. Orders cancelled: 1.")
    press("Resume OWN", "account", "OWN can trade again.")
    press("Halt GOLD", "instrument", "halted")
    assert settings()[0].items() >= {"phase": "halted", "tick_size": "0.5", "max_price": "10000"}.items()
    press("Configure GOLD")
    hours = {"time_zone": "Europe/Zurich", "open": "09:00", "close": "17:30", "weekdays": "sat, sun"}
    fill("#instrument", max_price="", **{f"schedule.{name}": value for name, value in hours.items()})
    press("Save", "instrument", "GOLD is configured.")
    expect(page.locator("#instruments")).to_contain_text("09:00 to 17:30 Europe/Zurich")
    assert (settings()[0].get("max_price"), settings()[0]["schedule"]["weekdays"]) == (None, ["sat", "sun"])
    press("Delist GOLD")
    press("Delist", "instrument", "GOLD is delisted.")
    expect(page.locator("#instruments")).not_to_contain_text("GOLD")
    assert settings() == []


def test_it_works_by_keyboard_alone(engine, page):
    visit(page, engine, "KEYS")
    for key in ("Tab", "Tab", "Tab", "s", "3", "Tab", "1", "0", "2", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#orders td")).to_contain_text(["KEYS:5", "sell", "102", "3"])
    cancel = page.get_by_role("button", name="Cancel KEYS:5")
    for _ in range(20):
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
    parts = {
        "Trading": "#orders button:last-child",
        "Venue": "[aria-label='Delist PHONE']",
        "Operations": "[value=move]",
    }
    for view, part in parts.items():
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
        expect(page.locator("#who input")).to_have_value("ann")
        expect(page.locator("#to-venue")).to_be_hidden()
        expect(page.locator("#orders tr")).to_have_count(0)
        expect(submit(page, "Market", quantity=1)).to_have_text("Bought 1 BACK.")

        key_store.revoke(engine.data, trader.id)
        page.get_by_label("Token").fill(reader.token)
        page.keyboard.press("Enter")
        expect(page.locator("#send")).to_be_disabled()
        expect(page.locator("#positions td").first).to_have_text("BACK")
