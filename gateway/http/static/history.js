// The account's fills and closed orders, newest first. Only a list that is showing is asked for.

import { briefCell, byId, cell, element, textCell, throttled } from "./dom.js";
import { amount, clock, count, explain, moment } from "./format.js";
import { endingOf, orderCells } from "./orders.js";

const PAGE_ROWS = 100;
const MOST_ROWS = 2000;
const RETRY_MS = 3000;

function timeCell(time, kind = "") {
  const isToday = new Date(time / 1000).toDateString() === new Date().toDateString();
  return cell(isToday ? clock(time) : moment(time), `muted ${kind}`);
}

const fillCells = (fill) => [
  cell(fill.order_id),
  cell(fill.side, `text ${fill.side}`),
  cell(amount(fill.price)),
  cell(amount(fill.quantity)),
  briefCell(fill.fee, "wide"),
  cell(fill.liquidity, "text wide"),
  timeCell(fill.timestamp),
];

const closedCells = (order) => [
  ...orderCells(order),
  cell(`${amount(order.filled_quantity)} of ${amount(order.quantity)}`),
  briefCell(order.average_price, "wide"),
  textCell(endingOf(order), "ending"),
  timeCell(order.ended_at, "wide"),
];

const LISTS = {
  fills: { path: "fills", member: "fills", cells: fillCells, isChangedBy: (report) => report.trade },
  closed: { path: "order_history", member: "orders", cells: closedCells, isChangedBy: (report) => report.order.remaining_quantity === "0" },
};

export class History {
  #link;
  #id;
  #list;
  #panel;
  #name = "";
  #limit = PAGE_ROWS;
  #changedAt = 0;
  #asked = 0;

  constructor(link, id) {
    this.#link = link;
    this.#id = id;
    this.#list = LISTS[id];
    this.#panel = byId(id).closest("[role=tabpanel]");
    this.#panel.addEventListener("shown", this.#load);
    this.#panel.querySelector(".more button").addEventListener("click", () => {
      this.#limit += PAGE_ROWS;
      this.#load();
    });
    link.on("reports_missed", this.#load);
    link.on("report", (report) => {
      if (!this.#list.isChangedBy(report)) return;
      this.#changedAt = report.timestamp;
      this.#load();
    });
  }

  follow(name) {
    if (name !== this.#name) {
      byId(this.#id).replaceChildren();
      this.#limit = PAGE_ROWS;
    }
    this.#name = name;
    this.#asked++;
    this.#load();
  }

  #load = throttled(700, async () => {
    if (this.#panel.hidden || !this.#name) return;
    const asked = ++this.#asked;
    const result = await this.#link.get(this.#list.path, { account: this.#name, newest_first: true, limit: this.#limit });
    if (asked !== this.#asked) return;
    const isBehind = result.source === "store" && result.complete_until <= this.#changedAt;
    if (!result.ok || isBehind) setTimeout(this.#load, RETRY_MS);
    this.#panel.querySelector(".more span").textContent = result.ok ? this.#noteOn(result) : explain(result);
    if (!result.ok) return;
    byId(this.#id).replaceChildren(...result[this.#list.member].map((each) => element("tr", {}, ...this.#list.cells(each))));
    this.#panel.querySelector(".more button").hidden = result.cursor === null || this.#limit >= MOST_ROWS;
  });

  #noteOn({ cursor, complete_since: since }) {
    if (cursor !== null) return this.#limit >= MOST_ROWS ? `These are the latest ${count(MOST_ROWS)}. The API has the rest.` : "";
    return since ? `This list is complete since ${moment(since)}.` : "";
  }
}
