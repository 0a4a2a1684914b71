// The panel beside the picture: a level's groups, one group, one vertex, or a search's matches.

const quiet = (...words) => make("p", { className: "quiet" }, ...words);
const unbroken = (...parts) => make("span", { className: "unbroken" }, ...parts);
const heading = (tag, words) => make(tag, {}, words);

function facts(title, pairs) {
  const list = make(
    "dl",
    {},
    ...pairs.flatMap(([name, value]) => [make("dt", {}, name), make("dd", {}, value)]),
  );
  list.setAttribute("aria-label", title);
  return list;
}

class Panel {
  constructor(explorer) {
    this.explorer = explorer;
    this.vertices = explorer.vertices;
  }

  show(...parts) {
    const hadFocus = byId("panel").contains(document.activeElement);
    byId("panel").replaceChildren(...parts);
    byId("panel").scrollTop = 0;
    if (hadFocus) this.focus();
  }

  // The keyboard carries on from the panel's title, since what it was on is gone.
  focus() {
    const title = byId("panel").querySelector("h3");
    title.tabIndex = -1;
    title.focus({ preventScroll: true });
  }

  groupLink(level, group, text = this.explorer.label(level, group)) {
    return link(text, () => this.explorer.openGroup(level, group));
  }

  vertexLink(vertex) {
    return link(this.vertices.names[vertex], () => this.explorer.openVertex(vertex));
  }

  // What a group is, by its first attribute.
  gist(level, group) {
    const members = this.explorer.members(level, group);
    return this.vertices.attributes
      .slice(0, 1)
      .map((one) => this.vertices.describe(one, members, 1));
  }

  get gistTitle() {
    return this.vertices.attributes.slice(0, 1).map((one) => one.title);
  }

  groupTable(title, level, groups, first) {
    const { sizes } = this.explorer.levels[level];
    const cells = (group) => [
      this.groupLink(level, group),
      whole(sizes[group]),
      ...this.gist(level, group),
      this.explorer.someOf(level, group),
    ];
    const bySize = groups.toSorted((a, b) => sizes[b] - sizes[a] || a - b);
    return paged(title, ["group", "size", ...this.gistTitle, "members"], bySize, cells, first, 1);
  }

  level(level) {
    const { filled, sides } = this.explorer.levels[level];
    const ofSide = (title, side) => [
      heading("h4", title),
      this.groupTable(title, level, filled.filter((group) => sides[group] === side), 8),
    ];
    const tables = this.explorer.bipartite
      ? ["Groups of the first side", "Groups of the second side"].flatMap(ofSide)
      : [this.groupTable("Groups of the level", level, filled, 12)];
    this.show(
      heading("h3", counted(filled.length, "group")),
      quiet("Click a group here or in the picture to open it."),
      ...tables,
      ...this.bundles(level, null),
    );
  }

  matches(found) {
    const { explorer } = this;
    const cells = (vertex) => [
      this.vertexLink(vertex),
      explorer.label(explorer.level, explorer.groupOf(vertex, explorer.level)),
      whole(this.vertices.degrees[vertex]),
    ];
    if (!found.length) return this.show(heading("h3", "No vertex matches"));
    this.show(
      heading("h3", counted(found.length, "match", "matches")),
      paged("Matches", ["vertex", "group", "degree"], found, cells, 20),
    );
  }

  group(level, group, vertex) {
    const { explorer, vertices } = this;
    const [members, size] = [explorer.members(level, group), explorer.levels[level].sizes[group]];
    const trail = [link("All groups", () => explorer.close())];
    for (let above = explorer.levels.length - 1; above > level; above--) {
      const ancestor = explorer.ancestor(level, group, above);
      trail.push(" › ", this.groupLink(above, ancestor, explorer.name(above, ancestor)));
    }
    const parts = [make("p", { id: "trail" }, ...trail)];
    if (vertex !== null) {
      const values = vertices.columns
        .slice(1)
        .map((one) => [one.title, vertices.text(one, vertex)]);
      parts.push(heading("h3", vertices.names[vertex]), facts("The vertex", values));
      parts.push(...this.neighbours(level, vertex));
    }
    const pairs = [["vertices", `${whole(size)} (${brief((100 * size) / explorer.n)}%)`]];
    const mean =
      members.reduce((sum, one) => sum + vertices.probabilities[one], 0) / members.length;
    if (!level && members.length) pairs.push(["probability, given the rest", mean.toFixed(2)]);
    if (explorer.bipartite) pairs.push(["side", explorer.sideOf(level, group)]);
    pairs.push(...vertices.attributes.map((one) => [one.title, vertices.describe(one, members)]));
    parts.push(heading("h3", explorer.name(level, group)), facts("The group", pairs));
    if (members.length < size) {
      parts.push(quiet(`This page holds, and describes, ${whole(members.length)} of them.`));
    }
    if (level) {
      const within = explorer.within(level, group, level - 1);
      parts.push(
        heading("h4", "Groups within"),
        this.groupTable("Groups within", level - 1, within, 8),
      );
    }
    const columns = [
      vertices.columns[3],
      level ? vertices.columns[1] : vertices.columns[2],
      ...vertices.attributes,
    ];
    const cells = (one) => [
      this.vertexLink(one),
      ...columns.map((column) => vertices.text(column, one)),
    ];
    this.show(
      ...parts,
      ...this.bundles(level, group),
      heading("h4", "Members"),
      paged("Members", ["vertex", ...columns.map((one) => one.title)], members, cells, 12),
    );
  }

