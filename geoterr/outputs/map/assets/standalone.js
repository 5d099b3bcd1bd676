// The editor of a saved page, which has no Python to ask: it shows indicated factors, and downloads its edits.
(() => {
  "use strict";

  const { button, counted, element, listing } = geoterr;
  const FILE = "edited-territories.csv";

  // As PriceScale.paint does.
  function priceColor(price, stops, colors) {
    const above = stops.findIndex((stop, at) => at > 0 && stop >= price), at = above < 0 ? stops.length - 1 : above;
    const share = Math.min(Math.max(Math.log(price / stops[at - 1]) / Math.log(stops[at] / stops[at - 1]), 0), 1);
    const [low, high] = [colors[at - 1], colors[at]].map(geoterr.channels);
    return `#${low.map((level, channel) => Math.round(level + share * (high[channel] - level)).toString(16).padStart(2, "0")).join("")}`;
  }

  geoterr.StandaloneEditor = class extends geoterr.Editor {
    constructor(explorer) {
      super(explorer, "Indicated factors");
      const { draft } = this, { legend } = explorer.data.layers.find(({ key }) => key === "territory");
      this.saved = draft.version;
      this.places = new Map(draft.rows.map((row, code) => [row.number, legend[code]?.place]));
      const file = element("input", { type: "file", accept: ".csv,text/csv", hidden: true, onchange: () => this.open(file) });
      this.history.append(
        button("Open", () => file.click(), { title: "Go on from a file that you downloaded" }), file,
        button("Download", () => this.download(), { class: "gt-download" })
      );
      this.foot.append("Edits last only in the file that you download. Give it to gt.edit(plan, move=file) for the factors that are charged.");
      window.addEventListener("beforeunload", (event) => draft.version !== this.saved && event.preventDefault());
      this.showResults();
    }

    request({ action, units, number, name }) {
      const { draft } = this;
      if (action === "move") draft.assign(units, number);
      else if (action === "rename") draft.rename(number, name);
      else draft[action]();
      this.say("");
      this.showResults();
      this.repaint();
      return true;
    }

    download() {
      const href = URL.createObjectURL(new Blob([this.draft.csv()], { type: "text/csv" }));
      element("a", { href, download: FILE }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
      this.saved = this.draft.version;
    }

    async open(input) {
      const [file] = input.files, { draft } = this;
      if (!file) return;
      const { version, fault } = draft.read(await file.arrayBuffer());
      // So that the same file can be opened again.
      input.value = "";
      if (fault) return this.say(`${file.name} was not opened: ${fault}`, true);
      const moved = version.territory.filter((number, unit) => number !== draft.first.territory[unit]).length;
      draft.change((this.saved = version));
      this.say(`Opened ${file.name}, which moves ${counted(moved, "unit")}.`);
      this.showResults();
      this.repaint();
    }

    // No line is green while any of the plan's rules goes unchecked.
    showResults() {
      const { draft } = this, { rules } = draft;
      const checked = [rules.connected && "contiguity", ...rules.limits.map(({ name }) => name), ...rules.regions.map(({ name }) => `within ${name}`), rules.pins.length && "pinned"].filter(Boolean);
      const holding = checked.length && !draft.rows.some((row) => row.faults.length) ? `These rules hold: ${listing(checked, Infinity)}.` : "";
      const unchecked = element(
        "div", { class: "gt-unchecked" },
        element("b", {}, "Not checked here, nor applied to the factors below:"),
        element("ul", {}, rules.unchecked.map((text) => element("li", {}, text))), holding
      );
      this.results.replaceChildren(rules.unchecked.length ? unchecked : holding && element("p", { class: "gt-holding" }, holding));
      this.showDraft({ canUndo: draft.past.length > 0, canRedo: draft.future.length > 0, decimals: 3 });
    }

    // Rewrites the page's data as Python would have written it for the edited plan.
    repaint() {
      const { explorer, draft: { rows, rules } } = this, { data } = explorer, codes = new Float64Array(data.ids.length);
      rows.forEach((row, code) => row.units.forEach((unit) => (codes[unit] = code)));
      const prices = new Map(rules.coverages.map(({ name }, at) => [`factor_${name}`, rows.map((row) => row.factors[at])]));
      for (const key of ["territory", "relativity"]) prices.set(key, rows.map((row) => row.relativity));
      data.layers = data.layers.map((layer) => {
        const price = layer.breaks || layer.stops ? prices.get(layer.key) : null;
        if (!price) return layer;
        const texts = layer.key === "territory" ? rows.map(({ number }) => String(number)) : price.map((each) => each.toFixed(3));
        data.columns[layer.key] = { unpacked: codes, texts };
        return { ...layer, ...(layer.stops ? this.byTerritory(layer, price, codes) : this.byClass(layer, price, codes)) };
      });
      data.card = { ...data.card, rate: { ...data.card.rate, indicated: rows.map((row) => row.factors) } };
      data.subtitle = data.subtitle.replace(/[\d,]+ territor(y|ies)/, counted(rows.length, "territory", "territories"));
      const widest = (pieces) => pieces.sort((one, other) => other.width - one.width);
      const pieces = [...widest(rows.map((row) => row.pieces[0])), ...widest(rows.flatMap((row) => row.pieces.slice(1)))];
      explorer.showTerritories({
        codes, numbers: rows.map((row) => row.number), names: rows.map((row) => row.name),
        pieces: { units: pieces.map((piece) => piece.spot), widths: pieces.map((piece) => piece.width), main: rows.length },
      });
    }

    byTerritory({ stops }, prices, codes) {
      const { rows, rules } = this.draft;
      const legend = rows.map((row, code) => ({
        label: row.title, color: priceColor(prices[code], stops, rules.colors), detail: prices[code].toFixed(3), count: row.units.length, exposure: row.exposure,
        place: row.changed ? undefined : this.places.get(row.number),
      }));
      return { legend, unpacked: codes };
    }

    byClass(layer, prices, codes) {
      const lines = prices.map((price) => layer.breaks.filter((edge) => edge > price).length);
      const legend = layer.legend.map((line) => ({ ...line, count: 0, exposure: 0 }));
      this.draft.rows.forEach((row, code) => {
        legend[lines[code]].count += row.units.length;
        legend[lines[code]].exposure += row.exposure;
      });
      return { legend, unpacked: codes.map((code) => lines[code]) };
    }
  };
})();
