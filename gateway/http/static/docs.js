// Shows the OpenAPI document, with a form to try each route.

import { byId, element } from "./dom.js";

const TONES = { get: "good", post: "warn", patch: "warn", delete: "bad" };
const api = await (await fetch("openapi.json")).json();

const nameOf = (schema) => schema.$ref.split("/").at(-1);
const resolved = (schema) => (schema.$ref ? api.components.schemas[nameOf(schema)] : schema);
const prose = (text = "") => text.split("`").map((part, index) => (index % 2 ? element("code", {}, part) : part));
const row = (...cells) => element("tr", {}, ...cells.map((each) => element("td", {}, ...[each].flat())));

function typeOf(schema) {
  if (schema.$ref) return nameOf(schema);
  if (schema.anyOf) return schema.anyOf.map(typeOf).join(" or ");
  if (schema.enum) return schema.enum.join(" | ");
  return schema.type === "array" ? `list of ${typeOf(schema.items)}` : [schema.type].flat().join(" or ");
}

function fieldRow(name, schema, note, description) {
  const kind = element("span", { class: "muted" }, typeOf(schema));
  return row([element("code", {}, name), element("span", { class: "warn" }, note)], kind, prose(description));
}

function fieldsTable(schema, { marksRequired = false } = {}) {
  const { properties = {}, required = [] } = resolved(schema);
  const noteOf = (name) => (marksRequired && required.includes(name) ? " required" : "");
  const rows = Object.entries(properties).map(([name, each]) => fieldRow(name, each, noteOf(name), each.description));
  return element("table", {}, ...rows);
}

async function send(method, path, parameters, form) {
  const query = new URLSearchParams();
  const headers = byId("token").value ? { Authorization: `Bearer ${byId("token").value.trim()}` } : {};
  for (const { name, in: place } of parameters) {
    const { value } = form.elements[name];
    if (place === "path") path = path.replace(`{${name}}`, encodeURIComponent(value));
    else if (value && place === "query") query.set(name, value);
    else if (value) headers[name] = value;
  }
  const body = form.elements.body?.value;
  if (body !== undefined) headers["Content-Type"] = "application/json";
  const response = await fetch(`.${path}?${query}`, { method: method.toUpperCase(), headers, body });
  const isJson = response.headers.get("Content-Type") === "application/json";
  const text = isJson ? JSON.stringify(await response.json(), null, 2) : await response.text();
  return `${response.status} ${response.statusText}\n${text}`;
}

function trial(method, path, parameters, body) {
  const output = element("pre", { role: "status" });
  const submit = async (event) => {
    event.preventDefault();
    output.textContent = await send(method, path, parameters, event.target).catch((error) => `No answer: ${error.message}`);
  };
  const inputs = parameters.map(({ name, required = false, schema }) =>
    element("label", {}, name, element("input", { name, required, value: required ? schema.examples[0] : "" })),
  );
  if (body) {
    const example = JSON.stringify(body.examples[0], null, 2);
    inputs.push(element("textarea", { name: "body", "aria-label": "Body", rows: example.split("\n").length }, example));
  }
  return element("form", { submit }, ...inputs, element("button", { class: "primary" }, "Send"), output);
}

function operationCard(path, method, { summary, parameters = [], requestBody, responses }) {
  const body = requestBody?.content["application/json"].schema;
  const [[mediaType, { schema: result }]] = Object.entries(responses[200].content);
  const rows = parameters.map((each) => fieldRow(each.name, each.schema, ` ${each.in}`, each.description ?? each.schema.description));
  const parts = [
    rows.length && ["Parameters", element("table", {}, ...rows)],
    body && ["Body", fieldsTable(body, { marksRequired: true })],
    [`Response (${mediaType})`, fieldsTable(result)],
    ["Try it", trial(method, path, parameters, body)],
  ];
  const badge = element("span", { class: `badge ${TONES[method]}` }, method.toUpperCase());
  return card(
    [badge, element("code", {}, path), element("span", { class: "muted" }, summary)],
    parts.filter(Boolean).flatMap(([title, content]) => [element("h3", {}, title), content]),
  );
}

function card(heading, content) {
  return element("details", {}, element("summary", {}, ...heading), element("div", {}, ...content));
}

const page = byId("reference");
byId("token").value = sessionStorage.getItem("token") ?? "";
page.append(element("p", { class: "muted" }, ...prose(api.info.description)));
for (const { name } of api.tags) {
  page.append(element("h2", {}, name));
  for (const [path, methods] of Object.entries(api.paths)) {
    for (const [method, operation] of Object.entries(methods)) {
      if (operation.tags.includes(name)) page.append(operationCard(path, method, operation));
    }
  }
}
page.append(element("h2", {}, "Objects"));
for (const name of ["Order", "Trade", "Fill", "Level", "Candle", "Ticker", "Position", "Balance", "Instrument", "Refusal"]) {
  page.append(card([element("code", {}, name)], [fieldsTable(api.components.schemas[name])]));
}
const refusals = Object.entries(api.components.responses).map(([status, each]) => row(status, prose(each.description)));
page.append(element("h2", {}, "Refusals"), element("table", {}, ...refusals));
