// The panel beside the picture: a level's groups, one group, one vertex, or a search's matches.

const quiet = (...words) => make("p", { className: "quiet" }, ...words);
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
    byId("panel").replaceChildren(...parts);
    byId("panel").scrollTop = 0;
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
    return paged(title, ["group", "size", ...this.gistTitle, "members"], bySize, cells, first);
  }

  level(level) {
    const { filled } = this.explorer.levels[level];
    this.show(
      heading("h3", counted(filled.length, "group")),
      quiet("Click a group here or in the picture to open it."),
      this.groupTable("Groups of the level", level, filled, 20),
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
    }
    const pairs = [["vertices", `${whole(size)} (${brief((100 * size) / explorer.n)}%)`]];
    const mean =
      members.reduce((sum, one) => sum + vertices.probabilities[one], 0) / members.length;
    if (!level && members.length) pairs.push(["probability, given the rest", mean.toFixed(2)]);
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

  bundles(level, group) {
    const { explorer } = this;
    const { meaning, rankedBy, counts } = explorer.views[explorer.view][level];
    const own = explorer.bundlesOf(level, group);
    if (!own.length) return [heading("h4", "Strongest bundles"), quiet("It has no edges here.")];
    const cells = ({ from, to, edges, density, weight }) => {
      const [other, way] = from === group ? [to, "to "] : [from, "from "];
      const name = make(
        "span",
        { className: "unbroken" },
        explorer.directed ? way : "",
        this.groupLink(level, other),
      );
      return [
        from === to ? "itself" : name,
        whole(edges),
        brief(density),
        ...(meaning ? [brief(weight)] : []),
        ...this.gist(level, other),
      ];
    };
    const keys = { edges: "edges", density: "density", ...(meaning && { weight: meaning }) };
    const holder = make("div");
    const sortBy = (key) => {
      const size = (one) => (typeof one[key] === "number" ? Math.abs(one[key]) : 0);
      const header = Object.entries(keys).map(([one, title]) =>
        one === key ? `${title}\u00a0↓` : link(title, () => sortBy(one)),
      );
      const sorted = own.toSorted((a, b) => size(b) - size(a));
      holder.replaceChildren(
        paged("Bundles", ["with", ...header, ...this.gistTitle], sorted, cells, 8),
      );
    };
    sortBy(rankedBy === "edges" ? "edges" : "strength");
    const cut = `These are the ${whole(own.length)} largest of ${whole(counts[group])}, by ${rankedBy}.`;
    return [
      heading("h4", "Strongest bundles"),
      holder,
      ...(own.length < counts[group] ? [quiet(cut)] : []),
    ];
  }
}
