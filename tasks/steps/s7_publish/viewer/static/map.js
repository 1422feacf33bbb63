// The map's frame: zooming, panning and state lines.
"use strict";

const CLOSEST_ZOOM = -5.5; // 45 m to the pixel

/** The map's scale, which decides how much detail is drawn. */
const kmPerPixel = (map) => 2 ** -map.getZoom() / 1000;

function createMap(stateLines) {
  const still = matchMedia("(prefers-reduced-motion: reduce)").matches;
  const lines = linesToPlane(stateLines);
  const home = L.latLngBounds(lines.flat()).pad(0.02);
  const map = L.map("map", {
    crs: L.CRS.Simple,
    minZoom: -15,
    maxZoom: CLOSEST_ZOOM,
    zoomSnap: 0,
    zoomAnimation: !still,
    inertia: !still,
    attributionControl: false,
    zoomControl: false,
    trackResize: false,
    renderer: L.canvas({ padding: 0.2 }),
  });
  let following = false; // true while the map moves to match the view, rather than by the reader's hand

  function follow() {
    following = true;
    map.invalidateSize({ pan: false });
    const homeZoom = Math.log2(Math.min(
      map.getSize().x / (home.getEast() - home.getWest()),
      map.getSize().y / (home.getNorth() - home.getSouth()),
    ));
    map.options.minZoom = Math.min(homeZoom - 0.5, CLOSEST_ZOOM);
    const centre = view.frame ? toPlane(view.frame) : home.getCenter();
    const zoom = view.frame ? Math.log2(map.getSize().x / (Math.max(view.frame[2], 1) * 1000)) : homeZoom;
    map.setView(centre, zoom, { animate: false, reset: true });
    following = false;
  }

  let ownFrame;
  map.on("moveend", () => {
    if (following) return;
    const centre = fromPlane(map.getCenter()).map((degrees) => Number(degrees.toFixed(3)));
    ownFrame = [...centre, Math.round(map.getSize().x * kmPerPixel(map))];
    setView({ frame: ownFrame });
  });
  onView(["frame"], () => view.frame === ownFrame || follow());
  follow();
  new ResizeObserver(() => byId("map").clientWidth && follow()).observe(byId("map"));
  byId("zoom-in").addEventListener("click", () => map.zoomIn());
  byId("zoom-out").addEventListener("click", () => map.zoomOut());
  byId("whole-map").addEventListener("click", () => setView({ frame: null }));

  L.control.scale({ position: "bottomright", maxWidth: 100 }).addTo(map);
  map.createPane("land").style.zIndex = 150; // under the cells, so it shows where there is no estimate
  const land = { pane: "land", stroke: false, fillColor: release.noEstimateColour, fillOpacity: 1, interactive: false };
  L.polygon(lines, { ...land, renderer: L.canvas({ pane: "land", padding: 0.2 }) }).addTo(map);
  // A pale casing under a dark line shows on both ends of the colour scale.
  const weight = map.getSize().x < 500 ? 0.5 : 0.9;
  L.polyline(lines, { color: "#fff", opacity: 0.35, weight: 2.2 * weight, interactive: false }).addTo(map);
  L.polyline(lines, { color: "#27313a", opacity: 0.8, weight, interactive: false }).addTo(map);
  return map;
}
