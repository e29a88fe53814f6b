// Exact decimals stay text or BigInt here. Only the charts use floats.

const DECIMAL = /^-?(\d+\.?\d*|\.\d+)$/;
// Commas anywhere else, as in 0,001 or 1,5, may be meant as a decimal point. They stay, and the engine refuses them.
const GROUPED = /^-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/;

export const PHASE_TONES = { open: "good", auction: "warn", halted: "bad", closed: "muted" };

export const ungrouped = (text) => (GROUPED.test(text) ? text.replaceAll(",", "") : text);
export const isDecimal = (text) => DECIMAL.test(text);
export const placesOf = (text) => text?.split(".")[1]?.length ?? 0;
export const mostPlaces = (texts) => texts.reduce((most, text) => Math.max(most, placesOf(text)), 0);

function toUnits(text, places) {
  const [whole, fraction = ""] = text.split(".");
  return BigInt(whole + fraction.padEnd(places, "0"));
}

function fromUnits(units, places) {
  const digits = (units < 0n ? -units : units).toString().padStart(places + 1, "0");
  const point = digits.length - places;
  const fraction = digits.slice(point).replace(/0+$/, "");
  return (units < 0n ? "-" : "") + digits.slice(0, point) + (fraction && `.${fraction}`);
}

export function add(a, b) {
  const places = mostPlaces([a, b]);
  return fromUnits(toUnits(a, places) + toUnits(b, places), places);
}

export const multiply = (a, b) =>
  fromUnits(toUnits(a, placesOf(a)) * toUnits(b, placesOf(b)), placesOf(a) + placesOf(b));

export function rounded(text, places) {
  if (text == null || placesOf(text) <= places) return text;
  const step = 10n ** BigInt(placesOf(text) - places);
  const units = toUnits(text, placesOf(text));
  return fromUnits((units + (units < 0n ? -step : step) / 2n) / step, places);
}

// With thousands apart, and padded to at least this many places.
export function amount(text, places = 0) {
  if (text == null) return "–";
  const [whole, fraction = ""] = text.split(".");
  const padded = fraction.padEnd(places, "0");
  return whole.replace(/\B(?=(\d{3})+$)/g, ",") + (padded && `.${padded}`);
}

export const count = (number) => (number == null ? "–" : Math.round(number).toLocaleString("en"));
export const percent = (share) => (share == null ? "–" : `${(share * 100).toFixed(1)}%`);
export const clock = (microseconds) => new Date(microseconds / 1000).toLocaleTimeString("en-GB");
export const moment = (microseconds) =>
  new Date(microseconds / 1000).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium" });
export const hoursOf = (schedule) => schedule && `${schedule.open.slice(0, 5)} to ${schedule.close.slice(0, 5)} ${schedule.time_zone}`;
export const words = (name) => name.replaceAll("_", " ");

export function duration(microseconds) {
  if (microseconds == null) return "–";
  return microseconds < 1000 ? `${microseconds} µs` : `${(microseconds / 1000).toFixed(1)} ms`;
}

const CAUSES = {
  duplicate_order: "That client ID is in use",
  duplicate_transfer: "That reference was used for another transfer",
  forbidden: "Your key may not do this",
  insufficient_funds: "The funds are not there",
  insufficient_liquidity: "The book does not have enough",
  lot_size: "The quantity is not a whole number of lots",
  no_last_trade: "Nothing has traded yet",
  overloaded: "The engine is busy, so try again",
  phase: "The market is not open for this",
  position_limit: "This would pass your position limit",
  price_band: "The price is too far from the market",
  rate_limited: "You are sending too fast",
  reduce_only: "There is no position for this order to reduce",
  suspended: "This account may not trade",
  tick_size: "The price is not on a tick",
  unanswered: "No answer came, so check whether it was done before you try again",
  unknown_order: "That order is no longer open",
  unknown_symbol: "That symbol is not listed",
  would_cross: "A post-only order may not trade on entry",
  would_trigger: "The market has already passed that trigger",
};

export function explain({ code, message }) {
  const timed = message.replace(/(expire_at|the time is) (\d+)/g, (_, name, time) => `${name === "expire_at" ? "the expiry" : name} ${moment(time)}`);
  const detail = timed.replace(/'[^']*'|\b[a-z]+(_[a-z]+)+\b/g, (part) => (part[0] === "'" ? part : words(part)));
  return code === "offline" ? message : `${CAUSES[code] ?? "Refused"}: ${detail}.`;
}
