// One symbol's candles at the chosen interval: its history from a query, and then the channel's changes.

import { byId } from "./dom.js";

const KEPT_CANDLES = 400;

export class Candles {
  // Oldest first.
  list = [];
  #link;
  #onChange;
  #symbol = "";
  #choice = byId("interval");

  constructor(link, onChange) {
    this.#link = link;
    this.#onChange = onChange;
    this.#choice.value = localStorage.getItem("interval");
    this.#choice.value ||= "1s";
    this.#choice.addEventListener("change", () => {
      localStorage.setItem("interval", this.interval);
      link.ask({ op: "unsubscribe", channel: "candles" });
      if (this.#symbol) this.follow(this.#symbol);
    });
    link.on("candle", (candle) => candle.symbol === this.#symbol && candle.interval === this.interval && this.#merge([candle]));
  }

  get interval() {
    return this.#choice.value;
  }

  async follow(symbol) {
    const { interval } = this;
    const isWanted = () => symbol === this.#symbol && interval === this.interval;
    this.#symbol = symbol;
    this.list = [];
    this.#onChange();
    await this.#link.insist({ op: "subscribe", channel: "candles", symbol, interval }, isWanted);
    const ask = () => this.#link.get(`candles/${symbol}`, { interval, limit: KEPT_CANDLES });
    const result = await this.#link.repeat(ask, isWanted);
    if (result.ok && isWanted()) this.#merge(result.candles);
  }

  // Of two states of one candle, the later has more trades.
  #merge(candles) {
    const byTime = new Map(this.list.map((candle) => [candle.time, candle]));
    for (const candle of candles) if (!(byTime.get(candle.time)?.trades > candle.trades)) byTime.set(candle.time, candle);
    this.list = [...byTime.values()].sort((a, b) => a.time - b.time).slice(-KEPT_CANDLES);
    this.#onChange();
  }
}
