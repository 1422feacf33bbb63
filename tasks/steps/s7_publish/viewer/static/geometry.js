// Points are [longitude, latitude]. Leaflet sees a flat plane in metres, on Albers' equal-area projection.
"use strict";

const EARTH_RADIUS_KM = 6371.007;
const grid = release.grid;
const albers = d3
  .geoAlbers()
  .rotate([-(grid.west + (grid.columns * grid.resolution) / 2), 0]) // north is up in the middle of any region
  .scale(EARTH_RADIUS_KM * 1000)
  .translate([0, 0]);

function toPlane(point) {
  const [x, y] = albers(point);
  return L.latLng(-y, x);
}

const fromPlane = ({ lat, lng }) => albers.invert([lng, -lat]);
const linesToPlane = (lines) => lines.map((line) => line.map(toPlane));
const distanceKm = (from, to) => d3.geoDistance(from, to) * EARTH_RADIUS_KM;

/** The `count` items, each with a `point`, that lie nearest to `point`; the copies returned also carry `km`. */
function nearest(items, point, count) {
  const distances = items.map((item) => distanceKm(item.point, point));
  const order = d3.sort(items.keys(), (index) => distances[index]).slice(0, count);
  return order.map((index) => ({ ...items[index], km: distances[index] }));
}

/** Row-major index of the cell that holds a point, counted from the south-west; -1 off the grid. */
function cellIndex(lon, lat) {
  const column = Math.floor((lon - grid.west) / grid.resolution + 1e-9); // a point on an edge goes east and north
  const row = Math.floor((lat - grid.south) / grid.resolution + 1e-9);
  return column >= 0 && column < grid.columns && row >= 0 && row < grid.rows ? row * grid.columns + column : -1;
}

function describeCell(index) {
  const [row, column] = [Math.floor(index / grid.columns), index % grid.columns];
  const at = (east, north) => [grid.west + (column + east) * grid.resolution, grid.south + (row + north) * grid.resolution];
  return { index, row, column, point: at(0.5, 0.5), corners: [at(0, 0), at(1, 0), at(1, 1), at(0, 1)] };
}

/** The mapped cell at a point, or with `orNeighbour` the nearest one touching it: coarse grids miss some coasts. */
function findCell(mask, [lon, lat], orNeighbour) {
  if (mask[cellIndex(lon, lat)]) return describeCell(cellIndex(lon, lat));
  if (!orNeighbour) return undefined;
  const steps = [-grid.resolution, 0, grid.resolution];
  const around = d3.cross(steps, steps, (east, north) => cellIndex(lon + east, lat + north));
  return nearest(around.filter((index) => mask[index]).map(describeCell), [lon, lat], 1)[0];
}
