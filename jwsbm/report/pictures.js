// What lies under the pointer in a picture, and the marks of what is open. Python drew the rest.

const [TURN, ACCENT, NEUTRAL] = [2 * Math.PI, "#d55e00", "#4d5866"];
const MOST_CHORDS = 20;
const HAIRLINE = { "vector-effect": "non-scaling-stroke" };

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

class RingPicture {
  constructor(places, plot, explorer) {
    Object.assign(this, places, { plot, explorer });
    this.lines = [...plot.querySelectorAll(".lines path")];
  }

  point(angle, radius) {
    return [this.centre[0] + radius * Math.sin(angle), this.centre[1] - radius * Math.cos(angle)];
  }

  polar(x, y) {
    const [right, up] = [x - this.centre[0], this.centre[1] - y];
    return [(Math.atan2(right, up) + TURN) % TURN, Math.hypot(right, up)];
  }

  at(x, y, target) {
    const { explorer, radii, angles } = this;
    const [[angle, radius], { level }] = [this.polar(x, y), explorer];
    const nearest = (items, distance) =>
      items.reduce((a, b) => (distance(b) < distance(a) ? b : a));
    if (radius < radii[0]) {
      const line = this.lines.indexOf(target);
      if (line < 0) return null;
      return angles
        ? { edge: this.ends[line], weight: this.weights?.[line] }
        : { bundle: this.ends[line] };
    }
    if (radius > radii.at(-1) + this.band) {
      if (!angles || radius > this.centre[0]) return null;
      return { vertex: nearest([...angles.keys()], (vertex) => Math.abs(angles[vertex] - angle)) };
    }
    const outside = (group) => Math.max(this.start[group] - angle, angle - this.end[group]);
    const depth = Math.max(radii.findLastIndex((one) => one <= radius) - 1, 0);
    const group = nearest(explorer.levels[level].filled, outside);
    return { level: level + depth, group: explorer.ancestor(level, group, level + depth) };
  }

  arc(start, end, inner, outer) {
    const large = +(end - start > Math.PI);
    const d = `M${this.point(start, outer)}A${outer},${outer} 0 ${large} 1 ${this.point(end, outer)}
      L${this.point(end, inner)}A${inner},${inner} 0 ${large} 0 ${this.point(start, inner)}Z`;
    return shape("path", {
      d,
      class: "spot",
      fill: ACCENT,
      "fill-opacity": 0.3,
      stroke: ACCENT,
      "stroke-width": 2,
      ...HAIRLINE,
    });
  }

  // The arrowhead that takes a line from its end to the ring.
  head(line) {
    const [x, y] = line
      .getAttribute("d")
      .match(/[-\d.e]+/g)
      .slice(-2);
    const [angle, radius] = this.polar(x, y);
    const half = (1.2 + 0.65 * line.getAttribute("stroke-width")) / radius;
    const corners = [
      [angle - half, radius],
      [angle, this.radii[0]],
      [angle + half, radius],
    ];
    const d = `M${corners.map((corner) => this.point(...corner)).join(" ")}Z`;
    return shape("path", { d, fill: line.getAttribute("stroke") });
  }

