// How an order reads, in every list and in the ticket's answer.

import { cell, textCell } from "./dom.js";
import { amount, moment, words } from "./format.js";

const AUCTIONS = { at_open: "the opening auction", at_close: "the close" };
const REASONS = {
  unfilled: "nothing more could be filled",
  linked: "its other leg ended or ran",
  reduce_only: "the position was closed",
  disconnected: "its sender disconnected",
};

const reasonOf = (order) => REASONS[order.reason] ?? words(order.reason);
const numberOf = (id) => `#${id.split(":").at(-1)}`;

export function termsOf(order) {
  const notes = [
    order.trigger_price && `at ${amount(order.trigger_price)}`,
    order.parent_order_id && `exit of ${numberOf(order.parent_order_id)}`,
    order.linked_order_id && `OCO with ${numberOf(order.linked_order_id)}`,
    order.take_profit_price && `take profit ${amount(order.take_profit_price)}`,
    order.stop_loss_price && `stop loss ${amount(order.stop_loss_price)}`,
    order.reduce_only && "reduce only",
    order.post_only && "post only",
    order.hidden && "hidden",
    order.display_quantity && `shows ${amount(order.display_quantity)}`,
    order.min_fill_quantity && `at least ${amount(order.min_fill_quantity)}`,
    order.time_in_force ? words(order.time_in_force) : order.expire_at && `until ${moment(order.expire_at)}`,
  ];
  return [words(order.order_type), ...notes.filter(Boolean)].join(", ");
}

export function orderCells(order) {
  const price = cell(order.price === null ? "market" : amount(order.price));
  price.title = termsOf(order);
  return [cell(order.order_id), cell(order.side, `text ${order.side}`), textCell(termsOf(order), "terms wide"), price];
}

export const endingOf = (order) => (order.status === "cancelled" && order.reason !== "requested" ? `cancelled: ${reasonOf(order)}` : order.status);

export function describe({ order }) {
  const verb = order.side === "buy" ? "Bought" : "Sold";
  const traded = order.filled_quantity === "0" ? "" : `${verb} ${amount(order.filled_quantity)} ${order.symbol}. `;
  if (order.status === "filled") return traded.trim();
  if (order.status === "waiting") {
    return `Order ${order.order_id} waits for ${AUCTIONS[order.time_in_force] ?? `a trade at ${amount(order.trigger_price)}`}.`;
  }
  if (order.remaining_quantity !== "0") {
    return `${traded}Order ${order.order_id} rests: ${amount(order.remaining_quantity)} at ${amount(order.price)}.`;
  }
  return `${traded}${traded ? "The rest" : "The order"} was ${order.status}: ${reasonOf(order)}.`;
}
