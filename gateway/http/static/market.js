// One symbol's ticker, ladder, tape and charts.

import { Candles } from "./candles.js";
import { drawDepth, drawPrices, nearLevels } from "./charts.js";
import { byId, cell, element, say, setShare, throttled } from "./dom.js";
import { add, amount, clock, hoursOf, mostPlaces, PHASE_TONES } from "./format.js";

const LADDER_LEVELS = 11;
const TAPE_TRADES = 40;
const CHANNELS = ["orderbook", "trades", "ticker"];
const DEFAULT_STEP = "0.00000001";

export class Market {
  #link;
  #account;
  #symbol = "";
  #instrument;
  #book = null;
  #trades = [];
  #ticker = null;
  #candles;
  #asks;
  #bids;
  drawSoon = throttled(100, () => this.#draw());

  constructor(link, account, onPrice) {
    this.#link = link;
    this.#account = account;
    // The rows stay and their text changes, so that a click is not lost to a redraw.
    const rows = (side) =>
      Array.from({ length: LADDER_LEVELS }, () => {
        const pointerdown = ({ currentTarget: row }) => row.dataset.price && onPrice(row.dataset.price);
        return element("tr", { pointerdown }, cell("", side), cell(""), cell("", "muted"));
      });
    this.#asks = rows("sell");
    this.#bids = rows("buy");
    byId("asks").append(...this.#asks.toReversed());
    byId("bids").append(...this.#bids);
    link.on("orderbook", (book) => {
      if (book.symbol === this.#symbol) this.#book = book;
      this.drawSoon();
    });
    link.on("ticker", (ticker) => {
      if (ticker.symbol === this.#symbol) this.#ticker = ticker;
      this.drawSoon();
    });
    this.#candles = new Candles(link, this.drawSoon);
    link.on("trade", (trade) => this.#addTrade(trade));
    const sizes = new ResizeObserver(this.drawSoon);
    for (const chart of document.querySelectorAll(".chart")) sizes.observe(chart);
  }

  follow(symbol) {
    this.#symbol = symbol;
    this.#book = this.#ticker = null;
    this.#trades = [];
    this.#link.ask({ op: "unsubscribe" });
    for (const channel of CHANNELS) this.#link.ask({ op: "subscribe", channel, symbol });
    this.#candles.follow(symbol);
    this.#loadTrades();
    this.drawSoon();
  }

  setInstrument(instrument) {
    this.#instrument = instrument;
    this.drawSoon();
  }

  #loadTrades = throttled(1000, async () => {
    const symbol = this.#symbol;
    const result = await this.#link.insist({ op: "trades", symbol, limit: TAPE_TRADES });
    if (!result.ok || symbol !== this.#symbol) return;
    const last = result.trades.at(-1)?.trade_seq ?? 0;
    this.#trades = [...result.trades, ...this.#trades.filter((trade) => trade.trade_seq > last)];
    this.drawSoon();
  });

  #addTrade(trade) {
    const last = this.#trades.at(-1)?.trade_seq;
    if (trade.symbol !== this.#symbol || trade.trade_seq <= last) return;
    if (trade.trade_seq > last + 1) this.#loadTrades();
    if (this.#trades.push(trade) > TAPE_TRADES) this.#trades.shift();
    this.drawSoon();
  }

  #draw() {
    const { bids = [], asks = [] } = this.#book ?? {};
    const tape = this.#trades.slice(-TAPE_TRADES).reverse();
    const shown = [...bids, ...asks, ...tape];
    // Eight places for an instrument that nobody configured would be mostly zeros.
    const placesFor = (field, step) => mostPlaces(step && step !== DEFAULT_STEP ? [step] : shown.map((each) => each[field]));
    const places = {
      price: placesFor("price", this.#instrument?.tick_size),
      quantity: placesFor("quantity", this.#instrument?.lot_size),
    };
    this.#drawTicker(tape[0], places);
    this.#drawLadder(accumulated(bids), accumulated(asks), places);
    byId("tape").replaceChildren(...tape.map((trade) => tapeRow(trade, places)));
    drawPrices(byId("price-chart"), this.#candles.list, this.#candles.interval, places.price);
    const near = nearLevels(bids, asks);
    const far = bids.length + asks.length - near.flat().length;
    drawDepth(byId("depth-chart"), ...near.map(accumulated), places.price);
    byId("far-levels").textContent = far ? `without ${far} far ${far === 1 ? "level" : "levels"}` : "";
  }

  #drawTicker(last, places) {
    const book = this.#book;
    byId("last").textContent = amount(last?.price, places.price);
    byId("last").className = last?.aggressor_side ?? "";
    byId("best-bid").textContent = amount(book?.best_bid, places.price);
    byId("best-ask").textContent = amount(book?.best_ask, places.price);
    byId("mid").textContent = amount(book?.mid_price, places.price + 1);
    byId("day-high").textContent = amount(this.#ticker?.high, places.price);
    byId("day-low").textContent = amount(this.#ticker?.low, places.price);
    byId("day-volume").textContent = amount(this.#ticker?.volume, places.quantity);
    byId("tick").textContent = amount(this.#instrument?.tick_size);
    byId("lot").textContent = amount(this.#instrument?.lot_size);
    byId("phase").hidden = book === null;
    if (book !== null && this.#instrument === undefined) say(byId("phase"), "Not listed");
    else if (book !== null) say(byId("phase"), phaseOf(book), PHASE_TONES[book.phase]);
    byId("hours").textContent = hoursOf(this.#instrument?.schedule) ?? "";
    document.title = [last && amount(last.price, places.price), this.#symbol, "Shardbook"].filter(Boolean).join(" · ");
  }

  #drawLadder(bids, asks, places) {
    const deepest = Math.max(...[bids, asks].map((levels) => Number(levels.slice(0, LADDER_LEVELS).at(-1)?.sum ?? 0)));
    for (const [side, rows, levels] of [["buy", this.#bids, bids], ["sell", this.#asks, asks]]) {
      const mine = this.#account.restingPrices(this.#symbol, side);
      rows.forEach((row, index) => {
        const level = levels[index];
        const texts = level
          ? [amount(level.price, places.price), amount(level.quantity, places.quantity), amount(level.sum, places.quantity)]
          : ["", "", ""];
        texts.forEach((text, column) => (row.cells[column].textContent = text));
        if (level) row.dataset.price = level.price;
        else delete row.dataset.price;
        row.classList.toggle("is-mine", mine.has(level?.price));
        setShare(row, level ? level.sum / deepest : 0);
      });
    }
    const { spread, mid_price: mid } = this.#book ?? {};
    const basisPoints = mid > 0 ? ` (${((spread / mid) * 10_000).toFixed(1)} bp)` : "";
    byId("spread").textContent = this.#symbol
      ? `Spread ${amount(spread, places.price)}${basisPoints}`
      : "No books yet: type a symbol above";
  }
}

function accumulated(levels) {
  let sum = "0";
  return levels.map((level) => ({ ...level, sum: (sum = add(sum, level.quantity)) }));
}

function tapeRow(trade, places) {
  const price = cell(amount(trade.price, places.price), trade.aggressor_side ?? "");
  return element("tr", {}, price, cell(amount(trade.quantity, places.quantity)), cell(clock(trade.timestamp), "muted"));
}

function phaseOf(book) {
  if (book.phase !== "auction") return { open: "Market open", halted: "Halted", closed: "Market closed" }[book.phase];
  const outlook = book.indicative_price ? `: ${amount(book.indicative_volume)} at ${amount(book.indicative_price)}` : "";
  return `Auction${outlook}${book.reopens_at ? `, opens ${clock(book.reopens_at)}` : ""}`;
}
