// The backdrop under the units, and the borders and users' own layers over them.
(() => {
  "use strict";

  const { Sheet, offsets, unpack, unpackPoints } = geoterr;
  // The backdrop's borders are good to about a mile, so they cross the units only from far off.
  const METERS_A_PIXEL = 1500;

  class Lines {
    constructor({ step, points, sizes }) {
      this.points = unpackPoints(points, step);
      this.starts = offsets(unpack(sizes));
    }

    trace(pen) {
      const { points, starts } = this;
      pen.context.beginPath();
      for (let line = 0; line + 1 < starts.length; line++) {
        const visit = pen.line(0.7);
        for (let at = starts[line]; at < starts[line + 1]; at++) visit(points[2 * at], points[2 * at + 1]);
      }
    }

    fill(pen, color) {
      this.trace(pen);
      pen.context.fillStyle = color;
      pen.context.fill();
    }

    stroke(pen, color, width) {
      this.trace(pen);
      pen.stroke(color, width);
    }
  }

  function named({ step, points, texts }) {
    const spots = unpackPoints(points, step);
    return texts.map((text, at) => ({ text, spot: [spots[2 * at], spots[2 * at + 1]] }));
  }

  function drawOverlay(pen, { rings, lines, dots, color }) {
    const { context } = pen;
    rings.fill(pen, `${color}1a`);
    for (const each of [rings, lines]) {
      each.stroke(pen, "#ffffffb0", 3.4);
      pen.stroke(color, 1.6);
    }
    context.fillStyle = color;
    for (let at = 0; at < dots.length; at += 2) {
      const [x, y] = pen.pixel(dots[at], dots[at + 1]);
      context.beginPath();
      for (const [across, down] of [[0, -6], [6, 0], [0, 6], [-6, 0]]) context.lineTo(x + across, y + down);
      context.closePath();
      context.fill();
      pen.stroke("#ffffff", 1.2);
    }
  }

  geoterr.Surroundings = class {
    constructor({ backdrop, counties, overlays }) {
      const regions = backdrop && unpack(backdrop.region);
      this.colors = backdrop?.colors;
      this.lines = backdrop && Object.fromEntries(Object.entries(backdrop.lines).map(([kind, each]) => [kind, new Lines(each)]));
      this.showsGaps = this.lines?.gaps.points.length > 0;
      this.places = backdrop ? named(backdrop.places).map((place, at) => ({ ...place, region: backdrop.regions[regions[at]] })) : [];
      this.counties = counties && { ...counties, codes: unpack(counties.codes), units: unpack(counties.units), widths: unpack(counties.widths) };
      this.overlays = overlays.map(({ name, color, rings, lines, dots, labels }) => ({
        name, color, shown: true, rings: new Lines(rings), lines: new Lines(lines), dots: unpackPoints(dots), labels: named(labels),
      }));
    }

    under(shapes) {
      const { colors, lines } = this;
      const paint = (pen) => {
        if (!lines) return;
        lines.land.fill(pen, colors.land);
        if (this.showsGaps) {
          pen.context.save();
          pen.context.clip();
          lines.gaps.fill(pen, colors.gap);
          pen.context.restore();
        }
        lines.water.fill(pen, colors.sea);
        lines.states.stroke(pen, colors.border, 0.7);
        lines.countries.stroke(pen, colors.border, 1.2);
      };
      return new Sheet(shapes, paint, { pane: "gtBackdrop", className: "gt-backdrop", padding: 0.3 });
    }

    over(shapes) {
      const paint = (pen) => {
        if (shapes.cell / pen.scale > METERS_A_PIXEL) this.lines?.states.stroke(pen, "#52606d90", 0.7);
        for (const overlay of this.overlays) if (overlay.shown) drawOverlay(pen, overlay);
      };
      return new Sheet(shapes, paint, { pane: "gtOverlays", className: "gt-overlays", padding: 0.2 });
    }
  };
})();
