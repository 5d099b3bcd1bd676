// What both editors share: ways to select units, the controls, and the table of territories.
// Each supplies `request`, which makes an edit and says whether it was made.
(() => {
  "use strict";

  const { amount, counted, element } = geoterr;
  const NEW = "new";
  const TOOLS = {
    Click: "Click units to select them.",
    Lasso: "Drag a loop around units to select them.",
    Brush: "Drag to paint units into the territory below.",
    List: "Paste ids to select their units.",
    Inspect: "Click a unit to see its workings.",
  };
  // With more coverages than this, names and changes go on lines of their own.
  const FEW_COVERAGES = 2;
  // Pixels between the places at which a stroke of the brush is tested.
  const BRUSH_STEP = 4;

  const button = (text, onclick, attributes = {}) => element("button", { type: "button", onclick, ...attributes }, text);
  const listing = (items, most = 5) => items.slice(0, most).join(", ") + (items.length > most ? ` and ${amount(items.length - most)} more` : "");

  // A change from the start, or nothing if it would print as 0.
  function change(difference, decimals) {
    const size = Math.abs(difference).toLocaleString("en-US", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
    return /[1-9]/.test(size) && element("small", { class: "gt-change" }, `${difference > 0 ? "+" : "−"}${size}`);
  }

  geoterr.Editor = class {
    constructor(explorer, heading) {
      Object.assign(this, { explorer, chosen: explorer.state.chosen, draft: new geoterr.Draft(explorer) });
      this.build(heading);
      this.listen();
      this.useTool("Click");
    }

    build(heading) {
      const row = (...parts) => element("div", { class: "gt-row" }, parts);
      this.tools = Object.keys(TOOLS).map((tool) => button(tool, () => this.useTool(tool)));
      this.selection = element("span", { class: "gt-selection", role: "status" });
      this.clear = button("Clear", () => this.choose([], true));
      this.ids = element("textarea", { "aria-label": "Ids to select", placeholder: "Ids, on separate lines or between commas", rows: 2, spellcheck: "false" });
      this.size = element("input", { type: "range", "aria-label": "Size of the brush", min: 2, max: 60, value: 12 });
      this.options = { List: row(this.ids, button("Select", () => this.chooseListed())), Brush: row("Size", this.size) };
      this.ring = element("i", { class: "gt-ring" });
      this.target = element("select", { "aria-label": "Territory to edit", onchange: () => this.showTarget() });
      this.assign = button("Assign", () => this.move([...this.chosen]), { class: "gt-primary" });
      this.name = element("input", { type: "text", "aria-label": "Territory's name", placeholder: "Name", onkeydown: ({ key }) => key === "Enter" && this.renameTarget() });
      this.rename = button("Rename", () => this.renameTarget());
      this.undo = button("Undo", () => this.request({ action: "undo" }));
      this.redo = button("Redo", () => this.request({ action: "redo" }));
      this.history = row(this.undo, this.redo);
      this.message = element("p", { class: "gt-message", role: "status", hidden: true });
      this.faults = element("div", { class: "gt-faults", role: "status" });
      this.results = element("div", { class: "gt-verdicts" });
      this.table = element("table", { class: "gt-draft" });
      this.foot = element("p", { class: "gt-remark" });
      this.node = element(
        "div", { class: "gt-card gt-editor", role: "region", "aria-label": "Edit territories" },
        element(
          "div", { class: "gt-card-body" },
          element("div", { class: "gt-tools" }, this.tools), Object.values(this.options),
          row(this.selection, this.clear), row(this.target, this.assign), row(this.name, this.rename), this.history,
          this.message, this.faults, this.results, element("h3", {}, heading), element("div", { class: "gt-wide" }, this.table), this.foot
        )
      );
    }

    listen() {
      const { box, map } = this.explorer;
      box.append(this.ring);
      box.addEventListener("pointerdown", (event) => {
        if (event.button || event.target !== box) return;
        if (this.tool === "Lasso") this.lasso(event);
        if (this.tool === "Brush") this.brush(event);
      });
      box.addEventListener("pointermove", (event) => {
        const { x, y } = map.mouseEventToContainerPoint(event), width = `${2 * this.size.value}px`;
        this.ring.hidden = this.tool !== "Brush" || event.target !== box;
        Object.assign(this.ring.style, { left: `${x}px`, top: `${y}px`, width, height: width });
      });
      box.addEventListener("pointerleave", () => (this.ring.hidden = true));
      box.addEventListener("keydown", (event) => {
        const key = event.key.toLowerCase();
        if (!(event.ctrlKey || event.metaKey) || !["z", "y"].includes(key) || event.target.matches("input, textarea")) return;
        event.preventDefault();
        (key === "y" || event.shiftKey ? this.redo : this.undo).click();
      });
    }

    useTool(tool) {
      const { box, map } = this.explorer, drawing = tool === "Lasso" || tool === "Brush";
      this.tool = tool;
      for (const each of this.tools) each.setAttribute("aria-pressed", each.textContent === tool);
      for (const [owner, options] of Object.entries(this.options)) options.hidden = owner !== tool;
      this.ring.hidden = true;
      box.classList.toggle("gt-lassoing", drawing);
      map.dragging[drawing ? "disable" : "enable"]();
      map.doubleClickZoom.disable();
      this.showSelection();
    }

    // Calls `extend` at the start of a drag and as it goes on, and `finish` with whether it was completed.
    follow(start, extend, finish) {
      const { box } = this.explorer, done = new AbortController();
      const end = (event) => {
        done.abort();
        finish(event.type === "pointerup");
        setTimeout(() => (this.dragged = false));
      };
      extend(start);
      box.setPointerCapture(start.pointerId);
      box.addEventListener("pointermove", extend, { signal: done.signal });
      for (const name of ["pointerup", "pointercancel"]) box.addEventListener(name, end, { signal: done.signal });
    }

    // Takes the units whose middles are inside the loop.
    lasso(start) {
      const { map, shapes } = this.explorer, loop = [];
      const line = L.polygon([], { pane: "gtMarks", color: "#1f2933", weight: 1.5, dashArray: "4 4", fillOpacity: 0.08, interactive: false }).addTo(map);
      const extend = (event) => {
        const latLng = map.mouseEventToLatLng(event);
        loop.push(shapes.toCells(latLng));
        line.addLatLng(latLng);
      };
      this.follow(start, extend, (completed) => {
        line.remove();
        const walk = (visit) => [...loop, loop[0]].forEach(([x, y]) => visit(x, y));
        // The click that ends a drag is no choice of a unit.
        this.dragged = Math.hypot(...[0, 1].map((axis) => Math.max(...loop.map((point) => Math.abs(point[axis] - loop[0][axis]))))) * shapes.scaleAt(map.getZoom()) > 5;
        if (this.dragged && completed) this.choose([...shapes.widths.keys()].filter((unit) => geoterr.encloses(walk, ...shapes.anchor(unit))));
      });
    }

    // Takes the units under the middle of the brush, and those whose own middles it covers. A stroke is one edit.
    brush(start) {
      const { map, shapes } = this.explorer, painted = new Set();
      let last = map.mouseEventToContainerPoint(start);
      const dab = (point) => {
        const latLng = map.containerPointToLatLng(point), [x, y] = shapes.toCells(latLng);
        const reach = this.size.value / shapes.scaleAt(map.getZoom()), { anchors } = shapes;
        painted.add(this.explorer.unitAt(latLng)).delete(-1);
        for (let unit = 0; unit < shapes.count; unit++) {
          if ((anchors[2 * unit] - x) ** 2 + (anchors[2 * unit + 1] - y) ** 2 <= reach ** 2) painted.add(unit);
        }
      };
      const extend = (event) => {
        const point = map.mouseEventToContainerPoint(event), steps = Math.ceil(point.distanceTo(last) / BRUSH_STEP) || 1;
        for (let step = 1; step <= steps; step++) dab(last.add(point.subtract(last).multiplyBy(step / steps)));
        last = point;
        this.choose(painted, true);
      };
      this.follow(start, extend, (completed) => {
        this.dragged = true;
        if (completed && painted.size) this.move([...painted]);
        else this.choose([], true);
      });
    }

    toggle(unit) {
      if (unit >= 0 && !this.dragged) this.choose(this.chosen.delete(unit) ? [] : [unit]);
    }

    choose(units, afresh = false) {
      if (afresh) this.chosen.clear();
      for (const unit of units) this.chosen.add(unit);
      this.showSelection();
      this.explorer.highlights?.redraw();
    }

    // Ids that are not found stay in the box.
    chooseListed() {
      const { units, unknown } = this.draft.listed(this.ids.value);
      this.ids.value = unknown.join("\n");
      this.say(unknown.length ? `Not on this map, and so not selected: ${listing(unknown)}.` : "", true);
      this.choose(units);
      if (units.length) this.explorer.frameUnits([...this.chosen]);
    }

    targetRow() {
      return this.draft.rows.find(({ number }) => String(number) === this.target.value);
    }

    // Units stay selected if their move is refused.
    async move(units) {
      const number = (this.awaited = this.targetRow()?.number ?? this.draft.unusedNumber());
      this.explorer.box.focus({ preventScroll: true });
      if (!(await this.request({ action: "move", units, number }))) return;
      for (const unit of units) this.chosen.delete(unit);
      this.choose([]);
    }

    renameTarget() {
      const row = this.targetRow(), name = this.name.value.trim().replace(/\s+/g, " ");
      const namesake = name && this.draft.rows.find((other) => other !== row && other.name.toLowerCase() === name.toLowerCase());
      this.name.setCustomValidity(namesake ? `Territory ${namesake.number} has this name.` : "");
      if (row && this.name.reportValidity()) this.request({ action: "rename", number: row.number, name });
    }

    say(text, isFault = false) {
      this.message.textContent = text;
      this.message.hidden = !text;
      this.message.classList.toggle("gt-refused", isFault);
    }

    showSelection() {
      const units = [...this.chosen], exposure = amount(this.draft.sum(units, this.draft.exposure));
      this.selection.textContent = units.length ? `${counted(units.length, "unit")} selected, exposure ${exposure}` : TOOLS[this.tool];
      this.assign.disabled = this.clear.disabled = !units.length;
    }

    showTarget() {
      const row = this.targetRow();
      this.name.value = row?.name ?? "";
      this.name.setCustomValidity("");
      this.name.disabled = this.rename.disabled = !row;
    }

    // `summary` is any row to stand above the territories'.
    showDraft({ canUndo, canRedo, decimals, summary }) {
      const { draft: { rows }, explorer } = this, target = String(this.awaited ?? this.target.value);
      this.target.replaceChildren(element("option", { value: NEW }, "New territory"), ...rows.map((row) => element("option", { value: row.number }, `Territory ${row.title}`)));
      this.target.value = rows.some(({ number }) => String(number) === target) ? target : NEW;
      this.awaited = null;
      this.showTarget();
      this.undo.disabled = !canUndo;
      this.redo.disabled = !canRedo;
      // A button that has just been disabled would take the keyboard's place with it.
      if (this.node.contains(document.activeElement) && document.activeElement.disabled) explorer.box.focus({ preventScroll: true });
      const show = (units) => () => {
        this.choose(units, true);
        explorer.frameUnits(units);
      };
      this.faults.replaceChildren(...rows.flatMap((row) => row.faults.map(({ text, units }) => button(`Territory ${row.number} ${text}.`, show(units), { title: "Select these units" }))));
      this.showTable(decimals, summary);
    }

    showTable(decimals, summary) {
      const { rows } = this.draft, { coverages } = this.explorer.data.card.rate, crowded = coverages.length > FEW_COVERAGES;
      this.start ??= new Map(rows.map((row) => [row.number, row]));
      const heads = [crowded ? "No." : "Territory", "Exposure", ...coverages].map((text) => element("th", { scope: "col", title: text }, text));
      const lines = (row) => {
        const start = this.start.get(row.number), kind = `${row.changed ? "gt-changed" : ""} ${row.faults.length ? "gt-faulty" : ""}`;
        const name = crowded && row.name && element("tr", { class: `gt-name ${kind}` }, element("th", { colspan: heads.length }, row.name));
        const figures = element(
          "tr", { class: kind, "data-territory": row.number },
          element("th", { scope: "row" }, button(crowded ? `${row.number}` : row.title, () => this.choose(row.units), { title: "Select its units" })),
          element("td", { title: row.exposure }, amount(row.exposure), start && change(row.exposure - start.exposure, 0)),
          row.factors.map((factor, at) => element("td", { title: factor }, factor.toFixed(decimals), start && change(factor - start.factors[at], decimals)))
        );
        return name ? [figures, name] : [figures];
      };
      this.table.classList.toggle("gt-crowded", crowded);
      this.table.replaceChildren(element("thead", {}, element("tr", {}, heads), summary), element("tbody", {}, rows.flatMap(lines)));
      // The row that was edited is brought into view, without scrolling the page around it.
      const shown = this.table.querySelector(`[data-territory="${this.target.value}"]`), frame = this.table.parentNode;
      if (!shown) return;
      const latest = shown.offsetTop - this.table.tHead.offsetHeight, earliest = shown.offsetTop + 2 * shown.offsetHeight - frame.clientHeight;
      frame.scrollTop = Math.min(Math.max(frame.scrollTop, earliest), latest);
    }
  };

  Object.assign(geoterr, { button, listing, change });
})();
