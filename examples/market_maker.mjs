// Keeps a bid and an ask in one book until it is stopped. docs/tutorials/market-maker.md explains it.
// It needs no packages. Run it with Node.js 22 or later, or with `node --experimental-websocket` on Node.js 20.

import { readFileSync } from "node:fs";

const ENGINE = "127.0.0.1:8080";
const SYMBOL = "BTC-USD";
const FAIR_PRICE = 50_000;
const HALF_SPREAD = 10;
const SIZE = "0.1";
// Both quotes move down by this many dollars for each bitcoin that the maker has bought.
const SKEW = 50;

const { token } = JSON.parse(readFileSync("maker.key", "utf8"));

async function rest(method, path) {
  const response = await fetch(`http://${ENGINE}${path}`, { method, headers: { Authorization: `Bearer ${token}` } });
  const body = await response.json();
  if (!response.ok) throw new Error(`${body.code}: ${body.message}`);
  return body;
}

const socket = new WebSocket(`ws://${ENGINE}/ws`, ["shardbook", `bearer.${token}`]);
const send = (message) => socket.send(JSON.stringify(message));

async function quote() {
  const { positions } = await rest("GET", `/positions?symbol=${SYMBOL}`);
  const position = positions[0]?.quantity ?? "0";
  const centre = Math.round(FAIR_PRICE - SKEW * Number(position));
  const [bid, ask] = [centre - HALF_SPREAD, centre + HALF_SPREAD];
  const order = { symbol: SYMBOL, quantity: SIZE, post_only: true };
  send({
    op: "batch",
    id: `position ${position}, quoting ${bid} / ${ask}`,
    orders: [
      { op: "cancel_all", symbol: SYMBOL },
      { ...order, side: "buy", price: bid },
      { ...order, side: "sell", price: ask },
    ],
  });
}

async function handle(message) {
  const { type, id, data } = message;
  if (type === "result") {
    if (!message.ok) throw new Error(`${message.code}: ${message.message}`);
    if (id === "watch") await quote();
    if (message.results) console.log(id);
    for (const result of message.results ?? []) {
      if (!result.ok) console.log(`refused: ${result.message}`);
    }
  } else if (type === "report" && data.event === "fill" && data.symbol === SYMBOL) {
    console.log(`filled: ${data.order.side} ${data.trade.quantity} at ${data.trade.price}`);
    await quote();
  } else if (type === "reports_missed") {
    await quote();
  }
}

socket.onopen = () => {
  send({ op: "unsubscribe" }); // A new socket is sent every book's market data, which this maker does not use.
  send({ op: "cancel_on_disconnect", cancel_after_ms: 5000 });
  send({ op: "watch", id: "watch" });
  setInterval(() => send({ op: "ping" }), 1000);
};

// Messages are handled one at a time, so that a quote for an older position cannot overtake a newer one.
let handled = Promise.resolve();
socket.onmessage = (event) => {
  handled = handled.then(() => handle(JSON.parse(event.data)));
};

socket.onerror = socket.onclose = (event) => {
  console.error(`no connection to ${ENGINE}: ${event.reason || "check that the engine runs, and that the key is its own"}`);
  process.exit(1);
};

async function stop() {
  await rest("POST", `/orders/cancel_all?symbol=${SYMBOL}`);
  process.exit(0);
}
process.on("SIGINT", stop).on("SIGTERM", stop);
