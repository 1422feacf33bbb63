// County lines and city names, which take the place of map tiles once the reader zooms in.
"use strict";

const DETAIL_BELOW_KM_PER_PX = 1.8;
const MOST_CITY_LABELS = 30;
const PLANNING_REGIONS = "091"; // Connecticut's, which would cross its counties; one is outlined when chosen

/** Cities, largest first, and counties, each as `{name, point}`. */
async function loadPlaces() {
  const file = await loadData("places");
  file.places ??= {
    cities: file.content.cities.map(([name, lon, lat]) => ({ name, point: [lon, lat] })),
    counties: file.content.counties.map(([name, lon, lat, county, km]) => ({ name, point: [lon, lat], county, km })),
  };
  return file.places;
}

function addLandmarks(map) {
  const style = { color: "#27313a", interactive: false };
  const countyLines = L.polyline([], { ...style, opacity: 0.2, weight: 0.6 });
  const chosenCounty = L.polyline([], { ...style, color: "#0b3d91", weight: 2.5 }).addTo(map);
  const labels = L.layerGroup().addTo(map);

  const drawDetail = redrawing(null, async (isStale) => {
    if (kmPerPixel(map) > DETAIL_BELOW_KM_PER_PX) {
      countyLines.remove();
      labels.clearLayers();
      return;
    }
    const [counties, places] = await Promise.all([loadData("counties"), loadPlaces()]);
    if (isStale()) return;
    if (countyLines.isEmpty()) {
      const drawn = Object.entries(counties.content).filter(([fips]) => !fips.startsWith(PLANNING_REGIONS));
      countyLines.setLatLngs(linesToPlane(drawn.flatMap(([, rings]) => rings)));
    }
    countyLines.addTo(map).bringToBack();
    labels.clearLayers();
    for (const label of cityLabels(map, places.cities)) labels.addLayer(label);
  });
  const outlineCounty = redrawing(null, async (isStale) => {
    chosenCounty.setLatLngs([]);
    if (!view.county) return;
    const { content } = await loadData("counties");
    if (!isStale() && Object.hasOwn(content, view.county)) chosenCounty.setLatLngs(linesToPlane(content[view.county]));
  });
  map.on("moveend", drawDetail);
  onView(["county"], outlineCounty);
  drawDetail();
  outlineCounty();
}

/** Markers for the largest cities on view whose names do not collide. */
function cityLabels(map, cities) {
  const bounds = map.getBounds();
  const taken = [];
  const markers = [];
  for (const city of cities) {
    city.onPlane ??= toPlane(city.point);
    if (!bounds.contains(city.onPlane)) continue;
    const name = city.name.replace(/, \w\w$/, "");
    const { x, y } = map.latLngToContainerPoint(city.onPlane);
    const box = L.bounds([x - 20, y - 20], [x + 7 * name.length + 30, y + 20]);
    if (taken.some((other) => other.intersects(box))) continue;
    taken.push(box);
    const icon = L.divIcon({ className: "city", iconSize: [4, 4], html: element("span", { "aria-hidden": true }, name) });
    markers.push(L.marker(city.onPlane, { icon, interactive: false, keyboard: false }));
    if (markers.length === MOST_CITY_LABELS) break;
  }
  return markers;
}
