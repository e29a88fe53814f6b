// The price chart and the depth chart, as SVG.

import { shape } from "./dom.js";
import { amount } from "./format.js";

const CANDLE_PIXELS = 11;
// A level this many times further from its side's best than is usual would squeeze the rest into a line.
const FAR = 12;
const AXIS_HEIGHT = 22;
const CHARACTER_WIDTH = 6.5;

const scale = (low, high, from, to) => (value) => from + ((value - low) / (high - low || 1)) * (to - from);
const label = (x, y, text, more = {}) => shape("text", { x, y, ...more }, text);
const figure = (number, places) => amount(number.toFixed(Math.min(places, 20)));

function drawNothing(svg, text) {
  svg.replaceChildren(label("50%", "50%", text, { "text-anchor": "middle" }));
}

// About this many round values between two others, no closer together than these places can show.
function roundValues(low, high, wanted, places) {
  const rough = Math.max((high - low) / wanted, 10 ** -places);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((each) => each * power >= rough * 0.999);
  const first = Math.ceil(low / step);
  return Array.from({ length: wanted + 1 }, (_, index) => (first + index) * step).filter((value) => value <= high);
}

function timeLabel(microseconds, interval) {
  const day = { day: "numeric", month: "short" };
  const time = { hour: "2-digit", minute: "2-digit" };
  // A day's candle starts at midnight UTC, which may be on another local date.
  const parts = { "1s": { timeStyle: "medium" }, "1h": { ...day, ...time }, "1d": { ...day, timeZone: "UTC" } }[interval];
  return new Date(microseconds / 1000).toLocaleString("en-GB", parts ?? time);
}

export function drawPrices(svg, allCandles, interval, places) {
  const { width, height } = svg.getBoundingClientRect();
  if (!allCandles.length || width < 150) return drawNothing(svg, "No trades yet");
  const lastText = amount(allCandles.at(-1).close, places);
  const right = width - Math.min(lastText.length * CHARACTER_WIDTH + 18, width / 2);
  const bottom = height - AXIS_HEIGHT;
  const room = Math.floor(right / CANDLE_PIXELS) - 1;
  const candles = allCandles.slice(-room);
  const low = Math.min(...candles.map((candle) => candle.low));
  const high = Math.max(...candles.map((candle) => candle.high));
  const margin = (high - low) * 0.08 || 10 ** -places;
  const y = scale(low - margin, high + margin, bottom * 0.84, 8);
  const volumeHeight = scale(0, Math.max(...candles.map((candle) => candle.volume)), 0, bottom * 0.14);
  const last = candles.at(-1);
  const shapes = [];
  for (const price of roundValues(low - margin, high + margin, Math.ceil(height / 50), places)) {
    shapes.push(shape("path", { class: "rule", d: `M0 ${y(price)}H${right}` }));
    if (Math.abs(y(price) - y(last.close)) > 14) shapes.push(label(right + 8, y(price) + 4, figure(price, places)));
  }
  const toneOf = (candle) => (Number(candle.close) >= Number(candle.open) ? "buy" : "sell");
  candles.forEach((candle, index) => {
    const age = candles.length - index;
    const x = Math.round(right - age * CANDLE_PIXELS) + 0.5;
    if (age % 10 === 1 && x > 30) {
      shapes.push(label(x, height - 7, timeLabel(candle.time, interval), { "text-anchor": "middle" }));
    }
    const body = `M${x} ${y(candle.high)}V${y(candle.low)}M${x - 3} ${y(candle.open)}h6V${y(candle.close)}h-6z`;
    const bar = `M${x - 3} ${bottom}h6v${-volumeHeight(candle.volume)}h-6z`;
    shapes.push(shape("path", { class: toneOf(candle), d: body }), shape("path", { class: `${toneOf(candle)} volume`, d: bar }));
  });
  shapes.push(
    shape("path", { class: `${toneOf(last)} mark`, d: `M0 ${y(last.close)}H${right}` }),
    shape("rect", { class: toneOf(last), x: right + 3, y: y(last.close) - 8, width: width - right - 8, height: 16, rx: 3 }),
    label(right + 8, y(last.close) + 4, lastText, { class: "on-mark" }),
  );
  svg.replaceChildren(...shapes);
}

// The levels that are near enough to each other to share a chart.
export function nearLevels(bids, asks) {
  const away = (level, side) => Math.abs(level.price - side[0].price);
  const spread = bids.length && asks.length ? [away(asks[0], bids)] : [];
  const distances = [...spread, ...[bids, asks].flatMap((side) => side.map((level) => away(level, side)))].filter(Boolean);
  const reach = FAR * (distances.sort((a, b) => a - b)[(distances.length - 1) >> 1] ?? 0);
  const near = [bids, asks].map((side) => side.filter((level) => away(level, side) <= reach));
  return near.map((side, index) => (side.length === 1 && near[1 - index].length > 1 && spread[0] > reach ? [] : side));
}

// Each level has a `sum`: the quantity at its price and better.
export function drawDepth(svg, bids, asks, places) {
  const { width, height } = svg.getBoundingClientRect();
  const levels = [...bids, ...asks];
  if (!levels.length || width < 150) return drawNothing(svg, "The book is empty");
  const prices = levels.map((level) => Number(level.price));
  const margin = (Math.max(...prices) - Math.min(...prices)) * 0.04 || 10 ** -places;
  const [low, high] = [Math.min(...prices) - margin, Math.max(...prices) + margin];
  const deepest = Math.max(...levels.map((level) => Number(level.sum)));
  const x = scale(low, high, 0, width);
  const y = scale(0, deepest * 1.2, height - AXIS_HEIGHT, 0);
  const shapes = [];
  for (const [tone, side, edge] of [["buy", bids, -2], ["sell", asks, width + 2]]) {
    if (!side.length) continue;
    const steps = side.map((level) => `H${x(level.price)}V${y(level.sum)}`).join("");
    shapes.push(shape("path", { class: `${tone} area`, d: `M${x(side[0].price)} ${y(0)}${steps}H${edge}V${y(0)}` }));
    const anchor = { "text-anchor": edge < 0 ? "start" : "end" };
    shapes.push(label(edge < 0 ? 8 : width - 8, y(side.at(-1).sum) - 5, amount(side.at(-1).sum), anchor));
  }
  for (const price of roundValues(low, high, Math.floor(width / 90), places)) {
    if (x(price) > 30 && x(price) < width - 30) {
      shapes.push(label(x(price), height - 7, figure(price, places), { "text-anchor": "middle" }));
    }
  }
  svg.replaceChildren(...shapes);
}
