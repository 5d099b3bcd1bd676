// Joins the drawing, the panel and the card to a Leaflet map.
(() => {
  "use strict";

  const { element, unpack } = geoterr;
  // Widths and a height in pixels, below which the controls are arranged differently.
  const NARROW = 640, ROOM_FOR_PANEL = 820, ROOM_FOR_PANEL_AND_CARD = 940, ROOM_FOR_PANEL_AND_EDITOR = 1180, LOW = 450;
  const PANES = { gtBackdrop: 150, gtUnits: 300, gtOverlays: 310, gtMarks: 320, gtLabels: 340 };

  function unpackTerritories({ codes, pieces, ...rest }) {
    return { ...rest, codes: unpack(codes), pieces: { ...pieces, units: unpack(pieces.units), widths: unpack(pieces.widths) } };
  }

  function neighborLookup(graph) {
    if (!graph) return () => [];
    const starts = geoterr.offsets(unpack(graph.counts)), steps = unpack(graph.offsets);
    return (unit) => steps.subarray(starts[unit], starts[unit + 1]).map((step) => unit + step);
  }

  class Explorer {
    constructor(map, data, makeEditor = (explorer) => new geoterr.StandaloneEditor(explorer)) {
      const shapes = (data.shapes.unpacked ??= new geoterr.Shapes(data.shapes));
      Object.assign(this, { map, data, shapes, box: map.getContainer(), surroundings: new geoterr.Surroundings(data) });
      this.territories = data.territories && unpackTerritories(data.territories);
      this.bare = data.bare && unpack(data.bare);
      this.changed = data.changed && unpack(data.changed.units);
      this.neighborsOf = neighborLookup(data.neighbors);
      this.joinedTo = neighborLookup(data.joined);
      this.state = {
        layer: null, isolated: null, hovered: -1, selected: -1, lenders: [], found: null, region: new Set(), chosen: new Set(),
        outlines: true, labels: true, places: true, counties: true, bare: true, changed: true,
      };
      this.actions = Object.fromEntries(
        ["showLayer", "isolate", "select", "dismiss", "showReach"].map((name) => [name, this[name].bind(this)])
      );
      for (const [pane, zIndex] of Object.entries(PANES)) Object.assign(map.createPane(pane).style, { zIndex, pointerEvents: "none" });
      map.getPane("gtLabels").classList.add("gt-labels", "leaflet-zoom-hide");
      this.editor = data.editing && makeEditor(this);
      this.addControls();
      this.showLayer(data.layers.some(({ key }) => key === data.layer) ? data.layer : data.layers[0].key);
      this.addSwitches();
      this.followSize();
      this.ground = this.surroundings.under(shapes).addTo(map);
      this.units = geoterr.unitSheet(this).addTo(map);
      this.overlays = this.surroundings.over(shapes).addTo(map);
      this.highlights = geoterr.highlightSheet(shapes, this.state).addTo(map);
      this.drawLabels();
      this.listen();
      geoterr.listenToKeys(this);
    }

    addControls() {
      const { box, data, map } = this;
      this.panel = new geoterr.Panel(this);
      this.card = element("div", { class: "gt-card gt-unit", role: "region", "aria-label": "Selected unit", hidden: true });
      this.tip = element("div", { class: "gt-tip", role: "status", hidden: true });
      const nodes = [this.panel.node, this.editor?.node, this.card].filter(Boolean);
      for (const node of nodes) {
        L.DomEvent.disableClickPropagation(node).disableScrollPropagation(node);
        // Leaflet cannot tell that a click came from the card once the click has replaced the button.
        L.DomEvent.on(node, "click mousemove", L.DomEvent.stopPropagation).on(node, "mouseenter", () => this.hover(-1));
      }
      // Ahead of Leaflet's own controls, so that the Tab key reaches them first.
      box.prepend(...nodes, this.tip);
      box.classList.toggle("gt-editing", Boolean(this.editor));
      map.attributionControl.setPrefix("Leaflet");
      if (data.backdrop) {
        box.style.background = data.backdrop.colors.sea;
        map.attributionControl.addAttribution(data.backdrop.credit);
      }
      L.control.scale({ position: "bottomleft", maxWidth: 120, imperial: data.miles }).addTo(map);
      const zoom = L.control.zoom({ position: "bottomright" }).addTo(map);
      const onclick = (event) => {
        L.DomEvent.stop(event);
        this.fit(this.fitted === "main" ? "whole" : "main");
      };
      const home = element("a", { class: "gt-home", href: "#", role: "button", title: "Show all units", "aria-label": "Show all units", onclick });
      L.DomEvent.disableClickPropagation(home);
      zoom.getContainer().append(home);
    }

    addSwitches() {
      const { data, map, panel, shapes, state } = this;
      const setting = (name) => (checked) => {
        state[name] = checked;
        this.units.redraw();
        this.drawLabels();
      };
      if (data.territories) panel.addSwitch("Territories", true, setting("outlines"));
      panel.addSwitch("Labels", true, setting("labels"));
      if (data.backdrop) this.placeSwitch = panel.addSwitch("Places", true, setting("places"));
      if (data.counties) panel.addSwitch("Counties", true, setting("counties"), { class: "gt-county-line" });
      if (this.bare) panel.addSwitch(`No experience (${geoterr.amount(this.bare.filter(Boolean).length)})`, true, setting("bare"), { class: "gt-bare" });
      if (this.changed) panel.addSwitch(data.changed.label, true, setting("changed"), { class: "gt-changed-rim" });
      if (this.surroundings.showsGaps) {
        const change = (checked) => {
          this.surroundings.showsGaps = checked;
          this.ground.redraw();
        };
        panel.addSwitch("Gap between units", true, change, { class: "gt-gap", style: `background:${data.backdrop.colors.gap}` });
      }
      for (const overlay of this.surroundings.overlays) {
        const change = (checked) => {
          overlay.shown = checked;
          this.overlays.redraw();
          this.drawLabels();
        };
        panel.addSwitch(overlay.name, true, change, { class: overlay.dots.length ? "gt-own-dot" : "gt-own-line", style: `background:${overlay.color}` });
      }
      if (!data.links.length) return;
      const ends = data.links.map((pair) => pair.map((unit) => shapes.toLatLng(shapes.anchor(unit))));
      const style = { pane: "gtMarks", color: "#7b3294", interactive: false };
      const links = L.layerGroup([
        ...ends.map((line) => L.polyline(line, { ...style, weight: 2, dashArray: "5 5", className: "gt-link" })),
        ...ends.flat().map((end) => L.circleMarker(end, { ...style, radius: 3, stroke: false, fillOpacity: 1 })),
      ]);
      panel.addSwitch("Island links", data.showLinks, (checked) => (checked ? links.addTo(map) : links.remove()));
      if (data.showLinks) links.addTo(map);
    }

    // The map keeps fitting its frame, which may start hidden, until someone moves it.
    followSize() {
      const { box, map } = this;
      this.fitted = "main";
      this.adapt();
      map.on("movestart", () => this.fitting || this.twin?.fitting || (this.fitted = null));
      let size = `${box.clientWidth} ${box.clientHeight}`;
      const resized = () => size !== (size = `${box.clientWidth} ${box.clientHeight}`) && this.adapt();
      const observers = [new ResizeObserver(resized), new ResizeObserver(() => this.measureBars())], print = matchMedia("print");
      observers[0].observe(box);
      observers[1].observe(this.editor?.node ?? this.panel.key);
      // A page is laid out for paper without any observer being told.
      print.addEventListener("change", resized);
      map.on("unload", () => {
        for (const observer of observers) observer.disconnect();
        print.removeEventListener("change", resized);
      });
    }

    // On a narrow map, Leaflet's controls keep clear of what lies along the top and the bottom.
    measureBars() {
      const { box, editor, panel } = this;
      box.style.setProperty("--gt-top", `${panel.top.offsetHeight}px`);
      box.style.setProperty("--gt-key", `${(editor?.node ?? panel.key).offsetHeight}px`);
    }

    adapt() {
      const { box, fitted, map, panel } = this, width = box.clientWidth, printing = matchMedia("print").matches;
      const narrow = width < (printing ? ROOM_FOR_PANEL_AND_CARD : NARROW) || box.classList.contains("gt-half");
      box.classList.toggle("gt-narrow", narrow);
      box.classList.toggle("gt-tight", width < ROOM_FOR_PANEL_AND_CARD);
      const cramped = box.clientHeight < LOW || (!narrow && width < (this.editor ? ROOM_FOR_PANEL_AND_EDITOR : ROOM_FOR_PANEL));
      if (!panel.chosen) panel.setCollapsed(cramped && !printing);
      this.measureBars();
      this.fitting = true;
      map.invalidateSize({ animate: false });
      this.fitting = false;
      if (fitted && width && box.clientHeight) this.fit(fitted);
    }

    listen() {
      const { map } = this;
      map.on("moveend", () => map.following === "move" || this.drawLabels());
      map.on("click", ({ latlng }) => this.pick(this.unitAt(latlng)));
      map.on("mousemove", (event) => event.originalEvent.buttons || this.hover(this.unitAt(event.latlng), event.containerPoint));
      map.on("mouseout movestart", () => this.hover(-1));
      // A basemap has place names of its own, once it is known to work.
      map.on("layeradd", ({ layer }) => layer instanceof L.GridLayer && layer.once("tileload", () => this.placeSwitch?.checked && this.placeSwitch.click()));
      map.on("layeradd layerremove", ({ layer }) => layer instanceof L.GridLayer && this.revealBasemap());
      if (window.self === window.top) return;
      // In a frame the wheel scrolls the page around it until the map has been clicked.
      map.scrollWheelZoom.disable();
      map.once("mousedown", () => map.scrollWheelZoom.enable());
    }

    unitAt(latLng) {
      return this.shapes.unitAt(...this.shapes.toCells(latLng), this.shapes.scaleAt(this.map.getZoom()));
    }

    revealBasemap() {
      let tiled = false;
      this.map.eachLayer((layer) => (tiled ||= layer instanceof L.GridLayer));
      this.box.classList.toggle("gt-tiled", tiled);
    }

    // The margins that keep a place clear of the panel, the card and the editor.
    clearance() {
      const { box, card, editor, panel } = this, gap = 24;
      if (box.classList.contains("gt-narrow")) {
        const covers = [this, this.twin].flatMap((side) => [side?.card, side?.panel.key, side?.editor?.node]);
        const below = Math.max(...covers.map((node) => node?.offsetHeight ?? 0));
        return { paddingTopLeft: [10, panel.top.offsetHeight + 10], paddingBottomRight: [10, below + 10] };
      }
      const left = panel.collapsed ? 0 : panel.node.offsetWidth, right = Math.max(card.offsetWidth, editor?.node.offsetWidth ?? 0);
      return { paddingTopLeft: [(left && left + 12) + gap, gap], paddingBottomRight: [(right && right + 12) + 2 * gap, gap] };
    }

    frameUnits(units) {
      this.frame(this.shapes.boundsOf(units).pad(units.length > 1 ? 0.05 : 1.5));
    }

    frame(bounds) {
      this.map.fitBounds(bounds, { ...this.clearance(), maxZoom: 16, animate: false });
    }

    fit(extent) {
      this.fitting = true;
      this.frame(this.shapes.toBounds(this.data.shapes[extent]).pad(0.01));
      Object.assign(this, { fitting: false, fitted: extent });
    }

    drawLabels() {
      geoterr.drawLabels(this);
    }

    // The data of another plan on the same units, which may have other layers.
    useData(data) {
      Object.assign(this.data, data);
      this.panel.showChoices();
      this.showTerritories(unpackTerritories(data.territories));
    }

    showTerritories(territories) {
      const { layers } = this.data;
      this.territories = territories;
      this.showLayer((layers.find(({ key }) => key === this.state.layer.key) ?? layers[0]).key);
      this.show(this.state.selected);
      this.drawLabels();
    }

    showLayer(key) {
      const layer = this.data.layers.find((candidate) => candidate.key === key);
      if (!layer) return;
      layer.unpacked ??= unpack(layer.classes);
      Object.assign(this.state, { layer, isolated: null });
      this.panel.showLayer();
      this.units?.redraw();
      if (this.units) this.drawLabels();
      this.map.fire("gt:layer", { key });
    }

    isolate(position) {
      const { state } = this;
      state.isolated = state.isolated === position ? null : position;
      this.panel.showIsolated();
      if (state.isolated !== null && (state.layer.detail || state.layer.key === "mispricing")) {
        this.frameUnits([...state.layer.unpacked.keys()].filter((unit) => state.layer.unpacked[unit] === position));
      }
      this.units.redraw();
    }

    hover(unit, point) {
      const { data, state, tip } = this;
      tip.hidden = unit < 0;
      if (unit !== state.hovered) {
        state.hovered = unit;
        this.box.classList.toggle("gt-pointing", unit >= 0);
        this.highlights.redraw();
      }
      if (unit < 0) return;
      const [name, id] = geoterr.headingOf(data, unit);
      const figure = geoterr.format(data.columns[state.layer.key], unit) ?? "no data";
      const line = ["territory", "distinct"].includes(state.layer.key) && state.layer.detail && state.layer.legend[state.layer.unpacked[unit]];
      const lines = [line ? `Territory: ${line.label} · ${line.detail}` : `${state.layer.title}: ${figure}`, this.bare?.[unit] && "No experience of its own"];
      tip.replaceChildren(element("b", {}, name), id ? element("small", {}, id) : "", ...lines.filter(Boolean).map((text) => element("div", {}, text)));
      const flipped = point.x + tip.offsetWidth + 24 > this.box.clientWidth - this.clearance().paddingBottomRight[0];
      tip.style.left = `${Math.max(point.x + (flipped ? -tip.offsetWidth - 14 : 14), 0)}px`;
      tip.style.top = `${Math.min(point.y + 14, this.box.clientHeight - tip.offsetHeight)}px`;
    }

    // What a click on a unit does.
    pick(unit) {
      if (this.editor && this.editor.tool !== "Inspect") this.editor.toggle(unit);
      else this.select(unit);
    }

    select(unit) {
      // The button that was pressed goes with the card's old contents.
      if (this.card.contains(document.activeElement)) this.box.focus({ preventScroll: true });
      this.show(unit);
      this.map.fire("gt:select", { id: this.data.ids[unit] });
      if (unit >= 0) this.map.panInside(this.shapes.toLatLng(this.shapes.anchor(unit)), { ...this.clearance(), animate: false });
    }

    show(unit) {
      const { card, state } = this;
      Object.assign(state, { selected: unit, lenders: unit >= 0 && this.data.card.neighbors ? [...this.neighborsOf(unit)] : [] });
      this.showReach(null);
      this.hover(-1);
      card.hidden = unit < 0;
      card.replaceChildren(...(unit < 0 ? [] : geoterr.cardContents(this, unit, state.lenders)));
      this.box.classList.toggle("gt-open", unit >= 0);
      this.highlights.redraw();
    }

    // Closes the card or, if there is none, drops the editor's selection. Marks from a search go.
    dismiss() {
      if (this.card.hidden) this.editor?.choose([], true);
      this.select(-1);
      this.mark({});
    }

    mark({ found = null, region = [] }) {
      Object.assign(this.state, { found, region: new Set(region) });
      this.highlights.redraw();
      this.drawLabels();
    }

    goTo(unit) {
      if (!this.state.chosen.has(unit)) this.pick(unit);
      this.mark({});
      this.visit(this.shapes.anchor(unit), 2.5 * this.shapes.widths[unit]);
    }

    // A town or one of the user's points, with the card of the unit that it is in.
    goToPlace(place) {
      const { shapes } = this, unit = shapes.unitAt(...place.spot, Infinity);
      if (!this.editor) this.select(unit);
      this.mark({ found: place });
      this.visit(place.spot, unit < 0 ? 15_000 / shapes.cell : 4 * shapes.widths[unit]);
    }

    goToRegion(units) {
      this.select(-1);
      this.mark({ region: units });
      this.frameUnits(units);
      this.box.focus({ preventScroll: true });
    }

    visit([x, y], reach) {
      const around = this.shapes.toBounds([x - reach, y - reach, x + reach, y + reach]);
      if (this.reach) around.extend(this.reach.getLatLng().toBounds(2.1 * this.reach.getRadius()));
      this.frame(around);
      this.box.focus({ preventScroll: true });
    }

    // The circle within which the selected unit borrows experience.
    showReach(miles) {
      this.reach?.remove();
      this.reach = null;
      if (!miles) return;
      const center = ["latitude", "longitude"].map((name) => geoterr.value(this.data.card.centers[name], this.state.selected));
      const style = { pane: "gtMarks", color: "#7b3294", weight: 2, dashArray: "6 5", fillOpacity: 0.04, className: "gt-reach" };
      this.reach = L.circle(center, { ...style, radius: miles * 1609.344, interactive: false }).addTo(this.map);
    }
  }

  geoterr.Explorer = Explorer;
  geoterr.explore = (map, data) => void (data.beside ? geoterr.explorePair(map, data) : new Explorer(map, data));
})();
