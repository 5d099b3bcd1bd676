// Territory numbers and the names of places, counties and units, placed where there is room.
(() => {
  "use strict";

  const { element } = geoterr;
  const MOST_LABELS = 300, MANY_TERRITORIES = 30, MOST_OVERLAY_LABELS = 60;
  // The square pixels of map for each place name, and the least pixels between two named places.
  const AREA_FOR_A_PLACE = 30_000, BETWEEN_PLACES = 52;
  // The largest places in view are named before any number can take their room, and may be closer.
  const AREA_FOR_A_LANDMARK = 120_000, MOST_LANDMARKS = 8, BETWEEN_LANDMARKS = 0.03, SUBURBS = 14;
  // Of the places in view only so many are tried, so that a village does not fill a quiet corner.
  const MOST_PLACES_TRIED = 150;
  // Beyond so many territories, a number needs as much room as a unit's name.
  const CROWDED_TERRITORIES = 300;
  const SIDES = [[1, 0], [-1, 0], [0, -1], [0, 1], [1, -1], [-1, -1], [1, 1], [-1, 1]];
  const CENTER = [0, 0];
  // Where a number may stand within its territory, if a town has its spot.
  const NUDGES = [14, 22].flatMap((reach) => SIDES.map(([across, down]) => [reach * across, reach * down]));
  // Where a label that would hide its territory may stand instead, in pixels from it.
  const ASIDE = [24, 42, 60].flatMap((reach) =>
    [-1, -2, 0, -3, 1, 2, 3, 4].map((turn) => [reach * Math.cos((turn * Math.PI) / 4), reach * Math.sin((turn * Math.PI) / 4)])
  );

  function* territoryLabels({ pieces, numbers, names, codes }, shapes, scale) {
    const { units, widths, main } = pieces, few = main <= MANY_TERRITORIES;
    for (let piece = 0; piece < units.length; piece++) {
      const room = widths[piece] * scale, code = codes[units[piece]];
      if (main > CROWDED_TERRITORIES && room < 90) continue;
      const inside = room >= (piece < main ? 26 : 48) ? [CENTER, ...NUDGES.filter((nudge) => Math.hypot(...nudge) < room / 3)] : [];
      const aside = piece < main && (few || room >= 12) ? ASIDE.slice(0, few ? undefined : 4) : [];
      if (!inside.length && !aside.length) continue;
      const text = room > 30 + 7 * names[code].length ? `${numbers[code]} ${names[code]}`.trim() : `${numbers[code]}`;
      const size = { width: 12 + 7 * text.length, height: 20 };
      yield { spot: shapes.anchor(units[piece]), text, kind: "gt-territory-label", ...size, offsets: [...inside, ...aside], points: true };
    }
  }

  function besideDot({ text, spot }, kind, gap, more) {
    const width = 6.2 * text.length, offsets = SIDES.map(([across, down]) => [across * (width / 2 + gap), down * (5 + gap)]);
    return { text, spot, kind, width, height: 14, offsets, beside: true, ...more };
  }

  // The label with its sides in order: those that hide no town, no number and the fewest units first.
  function leastHiding(label, shapes, scale, towns, numbers) {
    const cost = ([across, down]) => {
      const [x, y] = [label.spot[0] + across / scale, label.spot[1] - down / scale];
      const hides = (atX, atY, margin) => Math.abs(atX - x) * scale < label.width / 2 + margin && Math.abs(atY - y) * scale < label.height / 2 + margin;
      let hidden = 0;
      for (let unit = 0; unit < shapes.count; unit++) hidden += hides(shapes.anchors[2 * unit], shapes.anchors[2 * unit + 1], 0);
      const among = (others, margin) => others.filter(({ spot }) => spot !== label.spot && hides(...spot, margin)).length;
      return among(towns, 2) + 0.1 * among(numbers, 8) + hidden / shapes.count;
    };
    if (!label.beside) return label;
    const costs = new Map(label.offsets.map((offset) => [offset, cost(offset)]));
    return { ...label, offsets: label.offsets.sort((one, other) => costs.get(one) - costs.get(other)) };
  }

  function* countyLabels({ names, units, widths }, shapes, scale) {
    for (const [county, name] of names.entries()) {
      const text = name.replace(/ County$/, ""), width = 7.5 * text.length;
      if (widths[county] * scale < Math.max(1.1 * width, 70)) continue;
      yield { spot: shapes.anchor(units[county]), text, kind: "gt-county-label", width, height: 14, offsets: [CENTER, [0, 19], [0, -19]] };
    }
  }

  function* unitLabels(data, shapes, scale) {
    for (let unit = 0; unit < shapes.count; unit++) {
      const room = shapes.widths[unit] * scale;
      if (room < 62) continue;
      const [text, id] = geoterr.headingOf(data, unit), width = 6 * Math.max(text.length, id?.length ?? 0);
      const height = id ? 26 : 14, below = [0, 11 + height / 2], offsets = shapes.isDot(unit) ? [below] : [CENTER, below];
      if (width < 1.15 * room) yield { spot: shapes.anchor(unit), text, id, kind: "gt-unit-label", width, height, offsets };
    }
  }

  function nodes({ kind, x, y, text, id, color, offset, points, dot, beside, width }) {
    const at = `left:${x}px;top:${y}px`, [across, down] = offset, side = beside ? Math.sign(across) : 0;
    const line = `width:${Math.hypot(across, down)}px;transform:rotate(${Math.atan2(-down, -across)}rad)`;
    // The width is a guess, so the end nearer the dot is the one that is set.
    const set = side ? `left:${x - (side * width) / 2}px;top:${y}px;transform:translate(${side > 0 ? 0 : -100}%,-50%)` : at;
    return [
      points && ASIDE.includes(offset) && element("i", { class: "gt-leader", style: `${at};${line}` }),
      dot && element("i", { class: `gt-dot ${kind}-dot`, style: `left:${x - across}px;top:${y - down}px` }),
      element("span", { class: kind, style: color ? `${set};color:${color}` : set }, text, id && element("small", {}, id)),
    ].filter(Boolean);
  }

  geoterr.drawLabels = ({ map, data, shapes, state, territories, surroundings }) => {
    const scale = shapes.scaleAt(map.getZoom()), view = map.getBounds(), size = map.getSize(), placed = [];
    const [west, south] = shapes.toCells(view.getSouthWest()), [east, north] = shapes.toCells(view.getNorthEast());
    const corner = map.containerPointToLayerPoint([0, 0]);
    const seen = ({ spot: [x, y] }) => x > west && x < east && y > south && y < north;
    const place = (label) => {
      if (placed.length >= MOST_LABELS || !seen(label)) return false;
      const anchor = map.latLngToLayerPoint(shapes.toLatLng(label.spot));
      const free = (offset) => {
        const { x, y } = anchor.add(offset), half = label.width / 2;
        const covers = (other) => 2 * Math.abs(other.x - x) < other.width + label.width + 4 && 2 * Math.abs(other.y - y) < other.height + label.height;
        return x - half > corner.x && x + half < corner.x + size.x && !placed.some(covers);
      };
      const hidden = label.dot && placed.some((other) => 2 * Math.abs(other.x - anchor.x) < other.width && 2 * Math.abs(other.y - anchor.y) < other.height);
      const offset = !hidden && label.offsets.find(free);
      if (offset) placed.push({ ...label, ...anchor.add(offset).round(), offset });
      return Boolean(offset);
    };
    const units = [...unitLabels(data, shapes, scale)].filter(seen);
    const waiting = state.places ? surroundings.places.filter(seen).slice(0, MOST_PLACES_TRIED) : [];
    // Hot spots are small and mostly in cities, where numbers and their lines would hide them.
    const numbered = territories && state.outlines && state.layer.key !== "mispricing";
    const numbers = numbered ? [...territoryLabels(territories, shapes, scale)].filter(seen) : [];
    const considered = [], passed = [];
    const near = ({ spot: [x, y] }, others, pixels) => others.some(({ spot }) => Math.hypot(spot[0] - x, spot[1] - y) * scale < pixels);
    // A town is not named twice, as a unit and as a place.
    const labelOf = (town) => {
      const namesake = units.findIndex(({ text }) => text === town.text);
      return namesake < 0 ? besideDot(town, "gt-place", 5, { dot: true }) : units.splice(namesake, 1)[0];
    };
    const placeLandmarks = () => {
      const most = Math.min(2 + Math.floor((size.x * size.y) / AREA_FOR_A_LANDMARK), MOST_LANDMARKS);
      const apart = Math.max(BETWEEN_LANDMARKS * Math.min(size.x, size.y), SUBURBS);
      for (const town of waiting.slice(0, 2 * most)) if (considered.length < most && !near(town, considered, apart)) considered.push(town);
      for (const town of considered) {
        if (town.text !== state.found?.text) place(leastHiding(labelOf(town), shapes, scale, considered, numbers));
      }
    };
    // A suburb is not named in place of a city that has no room.
    const placeTowns = (most) => {
      let wanted = most;
      for (const town of waiting) {
        if (wanted <= 0) break;
        const crowded = near(town, considered, BETWEEN_PLACES) || near(town, passed, SUBURBS);
        (crowded ? passed : considered).push(town);
        if (!crowded && town.text !== state.found?.text && place(labelOf(town))) wanted--;
      }
    };
    if (state.found) place(besideDot(state.found, "gt-found", 10, { dot: true }));
    if (state.labels) {
      placeLandmarks();
      numbers.forEach(place);
      for (const { labels, color } of surroundings.overlays.filter(({ shown }) => shown)) {
        for (const label of labels.filter(seen).slice(0, MOST_OVERLAY_LABELS)) place(besideDot(label, "gt-overlay-label", 9, { color }));
      }
      placeTowns((size.x * size.y) / AREA_FOR_A_PLACE);
      if (surroundings.counties && state.counties) for (const label of countyLabels(surroundings.counties, shapes, scale)) place(label);
      units.forEach(place);
    }
    map.getPane("gtLabels").replaceChildren(...placed.flatMap(nodes));
  };
})();
