// The data of the page, and what the reader has chosen. `data.py` describes the data.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const { columns, curve, objectives } = data;
const INK = "#1f2933", GREY = "#8b949e", FAINT = "#dde2e7", ORANGE = "#e69f00", RED = "#d55e00";
const FONT = { family: getComputedStyle(document.body).fontFamily, size: 12, color: INK };
const hasWebGL = Boolean(document.createElement("canvas").getContext("webgl"));

for (const column of [...columns, ...(curve?.columns ?? [])]) {
  for (const name of ["values", "errors", "optimistic", "pessimistic"].filter((n) => n in column)) {
    const text = atob(column[name]), bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    column[name] = new Float64Array(bytes.buffer);
  }
}
columns.forEach((column, index) => Object.assign(column, { index, key: `${column.role} ${column.name}` }));
const columnOf = (key) => columns.find((column) => column.key === key);
// Outputs first, as in the still parallel coordinates.
const outputsFirst = [...columns.slice(objectives[0]), ...columns.slice(0, objectives[0])];
const allRows = [...columns[0].cells.keys()];
const groupOf = [];
for (const group of data.groups) for (const row of group.rows) groupOf[row] = group;
const given = new Set(data.given);

// It names columns and choices by their text, so it still fits when a running study's page reloads.
// A filter is {low, high}, with null for an open side, or {allowed}.
const state = { filters: {}, others: data.reported === 0, view: null, across: null, up: null, zoom: {}, sort: null };
const STORE = `sabba explorer ${location.pathname}`;
try {
  if (performance.getEntriesByType("navigation")[0].type === "reload") {
    Object.assign(state, JSON.parse(sessionStorage.getItem(STORE)));
  }
} catch {
  // Where storage is forbidden, the page starts afresh.
}
addEventListener("pagehide", () => sessionStorage.setItem(STORE, JSON.stringify(state)));

const isOther = (row) => row >= data.reported;
const listedRows = () => (state.others || !data.reported ? allRows : allRows.slice(0, data.reported));
const pick = (values, rows) => rows.map((row) => values[row]);
const count = (n) => n.toLocaleString("en");
const shortened = (text, most) => ([...text].length > most ? [...text].slice(0, most - 1).join("") + "…" : text);
// Plotly reads tags and entities in titles and labels.
const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function extent(values, rows) {
  let low = Infinity, high = -Infinity;
  for (const row of rows) {
    if (values[row] < low) low = values[row];
    if (values[row] > high) high = values[row];
  }
  return [low, high];
}

// Strings among the children become text, never markup.
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}
