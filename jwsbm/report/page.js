"use strict";
// What the other scripts share. Text enters the page only as text nodes, through `make`.

const byId = (id) => document.getElementById(id);
const whole = (count) => count.toLocaleString("en-GB");
const counted = (count, one, many = `${one}s`) => `${whole(count)} ${count === 1 ? one : many}`;

// Case, accents and the marks between words do not count, so "apis m" finds "Apis.mellifera".
const fold = (text) =>
  text
    .normalize("NFD")
    .replace(/[\u0300-\u036f]/g, "")
    .replace(/[._ -]+/g, " ")
    .toLowerCase();

function brief(value) {
  if (typeof value !== "number") return value ?? "–";
  const size = Math.abs(value);
  if (size >= 1e9 || (size && size < 1e-4)) return value.toExponential(2);
  return size >= 100 ? whole(Math.round(value)) : String(Number(value.toPrecision(3)));
}

function make(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const link = (text, onclick) => make("button", { className: "link", onclick }, text);
const tableRow = (cells, tag = "td") => make("tr", {}, ...cells.map((one) => make(tag, {}, one)));

// A cell's text as something to sort by: its number if it starts with one, or else the text.
function sortKey(cell) {
  const text = cell.textContent ?? String(cell);
  const number = /^[-−+]?\d/.test(text) && parseFloat(text.replace("−", "-").replaceAll(",", ""));
  return number === false ? text : number;
}

// The largest numbers come first, then text from A to Z, and last the cells with no value.
function compare(a, b, reversed) {
  const kind = (key) => (typeof key === "number" ? 0 : key === "–" ? 2 : 1);
  const order = kind(a) ? String(a).localeCompare(b, "en") : b - a;
  return kind(a) - kind(b) || (reversed ? -order : order);
}

// Makes each title a button that calls `sort(column, reversed)`, and reverses when clicked again.
function makeSortable(titles, sort) {
  [...titles].forEach((title, column) => {
    const button = link(title.textContent, () => {
      const reversed = title.getAttribute("aria-sort") === "descending";
      for (const other of titles) other.removeAttribute("aria-sort");
      title.setAttribute("aria-sort", reversed ? "ascending" : "descending");
      sort(column, reversed);
    });
    title.replaceChildren(button);
  });
}

function sortedBy(items, keyOf, reversed) {
  const keyed = items.map((item) => [keyOf(item), item]);
  return keyed.sort(([a], [b]) => compare(a, b, reversed)).map(([, item]) => item);
}

// A table of the first items, and a button for more. `sorted` is the column that they are in order of.
function paged(title, header, items, cellsOf, first, sorted) {
  const body = make("tbody");
  const more = link("", () => add(Math.max(100, body.rows.length)));
  function add(count) {
    const shown = body.rows.length;
    for (const item of items.slice(shown, shown + count)) body.append(tableRow(cellsOf(item)));
    more.textContent = `Show more (${whole(items.length - body.rows.length)} left)`;
    if (body.rows.length === items.length && document.activeElement === more) table.focus();
    more.hidden = body.rows.length === items.length;
  }
  const titles = tableRow(header, "th");
  const table = make("table", { tabIndex: -1 }, make("thead", {}, titles), body);
  add(first);
  titles.cells[sorted]?.setAttribute("aria-sort", "descending");
  makeSortable(titles.cells, (column, reversed) => {
    const shown = body.rows.length;
    items = sortedBy(items, (item) => sortKey(cellsOf(item)[column]), reversed);
    body.replaceChildren();
    add(shown);
  });
  table.setAttribute("aria-label", title);
  return make("div", { className: "scroll" }, table, more);
}

function unpacked(id) {
  const text = atob(byId(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).json();
}

for (const table of document.querySelectorAll("section:not(#vertices) table")) {
  const body = table.tBodies[0];
  makeSortable(table.tHead.rows[0].cells, (column, reversed) =>
    body.append(...sortedBy([...body.rows], (row) => sortKey(row.cells[column]), reversed)),
  );
}

for (const figure of document.querySelectorAll("figure")) {
  const plot = figure.querySelector("svg");
  const save = make("a", { href: "#" }, "Save as SVG");
  save.download = fold(plot.getAttribute("aria-label")).replace(/[^a-z0-9]+/g, "-") + ".svg";
  save.onclick = () => {
    const copy = plot.cloneNode(true);
    copy.removeAttribute("style");
    const text = new XMLSerializer().serializeToString(copy);
    URL.revokeObjectURL(save.href);
    save.href = URL.createObjectURL(new Blob([text], { type: "image/svg+xml" }));
  };
  figure.querySelector("figcaption").append(save);
}
