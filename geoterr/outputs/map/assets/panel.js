// The title, the search box, the choice of layer and its legend.
(() => {
  "use strict";

  const { amount, element } = geoterr;

  // A legend with more lines than this scrolls, so the whole range of colours is shown above it.
  const LONG_LEGEND = 24;

  function layerChoice(layers, actions) {
    const groups = [...new Set(layers.map((layer) => layer.group))].map((group) => {
      const members = layers.filter((layer) => layer.group === group);
      return element("optgroup", { label: group }, members.map(({ key, title }) => element("option", { value: key }, title)));
    });
    const onchange = (event) => actions.showLayer(event.target.value);
    return element("select", { class: "gt-layers", "aria-label": "Layer", onchange }, groups);
  }

  const compact = (figure) => figure.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: 3 });

  // The legend in one line, from low to high, for a collapsed panel.
  function strip({ title, detail, legend, breaks, stops }) {
    const lines = legend.filter((line) => line.color), ordered = stops || breaks;
    if (detail) lines.sort((one, other) => one.detail - other.detail);
    else if (breaks) lines.reverse();
    const ends = ordered && lines.length ? [lines[0], lines.at(-1)].map((line) => line.detail ?? line.label) : ["", ""];
    return [
      element("div", {}, lines.map(({ color, label }) => element("i", { style: `background:${color}`, title: label }))),
      element("p", {}, [ends[0], stops && detail === "Relativity" ? detail : title, ends[1]].map((text) => element("span", {}, text))),
    ];
  }

  function legendRow(entry, position, actions, written) {
    const swatch = element("i", entry.color ? { style: `background:${entry.color}` } : { class: "gt-no-data" });
    const attributes = {
      type: "button", title: "Show only these units", "aria-pressed": "false", disabled: !entry.count,
      onclick: () => actions.isolate(position),
    };
    return element(
      "button", attributes, swatch,
      element("span", { class: "gt-class" }, entry.label),
      entry.detail && element("span", { class: "gt-detail" }, entry.detail),
      element("span", { class: "gt-exposure" }, written(entry.exposure)),
      element("span", { class: "gt-count" }, entry.count.toLocaleString("en-US")),
      entry.place && element("span", { class: "gt-where" }, entry.place)
    );
  }

  geoterr.Panel = class {
    constructor(explorer) {
      const { data, state, actions } = explorer;
      Object.assign(this, { explorer, state, actions });
      this.subtitle = element("p", { class: "gt-subtitle" });
      this.strip = element("div", { class: "gt-strip" });
      this.fold = element("button", { type: "button", class: "gt-fold", "aria-label": "Panel", title: "Show or hide the panel", onclick: () => this.collapse(!this.collapsed) });
      this.choice = layerChoice(data.layers, actions);
      this.note = element("p", { class: "gt-note" });
      this.heads = element("div", { class: "gt-legend-heads" });
      this.legend = element("div", { class: "gt-legend" });
      this.switches = element("div", { class: "gt-switches" });
      this.top = element(
        "div", { class: "gt-top" },
        element("h1", {}, data.title), this.fold, this.subtitle,
        geoterr.searchBox(explorer), this.choice
      );
      this.key = element("div", { class: "gt-key" }, this.strip, this.note, this.heads, this.legend, this.switches);
      this.node = element("div", { class: "gt-panel" }, this.top, this.key);
    }

    // Once the reader has chosen, the size of the frame no longer decides.
    collapse(collapsed) {
      this.chosen = true;
      this.setCollapsed(collapsed);
      this.explorer.adapt();
    }

    setCollapsed(collapsed) {
      this.collapsed = collapsed;
      this.explorer.box.classList.toggle("gt-collapsed", collapsed);
      this.fold.setAttribute("aria-expanded", !collapsed);
    }

    // `symbol` has the attributes of a sample of what the switch draws.
    addSwitch(label, checked, change, symbol) {
      const box = element("input", { type: "checkbox", checked, onchange: () => change(box.checked) });
      this.switches.append(element("label", {}, box, symbol && element("i", symbol), label));
      return box;
    }

    showChoices() {
      this.choice.replaceChildren(...layerChoice(this.explorer.data.layers, this.actions).children);
    }

    showLayer() {
      const { layer } = this.state;
      const written = layer.legend.some(({ exposure }) => exposure >= 1e6) ? compact : amount;
      const rows = layer.legend.map((entry, position) => legendRow(entry, position, this.actions, written));
      this.choice.value = layer.key;
      this.subtitle.replaceChildren(...this.explorer.data.subtitle.split("\n").map((line) => element("span", {}, line)));
      this.strip.classList.toggle("gt-always", Boolean(layer.stops) && layer.legend.length > LONG_LEGEND);
      this.strip.replaceChildren(...strip(layer));
      this.note.textContent = layer.note;
      this.heads.replaceChildren(
        element("span", { class: "gt-class" }, layer.detail ? "Territory" : layer.key === "territory" ? "Relativity" : layer.title),
        layer.detail ? element("span", { class: "gt-detail" }, layer.detail) : "",
        element("span", { class: "gt-exposure" }, "Exposure"),
        element("span", { class: "gt-count" }, "Units")
      );
      this.legend.replaceChildren(...rows);
      this.legend.scrollTop = 0;
    }

    showIsolated() {
      [...this.legend.children].forEach((row, position) => row.setAttribute("aria-pressed", position === this.state.isolated));
    }
  };
})();
