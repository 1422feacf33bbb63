// The chosen place's series as a CSV file.
"use strict";

/** Quoted text that a spreadsheet will not run as a formula. */
function csvText(text) {
  const inert = /^(\s*[=+\-@]|[\t\r\n])/.test(text) ? `'${text}` : text;
  return `"${inert.replaceAll('"', '""')}"`;
}

function downloadSeries({ cell, monitor, rows }) {
  const number = (hundredths) => (hundredths === undefined ? "" : formatValue(hundredths));
  const [lon, lat] = cell.point.map((degrees) => Number(degrees.toFixed(6)));
  const records = rows.map(({ month, values, reading }) => ({
    month: month.id,
    lon,
    lat,
    pm25: number(values?.median),
    pm25_lower: number(values?.lower),
    pm25_upper: number(values?.upper),
    interval_width: number(values?.width),
    kind: !values ? "no value" : month.forecast ? "forecast" : "estimate",
    preliminary: month.preliminary,
    synthetic: release.synthetic,
    monitor_id: csvText(monitor?.id ?? ""),
    monitor_name: csvText(monitor?.name ?? ""),
    monitor_distance_km: monitor?.km.toFixed(1),
    monitor_pm25: number(reading?.value),
    monitor_n_days: reading?.days,
    monitor_preliminary: reading?.preliminary,
    monitor_network: csvText(reading?.network ?? ""),
  }));
  const lines = [Object.keys(records[0]), ...records.map(Object.values)].map((fields) => `${fields.join(",")}\r\n`);
  const href = URL.createObjectURL(new Blob(lines, { type: "text/csv;charset=utf-8" }));
  const prefix = release.synthetic ? "synthetic_" : "";
  element("a", { href, download: `${prefix}pm25_${release.lastObserved}_${lat}N_${-lon}W.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
