// The explorer's state: the layer, level and kind of picture that show, and what is open.
// An open group may be of a coarser level than the picture, which then marks all its parts.

const MOST_ZOOM = 16;

class Explorer {
  view = 0;
  level = 0;
  kind = 0;
  zoom = 1;
  open = null; // { level, group, vertex }, or for a bundle { level, group, to }

  constructor({ columns, ...data }) {
    Object.assign(this, data);
    this.vertices = new Vertices(columns);
    this.page = byId("data").textContent.slice(-12); // its checksum, which another fit's differs in
    this.panel = new Panel(this);
    this.figures = [...document.querySelectorAll("#pictures figure")];
    this.overlay = shape("g", { "pointer-events": "none" });
    for (const name of ["view", "level"]) {
      byId(name).onchange = () => this.update({ [name]: +byId(name).value });
    }
    byId("open").onchange = ({ target }) =>
      target.value ? this.openGroup(this.level, +target.value) : this.close();
    byId("in").onclick = () => this.magnify(2 * this.zoom);
    byId("out").onclick = () => this.magnify(this.zoom / 2);
    byId("find").oninput = () => this.search();
    byId("find").onkeydown = ({ key }) => {
      if (key === "Enter" && this.found.length) this.openVertex(this.found[0]);
    };
    byId("pictures").onclick = (event) => this.click(event);
    byId("pictures").onpointermove = (event) => this.hover(event);
    byId("pictures").onpointerleave = () => (byId("tip").hidden = true);
    byId("tools").hidden = byId("panel").hidden = false;
    addEventListener("popstate", () => this.restore());
    this.restore();
    listVertices(this.vertices, (vertex) => {
      this.openVertex(vertex);
      byId("explore").scrollIntoView();
      this.panel.focus();
    });
  }

  // The place is kept in the browser's history, so that Reload and Back come to it again.
  get place() {
    return { view: this.view, level: this.level, kind: this.kind, open: this.open };
  }

  restore() {
    const kept = history.state?.page === this.page ? history.state.place : this.place;
    history.replaceState({ page: this.page, place: kept }, "");
    this.show(kept);
  }

  update(changes) {
    const before = JSON.stringify(this.place);
    this.show(changes);
    if (JSON.stringify(this.place) !== before)
      history.pushState({ page: this.page, place: this.place }, "");
  }

  get edges() {
    return this.edgeLists[this.view];
  }

  edgesWhere(holds) {
    const { source, target } = this.edges;
    return [...source.keys()].filter((row) => holds(source[row], target[row]));
  }

  sideOf(level, group) {
    return this.levels[level].sides[group] ? "second" : "first";
  }

  groupOf(vertex, level) {
    return this.levels[level].parents[this.vertices.groups[vertex]];
  }

  ancestor(level, group, above) {
    return this.levels[above].parents[this.levels[level].parents.indexOf(group)];
  }

  within(level, group, below) {
    return this.levels[below].filled.filter((one) => this.ancestor(below, one, level) === group);
  }

  members(level, group) {
    const own = this.levels[level];
    if (!own.members) {
      own.members = own.sizes.map(() => []);
      for (const vertex of this.vertices.ranked)
        own.members[this.groupOf(vertex, level)].push(vertex);
    }
    return own.members[group];
  }

  someOf(level, group) {
    const members = this.members(level, group);
    const names = members.slice(0, 2).map((vertex) => this.vertices.names[vertex]);
    return names.join(", ") + (members.length > names.length ? ",\u00a0…" : "");
  }

  // The largest first.
  bundlesOf(level, group) {
    const [{ bundles }, found] = [this.views[this.view][level], []];
    bundles.from.forEach((from, at) => {
      if (group !== null && from !== group && bundles.to[at] !== group) return;
      found.push(
        Object.fromEntries(Object.entries(bundles).map(([key, values]) => [key, values[at]])),
      );
    });
    return found;
  }

  label(level, group) {
    const known = level ? undefined : this.groupNames[group];
    return known === undefined || known === String(group) ? String(group) : `${group} (${known})`;
  }

  name(level, group) {
    return `Group ${this.label(level, group)}${this.levels.length > 1 ? ` of level ${level}` : ""}`;
  }

  openGroup(level, group) {
    if (!this.levels[level].sizes[group]) return;
    this.update({ open: { level, group, vertex: null }, level: Math.min(level, this.level) });
  }

  openVertex(vertex) {
    this.update({ open: { level: this.level, group: this.groupOf(vertex, this.level), vertex } });
  }

  openBundle(level, group, to) {
    this.update({ open: { level, group, to, vertex: null }, level: Math.min(level, this.level) });
  }

  close() {
    this.update({ open: null });
  }

  search() {
    const words = byId("find").value.trim();
    if (!words) return this.update({});
    this.found = this.vertices.find(words);
    this.panel.matches(this.found);
  }

  // What was opened stays as it is, so that it is still there on the way back from a coarser level.
  get seen() {
    const { level, open } = this;
    if (open && open.vertex !== null) return { ...open, level, group: this.groupOf(open.vertex, level) };
    if (!open || open.level >= level) return open;
    const above = (group) => (group === undefined ? group : this.ancestor(open.level, group, level));
    return { ...open, level, group: above(open.group), to: above(open.to) };
  }

