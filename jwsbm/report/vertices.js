// The vertices: their values, the search by name, and the table of them all.

class Vertices {
  constructor(columns) {
    this.columns = columns;
    [this.names, this.groups, this.probabilities, this.degrees] = columns.map((one) => one.values);
    this.attributes = columns.filter((one) => one.observed);
    const byDegree = new Map();
    this.degrees.forEach((degree, vertex) => {
      if (!byDegree.has(degree)) byDegree.set(degree, []);
      byDegree.get(degree).push(vertex);
    });
    // Every list of vertices puts the best connected first.
    this.ranked = [...byDegree].sort((a, b) => b[0] - a[0]).flatMap(([, some]) => some);
  }

  text(column, vertex) {
    const value = column.values[column.ofGroup ? this.groups[vertex] : vertex];
    return column.decimals ? value.toFixed(column.decimals) : String(value ?? "–");
  }

  // No name holds a line break, and one long text folds faster than many short ones.
  get keys() {
    return (this.folded ??= fold(this.names.join("\n")).split("\n"));
  }

  // Whole names come first, and then those that start with the query.
  find(words) {
    const [query, keys, found] = [fold(words), this.keys, [[], [], []]];
    const places = new Int32Array(keys.length);
    for (let vertex = 0; vertex < keys.length; vertex++)
      places[vertex] = keys[vertex].indexOf(query);
    for (const vertex of this.ranked) {
      if (places[vertex] < 0) continue;
      found[places[vertex] ? 2 : keys[vertex] === query ? 0 : 1].push(vertex);
    }
    return found[0].concat(found[1], found[2]);
  }

  // The commonest values of an attribute among some vertices, or else their median and range.
  describe(column, some, most = 4) {
    const values = some.map((vertex) => column.values[vertex]).filter((value) => value !== null);
    if (!values.length) return "–";
    const counts = new Map();
    for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
    const common = [...counts].sort((a, b) => b[1] - a[1]);
    // Numbers of which one is so common are most likely the codes of classes.
    if (typeof values[0] === "number" && common[0][1] < Math.max(2, values.length / 4)) {
      const sorted = Float64Array.from(values).sort();
      const middle = (sorted[sorted.length >> 1] + sorted[(sorted.length - 1) >> 1]) / 2;
      const range = `, from ${brief(sorted[0])} to ${brief(sorted.at(-1))}`;
      return `median ${brief(middle)}${most > 1 ? range : ""}`;
    }
    const share = ([value, count]) => `${value} (${Math.round((100 * count) / some.length)}%)`;
    const rest =
      most > 1 && common.length > most ? `, and ${whole(common.length - most)} more` : "";
    return common.slice(0, most).map(share).join(", ") + rest;
  }
}

function listVertices(vertices, open) {
  const body = document.querySelector("#vertices tbody");
  const page = body.rows.length;
  let shown;
  function show(count) {
    shown = count;
    const [query, group] = [fold(byId("search").value.trim()), byId("group").value];
    const [keys, found] = [query && vertices.keys, []];
    vertices.groups.forEach((own, vertex) => {
      if ((!group || own === +group) && (!query || keys[vertex].includes(query)))
        found.push(vertex);
    });
    body.replaceChildren();
    for (const vertex of found.slice(0, shown)) {
      const [name, ...cells] = vertices.columns.map((column) => vertices.text(column, vertex));
      body.append(tableRow([link(name, () => open(vertex)), ...cells]));
    }
    const said = `${whole(body.rows.length)} of ${whole(found.length)} shown.`;
    byId("count").textContent = found.length ? said : "No vertex matches.";
    byId("more").hidden = found.length <= shown;
  }
  byId("controls").hidden = false;
  byId("search").oninput = byId("group").onchange = () => show(page);
  byId("more").onclick = () => show(shown + 10 * page);
  show(page);
}
