// The panel for the chosen place: its value this month, its series and the monitors near it.
"use strict";

const MONITORS_OFFERED = 6;
const NEAR_KM = 10;

function connectPlacePanel(map, mask, monitors) {
  const cellOutline = L.polygon([], { color: "#0b3d91", weight: 1.5, fill: false, interactive: false }).addTo(map);
  const pin = L.marker([0, 0], { icon: L.divIcon({ className: "pin", iconSize: [14, 14] }), interactive: false, keyboard: false });
  const showChart = createChart(byId("chart"), (row) => (byId("chart-hover").textContent = row ? describeRow(row) : ""));
  const showYear = createYearPanel();
  const showDay = createDayPanel();
  let place = null;

  function show(chosen) {
    place = chosen;
    byId("place").hidden = !place;
    byId("no-place").hidden = Boolean(place);
    byId("outside").textContent = "";
    cellOutline.setLatLngs(place ? place.cell.corners.map(toPlane) : []);
    if (view.point) pin.setLatLng(toPlane(view.point)).addTo(map);
    else pin.remove();
    showYear(place?.cell);
    showDay(place?.cell);
    if (!place) return;
    showHeading(place);
    showMonitorChoice(place);
    showTable(place.rows);
    showMonth();
  }

  function showMonth() {
    if (!place) return;
    showValues(place.rows[monthsById.get(view.month).index]);
    showChart(place.rows);
  }

  const drawPlace = redrawing(
    byId("panel"),
    async (isStale) => {
      const cell = view.point && findCell(mask, view.point, view.name !== null);
      if (!cell) {
        show(null);
        if (view.point) byId("outside").textContent = `${view.name ?? "That point"} is outside the mapped area.`;
        return;
      }
      const offered = nearest(monitors, view.point, MONITORS_OFFERED);
      const monitor = pickMonitor(offered);
      const [series, readings, places] = await Promise.all([
        loadCellSeries(cell),
        monitor && loadReadings(monitor),
        view.name ? null : loadPlaces(),
      ]);
      if (isStale()) return;
      const rows = release.months.map((month, index) => ({ month, values: series[index], reading: readings?.get(month.id) }));
      show({ name: view.name || nameByTown(places.cities), cell, offered, monitor, rows });
    },
    () => show(null),
  );

  byId("monitor").addEventListener("change", (event) => setView({ monitor: event.target.value }));
  byId("download").addEventListener("click", () => downloadSeries(place));
  connectChoice("span");
  onView(["point", "name", "monitor", "county"], drawPlace);
  onView(["month", "span"], showMonth);
  onView(["month"], () => place && pickMonitor(place.offered) !== place.monitor && drawPlace());
  drawPlace();
}

/** The reader's choice, or else the nearest that was running in the year on the map: many have closed. */
function pickMonitor(offered) {
  const year = d3.min([view.month, release.lastObserved]).slice(0, 4);
  const running = offered.find(({ first, last }) => first <= year && year <= last);
  return offered.find(({ id }) => id === view.monitor) ?? running ?? offered[0];
}

/** The largest city close to the chosen point, or else the distance to the nearest town. */
function nameByTown(cities) {
  const around = cities.filter(({ point }) => Math.abs(point[1] - view.point[1]) < 1);
  const close = around.find(({ point }) => distanceKm(point, view.point) < NEAR_KM);
  if (close) return `Near ${close.name}`;
  const [town] = nearest(around, view.point, 1);
  return town ? `${formatKm(town.km)} from ${town.name}` : formatPoint(view.point);
}

function showHeading({ name, cell }) {
  const which = cell.index === cellIndex(...view.point) ? "The" : "The nearest";
  const caveat = view.county ? " This is one cell; means for the whole county are in the region tables." : "";
  byId("place-name").textContent = name;
  byId("place-cell").textContent = `${which} ${grid.resolution}° cell, centred on ${formatPoint(cell.point)}.${caveat}`;
}

function showValues({ month, values, reading }) {
  byId("place-month").textContent = monthName(month.id);
  showStatus(byId("place-status"), monthStatus(month));
  byId("value-median").textContent = values ? formatValue(values.median) : "No value";
  byId("value-interval").textContent = values ? formatInterval(values) : "–";
  byId("value-width").textContent = values ? formatValue(values.width) : "–";
  byId("value-measured").textContent = reading ? formatValue(reading.value) : "–";
}

function showMonitorChoice({ offered, monitor }) {
  const options = offered.map(({ id, name, km, first, last, networks }) => {
    const facts = [[...new Set([first, last])].join("–"), ...networks].filter(Boolean);
    return element("option", { value: id }, `${formatKm(km)}: ${name} (${facts.join(", ")})`);
  });
  byId("monitor").replaceChildren(...options);
  byId("monitor").value = monitor?.id;
  byId("measured-label").textContent = monitor ? `Monitor at ${formatKm(monitor.km)}` : "Monitor";
  byId("monitor-choice").hidden = !monitor;
}

function describeRow({ month, values, reading }) {
  const estimate = values ? `${formatValue(values.median)} (${formatInterval(values)})` : "no value";
  const measured = reading ? `, monitor ${formatValue(reading.value)}` : "";
  return `${monthName(month.id)}, ${monthStatus(month)}: ${estimate}${measured}`;
}

function showTable(rows) {
  const tableRows = rows.map(({ month, values, reading }) => {
    const cells = [
      monthStatus(month),
      values ? formatValue(values.median) : "–",
      values ? formatInterval(values) : "–",
      reading ? formatValue(reading.value) : "–",
    ];
    return element("tr", {}, element("th", { scope: "row" }, month.id), ...cells.map((text) => element("td", {}, text)));
  });
  byId("series-rows").replaceChildren(...tableRows.reverse());
}
