// What the reader is looking at, kept in step with the part of the address after "#".
"use strict";

const ANNUAL_LAYERS = release.years.length ? ["annual", "above"] : [];
const view = {};
const viewListeners = [];
let addressTimer;
let knownAddress;

/** Run `listener` whenever one of the named parts of the view changes. */
function onView(parts, listener) {
  viewListeners.push({ parts, listener });
}

function setView(asked) {
  const changes = { ...asked };
  // A day belongs to the newest month, so another month or an annual layer ends the view by day.
  if (ANNUAL_LAYERS.includes(asked.layer) || ("month" in asked && !asked.day)) changes.day = null;
  if (changes.day) changes.month = release.lastObserved;
  const changed = Object.keys(changes).filter((part) => JSON.stringify(changes[part]) !== JSON.stringify(view[part]));
  Object.assign(view, changes);
  for (const { parts, listener } of viewListeners) if (parts.some((part) => changed.includes(part))) listener();
  clearTimeout(addressTimer);
  addressTimer = setTimeout(writeAddress, 150); // Safari throws when the address changes too often
}

function selectPoint(point, { name = null, monitor = null, county = null } = {}) {
  setView({ point: point.map((degrees) => Number(degrees.toFixed(5))), name, monitor, county });
}

/** The view that the address asks for. Anything absent or unusable takes its default. */
function readAddress() {
  knownAddress = location.hash;
  const asked = new URLSearchParams(location.hash.slice(1));
  const position = (part, length) => {
    const values = (asked.get(part) ?? "").split(",").map(parseFloat);
    const usable = values.length === length && values.every(Number.isFinite);
    return usable && values[0] >= -180 && values[0] <= 0 && values[1] >= 0 && values[1] <= 90 ? values : null;
  };
  return {
    month: monthsById.has(asked.get("month")) ? asked.get("month") : release.lastObserved,
    day: daysById.has(asked.get("day")) ? asked.get("day") : null,
    layer: ["width", ...ANNUAL_LAYERS].includes(asked.get("layer")) ? asked.get("layer") : "median",
    monitors: asked.get("monitors") === "on" ? "on" : "off",
    span: asked.get("span") === "all" ? "all" : "recent",
    point: position("point", 2),
    name: asked.get("name"),
    monitor: asked.get("monitor"),
    county: asked.get("county"),
    frame: position("frame", 3), // centre and width in km, so that a link shows the same ground on any screen
  };
}

function writeAddress() {
  if (location.hash !== knownAddress) return; // the reader has just changed it, and it is about to be read
  const parts = Object.entries(view).filter(([, value]) => value !== null);
  history.replaceState(null, "", `#${new URLSearchParams(parts).toString().replaceAll("%2C", ",")}`);
  knownAddress = location.hash;
}
