// The order ticket. It only gathers fields: the engine checks them.

import { byId, element, onSubmit, report, say, valueOf, valuesOf } from "./dom.js";
import { amount, isDecimal, multiply } from "./format.js";
import { describe } from "./orders.js";

const MAX_OTHER_LEGS = 7;
const LEG_FIELDS = ["symbol", "side", "quantity", "price"];

export class Ticket {
  #link;
  #account;
  #holdings;
  #instrument;
  #form = byId("ticket");
  #fields = this.#form.elements;
  #options = [...this.#form.querySelectorAll("details :is(input, select)")];
  #symbol = "";
  #isAllowed = true;

  constructor(link, account, holdings) {
    this.#holdings = holdings;
    this.#link = link;
    this.#account = account;
    this.#form.addEventListener("input", () => this.draw());
    onSubmit(this.#form, () => this.#send());
    byId("clear-options").addEventListener("click", () => {
      for (const input of this.#options) input.value = "";
      this.draw();
    });
    byId("add-leg").addEventListener("click", () => this.#addLeg().focus());
    this.#addLeg();
  }

  allow(isAllowed) {
    this.#isAllowed = isAllowed;
    if (!isAllowed) say(byId("outcome"), "This key is read-only, so it cannot trade.", "warn");
    this.draw();
  }

  setSymbol(symbol) {
    // One symbol's prices must not be sent for another.
    if (symbol !== this.#symbol) for (const input of this.#form.querySelectorAll("[inputmode]")) input.value = "";
    this.#symbol = symbol;
    this.draw();
  }

  setInstrument(instrument) {
    this.#instrument = instrument;
    this.draw();
  }

  setPrice(price) {
    this.#fields[this.#fields.price.disabled ? "trigger_price" : "price"].value = price;
    this.draw();
  }

  begin(side) {
    this.#fields.side.value = side;
    this.draw();
    this.#form.querySelector("[inputmode]:enabled")?.select();
    this.#form.querySelector("[inputmode]:enabled")?.focus();
  }

  #addLeg() {
    const input = (name, more) => element("input", { "aria-label": `Leg ${name}`, placeholder: name, required: true, ...more });
    const side = element("select", { "aria-label": "Leg side" }, new Option("sell"), new Option("buy"));
    const remove = () => {
      leg.remove();
      this.draw();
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
    this.draw();
    return leg.firstChild;
  }

  draw() {
    const { order_type: type, time_in_force: timeInForce, side, price, quantity } = this.#fields;
    byId("ticket-fields").disabled = !this.#isAllowed || !this.#symbol;
    const suits = (part) => part.dataset.for.split(" ").includes(type.value);
    for (const option of timeInForce.querySelectorAll("[data-for]")) option.disabled = option.hidden = !suits(option);
    timeInForce.options[0].text = type.value === "market" ? "Now" : "Until cancelled";
    if (timeInForce.selectedOptions[0].disabled) timeInForce.value = "";
    for (const part of this.#form.querySelectorAll("[data-for]:not(option)")) {
      part.hidden = !suits(part) || !(part.dataset.during?.split(" ").includes(timeInForce.value || "gtc") ?? true);
      for (const input of part.querySelectorAll("input, select")) input.disabled = part.hidden;
    }
    byId("add-leg").disabled = byId("legs").children.length >= MAX_OTHER_LEGS;
    const terms = [price, quantity].map(valueOf);
    const isPriced = !price.disabled && type.value !== "multi" && terms.every(isDecimal);
    byId("order-value").textContent = amount(isPriced ? multiply(...terms) : null);
    const asset = this.#instrument?.[side.value === "buy" ? "quote_asset" : "base_asset"];
    byId("available").parentElement.hidden = !asset;
    byId("available").textContent = asset ? `${amount(this.#holdings.available(asset))} ${asset}` : "";
    this.#drawOptions();
    byId("send").className = `send ${side.value}`;
    byId("send").textContent = `${side.value === "buy" ? "Buy" : "Sell"} ${this.#symbol}`;
  }

  // An option applies whether or not its section is open, so those in use are named beside the button.
  #drawOptions() {
    const inUse = this.#options.filter((input) => !input.disabled && valueOf(input));
    const named = inUse.map((input) => `${input.parentElement.firstChild.data.trim()}: ${input.selectedOptions?.[0].text ?? input.value}`);
    byId("options-in-use").parentElement.hidden = !inUse.length;
    byId("options-in-use").textContent = named.join("; ");
  }

  #command() {
    const given = Object.entries(valuesOf(this.#form)).filter(([, value]) => value);
    const { order_type: type, ...order } = { symbol: this.#symbol, ...Object.fromEntries(given) };
    if (order.expire_at) order.expire_at = new Date(order.expire_at).toISOString();
    if (type === "oco") return { op: type, ...order };
    if (type !== "multi") return { op: "new", order_type: type === "spend" ? "market" : type, ...order };
    const others = [...byId("legs").children].map((leg) => ({
      stp: order.stp,
      ...Object.fromEntries(LEG_FIELDS.map((name, index) => [name, valueOf(leg.children[index])])),
    }));
    return { op: "multi", legs: [order, ...others] };
  }

  async #send() {
    say(byId("outcome"), "Sending…");
    const result = await this.#link.ask({ ...this.#command(), account: this.#account.name });
    report(byId("outcome"), result, () => (result.legs ?? [result]).map(describe).join(" "));
  }
}
