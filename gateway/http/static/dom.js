// Builds the page from nodes and text, never from markup, so that users' text stays text.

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

export function setShare(node, share) {
  node.style.setProperty("--share", `${Math.min(share, 1) * 100}%`);
}

export function say(node, text, tone = "") {
  node.textContent = text;
  node.classList.remove("good", "bad", "warn");
  if (tone) node.classList.add(tone);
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
