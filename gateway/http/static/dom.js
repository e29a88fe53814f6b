// Builds the page from nodes and text, never from markup, so that users' text stays text.

import { amount, explain, rounded, ungrouped } from "./format.js";

export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "share") setShare(node, value);
    else if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children);
  return node;
}

export const element = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const shape = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const cell = (text, kind = "") => element("td", { class: kind }, text ?? "–");

// It may be cut short, and shows whole on hover.
export const textCell = (text, kind = "") => element("td", { class: `text ${kind}`, title: text ?? false }, text ?? "–");

// Averages have up to 18 places. The exact figure shows on hover.
export const briefCell = (text, kind = "") =>
  element("td", { class: kind, title: text ?? false }, amount(rounded(text, Math.abs(text) < 1 ? 8 : 4)));

// An amount can be typed as the page prints it.
export const valueOf = (input) => (input.inputMode === "decimal" ? ungrouped(input.value.trim()) : input.value.trim());

export const valuesOf = (form) =>
  Object.fromEntries([...new FormData(form).keys()].map((name) => [name, valueOf(form.elements[name])]));

// A second submit is dropped until the first has been answered.
export function onSubmit(form, run) {
  let isBusy = false;
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    try {
      await run(form, event.submitter?.value);
    } finally {
      isBusy = false;
    }
  });
}

export function setShare(node, share) {
  node.style.setProperty("--share", `${Math.min(share, 1) * 100}%`);
}

export function say(node, text, tone = "") {
  node.textContent = text;
  node.classList.remove("good", "bad", "warn", "muted");
  if (tone) node.classList.add(tone);
}

export function report(node, result, describe) {
  say(node, result.ok ? describe(result) : explain(result), result.ok ? "good" : "bad");
}

// Left alone when nothing has changed, so that an open list stays open.
export function setOptions(select, values) {
  const chosen = select.value;
  if ([...select.options].map((option) => option.value).join() === values.join()) return;
  select.replaceChildren(...values.map((value) => new Option(value)));
  if (values.includes(chosen)) select.value = chosen;
}

// The function runs at most once in this many milliseconds, and always after the last call.
export function throttled(milliseconds, run) {
  let isDue = false;
  let ranAt = -Infinity;
  return () => {
    if (isDue) return;
    isDue = true;
    setTimeout(() => {
      isDue = false;
      ranAt = performance.now();
      run();
    }, Math.max(0, ranAt + milliseconds - performance.now()));
  };
}