  show(changes) {
    Object.assign(this, changes);
    const { level, seen: open } = this;
    byId("tip").hidden = true;
    this.showPicture();
    if (this.listed !== level) {
      const groups = this.levels[level].filled.toSorted((a, b) => a - b);
      const side = (group) => (this.bipartite ? `, ${this.sideOf(level, group)} side` : "");
      const options = groups.map((group) => new Option(`Group ${this.label(level, group)}${side(group)}`, group));
      byId("open").replaceChildren(new Option("Open a group", ""), ...options);
      this.listed = level;
    }
    [byId("view").value, byId("level").value] = [this.view, level];
    byId("open").value = open?.level === level ? open.group : "";
    [byId("find").value, this.found] = ["", []];
    const marks = open
      ? this.picture.marks(
          this.within(open.level, open.group, level),
          open.level - level,
          open.vertex,
        )
      : [];
    this.overlay.replaceChildren(...marks);
    if (open?.to !== undefined) this.panel.bundle(open.level, open.group, open.to);
    else if (open) this.panel.group(open.level, open.group, open.vertex);
    else this.panel.level(level);
  }

  showPicture() {
    const { pictures } = this.views[this.view][this.level];
    this.kind = Math.min(this.kind, pictures.length - 1);
    const places = pictures[this.kind];
    const plot = this.figures[places.figure].querySelector("svg");
    if (plot === this.picture?.plot) return;
    this.figures.forEach((figure, at) => (figure.hidden = at !== places.figure));
    this.picture = new (places.box ? MatrixPicture : RingPicture)(places, plot, this);
    plot.append(this.overlay);
    const focused = byId("kinds").contains(document.activeElement);
    const buttons = pictures.map(({ title }, kind) => {
      const button = make("button", { onclick: () => this.update({ kind }) }, title);
      button.setAttribute("aria-pressed", kind === this.kind);
      return button;
    });
    byId("kinds").replaceChildren(...buttons);
    if (focused) buttons[this.kind].focus();
    this.magnify(1);
  }

  // The open group, or else the middle of what shows, comes to the middle.
  magnify(zoom) {
    const { plot } = this.picture;
    const [frame, ratio] = [plot.parentNode, zoom / this.zoom];
    const middle = [
      frame.scrollLeft + frame.clientWidth / 2,
      frame.scrollTop + frame.clientHeight / 2,
    ];
    plot.style.cssText = frame.style.cssText = "";
    const { width, height } = plot.getBoundingClientRect();
    if (zoom > 1) {
      frame.style.height = `${height}px`;
      plot.style.cssText = `width: ${zoom * width}px; max-width: none; max-height: none`;
    }
    const spot = this.overlay.querySelector(".spot");
    if (spot && zoom > 1) {
      const [{ x, y, width, height }, origin] = [
        spot.getBoundingClientRect(),
        plot.getBoundingClientRect(),
      ];
      frame.scrollTo(
        x + width / 2 - origin.x - frame.clientWidth / 2,
        y + height / 2 - origin.y - frame.clientHeight / 2,
      );
    } else {
      frame.scrollTo(
        ratio * middle[0] - frame.clientWidth / 2,
        ratio * middle[1] - frame.clientHeight / 2,
      );
    }
    this.zoom = zoom;
    [byId("out").disabled, byId("in").disabled] = [zoom <= 1, zoom >= MOST_ZOOM];
  }

  // Undefined beside the picture, and null on an empty part of it.
  under({ clientX, clientY, target }) {
    const { plot } = this.picture;
    if (!plot.contains(target)) return undefined;
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(plot.getScreenCTM().inverse());
    return this.picture.at(x, y, target);
  }

  click(event) {
    const hit = this.under(event);
    if (hit === undefined) return;
    if (hit === null) this.close();
    else if (hit.bundle) this.openGroup(this.level, hit.bundle[0]);
    else if ("group" in hit) this.openGroup(hit.level, hit.group);
    else this.openVertex(hit.vertex ?? hit.edge[0]);
  }

  hover(event) {
    const [hit, tip] = [this.under(event), byId("tip")];
    tip.hidden = !hit;
    this.picture.plot.classList.toggle("pointing", Boolean(hit));
    if (!hit) return;
    tip.textContent = this.describe(hit);
    const left = Math.min(
      event.clientX + 14,
      document.documentElement.clientWidth - tip.offsetWidth,
    );
    tip.style.translate = `${Math.max(left, 0)}px ${event.clientY + 16}px`;
  }

  describe({ vertex, edge, weight, bundle, level, group }) {
    const [{ names }, shown] = [this.vertices, this.views[this.view][this.level]];
    const joined = (ends) => ends.join(this.directed ? " → " : " – ");
    if (vertex !== undefined)
      return `${names[vertex]}\n${this.name(this.level, this.groupOf(vertex, this.level))}`;
    if (edge)
      return (
        joined(edge.map((end) => names[end])) +
        (shown.meaning ? `\n${shown.weight} ${brief(weight)}` : "")
      );
    if (!bundle) {
      return `${this.name(level, group)}: ${counted(this.levels[level].sizes[group], "vertex", "vertices")}\n${this.someOf(level, group)}`;
    }
    const [r, s] = bundle;
    const same = ({ from, to }) =>
      (from === r && to === s) || (!this.directed && from === s && to === r);
    const found = this.bundlesOf(this.level, r).find(same);
    const title = `Groups ${joined(bundle.map((one) => this.label(this.level, one)))}`;
    if (!found) return `${title}\n${shown.all ? "No edge" : "Not among the largest bundles"}`;
    const typical = shown.meaning ? `, ${shown.meaning} ${brief(found.weight)}` : "";
    return `${title}\n${counted(found.edges, "expected edge")}, density ${brief(found.density)}${typical}`;
  }
}

unpacked("data").then((data) => new Explorer(data));
