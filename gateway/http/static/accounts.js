// The operator's view of accounts: everybody's orders and positions, suspension, deposits and withdrawals.

import { byId, cell, element, onSubmit, report, say, setOptions, textCell, valuesOf } from "./dom.js";
import { amount, count, explain } from "./format.js";
import { balanceRow, positionCells } from "./holdings.js";
import { orderCells } from "./orders.js";

const SHOWN_ROWS = 200;
const EVERY_BOOK = "Every book";

const newReference = () => `web-${crypto.getRandomValues(new BigUint64Array(1))[0].toString(36)}`;

export class Accounts {
  #link;
  #book = byId("audited-book");
  #name = byId("standing").elements.account;
  #transfer = byId("transfer");
  #suspended = "";
  #asked = 0;

  constructor(link) {
    this.#link = link;
    this.#book.addEventListener("change", () => this.load());
    byId("audit-refresh").addEventListener("click", () => this.load());
    byId("audit-clear").addEventListener("click", () => this.#clearBook());
    this.#name.addEventListener("change", () => this.#loadBalances());
    this.#transfer.elements.transfer_id.value = newReference();
    onSubmit(byId("standing"), (_, op) => (op === "balances" ? this.#loadBalances() : this.#setStanding(op, this.#name.value.trim())));
    onSubmit(this.#transfer, (form, op) => this.#name.reportValidity() && this.#move(op, valuesOf(form)));
  }

  setSymbols(symbols) {
    const before = this.#book.value;
    setOptions(this.#book, symbols.length ? [...symbols, EVERY_BOOK] : []);
    if (this.#book.value !== before && !byId("venue").hidden) this.load();
  }

  showSuspended(names) {
    if (this.#suspended === JSON.stringify(names)) return;
    this.#suspended = JSON.stringify(names);
    const resume = (name) => element("button", { click: () => this.#setStanding("resume", name), "aria-label": `Resume ${name}` }, "Resume");
    byId("suspended").replaceChildren(...names.map((name) => element("tr", {}, textCell(name), element("td", {}, resume(name)))));
  }

  // A book can hold a million orders, so they are asked for only when the operator wants them.
  async load() {
    const asked = ++this.#asked;
    const ask = (op) => this.#link.insist({ op, all_accounts: true, symbol: this.#symbol() });
    const results = this.#book.value ? await Promise.all([ask("orders"), ask("position")]) : [];
    if (asked !== this.#asked) return;
    const failed = results.find((result) => !result.ok);
    if (failed) say(byId("audit-outcome"), failed.code === "offline" ? "" : explain(failed), "bad");
    const [{ orders = [] } = {}, { positions = [] } = {}] = results;
    const sizeOf = (rows) => (rows.length > SHOWN_ROWS ? `${SHOWN_ROWS} of ${count(rows.length)}` : rows.length || "");
    const positionRow = (position) => element("tr", {}, textCell(position.account), ...positionCells(position));
    byId("all-orders").replaceChildren(...orders.slice(-SHOWN_ROWS).reverse().map((order) => this.#orderRow(order)));
    byId("all-positions").replaceChildren(...positions.slice(0, SHOWN_ROWS).map(positionRow));
    byId("all-order-count").textContent = sizeOf(orders);
    byId("all-position-count").textContent = sizeOf(positions);
    byId("audit-clear").disabled = !orders.length;
  }

  #symbol() {
    return this.#book.value === EVERY_BOOK ? undefined : this.#book.value;
  }

  #orderRow(order) {
    const { order_id: id, account } = order;
    const click = () => this.#cancel({ op: "cancel", order_id: id, account }, () => `Order ${id} is cancelled.`);
    const actions = element("td", { class: "actions" }, element("button", { click, "aria-label": `Cancel ${id} of ${account}` }, "Cancel"));
    return element("tr", {}, textCell(account), ...orderCells(order), cell(amount(order.remaining_quantity)), actions);
  }

  #clearBook() {
    const symbol = this.#symbol();
    if (!confirm(`Cancel the orders of every account in ${symbol ?? "every book"}?`)) return;
    this.#cancel({ op: "cancel_all", all_accounts: true, symbol }, (result) => `Orders cancelled: ${count(result.cancelled)}.`);
  }

  async #cancel(command, describe) {
    report(byId("audit-outcome"), await this.#link.ask(command), describe);
    this.load();
  }

  async #setStanding(op, account) {
    if (op === "suspend" && !confirm(`Suspend ${account}, and cancel all its orders?`)) return;
    const describe = ({ cancelled }) => `${account} ${op === "resume" ? "can trade again." : `is suspended. Orders cancelled: ${count(cancelled)}.`}`;
    report(byId("account-outcome"), await this.#link.ask({ op, account }), describe);
    this.load();
    this.#loadBalances();
  }

  // The reference stays until the transfer is known to be made, so that to try again cannot make it twice.
  async #move(op, values) {
    const account = this.#name.value.trim();
    const result = await this.#link.ask({ op, account, ...values });
    const [verb, direction] = op === "deposit" ? ["Deposited", "for"] : ["Withdrew", "from"];
    report(byId("account-outcome"), result, ({ balance }) => `${verb} ${amount(values.amount)} ${balance.asset} ${direction} ${account}.`);
    if (result.ok) {
      this.#transfer.elements.amount.value = "";
      this.#transfer.elements.transfer_id.value = newReference();
    }
    this.#loadBalances();
  }

  async #loadBalances() {
    const account = this.#name.value.trim();
    const { balances = [] } = account ? await this.#link.insist({ op: "balances", account }) : {};
    if (account === this.#name.value.trim()) byId("their-balances").replaceChildren(...balances.map(balanceRow));
  }
}
