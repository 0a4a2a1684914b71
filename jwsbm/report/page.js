"use strict";
// What the other scripts share. Text enters the page only as text nodes, through `make`.

const byId = (id) => document.getElementById(id);
const whole = (count) => count.toLocaleString("en-GB");
const counted = (count, one, many = `${one}s`) => `${whole(count)} ${count === 1 ? one : many}`;

// Case and accents do not count, so "zurich" finds "Zürich".
const fold = (text) =>
  text
    .normalize("NFD")
    .replace(/[\u0300-\u036f]/g, "")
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

// A table of the first items, and a button for more.
function paged(title, header, items, cellsOf, first) {
  const body = make("tbody");
  const more = link("", () => add(Math.max(100, body.rows.length)));
  function add(count) {
    const shown = body.rows.length;
    for (const item of items.slice(shown, shown + count)) body.append(tableRow(cellsOf(item)));
    more.textContent = `Show more (${whole(items.length - body.rows.length)} left)`;
    more.hidden = body.rows.length === items.length;
  }
  add(first);
  const table = make("table", {}, make("thead", {}, tableRow(header, "th")), body);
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
