// The account's positions and balances.

import { briefCell, byId, cell, element, throttled } from "./dom.js";
import { amount } from "./format.js";

export class Holdings {
  #link;
  #onChange;
  #name = "";
  #hasPosition = false;
  #balances = new Map();
  // The changes that come while the balances are being asked for.
  #meanwhile = null;

  constructor(link, onChange) {
    this.#link = link;
    this.#onChange = onChange;
    link.on("report", (report) => report.trade && this.#loadPositions());
    link.on("reports_missed", () => this.#loadPositions());
    link.on("balance", (balance) => this.#take(balance));
    link.on("balances_missed", () => this.#loadBalances());
  }

  // Called once the account is watched.
  follow(name) {
    if (name !== this.#name) {
      this.#balances.clear();
      this.#drawSoon();
      byId("positions").replaceChildren();
    }
    this.#name = name;
    this.#loadPositions();
    this.#loadBalances();
  }

  // Unrealised profit moves with everybody's trades, and a delisting can close a position.
  revalue() {
    if (this.#hasPosition) this.#loadPositions();
  }

  available(asset) {
    return this.#balances.get(asset)?.available ?? "0";
  }

  #loadPositions = throttled(500, async () => {
    const result = await this.#link.insist({ op: "position", account: this.#name });
    if (!result.ok) return;
    this.#hasPosition = result.positions.some((each) => each.quantity !== "0");
    byId("positions").replaceChildren(...result.positions.map((each) => element("tr", {}, ...positionCells(each))));
  });

  async #loadBalances() {
    const meanwhile = (this.#meanwhile = []);
    const result = await this.#link.insist({ op: "balances", account: this.#name });
    if (meanwhile !== this.#meanwhile) return;
    this.#meanwhile = null;
    if (result.ok) this.#balances = new Map([...result.balances, ...meanwhile].map((each) => [each.asset, each]));
    this.#drawSoon();
  }

  #take(balance) {
    this.#meanwhile?.push(balance);
    this.#balances.set(balance.asset, balance);
    this.#drawSoon();
  }

  #drawSoon = throttled(100, () => {
    byId("balances").replaceChildren(...[...this.#balances.keys()].sort().map((asset) => balanceRow(this.#balances.get(asset))));
    this.#onChange();
  });
}

const toneOf = (text) => (text == null || text === "0" ? "" : text.startsWith("-") ? "sell" : "buy");

export const positionCells = (position) => [
  cell(position.symbol),
  cell(amount(position.quantity), toneOf(position.quantity)),
  briefCell(position.average_price),
  briefCell(position.unrealized_pnl, toneOf(position.unrealized_pnl)),
  briefCell(position.realized_pnl, toneOf(position.realized_pnl)),
  briefCell(position.fees, "wide"),
];

export const balanceRow = ({ asset, total, held, available }) =>
  element("tr", {}, cell(asset), ...[total, held, available].map((each) => cell(amount(each))));
