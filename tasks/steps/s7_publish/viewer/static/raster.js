// Paints a day's, a month's or a year's cells on a canvas that covers the visible map.
"use strict";

const EXACT_EVERY_PX = 16; // between exact inverse projections, a straight line is right to well under a pixel

/** Red, green and blue of a value in hundredths of a µg/m³: linear between the scale's stops, level beyond them. */
function colourOf({ stops, colours }, hundredths) {
  const above = d3.bisectLeft(stops, hundredths / 100, 1, stops.length - 1);
  const share = Math.max(0, Math.min(1, (hundredths / 100 - stops[above - 1]) / (stops[above] - stops[above - 1])));
  const channel = (stop, at) => parseInt(colours[stop].slice(at, at + 2), 16);
  return [1, 3, 5].map((at) => Math.round((1 - share) * channel(above - 1, at) + share * channel(above, at)));
}

/** Adds the layer to `map`, and returns `paint(valuesOf, layer)`; a cell without values leaves the map empty. */
function createRaster(map) {
  const canvas = element("canvas", { class: "raster" });
  const overlay = L.svgOverlay(canvas, map.getBounds(), { pane: "tilePane" }).addTo(map); // places any element
  const cellColours = new Uint32Array(grid.rows * grid.columns + 1); // entry 0 is for pixels off the grid
  let pixelCells;

  function reframe() {
    const bounds = map.getBounds().pad(0.2);
    const size = map.getSize().multiplyBy(1.4).round();
    [canvas.width, canvas.height] = [Math.max(size.x, 1), Math.max(size.y, 1)];
    pixelCells = locatePixels(bounds, canvas.width, canvas.height);
    overlay.setBounds(bounds);
    draw();
  }

  function draw() {
    const image = new ImageData(canvas.width, canvas.height);
    const pixels = new Uint32Array(image.data.buffer);
    for (let i = 0; i < pixels.length; i++) pixels[i] = cellColours[pixelCells[i] + 1];
    canvas.getContext("2d").putImageData(image, 0, 0);
  }

  map.on("moveend", reframe);
  reframe();
  return (valuesOf, layer) => {
    const palette = [];
    const pixelOf = (value) => (palette[value] ??= toPixel(colourOf(release.scales[layer], value)));
    for (let cell = 0; cell < cellColours.length - 1; cell++) {
      const values = valuesOf(cell);
      cellColours[cell + 1] = values ? pixelOf(values[layer]) : 0;
    }
    draw();
  };
}

const toPixel = (channels) => new Uint32Array(Uint8Array.of(...channels, 255).buffer)[0];

/** The index of the cell under each pixel of an image that covers `bounds`. */
function locatePixels(bounds, width, height) {
  const cells = new Int32Array(width * height);
  const metresPerPixel = (bounds.getEast() - bounds.getWest()) / width;
  for (let y = 0; y < height; y++) {
    const lat = bounds.getNorth() - ((y + 0.5) / height) * (bounds.getNorth() - bounds.getSouth());
    const pointAt = (x) => fromPlane({ lat, lng: bounds.getWest() + (x + 0.5) * metresPerPixel });
    let to = pointAt(0);
    for (let start = 0; start < width; start += EXACT_EVERY_PX) {
      const from = to;
      to = pointAt(start + EXACT_EVERY_PX);
      for (let x = start; x < Math.min(start + EXACT_EVERY_PX, width); x++) {
        const share = (x - start) / EXACT_EVERY_PX;
        cells[y * width + x] = cellIndex(from[0] + share * (to[0] - from[0]), from[1] + share * (to[1] - from[1]));
      }
    }
  }
  return cells;
}
