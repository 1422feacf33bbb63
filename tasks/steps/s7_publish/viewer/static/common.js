// The release's settings and the helpers every other script uses. These are classic scripts that share one scope,
// because browsers refuse modules on a page opened from disk.
"use strict";

const byId = (id) => document.getElementById(id);
const release = JSON.parse(byId("release").textContent);
const UNITS = "µg/m³";
const MONTH_NAMES = "January February March April May June July August September October November December".split(" ");
const monthsById = new Map(release.months.map((month, index) => [month.id, { ...month, index }]));
const daysById = new Map(release.days.map((day, index) => [day.id, { ...day, index }]));

/** A new element. Strings among `children` become text nodes, so names from the data are never read as markup. */
function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** Months since January of year 0, for "YYYY-MM". */
const monthCount = (id) => Number(id.slice(0, 4)) * 12 + Number(id.slice(5)) - 1;
const monthName = (id) => `${MONTH_NAMES[monthCount(id) % 12]} ${id.slice(0, 4)}`;
const monthStatus = (month) => (month.forecast ? "forecast" : month.preliminary ? "preliminary" : "estimate");

/** Concentrations travel as whole hundredths of a µg/m³. */
const formatValue = (hundredths) => (hundredths / 100).toFixed(2);
const formatInterval = (values) => `${formatValue(values.lower)} to ${formatValue(values.upper)}`;
const formatKm = (km) => `${km.toFixed(km < 10 ? 1 : 0)} km`;
const formatPoint = ([lon, lat]) => `${lat.toFixed(3)}° N, ${(-lon).toFixed(3)}° W`;

/**
 * Wrap an asynchronous redraw. It is handed `isStale()`, true once a newer call has begun, so a slow file cannot
 * overwrite a later choice. `region` is marked busy meanwhile; on failure `clear` runs and the reader is told.
 */
function redrawing(region, redraw, clear = () => {}) {
  const problem = element("p", { class: "problem" });
  let newest = 0;
  return async () => {
    const turn = ++newest;
    const isStale = () => turn !== newest;
    region?.setAttribute("aria-busy", "true");
    try {
      await redraw(isStale);
      if (!isStale()) problem.remove();
    } catch (error) {
      if (isStale()) return;
      clear();
      problem.textContent = error.message;
      byId("problems").append(problem);
    }
    if (!isStale()) region?.setAttribute("aria-busy", "false");
  };
}
