// Territory numbers and unit names, placed where there is room for them.
(() => {
  "use strict";

  const MOST_LABELS = 250;

  function* territoryLabels(territories, scale) {
    const { units, widths, main } = territories.pieces;
    for (let piece = 0; piece < units.length; piece++) {
      if (widths[piece] * scale < (piece < main ? 9 : 48)) continue;
      const text = territories.names[territories.codes[units[piece]]];
      yield { unit: units[piece], text, kind: "gt-territory-label", width: 14 + 7 * text.length, drop: 0 };
    }
  }

  function* unitLabels(data, shapes, scale, numbered) {
    for (let unit = 0; unit < shapes.count; unit++) {
      const room = shapes.widths[unit] * scale;
      if (room < 62) continue;
      const text = data.names?.[unit] || data.ids[unit], width = 6 * text.length;
      const drop = shapes.isDot(unit) || numbered.has(unit) ? 20 : 0;
      if (width < 1.15 * room) yield { unit, text, kind: "gt-unit-label", width, drop };
    }
  }

  geoterr.drawLabels = (map, data, shapes, state) => {
    const scale = shapes.scaleAt(map.getZoom()), view = map.getBounds().pad(0.05);
    const placed = [], numbered = new Set();
    const place = (label) => {
      const latLng = shapes.toLatLng(shapes.anchor(label.unit));
      if (placed.length >= MOST_LABELS || !view.contains(latLng)) return;
      const { x, y } = map.latLngToLayerPoint(latLng).add([0, label.drop]);
      const hits = (other) => Math.abs(other.x - x) < (other.width + label.width) / 2 + 2 && Math.abs(other.y - y) < 20;
      if (placed.some(hits)) return;
      placed.push({ ...label, x, y });
      numbered.add(label.unit);
    };
    if (state.labels) {
      if (data.territories && state.outlines) for (const label of territoryLabels(data.territories, scale)) place(label);
      for (const label of unitLabels(data, shapes, scale, numbered)) place(label);
    }
    const span = ({ kind, x, y, text }) => geoterr.element("span", { class: kind, style: `left:${x}px;top:${y}px` }, text);
    map.getPane("gtLabels").replaceChildren(...placed.map(span));
  };
})();
