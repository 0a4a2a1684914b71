"use strict";
const byId = (id) => document.getElementById(id);
const rows = JSON.parse(byId("rows").textContent);
const body = document.querySelector("#vertices tbody");
const page = body.rows.length;
let shown = page;
let keys;

// Case and accents do not count, so "zurich" finds "Zürich".
const fold = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();

function show(count) {
  shown = count;
  const query = fold(byId("search").value.trim());
  const group = byId("group").value;
  if (query) keys ??= rows.map((row) => fold(row[0]));
  const found = rows.filter(
    (row, at) => (!group || row[1] === group) && (!query || keys[at].includes(query)),
  );
  body.replaceChildren();
  for (const row of found.slice(0, shown)) {
    const line = body.insertRow();
    for (const cell of row) line.insertCell().textContent = cell;
  }
  const numbers = [body.rows.length, found.length].map((n) => n.toLocaleString("en-GB"));
  byId("count").textContent = found.length ? `${numbers.join(" of ")} shown.` : "No vertex matches.";
  byId("more").hidden = found.length <= shown;
}

byId("controls").hidden = false;
byId("search").addEventListener("input", () => show(page));
byId("group").addEventListener("change", () => show(page));
byId("more").addEventListener("click", () => show(shown + 10 * page));
show(page);

for (const figure of document.querySelectorAll("figure")) {
  const plot = figure.querySelector("svg");
  const text = new XMLSerializer().serializeToString(plot);
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "image/svg+xml" }));
  link.download = fold(plot.getAttribute("aria-label")).replace(/[^a-z0-9]+/g, "-") + ".svg";
  link.textContent = "Save as SVG";
  figure.querySelector("figcaption").append(link);
}
