// The editor in a notebook. It sends each edit to Python, and shows the plan that comes back.
// widget.py makes one module of Leaflet, the map's scripts and this.
(() => {
  "use strict";

  const { button, change, element } = geoterr;
  const WAITING = "Waiting for Python…", REDRAWING = "Redrawing. The first search can take a minute…";
  // Milliseconds before a slow answer is explained.
  const PATIENCE = 600;

  const percent = (share, decimals) => `${(100 * share).toFixed(decimals)}%`;

  class LiveEditor extends geoterr.Editor {
    constructor(explorer, model) {
      super(explorer, "Factors charged");
      // `differences` in Python are from the first data, which the map goes on to change.
      Object.assign(this, { model, firstData: { ...explorer.data }, waiting: new Map() });
      this.most = element("input", { type: "number", min: 0, max: 100, step: "any", placeholder: "Max moved", "aria-label": "Most exposure to move, in percent", title: "The most exposure that a redraw may move" });
      this.redraw = button("Redraw", () => this.askToRedraw(), { title: "Search for borders that lose less, under every rule. Units that you have moved stay." });
      this.history.append(this.redraw, this.most, "%");
      this.tiles = element("div", { class: "gt-headlines" });
      this.rules = element("table", { class: "gt-rules" });
      this.verdict = element("summary", {});
      this.ruleBox = element("details", { open: true }, this.verdict, this.rules);
      this.notes = element("details", { class: "gt-notes" });
      this.results.append(this.tiles, this.ruleBox, this.notes);
      this.showResults(model.get("_start"));
    }

    askToRedraw() {
      if (this.most.reportValidity()) this.request({ action: "redraw", max_moved: this.most.value ? this.most.value / 100 : null });
    }

    request(edit) {
      const id = `${Date.now()} ${Math.random()}`, redrawing = edit.action === "redraw";
      const timer = setTimeout(() => this.say(redrawing ? REDRAWING : WAITING), redrawing ? 0 : PATIENCE);
      const answered = new Promise((resolve) => this.waiting.set(id, { resolve, timer }));
      this.showWaiting();
      this.node.classList.add("gt-stale");
      this.model.send({ ...edit, id, units: edit.units?.map((unit) => this.draft.ids[unit]) });
      return answered;
    }

    showWaiting() {
      this.node.setAttribute("aria-busy", this.waiting.size > 0);
      this.redraw.disabled = this.waiting.size > 0;
    }

    // Every view of the editor is told of every edit, whichever of them made it.
    updateFigures() {
      const { draft } = this, state = this.model.get("_now"), { answer, territories } = state;
      draft.use(draft.versionOf({ ...territories, codes: geoterr.unpack(territories.codes) }));
      this.say(answer.text, answer.refused);
      this.showResults(state);
      this.node.classList.toggle("gt-stale", [...this.waiting.keys()].some((id) => id !== answer.id));
      clearTimeout(this.waiting.get(answer.id)?.timer);
    }

    // The map takes longer to make than the figures, and so follows them.
    updateMap() {
      const { firstData } = this, { changes, answer } = structuredClone(this.model.get("_map"));
      this.explorer.useData({ ...firstData, ...changes, columns: { ...firstData.columns, ...changes.columns } });
      // Python answers in order, though a host may pass on only the last of several answers.
      for (const [id, { resolve, timer }] of this.waiting.has(answer.id) ? this.waiting : []) {
        clearTimeout(timer);
        this.waiting.delete(id);
        resolve(!answer.refused);
        if (id === answer.id) break;
      }
      this.showWaiting();
    }

    showResults(state) {
      const start = this.model.get("_start"), { rules } = state;
      this.draft.rows.forEach((row, code) => (row.factors = state.factors[code]));
      const tile = (label, title, ...parts) => element("div", { title }, element("span", {}, label), parts);
      this.tiles.replaceChildren(
        tile("Lost", "The share of the index's variance that the charges miss. The change is in points, from the start.", element("strong", { class: "gt-lost" }, percent(state.lost, 2)), change(100 * (state.lost - start.lost), 2)),
        tile("Moved", "From the start", element("strong", {}, percent(state.movedShare, 2)), element("small", { class: "gt-change" }, geoterr.counted(state.moved, "unit")))
      );
      const broken = rules.filter(({ holds }) => !holds).length;
      this.ruleBox.hidden = !rules.length;
      this.verdict.className = broken ? "gt-broken" : "gt-holding";
      this.verdict.textContent = broken ? `${geoterr.counted(broken, "rule is", "rules are")} broken` : "Every rule holds";
      const line = ({ name, meaning, limit, found, holds }) => {
        const before = start.rules.find((rule) => rule.name === name)?.found;
        return element(
          "tr", { class: holds ? false : "gt-faulty", title: `${name}: ${meaning}` }, element("th", { scope: "row" }, `${holds ? "✓" : "✗"} ${name}`),
          element("td", {}, limit), element("td", {}, found), element("td", { class: "gt-change" }, before !== found && before)
        );
      };
      this.rules.replaceChildren(element("tr", { class: "gt-heads" }, ["", "Limit", "Now", "Was"].map((text) => element("th", { scope: "col" }, text))), ...rules.map(line));
      this.notes.hidden = !state.notes.length;
      this.notes.replaceChildren(element("summary", {}, geoterr.counted(state.notes.length, "note")), ...state.notes.map((text) => element("p", {}, text)));
      this.foot.textContent = state.remark;
      const lost = (share, at) => element("td", {}, percent(share, 1), change(100 * (share - start.lostByCoverage[at]), 1));
      const summary = state.lostByCoverage.length > 1 && element("tr", { class: "gt-summary" }, element("th", { scope: "row", colspan: 2 }, "Lost"), state.lostByCoverage.map(lost));
      this.showDraft({ ...state, summary });
    }
  }

  geoterr.showLiveEditor = ({ model, el }) => {
    // Without the last of these, JupyterLab would take keys pressed on the map for its own commands.
    const box = element("div", { class: "gt-map gt-live", style: `height:${model.get("_height")}px`, "data-lm-suppress-shortcuts": "true" });
    el.append(box);
    const map = L.map(box, { ...model.get("_options") });
    // Each view marks up its own copy of the data.
    const { editor } = new geoterr.Explorer(map, structuredClone(model.get("_page")), (explorer) => new LiveEditor(explorer, model));
    const updates = Object.entries({ "change:_now": () => editor.updateFigures(), "change:_map": () => editor.updateMap() });
    for (const [event, update] of updates) {
      update();
      model.on(event, update);
    }
    // The wheel scrolls the notebook except while the map is in use, and a click must not scroll it.
    map.scrollWheelZoom.disable();
    box.addEventListener("pointerdown", ({ target }) => (target === box || !box.matches(":focus-within")) && box.focus({ preventScroll: true }), true);
    box.addEventListener("focusin", () => map.scrollWheelZoom.enable());
    box.addEventListener("focusout", () => map.scrollWheelZoom.disable());
    return () => {
      for (const [event, update] of updates) model.off(event, update);
      map.remove();
    };
  };
})();
