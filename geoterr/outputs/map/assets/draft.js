// A plan being edited: who is where, what that indicates, and which rules it breaks.
// The sums are those of the Python package, on the figures that editing.py packs.
(() => {
  "use strict";

  const { amount, unpack } = geoterr;

  function unpackExact(text) {
    const bytes = new DataView(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
    return Float64Array.from({ length: bytes.byteLength / 8 }, (_, at) => bytes.getFloat64(8 * at, true));
  }

  // A cell of CSV, with an apostrophe before text that a spreadsheet would take for a formula.
  const cell = (text) => `"${String(text).replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;

  // The rows of a CSV, whose cells may also be parted by semicolons or tabs once a spreadsheet has saved it.
  function rowsOf(text) {
    const mark = text.match(/[,;\t]/)?.[0] ?? ",", rows = [[]];
    for (const [, quoted, plain, end] of text.matchAll(new RegExp(`(?:"((?:[^"]|"")*)"|([^${mark}\r\n]*))(${mark}|\r\n?|\n|$)`, "gy"))) {
      rows.at(-1).push((quoted?.replaceAll('""', '"') ?? plain).trim().replace(/^'(?=[=+\-@])/, ""));
      if (end !== mark) rows.push([]);
    }
    return rows;
  }

  function decode(bytes) {
    try {
      return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
    } catch {
      // Excel's plain "CSV" on Windows.
      return new TextDecoder("windows-1252").decode(bytes);
    }
  }

  // An id without its case, extra spaces, leading zeros, a closing ".0" or the last four digits of a ZIP+4.
  const loosely = (id) => id.toLowerCase().replace(/\s+/g, " ").replace(/^(\d{5})-\d{4}$/, "$1").replace(/^0*(\d+)(\.0)?$/, "$1");

  geoterr.Draft = class {
    constructor({ data, shapes, territories, joinedTo }) {
      Object.assign(this, { ids: data.ids, rules: data.editing, shapes, joinedTo, past: [], future: [] });
      this.figures = data.editing.figures.map(unpackExact);
      this.exposure = this.figures[data.editing.exposure];
      this.regions = data.editing.regions.map(({ name, codes }) => ({ name, codes: unpack(codes) }));
      this.pinned = new Set(data.editing.pins.flat());
      this.labeled = new Set(territories.pieces.units);
      this.first = this.versionOf(territories);
      this.use(this.first);
    }

    versionOf({ codes, numbers, names }) {
      return { territory: codes.map((code) => numbers[code]), names: new Map(numbers.map((number, code) => [number, names[code]])) };
    }

    // The position of the unit that an id means, or -1. A loose spelling must fit only one.
    find(id) {
      if (!this.spellings) {
        this.spellings = new Map();
        this.ids.map(loosely).forEach((key, unit) => this.spellings.set(key, this.spellings.has(key) ? -1 : unit));
        this.positions = new Map(this.ids.map((known, unit) => [known, unit]));
      }
      return this.positions.get(id) ?? this.spellings.get(loosely(id)) ?? -1;
    }

    // An id may hold a comma or a space, so those part a line only if it is no id as it stands.
    listed(text) {
      const parted = (item, marks) => {
        const id = item.trim().replace(/^[["'\s]+|[\]"'\s]+$/g, "");
        if (!marks.length || this.find(id) >= 0) return id ? [id] : [];
        const parts = id.split(marks[0]).flatMap((part) => parted(part, marks.slice(1)));
        // The words of a misspelled name may be the names of other places.
        return marks.length > 1 || /^[^\s]*\d/.test(id) ? parts : [id].filter(Boolean);
      };
      const ids = [...new Set(text.split(/[\r\n]+/).flatMap((line) => parted(line, [/[,;\t]/, /\s+/])))];
      return { units: ids.map((id) => this.find(id)).filter((unit) => unit >= 0), unknown: ids.filter((id) => this.find(id) < 0) };
    }

    assign(units, number) {
      if (units.every((unit) => this.version.territory[unit] === number)) return;
      const territory = this.version.territory.slice();
      for (const unit of units) territory[unit] = number;
      this.change({ ...this.version, territory });
    }

    rename(number, name) {
      if (name !== this.nameOf(number)) this.change({ ...this.version, names: new Map(this.version.names).set(number, name) });
    }

    nameOf(number) {
      return this.version.names.get(number) ?? "";
    }

    // A number that has been in use is not given to a different territory.
    unusedNumber() {
      return 1 + Math.max(this.rows.at(-1).number, ...this.first.names.keys(), ...this.version.names.keys());
    }

    change(version) {
      this.past.push(this.version);
      this.future = [];
      this.use(version);
    }

    undo() {
      this.travel(this.past, this.future);
    }

    redo() {
      this.travel(this.future, this.past);
    }

    travel(from, to) {
      if (!from.length) return;
      to.push(this.version);
      this.use(from.pop());
    }

    use(version) {
      this.version = version;
      const members = new Map([...new Set(version.territory)].sort((one, other) => one - other).map((number) => [number, []]));
      version.territory.forEach((number, unit) => members.get(number).push(unit));
      const touched = new Set();
      version.territory.forEach((number, unit) => number !== this.first.territory[unit] && touched.add(number).add(this.first.territory[unit]));
      this.rows = [...members].map(([number, units]) => ({ ...this.measure(units), number, name: this.nameOf(number), title: `${number} ${this.nameOf(number)}`.trim(), changed: touched.has(number) }));
    }

    sum(units, values) {
      return units.reduce((total, unit) => total + values[unit], 0);
    }

    // The plain mean where there is no weight.
    mean(units, values, weights) {
      const weight = this.sum(units, weights);
      if (weight > 0) return units.reduce((total, unit) => total + values[unit] * weights[unit], 0) / weight;
      return this.sum(units, values) / units.length;
    }

    measure(units) {
      const { figures, rules } = this, pieces = this.piecesOf(units);
      return {
        units, pieces,
        exposure: this.sum(units, this.exposure),
        relativity: this.mean(units, figures[rules.index], this.exposure),
        factors: rules.coverages.map(({ index, weights }) => this.mean(units, figures[index], figures[weights])),
        faults: [...this.faultsOf(units, pieces)],
      };
    }

    // The connected pieces, the largest first, each with the unit at which to label it.
    piecesOf(units) {
      const { shapes } = this, waiting = new Set(units), pieces = [];
      for (const start of waiting) {
        const piece = [start];
        waiting.delete(start);
        for (const unit of piece) for (const next of this.joinedTo(unit)) if (waiting.delete(next)) piece.push(next);
        const middle = [0, 1].map((axis) => piece.reduce((total, unit) => total + shapes.anchor(unit)[axis], 0) / piece.length);
        const away = (unit) => Math.hypot(shapes.anchor(unit)[0] - middle[0], shapes.anchor(unit)[1] - middle[1]);
        const kept = piece.filter((unit) => this.labeled.has(unit));
        pieces.push({
          units: piece,
          width: Math.sqrt(piece.reduce((total, unit) => total + shapes.widths[unit] ** 2, 0)),
          spot: (kept.length ? kept : piece).reduce((best, unit) => (away(unit) < away(best) ? unit : best)),
        });
      }
      return pieces.sort((one, other) => other.width - one.width);
    }

    *faultsOf(units, pieces) {
      const { rules } = this, free = units.filter((unit) => !this.pinned.has(unit));
      if (rules.connected && pieces.length > 1) yield { text: `is in ${pieces.length} pieces`, units: pieces.slice(1).flatMap((piece) => piece.units) };
      for (const { name, bound, isFloor, amounts } of free.length ? rules.limits : []) {
        const found = this.sum(units, this.figures[amounts]);
        const breaks = isFloor ? found < bound * (1 - rules.tolerance) : found > bound * (1 + rules.tolerance);
        if (breaks) yield { text: `has ${amount(found)}, ${isFloor ? "under" : "over"} ${name} of ${amount(bound)}`, units };
      }
      for (const { name, codes } of this.regions) {
        if (free.some((unit) => codes[unit] !== codes[free[0]])) yield { text: `is in more than one ${name}`, units };
      }
      const pins = free.length < units.length ? rules.pins.filter((group) => group.some((unit) => units.includes(unit))) : [];
      if (pins.some((group) => group.length !== units.length || !group.every((unit) => units.includes(unit)))) {
        yield { text: "changes a pinned territory", units };
      }
    }

    // The `version` in a file that `csv` wrote, or else its `fault`.
    read(bytes) {
      const [header, ...rows] = rowsOf(decode(bytes));
      const [idAt, numberAt, nameAt] = ["unit", "territory", "name"].map((name) => header.findIndex((text) => text.toLowerCase() === name));
      if (idAt < 0 || numberAt < 0) return { fault: "it needs the columns unit and territory, as in this page's download." };
      const territory = new Float64Array(this.ids.length).fill(-1), names = new Map(this.first.names), written = new Map();
      for (const [at, row] of rows.entries()) {
        if (!row.some(Boolean)) continue;
        const id = row[idAt] ?? "", unit = this.find(id), number = Number(row[numberAt]), name = row[nameAt] ?? "", where = `row ${at + 2}`;
        if (unit < 0) return { fault: `${where} has the id “${id}”, which is not on this map.` };
        if (!/^\d{1,9}$/.test(row[numberAt])) return { fault: `the territory of ${id}, in ${where}, is not a whole number.` };
        if (territory[unit] >= 0) return { fault: `${id} is listed again in ${where}. Keep one row.` };
        if ((written.get(number) ?? name) !== name) return { fault: `territory ${number} has another name in ${where}. Give its rows one name.` };
        territory[unit] = number;
        if (nameAt >= 0) written.set(number, name);
      }
      const missing = this.ids.filter((_, unit) => territory[unit] < 0);
      if (missing.length) return { fault: `it leaves out ${geoterr.listing(missing)}. Give every unit a row.` };
      return { version: { territory, names: new Map([...names, ...written]) } };
    }

    // The mark at the start tells Excel that the file is UTF-8.
    csv() {
      const lines = this.ids.map((id, unit) => {
        const number = this.version.territory[unit];
        return `${cell(id)},${number},${cell(this.nameOf(number))}\r\n`;
      });
      return `\uFEFFunit,territory,name\r\n${lines.join("")}`;
    }
  };
})();
