// Draws the units straight onto a canvas: one Leaflet layer a unit is too slow for a nation.
(() => {
  "use strict";

  const INK = "#1f2933", CHOSEN = "#5b1a8f", CHANGED = "#00994d";

  // Turns cells into the pixels of one canvas.
  class Pen {
    constructor(context, shapes, scale, west, north, size) {
      Object.assign(this, { context, shapes, scale, west, north });
      const margin = 12 / scale;
      this.window = [west - margin, north - size.y / scale - margin, west + size.x / scale + margin, north + margin];
    }

    sees(unit) {
      const { window } = this;
      return this.shapes.meets(unit, window[0], window[1], window[2], window[3]);
    }

    pixel(x, y) {
      return [(x - this.west) * this.scale, (this.north - y) * this.scale];
    }

    // A visitor that adds a line to the path, passing over points too close together to see.
    line(finest) {
      const { context, scale, west, north } = this;
      let lastX, lastY;
      return (cellX, cellY) => {
        const x = (cellX - west) * scale, y = (north - cellY) * scale;
        if (lastX === undefined) context.moveTo(x, y);
        else if (Math.abs(x - lastX) + Math.abs(y - lastY) < finest) return;
        else context.lineTo(x, y);
        lastX = x;
        lastY = y;
      };
    }

    traceUnit(unit) {
      const { context, shapes, scale } = this;
      context.beginPath();
      if (shapes.isDot(unit)) {
        context.arc(...this.pixel(...shapes.anchor(unit)), shapes.dotRadius(unit, scale), 0, 2 * Math.PI);
      }
      shapes.eachRing(unit, (ring) => {
        shapes.walkRing(ring, this.line(0.7));
        context.closePath();
      });
    }

    // Fills a unit of a pixel or two as its box, and says whether it was that small.
    fillSpeck(unit) {
      const { boxes } = this.shapes, { scale } = this, at = 4 * unit;
      const width = (boxes[at + 2] - boxes[at]) * scale, height = (boxes[at + 3] - boxes[at + 1]) * scale;
      if (width > 2.5 || height > 2.5 || this.shapes.isDot(unit)) return false;
      this.context.fillRect((boxes[at] - this.west) * scale, (this.north - boxes[at + 3]) * scale, width + 0.3, height + 0.3);
      return true;
    }

    stroke(color, width) {
      this.context.strokeStyle = color;
      this.context.lineWidth = width;
      this.context.stroke();
    }

    strokeBorders(borders, color, width, wanted = () => true) {
      const { context, shapes } = this;
      let waiting = 0;
      context.beginPath();
      for (const border of borders) {
        if (!this.sees(shapes.left[border]) || !wanted(border)) continue;
        shapes.walkBorder(border, this.line(0.5));
        // One huge path takes far longer to draw than many small ones.
        if (++waiting % 40) continue;
        this.stroke(color, width);
        context.beginPath();
      }
      this.stroke(color, width);
    }
  }

  // A canvas that follows the map and calls `paint(pen)` whenever it needs drawing.
  const Sheet = L.Renderer.extend({
    initialize(shapes, paint, options) {
      L.Renderer.prototype.initialize.call(this, options);
      Object.assign(this, { shapes, paint });
    },

    _initContainer() {
      this._container = geoterr.element("canvas", { class: this.options.className });
    },

    _destroyContainer() {
      this._container.remove();
    },

    _update() {
      if ((this._map._animatingZoom || this._map.following === "move") && this._bounds) return;
      L.Renderer.prototype._update.call(this);
      this.stale = true;
      // One move of the map raises several events; draw once, before the browser next paints.
      queueMicrotask(() => this.stale && this.redraw());
    },

    redraw() {
      this.stale = false;
      const canvas = this._container, size = this._bounds.getSize(), map = this._map;
      if (map._animatingZoom) return;
      const density = Math.min(window.devicePixelRatio || 1, 2);
      L.DomUtil.setPosition(canvas, this._bounds.min);
      Object.assign(canvas, { width: density * size.x, height: density * size.y });
      Object.assign(canvas.style, { width: `${size.x}px`, height: `${size.y}px` });
      const context = canvas.getContext("2d");
      context.scale(density, density);
      context.lineJoin = context.lineCap = "round";
      const [west, north] = this.shapes.toCells(map.layerPointToLatLng(this._bounds.min));
      this.paint(new Pen(context, this.shapes, this.shapes.scaleAt(map.getZoom()), west, north, size));
    },
  });

  // Rising lines on grey mean no data. Falling lines over a colour mean no experience.
  function hatching(context, ground, ink, row) {
    const tile = geoterr.element("canvas", { width: 6, height: 6 }), brush = tile.getContext("2d");
    brush.fillStyle = ground;
    brush.fillRect(0, 0, 6, 6);
    brush.fillStyle = ink;
    for (let step = 0; step < 6; step++) brush.fillRect(step, row(step), 1, 1);
    return context.createPattern(tile, "repeat");
  }

  function isDark(color = "#ffffff") {
    const [red, green, blue] = geoterr.channels(color);
    return 0.3 * red + 0.59 * green + 0.11 * blue < 160;
  }

  const bordersWhere = (shapes, wanted) => [...shapes.left.keys()].filter((border) => wanted(shapes.left[border], shapes.right[border]));

  // The borders between different codes. A negative code is unknown.
  const dividing = (shapes, codes) =>
    codes ? bordersWhere(shapes, (left, right) => codes[left] >= 0 && codes[right] >= 0 && codes[left] !== codes[right]) : [];

  // The usual distance between territory outlines, which says how heavy they can be drawn.
  function outlineSpacing(shapes, borders) {
    let area = 0, length = 1;
    for (const width of shapes.widths) area += width ** 2;
    for (const border of borders) {
      length += Math.min(shapes.widths[shapes.left[border]], shapes.widths[shapes.right[border]]) / 2;
    }
    return area / length;
  }

  function fillUnits(pen, order, state, bare) {
    const { context, shapes } = pen, { legend, unpacked: classes } = state.layer;
    const missing = hatching(context, "#e4e6e9", "#a9b0b8", (step) => 5 - step);
    const marks = ["#1f293368", "#ffffff98"].map((ink) => hatching(context, "transparent", ink, (step) => step));
    for (const unit of order) {
      if (!pen.sees(unit)) continue;
      const muted = state.isolated !== null && classes[unit] !== state.isolated;
      const color = muted ? "#eceef1" : legend[classes[unit]].color ?? missing;
      context.fillStyle = color;
      if (pen.fillSpeck(unit)) continue;
      pen.traceUnit(unit);
      context.fill("evenodd");
      if (shapes.isDot(unit)) pen.stroke("#1f293399", 0.7);
      // Smoothed edges leave pale seams, which would wash out the colours of small units.
      else if (shapes.widths[unit] * pen.scale < 7) pen.stroke(color, 0.6);
      if (!state.bare || !bare?.[unit] || muted || color === missing) continue;
      context.fillStyle = marks[Number(isDark(color))];
      context.fill("evenodd");
    }
  }

  // Hatching says which side of the rim has changed, and leaves the colour in sight.
  function markChanges(pen, changed, rim, weight) {
    pen.context.fillStyle = hatching(pen.context, "transparent", CHANGED, (step) => 5 - step);
    changed.forEach((marked, unit) => {
      if (!marked || !pen.sees(unit)) return;
      pen.traceUnit(unit);
      pen.context.fill("evenodd");
      if (pen.shapes.isDot(unit)) pen.stroke(CHANGED, 2.5);
    });
    pen.strokeBorders(rim, "#ffffff", weight + 1.6);
    pen.strokeBorders(rim, CHANGED, weight);
  }

  function unitSheet(explorer) {
    const { shapes, state, bare, changed, surroundings: { counties } } = explorer;
    const borders = { coasts: bordersWhere(shapes, (_, right) => right < 0), inner: bordersWhere(shapes, (_, right) => right >= 0) };
    const countyLines = dividing(shapes, counties?.codes), countyWidth = counties?.widths.slice().sort()[counties.widths.length >> 1];
    const changedRim = changed && bordersWhere(shapes, (left, right) => changed[left] !== (changed[right] ?? 0));
    // Small units go on top, in case the layer overlaps.
    const order = [...shapes.widths.keys()].sort(
      (one, other) => shapes.isDot(one) - shapes.isDot(other) || shapes.widths[other] - shapes.widths[one]
    );
    const typical = shapes.widths[order[order.length >> 1]];
    const between = (low, figure, high) => Math.min(Math.max(figure, low), high);
    const paint = (pen) => {
      const roomy = (border) => shapes.widths[shapes.left[border]] * pen.scale >= 7;
      const weight = between(0.25, (typical * pen.scale) / 25, 0.8);
      fillUnits(pen, order, state, bare);
      const dark = state.layer.legend.map((entry, line) => isDark(entry.color) && (state.isolated ?? line) === line);
      const onDark = (border) => dark[state.layer.unpacked[shapes.left[border]]];
      pen.strokeBorders(borders.inner, "#1f293338", weight, (border) => roomy(border) && !onDark(border));
      pen.strokeBorders(borders.inner, "#ffffff60", weight, (border) => roomy(border) && onDark(border));
      pen.strokeBorders(borders.coasts, "#52606dcc", weight);
      if (state.counties && countyWidth * pen.scale >= 20) {
        pen.strokeBorders(countyLines, "#ffffff90", 2.2);
        pen.context.setLineDash([4, 3]);
        pen.strokeBorders(countyLines, "#55585e", 0.9);
        pen.context.setLineDash([]);
      }
      const { territories } = explorer;
      if (territories && state.outlines) {
        territories.outlines ??= dividing(shapes, territories.codes);
        territories.spacing ??= outlineSpacing(shapes, territories.outlines);
        pen.strokeBorders(territories.outlines, INK, between(0.1, (territories.spacing * pen.scale) / 30, 1.6));
      }
      if (changed && state.changed) markChanges(pen, changed, changedRim, between(1.2, (typical * pen.scale) / 8, 2.5));
    };
    return new Sheet(shapes, paint, { pane: "gtUnits", className: "gt-units", padding: 0.2 });
  }

  function highlightSheet(shapes, state) {
    const outline = (pen, unit, color, width) => {
      pen.traceUnit(unit);
      pen.stroke("#ffffff", width + 2);
      pen.stroke(color, width);
    };
    const outlineAll = (pen, units, color) => {
      const rim = units.size ? bordersWhere(shapes, (left, right) => units.has(left) !== units.has(right)) : [];
      pen.strokeBorders(rim, "#ffffff", 4.5);
      pen.strokeBorders(rim, color, 2.5);
    };
    const paint = (pen) => {
      pen.context.fillStyle = "#9b4dffb0";
      for (const unit of state.chosen) {
        if (!pen.sees(unit)) continue;
        pen.traceUnit(unit);
        pen.context.fill("evenodd");
        if (shapes.isDot(unit)) pen.stroke(CHOSEN, 2.5);
      }
      outlineAll(pen, state.chosen, CHOSEN);
      outlineAll(pen, state.region, "#00695c");
      for (const unit of state.lenders) outline(pen, unit, "#7b3294", 1.5);
      if (state.hovered >= 0) outline(pen, state.hovered, INK, 1.5);
      if (state.selected >= 0) outline(pen, state.selected, "#000000", 3);
    };
    return new Sheet(shapes, paint, { pane: "gtMarks", className: "gt-highlights", padding: 0.1 });
  }

  Object.assign(geoterr, { Sheet, unitSheet, highlightSheet });
})();
