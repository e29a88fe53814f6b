// The order ticket. It only gathers fields: the engine checks them.

import { byId, element, say } from "./dom.js";
import { amount, explain, isDecimal, multiply, words } from "./format.js";

const MAX_OTHER_LEGS = 7;
const LEG_FIELDS = ["symbol", "side", "quantity", "price"];

export class Ticket {
  #link;
  #account;
  #form = byId("ticket");
  #fields = this.#form.elements;
  #symbol = "";
  #isAllowed = true;
  #isSending = false;

  constructor(link, account) {
    this.#link = link;
    this.#account = account;
    this.#form.addEventListener("input", () => this.#draw());
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#send();
    });
    byId("add-leg").addEventListener("click", () => this.#addLeg().focus());
    this.#addLeg();
  }

  allow(isAllowed) {
    this.#isAllowed = isAllowed;
    if (!isAllowed) say(byId("outcome"), "This key is read-only, so it cannot trade.", "warn");
    this.#draw();
  }

  setSymbol(symbol) {
    // One symbol's prices must not be sent for another.
    if (symbol !== this.#symbol) for (const input of this.#form.querySelectorAll("[inputmode]")) input.value = "";
    this.#symbol = symbol;
    this.#draw();
  }

  setPrice(price) {
    this.#fields[this.#fields.price.disabled ? "trigger_price" : "price"].value = price;
    this.#draw();
  }

  begin(side) {
    this.#fields.side.value = side;
    this.#draw();
    this.#form.querySelector("[inputmode]:enabled")?.select();
    this.#form.querySelector("[inputmode]:enabled")?.focus();
  }

  #addLeg() {
    const input = (name, more) => element("input", { "aria-label": `Leg ${name}`, placeholder: name, required: true, ...more });
    const side = element("select", { "aria-label": "Leg side" }, new Option("sell"), new Option("buy"));
    const remove = () => {
      leg.remove();
      this.#draw();
      byId("add-leg").focus();
    };
    const leg = element(
      "div",
      { class: "leg" },
      input("symbol"),
      side,
      input("quantity", { inputmode: "decimal" }),
      input("price", { inputmode: "decimal" }),
      element("button", { type: "button", "aria-label": "Remove this leg", click: remove }, "×"),
    );
    byId("legs").append(leg);
    this.#draw();
    return leg.firstChild;
  }

  #draw() {
    const { order_type: type, side, price, quantity } = this.#fields;
    byId("ticket-fields").disabled = !this.#isAllowed || !this.#symbol;
    for (const part of this.#form.querySelectorAll("[data-for]")) {
      part.hidden = !part.dataset.for.split(" ").includes(type.value);
      for (const input of part.querySelectorAll("input")) input.disabled = part.hidden;
    }
    byId("add-leg").disabled = byId("legs").children.length >= MAX_OTHER_LEGS;
    const isPriced = !price.disabled && type.value !== "multi" && isDecimal(price.value) && isDecimal(quantity.value);
    byId("order-value").textContent = amount(isPriced ? multiply(price.value, quantity.value) : null);
    byId("send").className = `send ${side.value}`;
    byId("send").textContent = `${side.value === "buy" ? "Buy" : "Sell"} ${this.#symbol}`;
  }

  #command() {
    const given = [...new FormData(this.#form)].map(([name, value]) => [name, value.trim()]).filter(([, value]) => value);
    const { order_type: type, ...order } = { symbol: this.#symbol, ...Object.fromEntries(given) };
    if (order.expire_at) order.expire_at = new Date(order.expire_at).toISOString();
    if (type !== "multi") return { op: "new", order_type: type === "spend" ? "market" : type, ...order };
    const others = [...byId("legs").children].map((leg) => ({
      stp: order.stp,
      ...Object.fromEntries(LEG_FIELDS.map((name, index) => [name, leg.children[index].value.trim()])),
    }));
    return { op: "multi", legs: [order, ...others] };
  }

  async #send() {
    if (this.#isSending) return;
    this.#isSending = true;
    say(byId("outcome"), "Sending…");
    const result = await this.#link.ask({ ...this.#command(), account: this.#account.name });
    this.#isSending = false;
    if (result.ok) say(byId("outcome"), (result.legs ?? [result]).map(describe).join(" "), "good");
    else say(byId("outcome"), explain(result), "bad");
  }
}

function describe({ order }) {
  const verb = order.side === "buy" ? "Bought" : "Sold";
  const traded = order.filled_quantity === "0" ? "" : `${verb} ${amount(order.filled_quantity)} ${order.symbol}. `;
  if (order.status === "filled") return traded.trim();
  if (order.status === "waiting") return `Order ${order.order_id} waits for a trade at ${amount(order.trigger_price)}.`;
  if (order.remaining_quantity !== "0") {
    return `${traded}Order ${order.order_id} rests: ${amount(order.remaining_quantity)} at ${amount(order.price)}.`;
  }
  const cause = order.reason === "unfilled" ? "nothing more could be filled" : words(order.reason);
  return `${traded}${traded ? "The rest" : "The order"} was ${order.status}: ${cause}.`;
}
