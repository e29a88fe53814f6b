// The operator's list of instruments: to list, configure, halt and delist them.

import { byId, cell, element, onSubmit, report, say, valuesOf } from "./dom.js";
import { amount, count, explain, hoursOf, PHASE_TONES } from "./format.js";

const SHOWN_INSTRUMENTS = 200;
const IN_SCHEDULE = "schedule.";

export class Instruments {
  #link;
  #onChange;
  #all = [];
  #drawn = "";
  #form = byId("instrument").querySelector("form");
  // The dialog's fields as they were when it opened.
  #before = {};
  #delisting = "";

  constructor(link, onChange) {
    this.#link = link;
    this.#onChange = onChange;
    byId("list-symbol").addEventListener("click", () => this.#edit({}));
    byId("find-symbol").addEventListener("input", () => this.show(this.#all));
    onSubmit(this.#form, () => this.#save());
    onSubmit(byId("delist").querySelector("form"), (form) => this.#delist(form));
    onSubmit(byId("every-phase"), (form) => {
      const phase = form.elements.phase.value;
      if (confirm(`Set the phase of every book to ${phase}?`)) return this.#setPhase(undefined, phase);
    });
  }

  // Left alone when nothing has changed, so that a click is not lost to a redraw.
  show(instruments) {
    this.#all = instruments;
    const found = instruments.filter((each) => each.symbol.includes(byId("find-symbol").value.trim().toUpperCase()));
    const shown = found.slice(0, SHOWN_INSTRUMENTS);
    byId("instrument-count").textContent = found.length > shown.length ? `${shown.length} of ${count(found.length)}` : found.length;
    if (this.#drawn === JSON.stringify(shown)) return;
    this.#drawn = JSON.stringify(shown);
    byId("instruments").replaceChildren(...shown.map((each) => this.#row(each)));
  }

  #row(instrument) {
    const { symbol, phase, schedule, base_asset: base } = instrument;
    const button = (text, click) => element("button", { click, "aria-label": `${text} ${symbol}` }, text);
    const [verb, next] = phase === "halted" ? ["Open", "open"] : ["Halt", "halted"];
    return element(
      "tr",
      {},
      cell(symbol),
      cell(phase, `text ${PHASE_TONES[phase]}`),
      cell(amount(instrument.tick_size), "wide"),
      cell(amount(instrument.lot_size), "wide"),
      cell(`${instrument.maker_fee_rate} / ${instrument.taker_fee_rate}`, "wide"),
      cell(base && `${base} for ${instrument.quote_asset}`, "text wide"),
      cell(hoursOf(schedule), "text wide"),
      element(
        "td",
        { class: "actions" },
        button("Configure", () => this.#edit(instrument)),
        button(verb, () => this.#setPhase(symbol, next)),
        button("Delist", () => this.#askToDelist(symbol)),
      ),
    );
  }

  async #setPhase(symbol, phase) {
    const result = await this.#link.ask({ op: "phase", symbol, phase });
    report(byId("instrument-outcome"), result, () => `The phase of ${symbol ?? "every book"} is now ${phase}.`);
    this.#onChange();
  }

  #edit(instrument) {
    for (const input of this.#form.querySelectorAll("input")) {
      const value = input.name.split(".").reduce((holder, name) => holder?.[name], instrument);
      input.value = [value ?? ""].flat().join(" ");
    }
    const isNew = instrument.symbol === undefined;
    this.#form.elements.symbol.readOnly = this.#form.elements.group.readOnly = !isNew;
    this.#before = valuesOf(this.#form);
    byId("instrument-title").textContent = isNew ? "List a symbol" : `Configure ${instrument.symbol}`;
    say(this.#form.querySelector(".outcome"), "");
    byId("instrument").showModal();
  }

  // Only what was changed is sent, so that a default stays one. An emptied field goes back to its default.
  async #save() {
    const values = valuesOf(this.#form);
    const symbol = values.symbol.toUpperCase();
    if (!this.#before.symbol && this.#all.some((each) => each.symbol === symbol)) {
      return say(this.#form.querySelector(".outcome"), `${symbol} is already listed.`, "bad");
    }
    const command = { op: "configure", symbol };
    for (const name of Object.keys(values).filter((each) => values[each] !== this.#before[each])) {
      if (name.startsWith(IN_SCHEDULE)) command.schedule = scheduleOf(values);
      else command[name] = values[name] || null;
    }
    this.#finish(byId("instrument"), await this.#link.ask(command), () => `${symbol} is ${this.#before.symbol ? "configured" : "listed"}.`);
  }

  #askToDelist(symbol) {
    this.#delisting = symbol;
    byId("delist-title").textContent = `Delist ${symbol}`;
    byId("delist").querySelector("form").reset();
    say(byId("delist").querySelector(".outcome"), "");
    byId("delist").showModal();
  }

  async #delist(form) {
    const symbol = this.#delisting;
    const result = await this.#link.ask({ op: "delist", symbol, settlement_price: valuesOf(form).settlement_price || null });
    this.#finish(byId("delist"), result, () => `${symbol} is delisted. Orders cancelled: ${count(result.cancelled)}.`);
  }

  #finish(dialog, result, describe) {
    if (!result.ok) return say(dialog.querySelector(".outcome"), explain(result), "bad");
    dialog.close();
    say(byId("instrument-outcome"), describe(), "good");
    this.#onChange();
  }
}

function scheduleOf(values) {
  const given = Object.entries(values).filter(([name, value]) => name.startsWith(IN_SCHEDULE) && value);
  const schedule = Object.fromEntries(given.map(([name, value]) => [name.slice(IN_SCHEDULE.length), value]));
  for (const name of ["weekdays", "holidays"]) schedule[name] &&= schedule[name].split(/[\s,]+/).filter(Boolean);
  return given.length ? schedule : null;
}
