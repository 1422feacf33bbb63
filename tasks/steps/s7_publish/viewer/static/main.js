// Starts the page.
"use strict";

setView(readAddress());
addEventListener("hashchange", () => setView(readAddress()));
connectTimeline();
connectLayerSwitches();
connectDaySwitch();
connectSearch();

// A release copied elsewhere has no list of releases above it.
byId("all-releases").hidden = !/\/\d{4}-\d\d\/r\d+\/[^/]*$/.test(location.pathname);

// Links within the page scroll without replacing the view that the address holds.
for (const link of document.querySelectorAll('a[href^="#"]')) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    byId(link.hash.slice(1)).scrollIntoView();
    byId(link.hash.slice(1)).focus({ preventScroll: true });
  });
}

redrawing(byId("explorer"), async () => {
  loadData(shownFile()).catch(() => {}); // a head start; the map reports any failure
  const { content, numbers: mask } = await loadData("base");
  const monitors = content.monitors.map(([id, name, lon, lat, first, last, networks], index) => {
    return { index, id, name, first, last, networks, point: [lon, lat], onPlane: toPlane([lon, lat]) };
  });
  const map = createMap(content.states);
  addMonthLayers(map, monitors);
  addLandmarks(map);
  connectPlacePanel(map, mask, monitors);
})();
