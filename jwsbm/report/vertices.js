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

  // Which vertices have an attribute whose text holds the query, or whose number is the query.
  described(query) {
    const found = new Uint8Array(this.names.length);
    for (const { values } of this.attributes) {
      const matches = (value) =>
        typeof value === "string" ? fold(value).includes(query) : String(value ?? "") === query;
      const known = new Map();
      values.forEach((value, vertex) => {
        if (!known.has(value)) known.set(value, matches(value));
        found[vertex] ||= known.get(value);
      });
    }
    return found;
  }

  // Whole names come first, then those that start with the query, and last the attributes.
  find(words) {
    const [query, keys, found] = [fold(words), this.keys, [[], [], [], []]];
    const described = this.described(query);
    const places = new Int32Array(keys.length);
    for (let vertex = 0; vertex < keys.length; vertex++)
      places[vertex] = keys[vertex].indexOf(query);
    for (const vertex of this.ranked) {
      if (places[vertex] >= 0) found[places[vertex] ? 2 : keys[vertex] === query ? 0 : 1].push(vertex);
      else if (described[vertex]) found[3].push(vertex);
    }
    return found.flat();
  }

  // Numbers are most likely the codes of classes if many vertices have their group's commonest one.
  holdsCodes(column) {
    if (column.codes !== undefined) return column.codes;
    const [counts, most] = [new Map(), new Map()];
    let known = 0;
    column.values.forEach((value, vertex) => {
      if (value === null) return;
      const [group, key] = [this.groups[vertex], `${this.groups[vertex]} ${value}`];
      counts.set(key, (counts.get(key) ?? 0) + 1);
      most.set(group, Math.max(most.get(group) ?? 0, counts.get(key)));
      known++;
    });
    const repeated = [...most.values()].reduce((sum, count) => sum + (count > 1) * count, 0);
    return (column.codes = repeated >= known / 4);
  }

  // The commonest values of an attribute among some vertices, or else their median and range.
  describe(column, some, most = 4) {
    const values = some.map((vertex) => column.values[vertex]).filter((value) => value !== null);
    if (!values.length) return "–";
    const counts = new Map();
    for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
    const common = [...counts].sort((a, b) => b[1] - a[1]);
    if (typeof values[0] === "number" && !this.holdsCodes(column)) {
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
  let [shown, order] = [page, vertices.groups.map((_, vertex) => vertex)];
  function show(count) {
    shown = count;
    const [query, group] = [fold(byId("search").value.trim()), byId("group").value];
    const [keys, described] = query ? [vertices.keys, vertices.described(query)] : [];
    const matches = (vertex) => !query || keys[vertex].includes(query) || described[vertex];
    const found = order.filter((one) => (!group || vertices.groups[one] === +group) && matches(one));
    body.replaceChildren();
    for (const vertex of found.slice(0, shown)) {
      const [name, ...cells] = vertices.columns.map((column) => vertices.text(column, vertex));
      body.append(tableRow([link(name, () => open(vertex)), ...cells]));
    }
    const said = `${whole(body.rows.length)} of ${whole(found.length)} shown.`;
    byId("count").textContent = found.length ? said : "No vertex matches.";
    byId("more").hidden = found.length <= shown;
  }
  makeSortable(document.querySelectorAll("#vertices th"), (column, reversed) => {
    const keyOf = (vertex) => sortKey(vertices.text(vertices.columns[column], vertex));
    order = sortedBy(order, keyOf, reversed);
    show(shown);
  });
  byId("controls").hidden = false;
  byId("search").oninput = byId("group").onchange = () => show(page);
  byId("more").onclick = () => show(shown + 10 * page);
  show(page);
}