  // The bundles of one group, or with a group of null those of the whole network.
  bundles(level, group) {
    const { explorer } = this;
    const { meaning, rankedBy, counts, all } = explorer.views[explorer.view][level];
    const own = explorer.bundlesOf(level, group);
    const title = heading("h4", group === null ? "Pairs of groups" : "Its bundles");
    if (!own.length) return [title, quiet("It has no edges here.")];
    const name = ({ from, to }) => {
      const [first, second] = [from, to].map((one) => this.groupLink(level, one));
      if (group === null) return unbroken(first, explorer.directed ? " → " : " – ", second);
      if (from === to) return "itself";
      if (!explorer.directed) return from === group ? second : first;
      return from === group ? unbroken("to ", second) : unbroken("from ", first);
    };
    const cells = (one) => [
      name(one),
      this.bundleLink(level, one),
      brief(one.density),
      ...(meaning ? [brief(one.weight)] : []),
      ...(group === null ? [] : this.gist(level, one.from === group ? one.to : one.from)),
    ];
    const header = [group === null ? "groups" : "with", "expected edges", "density"];
    header.push(...(meaning ? [meaning] : []), ...(group === null ? [] : this.gistTitle));
    // Amounts rank by their size, and anything else by its number of edges.
    const key = own.some((one) => typeof one.weight === "number") ? "weight" : "edges";
    own.sort((a, b) => Math.abs(b[key] ?? 0) - Math.abs(a[key] ?? 0));
    const label = group === null ? "Pairs of groups" : "Bundles";
    const table = paged(label, header, own, cells, 8, key === "weight" ? 3 : 1);
    if (group === null ? all : own.length === counts[group]) return [title, table];
    const among = group === null ? "" : ` of ${whole(counts[group])}`;
    return [title, table, quiet(`These are the ${whole(own.length)} largest${among}, by ${rankedBy}.`)];
  }

  bundleLink(level, { from, to, edges }) {
    if (!this.explorer.edges) return whole(edges);
    return link(whole(edges), () => this.explorer.openBundle(level, from, to));
  }

  // The edges whose ends have these likeliest groups.
  bundle(level, from, to) {
    const { explorer } = this;
    const { source, target } = explorer.edges;
    const joins = (i, j) => explorer.groupOf(i, level) === from && explorer.groupOf(j, level) === to;
    const rows = explorer.edgesWhere((i, j) => joins(i, j) || (!explorer.directed && joins(j, i)));
    const ends = (row) => [source[row], target[row]].map((one) => this.vertexLink(one));
    const names = [from, to].map((one) => explorer.label(level, one));
    this.show(
      make("p", { id: "trail" }, link("All groups", () => explorer.close())),
      heading("h3", `Groups ${names.join(explorer.directed ? " → " : " – ")}`),
      quiet(`${counted(rows.length, "edge")} between the vertices that are likeliest to be in them.`),
      this.edgeTable("Edges", explorer.directed ? ["from", "to"] : ["vertex", "vertex"], rows, ends),
    );
  }

  neighbours(level, vertex) {
    const { explorer } = this;
    const title = heading("h4", "Neighbours");
    if (!explorer.edges) return [title, quiet("The network has too many edges to list here.")];
    const { source, target } = explorer.edges;
    const cells = (row) => {
      const [other, way] = source[row] === vertex ? [target[row], "to "] : [source[row], "from "];
      const name = make("span", {}, explorer.directed ? way : "", this.vertexLink(other));
      return [name, this.groupLink(level, explorer.groupOf(other, level))];
    };
    const rows = explorer.edgesWhere((i, j) => i === vertex || j === vertex);
    return [title, this.edgeTable("Neighbours", ["vertex", "group"], rows, cells)];
  }

  // Some edges, the heaviest first, each with the cells given and its weight.
  edgeTable(title, header, rows, cellsOf) {
    const { weights, name } = this.explorer.edges;
    if (!weights) return paged(title, header, rows, cellsOf, 8);
    const cells = (row) => [...cellsOf(row), brief(weights[row])];
    const heaviest = sortedBy(rows, (row) => weights[row] ?? "–");
    return paged(title, [...header, name], heaviest, cells, 8, header.length);
  }
}
