// The card that explains one unit's number.
(() => {
  "use strict";

  const { element, format, value } = geoterr;

  // A unit's heading, and its id where that says something more.
  geoterr.headingOf = (data, unit) => {
    const id = data.ids[unit], name = data.names?.[unit];
    return name && name !== id ? [name, id] : [id, null];
  };

  const cell = (column, unit) => element("td", {}, column ? format(column, unit) ?? "–" : "");
  const heading = (text, attributes = {}) => element("th", attributes, text);

  function factTable(facts, data, unit) {
    const rows = facts.map(({ label, column }) =>
      element("tr", {}, heading(label, { scope: "row" }), element("td", {}, format(data.columns[column], unit) ?? "no data"))
    );
    return element("table", { class: "gt-facts" }, rows);
  }

  function headlines(data, unit) {
    const tiles = data.card.headlines.map(({ label, column }) =>
      element("div", {}, element("span", {}, label), element("strong", {}, format(data.columns[column], unit) ?? "–"))
    );
    return element("div", { class: "gt-headlines" }, tiles);
  }

  function reading(data, unit) {
    const [low, high] = (data.card.interval ?? []).map((name) => data.columns[name]);
    const gap = Math.round(1000 * (value(data.columns.index, unit) - 1)) / 10;
    const level = gap ? `${Math.abs(gap).toFixed(1)}% ${gap > 0 ? "above" : "below"}` : "at";
    const known = low && value(low, unit) !== null;
    const interval = known ? ` The index's 90% interval is ${format(low, unit)} to ${format(high, unit)}.` : "";
    return element("p", { class: "gt-reading" }, `${data.card.reading} is ${level} the average.${interval}`);
  }

  function blendTable(coverage, data, unit) {
    const row = ({ label, columns, total }) =>
      element("tr", { class: total ? "gt-total" : false }, heading(label, { scope: "row" }), columns.map((name) => cell(data.columns[name], unit)));
    return element(
      "table", { class: "gt-blend" },
      element("tr", {}, heading(""), coverage.parts.map((part) => heading(part, { colspan: 2, class: "gt-part" }))),
      element("tr", { class: "gt-heads" }, heading(""), coverage.parts.flatMap(() => [heading("value"), heading("weight")])),
      coverage.rows.map(row)
    );
  }

  function proximitySentence({ label, units, claims, radius }, data, unit) {
    const [count, total, miles] = [units, claims, radius].map((name) => data.columns[name]);
    if (!value(count, unit)) return `${label}: no units.`;
    const counted = (column, noun) => `${format(column, unit)} ${noun}${value(column, unit) === 1 ? "" : "s"}`;
    const reach = value(miles, unit) === null ? "" : `, within ${format(miles, unit)} miles`;
    const behind = value(total, unit) === null ? "" : ` with ${counted(total, "claim")}`;
    return `${label}: ${counted(count, "unit")}${behind}${reach}.`;
  }

  function coverageSection(coverage, open, data, unit, actions) {
    const [index, weight] = [coverage.index, coverage.weight].map((name) => format(data.columns[name], unit));
    const share = data.card.coverages.length > 1 ? ` · weight ${weight}` : "";
    const [nearby] = coverage.proximity;
    const showReach = () => actions.showReach(nearby && value(data.columns[nearby.radius], unit));
    if (open) showReach();
    const section = element(
      "details", { class: "gt-coverage", open },
      element("summary", { onclick: () => section.open || showReach() }, element("b", {}, coverage.name), element("span", {}, `index ${index}${share}`)),
      blendTable(coverage, data, unit),
      factTable(coverage.facts, data, unit),
      coverage.proximity.map((source) => element("p", { class: "gt-borrowed" }, proximitySentence(source, data, unit)))
    );
    return section;
  }

  function eventSection({ events }, unit) {
    if (!events) return [];
    events.struck ??= geoterr.unpack(events.units);
    events.starts ??= geoterr.offsets(geoterr.unpack(events.counts));
    const treatment = geoterr.unpack(events.treatment);
    const own = [...events.headings.keys()].filter((at) => events.struck.subarray(events.starts[at], events.starts[at + 1]).includes(unit));
    const line = (at) => element("p", { class: "gt-event" }, element("b", {}, `${events.headings[at]}. `), `${events.sizes[at]} ${events.treatments[treatment[at]]}`);
    return own.length ? [element("h3", {}, "Its events"), ...own.map(line)] : [];
  }

  function rateSection(data, territories, unit) {
    const { rate } = data.card;
    if (!rate) return [];
    const code = territories.codes[unit], name = territories.names[code], cause = rate.causes?.[code];
    const transitions = (rate.transition ?? []).map((name) => value(data.columns[name], unit));
    const inTransition = transitions.some((factor) => factor !== 1);
    const columns = [
      ["Indicated", rate.indicated[code]],
      rate.selected && ["Selected", rate.selected[code]],
      inTransition && ["Charged", (rate.selected ?? rate.indicated)[code].map((factor, at) => factor * transitions[at])],
    ].filter(Boolean);
    const row = (coverage, at) => element("tr", {}, heading(coverage, { scope: "row" }), columns.map(([, factors]) => element("td", {}, factors[at].toFixed(3))));
    const figures = new Set(transitions).size > 1 ? transitions.map((factor, at) => `${factor.toFixed(3)} in ${rate.coverages[at]}`).join(", ") : transitions[0]?.toFixed(3);
    const eased = `“Charged” includes this unit's transition factor of ${figures}, which keeps its change within the cap.`;
    return [
      element("h3", {}, `Factors of territory ${territories.numbers[code]}`, name && element("span", {}, ` · ${name}`)),
      element("table", { class: "gt-rate" }, element("tr", { class: "gt-heads" }, heading(""), columns.map(([title]) => heading(title))), rate.coverages.map(row)),
      element("p", { class: "gt-remark" }, [rate.remark, cause && `This territory is bound by ${cause}.`, inTransition && eased].filter(Boolean).join(" ")),
    ];
  }

  function neighborSection(neighbors, data, actions) {
    const { title, column } = data.card.neighbors;
    const names = neighbors.map((unit) => geoterr.headingOf(data, unit)[0]);
    // Several ZIPs often bear one city's name.
    const label = (unit, at) => (names.indexOf(names[at]) === names.lastIndexOf(names[at]) ? names[at] : `${names[at]} ${data.ids[unit]}`);
    const buttons = neighbors.map((unit, at) =>
      element(
        "button", { type: "button", onclick: () => actions.select(unit) },
        element("span", {}, label(unit, at)), column && element("small", {}, format(data.columns[column], unit))
      )
    );
    return [element("h3", {}, title), element("div", { class: "gt-neighbors" }, buttons.length ? buttons : "None")];
  }

  geoterr.cardContents = ({ data, territories, actions }, unit, neighbors) => {
    const { card } = data, [name, id] = geoterr.headingOf(data, unit);
    const place = [id, card.county && format(data.columns[card.county], unit)].filter(Boolean).join(" · ");
    const findings = card.findings && format(data.columns[card.findings], unit);
    const move = card.move && format(data.columns[card.move], unit);
    const close = element("button", { type: "button", class: "gt-close", "aria-label": "Close", onclick: () => actions.dismiss() }, "×");
    return [
      element("header", {}, element("h2", {}, name), place && element("p", {}, place), close),
      element(
        "div", { class: "gt-card-body" },
        headlines(data, unit),
        card.reading && reading(data, unit),
        move && element("p", { class: "gt-findings" }, move),
        findings && element("p", { class: "gt-findings" }, findings),
        card.coverages.length > 0 && element("h3", {}, "How the index is made"),
        card.coverages.map((coverage, position) => coverageSection(coverage, position === 0, data, unit, actions)),
        card.remark && element("p", { class: "gt-remark" }, card.remark),
        eventSection(card, unit),
        rateSection(data, territories, unit),
        card.neighbors && neighborSection(neighbors, data, actions),
        card.sections.flatMap(({ title, facts }) => [element("h3", {}, title), factTable(facts, data, unit)])
      ),
    ];
  };
})();
