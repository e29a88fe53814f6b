// Puts the page together: who is signed in, which view shows, and which symbol.

import { Account } from "./account.js";
import { Accounts } from "./accounts.js";
import { byId, say, setOptions } from "./dom.js";
import { History } from "./history.js";
import { Holdings } from "./holdings.js";
import { Instruments } from "./instruments.js";
import { Link } from "./link.js";
import { Market } from "./market.js";
import { Operations } from "./operations.js";
import { setUpTabs } from "./tabs.js";
import { Ticket } from "./ticket.js";

// `status` and `stats` are not journaled, so asking for them is cheap.
const POLL_MS = { trading: 3000, venue: 2000, operations: 1000 };
const SYMBOL = /^(?!.*\.\.)[A-Z0-9]([A-Z0-9._/-]{0,30}[A-Z0-9])?$/;

const link = new Link();
const account = new Account(link, () => market.drawSoon());
const holdings = new Holdings(link, () => ticket.draw());
const histories = ["fills", "closed"].map((id) => new History(link, id));
const ticket = new Ticket(link, account, holdings);
const market = new Market(link, account, (price) => ticket.setPrice(price));
const operations = new Operations(link);
const accounts = new Accounts(link);
const listing = new Instruments(link, () => loadInstruments().then(() => accounts.load()));
const { symbol: symbolList, typed } = byId("picker").elements;
const accountField = byId("who").elements.account;

let me = null;
let instruments = new Map();
let view = "trading";
let symbol = new URLSearchParams(location.search).get("symbol")?.toUpperCase() ?? "";
let nextPoll = null;
if (!SYMBOL.test(symbol)) symbol = "";

function choose(chosen) {
  symbol = chosen;
  history.replaceState(null, "", `?symbol=${encodeURIComponent(symbol)}${location.hash}`);
  listSymbols();
  market.follow(symbol);
  ticket.setSymbol(symbol);
  loadInstruments({ symbol });
}

function listSymbols() {
  setOptions(symbolList, [...new Set([...instruments.keys(), symbol])].filter(Boolean).sort());
  symbolList.value = symbol;
  market.setInstrument(instruments.get(symbol));
  ticket.setInstrument(instruments.get(symbol));
  if (view !== "venue" || me?.role !== "operator") return;
  const listed = [...instruments.keys()].sort();
  listing.show(listed.map((each) => instruments.get(each)));
  accounts.setSymbols(listed);
}

async function loadInstruments(which = {}) {
  const result = await link.insist({ op: "symbols", ...which });
  if (!result.ok) return;
  if (which.symbol) instruments.delete(which.symbol);
  else instruments = new Map();
  for (const instrument of result.symbols) instruments.set(instrument.symbol, instrument);
  if (!symbol && instruments.size) choose(result.symbols[0].symbol);
  else listSymbols();
}

async function poll() {
  const status = await link.ask({ op: "status" });
  if (status.ok) {
    const symbols = status.shards.flatMap((shard) => shard.symbols);
    const hasChanged = symbols.length !== instruments.size || !symbols.every((each) => instruments.has(each));
    if (hasChanged || view === "venue") await loadInstruments();
    else if (symbol && view === "trading") await loadInstruments({ symbol });
    if (view === "trading") holdings.revalue();
    if (view === "venue") accounts.showSuspended(status.suspended ?? []);
    if (view === "operations") await operations.refresh(status);
  }
  clearTimeout(nextPoll);
  nextPoll = setTimeout(poll, POLL_MS[view]);
}

function showView() {
  view = Object.keys(POLL_MS).find((name) => location.hash === `#${name}`) ?? "trading";
  for (const name of Object.keys(POLL_MS)) {
    byId(name).hidden = name !== view;
    byId(`to-${name}`).ariaCurrent = name === view ? "page" : null;
  }
  scrollTo(0, 0);
  if (view === "venue" && me?.role === "operator") accounts.load();
  poll();
}

async function followAccount(name) {
  if (!(await account.follow(name, me.role !== "read-only"))) return;
  for (const part of [holdings, ...histories]) part.follow(name);
}

link.on("open", (who) => {
  me = who;
  document.body.classList.remove("is-stale");
  say(byId("connection"), "Live", "good");
  byId("sign-in").close();
  byId("role").textContent = me.role;
  byId("role").hidden = byId("sign-out").hidden = me.key_id === null;
  accountField.readOnly = me.role !== "operator";
  accountField.value = (!accountField.readOnly && sessionStorage.getItem("account")) || me.account;
  // A new socket is sent every symbol until it subscribes or unsubscribes.
  link.ask({ op: "unsubscribe" });
  followAccount(accountField.value);
  byId("to-venue").hidden = byId("venue-panels").hidden = me.role !== "operator";
  byId("venue-notice").hidden = me.role === "operator";
  ticket.allow(me.role !== "read-only");
  operations.allow(me.role === "operator");
  if (symbol) choose(symbol);
  else ticket.setSymbol("");
  poll();
});

link.on("closed", () => {
  document.body.classList.add("is-stale");
  say(byId("connection"), "Reconnecting", "warn");
});

link.on("locked", (hadToken) => {
  sessionStorage.clear();
  say(byId("connection"), "Signed out", "warn");
  say(byId("sign-in").querySelector(".outcome"), hadToken ? "That token is unknown, or has been revoked." : "", "bad");
  if (!byId("sign-in").open) byId("sign-in").showModal();
});

byId("sign-in").addEventListener("cancel", (event) => event.preventDefault());
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", event.target.elements.token.value.trim());
  event.target.reset();
  link.connect();
});

byId("sign-out").addEventListener("click", () => {
  sessionStorage.clear();
  location.reload();
});

byId("who").addEventListener("submit", (event) => event.preventDefault());
accountField.addEventListener("change", () => {
  sessionStorage.setItem("account", accountField.value.trim());
  // A watch lasts as long as its socket.
  link.connect();
});

symbolList.addEventListener("change", () => choose(symbolList.value));
typed.addEventListener("input", () => typed.setCustomValidity(""));
byId("picker").addEventListener("submit", (event) => {
  event.preventDefault();
  const wanted = typed.value.trim().toUpperCase();
  if (SYMBOL.test(wanted)) {
    typed.value = "";
    choose(wanted);
  } else {
    typed.setCustomValidity("Use letters and digits, with . _ / or - between them.");
    typed.reportValidity();
  }
});

addEventListener("keydown", (event) => {
  const isTyping = event.target.matches("select, input:not([inputmode], [type=radio], [type=checkbox])");
  const isModified = event.ctrlKey || event.metaKey || event.altKey;
  if (isTyping || isModified || view !== "trading" || document.querySelector("dialog[open]")) return;
  const action = { b: () => ticket.begin("buy"), s: () => ticket.begin("sell"), "/": () => symbolList.focus() };
  if (Object.hasOwn(action, event.key.toLowerCase())) {
    event.preventDefault();
    action[event.key.toLowerCase()]();
  }
});

for (const list of document.querySelectorAll("[role=tablist]")) setUpTabs(list);
for (const button of document.querySelectorAll("dialog [data-closes]")) {
  button.addEventListener("click", () => button.closest("dialog").close());
}

addEventListener("hashchange", showView);
showView();
link.connect();
