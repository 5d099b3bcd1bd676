// Working the map without a mouse. Leaflet pans with the arrows and zooms with + and -.
(() => {
  "use strict";

  const HELP = "Arrows move the map, + and − zoom, Enter picks the unit under the cross, / searches.";

  geoterr.listenToKeys = (explorer) => {
    const { box, map, panel } = explorer;
    const aimed = () => explorer.unitAt(map.getCenter());
    const aiming = () => box.classList.contains("gt-aiming");
    const announce = () => aiming() && explorer.hover(aimed(), map.getSize().divideBy(2));
    box.append(geoterr.element("i", { class: "gt-cross" }), geoterr.element("p", { class: "gt-help" }, HELP));
    box.setAttribute("role", "application");
    box.setAttribute("aria-label", "Map");
    box.setAttribute("aria-description", HELP);
    box.addEventListener("keydown", (event) => {
      if (event.key === "Escape") explorer.dismiss();
      if (event.key === "/" && !event.target.matches("input, select, textarea")) {
        event.preventDefault();
        panel.collapse(false);
        panel.top.querySelector("input").focus();
      }
      if (event.target === box && ["Enter", " "].includes(event.key)) {
        event.preventDefault();
        explorer.pick(aimed());
      }
    });
    box.addEventListener("keyup", (event) => {
      if (event.target !== box || !/^(Tab|Arrow.*|[-+=])$/.test(event.key)) return;
      box.classList.add("gt-aiming");
      announce();
    });
    for (const name of ["blur", "pointerdown"]) box.addEventListener(name, () => box.classList.remove("gt-aiming"));
    map.on("moveend", announce);
  };
})();
