// The account's open orders, kept from one query and then from its reports.

import { byId, cell, element, onSubmit, say, textCell, throttled, valuesOf } from "./dom.js";
import { amount, count, explain } from "./format.js";
import { orderCells } from "./orders.js";

const SHOWN_ORDERS = 200;
const LIVE = ["waiting", "open", "partially_filled"];

export class Account {
  name = "";
  #link;
  #onChange;
  #mayTrade = false;
  #orders = new Map();
  // The reports that come while the orders are being asked for.
  #held = null;
  #rows = new Map();
  #modifying = null;
  #dialog = byId("modify");
  #form = this.#dialog.querySelector("form");

  constructor(link, onChange) {
    this.#link = link;
    this.#onChange = onChange;
    link.on("report", (report) => this.#take(report));
    link.on("reports_missed", () => this.#load());
    byId("cancel-all").addEventListener("click", () => {
      if (confirm(`Cancel every open order of ${this.name}, in all symbols?`)) this.#change({ op: "cancel_all" });
    });
    onSubmit(this.#form, () => this.#modify());
  }

  async follow(name, mayTrade) {
    if (name !== this.name || mayTrade !== this.#mayTrade) {
      this.#orders.clear();
      this.#draw();
    }
    this.name = name;
    this.#mayTrade = mayTrade;
    const watching = await this.#link.insist({ op: "watch", account: name });
    say(byId("order-outcome"), watching.ok ? "" : explain(watching), "bad");
    if (watching.ok) this.#load();
    return watching.ok;
  }

  restingPrices(symbol, side) {
    const resting = [...this.#orders.values()].filter((order) => order.status !== "waiting");
    return new Set(resting.filter((order) => order.symbol === symbol && order.side === side).map((order) => order.price));
  }

  async #load() {
    const held = (this.#held = []);
    const result = await this.#link.insist({ op: "orders", account: this.name });
    if (held !== this.#held) return;
    this.#held = null;
    if (result.ok) this.#orders = new Map(result.orders.map((order) => [order.order_id, order]));
    held.forEach((report) => this.#take(report));
    this.#drawSoon();
  }

  #take(report) {
    const { order } = report;
    if (this.#held !== null) return this.#held.push(report);
    if (LIVE.includes(order.status)) this.#orders.set(order.order_id, order);
    else this.#orders.delete(order.order_id);
    this.#drawSoon();
  }

  #drawSoon = throttled(100, () => this.#draw());

  // A row is replaced only when its order has changed, so that the keyboard's focus stays where it is.
  #draw() {
    const shown = [...this.#orders.values()].slice(-SHOWN_ORDERS);
    const ids = new Set(shown.map((order) => order.order_id));
    for (const [id, { row }] of this.#rows) {
      if (ids.has(id)) continue;
      row.remove();
      this.#rows.delete(id);
    }
    for (const order of shown) {
      const { row = this.#newRow(order.order_id), drawn } = this.#rows.get(order.order_id) ?? {};
      if (drawn === order) continue;
      openCells(order).forEach((each, column) => row.cells[column].replaceWith(each));
      this.#rows.set(order.order_id, { row, drawn: order });
    }
    const size = this.#orders.size;
    byId("order-count").textContent = size > SHOWN_ORDERS ? `the latest ${SHOWN_ORDERS} of ${count(size)}` : size || "";
    byId("cancel-all").disabled = !size || !this.#mayTrade;
    this.#onChange();
  }

  #newRow(id) {
    const button = (text, click) => element("button", { click, "aria-label": `${text} ${id}`, disabled: !this.#mayTrade }, text);
    const cancel = button("Cancel", () => this.#change({ op: "cancel", order_id: id }));
    const actions = element("td", { class: "actions" }, button("Modify", () => this.#openDialog(id)), cancel);
    const row = element("tr", {}, ...openCells(this.#orders.get(id)), actions);
    byId("orders").prepend(row);
    return row;
  }

  async #change(command) {
    const result = await this.#link.ask({ ...command, account: this.name });
    say(byId("order-outcome"), result.ok ? "" : explain(result), "bad");
  }

  #openDialog(id) {
    const order = this.#orders.get(id);
    if (order === undefined) return;
    const hasTrigger = order.status === "waiting" && order.order_type !== "trailing_stop";
    const values = { price: order.price, trigger_price: (hasTrigger && order.trigger_price) || null, quantity: order.remaining_quantity };
    this.#modifying = { id, values };
    for (const [name, value] of Object.entries(values)) {
      const input = this.#form.elements[name];
      input.value = value ?? "";
      input.disabled = input.parentElement.hidden = value === null;
    }
    byId("modify-title").textContent = `Modify ${id}`;
    say(this.#form.querySelector(".outcome"), "");
    this.#dialog.showModal();
  }

  async #modify() {
    const { id, values } = this.#modifying;
    // An untouched quantity is left out: sending it would undo the fills that came while the dialog was open.
    const changes = Object.entries(valuesOf(this.#form)).filter(([name, value]) => value !== values[name]);
    const command = { op: "modify", order_id: id, account: this.name, ...Object.fromEntries(changes) };
    const result = changes.length ? await this.#link.ask(command) : { ok: true };
    if (result.ok) this.#dialog.close();
    else say(this.#form.querySelector(".outcome"), explain(result), "bad");
  }
}

const openCells = (order) => [
  ...orderCells(order),
  cell(amount(order.remaining_quantity)),
  cell(amount(order.filled_quantity), "wide"),
  textCell(order.client_order_id, "client-id wide muted"),
];
