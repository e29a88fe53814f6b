// The operations view: shards and their load, stage latencies, and moving books.

import { byId, cell, element, report, say, setOptions } from "./dom.js";
import { amount, count, duration, percent, rounded } from "./format.js";

const SHOWN_SYMBOLS = 40;

export class Operations {
  #link;
  #isAllowed = false;
  #fields = byId("manage").elements;

  constructor(link) {
    this.#link = link;
    byId("manage").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#manage(event.submitter.value);
    });
  }

  allow(isAllowed) {
    this.#isAllowed = isAllowed;
    byId("manage-fields").disabled = !isAllowed;
    say(byId("operations-notice"), isAllowed ? "" : "Load, latencies and changes need an operator's key.", "warn");
  }

  async refresh(status) {
    const { shards } = status;
    byId("totals").replaceChildren(...figures(totalsOf(status)));
    byId("shards").replaceChildren(...shards.map(shardCard));
    setOptions(this.#fields.symbol, shards.flatMap((shard) => shard.symbols).sort());
    setOptions(this.#fields.shard, shards.map((shard) => String(shard.id)));
    const stats = this.#isAllowed ? await this.#link.ask({ op: "stats", limit: 50 }) : {};
    if (!stats.ok) return;
    const stages = Object.entries(stats.latency_us);
    const slowest = Math.max(1, ...stages.map(([, latency]) => latency.p99));
    byId("latencies").replaceChildren(...stages.map(([stage, latency]) => latencyRow(stage, latency, slowest)));
    byId("books").replaceChildren(...stats.symbols.map(bookRow));
  }

  async #manage(action) {
    const [symbol, shard, phase] = ["symbol", "shard", "phase"].map((name) => this.#fields[name].value);
    const [command, describe] = {
      move: [{ op: "move", symbol, shard }, (result) => `Shard ${result.shard} now holds ${result.symbols.join(", ")}.`],
      phase: [{ op: "phase", symbol, phase }, (result) => `The phase of ${symbol} is now ${result.phase}.`],
      plan: [{ op: "rebalance", dry_run: true }, describePlan],
      rebalance: [{ op: "rebalance" }, describePlan],
    }[action];
    report(byId("manage-outcome"), await this.#link.ask(command), describe);
  }
}

function describePlan({ moves, dry_run: isPlan }) {
  if (!moves.length) return "No move would make the load more even.";
  return `${isPlan ? "Would move" : "Moved"} ${moves.map((move) => `${move.group} to shard ${move.to}`).join(", ")}.`;
}

const figures = (named) =>
  Object.entries(named).map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value)));

function totalsOf({ shards, journal }) {
  const sum = (read) => count(shards.reduce((total, shard) => total + read(shard), 0));
  const known = {
    "Shards serving": `${sum((shard) => ["up", "drained"].includes(shard.state))} of ${shards.length}`,
    Books: sum((shard) => shard.symbols.length),
  };
  if (journal === undefined) return known;
  return {
    ...known,
    "Commands/s": sum((shard) => shard.commands_per_second),
    "Resting orders": sum((shard) => shard.resting_orders),
    Journal: journal.mode,
    "Journal lag": count(journal.lag),
  };
}

function shardCard(shard) {
  const state = element("span", { class: `badge ${{ up: "good", drained: "warn" }[shard.state] ?? "bad"}` }, shard.state);
  const symbols = shard.symbols.slice(0, SHOWN_SYMBOLS).map((symbol) => element("span", { class: "badge" }, symbol));
  const more = shard.symbols.length - symbols.length;
  const load = {
    Busy: percent(shard.busy),
    "Commands/s": count(shard.commands_per_second),
    Queue: count(shard.queue),
    Resting: count(shard.resting_orders),
    Memory: shard.memory_bytes ? `${count(shard.memory_bytes / 2 ** 20)} MiB` : "–",
    Restarts: count(shard.restarts),
  };
  return element(
    "section",
    { class: "panel shard", "aria-label": `Shard ${shard.id}` },
    element("h2", {}, `Shard ${shard.id}`, state),
    element("dl", {}, ...figures(load)),
    element("div", { class: "load", share: shard.busy ?? 0 }),
    element("p", { class: "muted" }, ...symbols, more ? `and ${count(more)} more` : symbols.length ? "" : "No books"),
  );
}

function latencyRow(stage, latency, slowest) {
  const cells = ["p50", "p90", "p99", "max"].map((name) => cell(duration(latency[name])));
  return element("tr", { share: latency.p99 / slowest }, cell(stage), ...cells);
}

function bookRow(book) {
  const texts = [
    book.symbol,
    book.shard,
    count(book.commands_per_second),
    percent(book.busy),
    count(book.resting_orders),
    amount(book.spread),
    count(book.trades),
    amount(book.volume),
    amount(rounded(book.vwap, book.vwap < 1 ? 8 : 4)),
    percent(book.fill_ratio),
  ];
  return element("tr", {}, ...texts.map((text) => cell(text)));
}
