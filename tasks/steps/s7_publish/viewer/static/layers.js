// The day, month or year on the map: its cells, its monitors, and what the pointer or the keyboard finds there.
"use strict";

const MONITOR_REACH_PX = 6;
const PATIENCE_MS = 1500;

function addMonthLayers(map, monitors) {
  const paint = createRaster(map);
  const dots = L.layerGroup().addTo(map);
  let shown = { valuesOf: () => null, readings: [] };
  let loading;

  function show(block, readings) {
    const read = showsYear() ? annualValuesAt : valuesAt;
    shown = { valuesOf: (cell) => block && read(block, cell), readings };
    paint(shown.valuesOf, view.layer);
    drawDots();
    byId("hover").hidden = true;
  }

  function drawDots() {
    const radius = Math.min(6, Math.max(1.6, 6 / Math.sqrt(kmPerPixel(map))));
    dots.clearLayers();
    for (const { monitor, value } of shown.readings) {
      const isColoured = value !== null && ["median", "annual"].includes(view.layer);
      const fillColor = isColoured ? `rgb(${colourOf(release.scales.median, value)})` : "#fff";
      const style = { radius, fillColor, fillOpacity: 1, color: "#111", weight: radius < 2.5 ? 0.5 : 0.9 };
      dots.addLayer(L.circleMarker(monitor.onPlane, { ...style, interactive: false }));
    }
  }

  const drawMonth = redrawing(
    byId("map"),
    async (isStale) => {
      // Months that the slider passes while one is loading are skipped, not queued.
      await Promise.race([Promise.allSettled([loading]), new Promise((resolve) => setTimeout(resolve, PATIENCE_MS))]);
      if (isStale()) return;
      loading = loadData(shownFile());
      const { content, numbers } = await loading;
      if (isStale()) return;
      const readings = view.monitors === "on" ? content : [];
      show(numbers, readings.map(([index, value, network]) => ({ monitor: monitors[index], value, network })));
    },
    () => show(null, []),
  );

  function readingNear(position) {
    const metres = ({ monitor }) => map.distance(monitor.onPlane, position);
    const closest = d3.least(shown.readings, metres);
    return closest && metres(closest) <= MONITOR_REACH_PX * kmPerPixel(map) * 1000 ? closest : undefined;
  }

  function hover(position) {
    const values = shown.valuesOf(cellIndex(...fromPlane(position)));
    showHover(map, position, values, readingNear(position));
  }

  function choose(position) {
    const monitor = readingNear(position)?.monitor;
    if (monitor) selectPoint(monitor.point, { name: monitor.name, monitor: monitor.id });
    else selectPoint(fromPlane(position));
  }

  map.on("mousemove", (event) => hover(event.latlng));
  map.on("mouseout movestart", () => (byId("hover").hidden = true));
  map.on("click", (event) => choose(event.latlng));
  map.on("moveend", () => byId("crosshair").hidden || hover(map.getCenter()));
  map.on("zoomend", drawDots);
  map.on("keydown", ({ originalEvent }) => originalEvent.key === "Enter" && choose(map.getCenter()));
  map.on("keydown keyup", () => (byId("crosshair").hidden = document.activeElement !== byId("map")));
  for (const event of ["pointerdown", "blur"]) {
    byId("map").addEventListener(event, () => (byId("crosshair").hidden = byId("hover").hidden = true));
  }
  onView(["month", "day", "layer", "monitors"], drawMonth);
  drawMonth();
}

function showHover(map, position, values, reading) {
  const box = byId("hover");
  const lines = [];
  if (values) {
    const suffix = view.layer === "width" ? " wide" : "";
    const level = "annual" in values ? values.annual : view.layer === "width" ? values.width : values.median;
    lines.push(element("strong", {}, `${formatValue(level)} ${UNITS}${suffix}`));
    lines.push(`${release.interval} interval ${formatInterval(values)}`);
    if ("annual" in values) lines.push(`Chance above ${release.annualLevel}: ${formatChance(values)}`);
  }
  if (reading) {
    lines.push(element("b", {}, reading.monitor.name));
    if (reading.network) lines.push(`Network: ${reading.network}`);
    if (reading.value !== null) lines.push(`Measured ${formatValue(reading.value)} ${UNITS}`);
  }
  box.replaceChildren(...lines.map((line) => element("div", {}, line)));
  box.hidden = lines.length === 0;
  const { x, y } = map.latLngToContainerPoint(position);
  box.style.left = `${Math.max(0, Math.min(x + 14, map.getSize().x - box.offsetWidth))}px`;
  box.style.top = `${y > box.offsetHeight + 14 ? y - box.offsetHeight - 10 : y + 20}px`;
}