  // Where the picture leaves bundles out, a group's own largest are drawn afresh, and numbered.
  chords(group) {
    const { directed } = this.explorer;
    const own = this.explorer.bundlesOf(this.explorer.level, group);
    const largest = own.filter((one) => one.from !== one.to).slice(0, MOST_CHORDS);
    const middle = (one) => (this.start[one] + this.end[one]) / 2;
    const [lines, numbers, taken] = [[], [], []];
    for (const { from, to, strength, colour } of largest) {
      const width = 0.3 + 5 * Math.sqrt(strength / own[0].strength || 0);
      const [a, b] = [
        this.point(middle(from), this.radii[0]),
        this.point(middle(to), this.radii[0] - directed * (4 + width)),
      ];
      const pull = 0.45 * Math.cos((middle(from) - middle(to)) / 2) ** 2;
      const bend = this.centre.map(
        (centre, axis) => centre + pull * ((a[axis] + b[axis]) / 2 - centre),
      );
      const look = { stroke: colour ?? NEUTRAL, "stroke-width": width };
      lines.unshift(shape("path", { d: `M${a}Q${bend} ${b}`, ...look }));
      const other = from === group ? to : from;
      const [x, y] = this.point(middle(other), this.radii[1] - 10);
      if (taken.some(([u, v]) => Math.abs(x - u) < 15 && Math.abs(y - v) < 8)) continue;
      taken.push([x, y]);
      const halo = { stroke: "#fff", "stroke-width": 2.5, "paint-order": "stroke" };
      numbers.push(
        shape(
          "text",
          { x, y, dy: ".35em", "font-size": 8, "text-anchor": "middle", ...halo },
          other,
        ),
      );
    }
    return [lines, numbers];
  }

  marks(groups, depth, vertex) {
    const { explorer, angles, radii } = this;
    const open = new Set(groups);
    const own = (end) =>
      !angles
        ? open.has(end)
        : vertex === null
          ? open.has(explorer.groupOf(end, explorer.level))
          : end === vertex;
    const touching = () =>
      this.lines.filter((_, at) => this.ends[at].some(own)).map((line) => line.cloneNode());
    const [lines, numbers] = this.whole || depth ? [touching(), []] : this.chords(groups[0]);
    const [cx, cy] = this.centre;
    const marks = [
      shape("circle", { cx, cy, r: radii[0], fill: "#fff", "fill-opacity": 0.88 }),
      shape("g", { class: "open", fill: "none" }, ...lines),
      ...(explorer.directed ? lines.map((line) => this.head(line)) : []),
      ...runs(explorer.levels[explorer.level].filled, open).map(([first, last]) =>
        this.arc(this.start[first], this.end[last], radii[1 + depth], radii[1 + depth] + this.band),
      ),
      ...numbers,
    ];
    if (angles && vertex !== null) {
      const [x, y] = this.point(angles[vertex], radii[0]);
      marks.push(shape("circle", { cx: x, cy: y, r: 3.5, fill: ACCENT, stroke: "#fff" }));
    }
    return marks;
  }
}

// The first and the last of each stretch of open groups.
function runs(order, open) {
  const found = [];
  order.forEach((group, at) => {
    if (!open.has(group)) return;
    if (open.has(order[at - 1])) found.at(-1)[1] = group;
    else found.push([group, group]);
  });
  return found;
}

class MatrixPicture {
  constructor(places, plot) {
    Object.assign(this, places, { plot });
    this.cell = this.box[2] / this.across.length;
  }

  at(x, y) {
    const from = this.down[Math.floor((y - this.box[1]) / this.cell)];
    const to = this.across[Math.floor((x - this.box[0]) / this.cell)];
    return from === undefined || to === undefined ? null : { bundle: [from, to] };
  }

  marks(groups) {
    const [[x, y, width, height], open] = [this.box, new Set(groups)];
    const look = {
      fill: "none",
      stroke: ACCENT,
      "stroke-width": this.cell > 4 ? 2 : 1,
      ...HAIRLINE,
    };
    const stretches = (order) =>
      runs(order, open).map(([first, last]) =>
        [order.indexOf(first), order.indexOf(last) + 1].map((at) => at * this.cell),
      );
    const [rows, columns] = [stretches(this.down), stretches(this.across)];
    const [top, left] = [rows[0]?.[0] ?? height / 2, columns[0]?.[0] ?? width / 2];
    return [
      ...rows.map(([a, b]) => shape("rect", { x, y: y + a, width, height: b - a, ...look })),
      ...columns.map(([a, b]) => shape("rect", { x: x + a, y, width: b - a, height, ...look })),
      shape("rect", { class: "spot", x: x + left, y: y + top, width: 1, height: 1, fill: "none" }),
    ];
  }
}
