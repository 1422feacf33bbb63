// Loads the files that packing.py writes. They are scripts, because a page opened from disk may not fetch().
"use strict";

// Unpacked, a month takes 16 bytes a cell: 2 MB for the nation at 0.1°, and 16 MB for California at 0.01°.
const KEPT_BYTES = 200e6;
const KEPT_FILES = Math.max(4, Math.min(40, KEPT_BYTES / (16 * release.grid.rows * release.grid.columns)));
const requestedFiles = new Map();

/** Called by each data file. */
function receiveData(packed) {
  document.currentScript.packed = packed;
}

/** Resolves to `{content, numbers}` for viewer/data/NAME.js. */
function loadData(name) {
  const request = requestedFiles.get(name) ?? requestFile(name);
  requestedFiles.delete(name);
  requestedFiles.set(name, request);
  if (requestedFiles.size > KEPT_FILES) requestedFiles.delete(requestedFiles.keys().next().value);
  return request;
}

async function requestFile(name) {
  if (!window.DecompressionStream) throw new Error("This browser is too old for the map. The downloads still work.");
  const script = element("script", { src: `viewer/data/${name}.js` });
  try {
    await new Promise((resolve, reject) => {
      script.onload = resolve;
      script.onerror = reject;
      document.head.append(script);
    });
    const { content, bands } = script.packed;
    return {
      content: content && JSON.parse(new TextDecoder().decode(await inflate(content))),
      numbers: await joinBands(bands),
    };
  } catch {
    requestedFiles.delete(name);
    throw new Error(`viewer/data/${name}.js is missing or damaged. Check the connection, or copy the whole release.`);
  } finally {
    script.remove();
  }
}

async function inflate(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** Each band holds the same rows of every plane. The result holds the planes whole, one after another. */
async function joinBands(bands) {
  const numbers = new Int32Array(d3.sum(bands, (band) => band.count));
  let start = 0;
  for (const band of bands) {
    unpackBand(await inflate(band.numbers), band, numbers, start);
    start += band.count / band.planes;
  }
  return numbers;
}

function unpackBand(bytes, { planes, count }, numbers, start) {
  for (let plane = 0, i = 0, value = 0; plane < planes; plane++) {
    const first = (plane * numbers.length) / planes + start;
    for (let target = first, stop = first + count / planes; target < stop; target++, i++) {
      let zigzag = 0;
      for (let at = i, shift = 0; at < bytes.length; at += count, shift += 8) zigzag |= bytes[at] << shift;
      value += (zigzag >>> 1) ^ -(zigzag & 1);
      numbers[target] = value;
    }
  }
}

/** One cell of a block of values (see map_files.py), in hundredths of a µg/m³; null where it is missing. */
function valuesAt(block, index) {
  const plane = block.length / 4;
  const median = block[index];
  if (!(median >= 0)) return null;
  const lower = median - block[plane + index];
  const upper = median + block[2 * plane + index];
  return { median, lower, upper, width: upper - lower + block[3 * plane + index] };
}

/** A cell's values in every month of the release, from the one tile that holds it. */
async function loadCellSeries({ row, column }) {
  const { tileCells: side, rows, columns } = release.grid;
  const [tileRow, tileColumn] = [Math.floor(row / side), Math.floor(column / side)];
  const height = Math.min(side, rows - tileRow * side);
  const width = Math.min(side, columns - tileColumn * side);
  const { numbers } = await loadData(`series/${tileRow}-${tileColumn}`);
  return release.months.map((_, month) => valuesAt(numbers, (month * height + (row % side)) * width + (column % side)));
}

/** A monitor's readings: a map from month to `{value, days, preliminary, network}`. */
async function loadReadings(monitor) {
  const { content } = await loadData(`readings/${Math.floor(monitor.index / release.monitorsPerFile)}`);
  const toEntry = ([month, value, days, preliminary, network]) => [month, { value, days, preliminary, network }];
  return new Map(content[monitor.index].map(toEntry));
}
