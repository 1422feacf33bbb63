// One place's series: the median in its band, the forecast, and a monitor's readings.
"use strict";

const RECENT_MONTHS = 42; // three years and the usual forecast
const cssColour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** Returns `show(rows)`, for rows of `{month, values, reading}`. `onHover` gets the row under the pointer, or null. */
function createChart(holder, onHover) {
  const first = monthCount(release.months[0].id);
  const counts = d3.range(first, monthCount(release.months.at(-1).id) + 1); // absent months stay as gaps
  let rowsByCount = new Map();
  const rowUnderCursor = (plot) => rowsByCount.get(counts[plot.cursor.idx ?? -1]) ?? null;
  const isolated = (plot, series) => {
    const data = plot.data[series];
    return d3.range(data.length).filter((i) => data[i] !== null && (data[i - 1] ?? data[i + 1] ?? null) === null);
  };
  const line = (name, dash) => ({
    stroke: cssColour(name), width: 1.75, dash, points: { show: false, filter: isolated, fill: cssColour(name) },
  });
  const font = `12px ${getComputedStyle(holder).fontFamily}`;
  const axis = { font, stroke: cssColour("muted"), grid: { stroke: "#0000000f", width: 1 }, ticks: { show: false } };
  const plot = new uPlot(
    {
      width: 400,
      height: 240,
      padding: [8, 14, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, points: { show: false } },
      scales: { x: { time: false }, y: { range: (_, low, high) => [Math.min(0, low * 1.2), (high || 1) * 1.05] } },
      axes: [
        { ...axis, size: 28, space: 56, incrs: [1, 2, 3, 6, 12, 24, 60, 120], values: monthTicks },
        { ...axis, size: 36, label: `PM2.5 (${UNITS})`, labelSize: 16, labelFont: font },
      ],
      series: [
        {},
        { paths: () => null, points: { show: false } }, // the band's top, there to set the scale
        line("estimate"),
        line("forecast", [5, 3]),
        { paths: () => null, points: { show: true, size: 4.5, width: 0, fill: cssColour("ink") } },
      ],
      hooks: {
        drawClear: [(self) => drawBackdrop(self, rowsByCount)],
        setCursor: [(self) => onHover(rowUnderCursor(self))],
      },
    },
    [[], [], [], [], []],
    holder,
  );
  plot.over.addEventListener("click", () => rowUnderCursor(plot) && setView({ month: rowUnderCursor(plot).month.id }));
  new ResizeObserver(() => holder.clientWidth && plot.setSize({ width: holder.clientWidth, height: 240 })).observe(holder);

  return (rows) => {
    rowsByCount = new Map(rows.map((row) => [monthCount(row.month.id), row]));
    const column = (pick) => counts.map((count) => (rowsByCount.has(count) ? pick(rowsByCount.get(count)) / 100 : NaN));
    const columns = [
      (row) => row.values?.upper,
      (row) => (row.month.forecast ? undefined : row.values?.median),
      (row) => (row.month.forecast ? row.values?.median : undefined),
      (row) => row.reading?.value,
    ].map((pick) => column(pick).map((value) => (Number.isNaN(value) ? null : value)));
    plot.batch(() => {
      plot.setData([counts, ...columns]);
      plot.setScale("x", visibleMonths(first, counts.at(-1)));
    });
  };
}

/** The chart's range: everything, or a few years that hold the month on the map. */
function visibleMonths(first, last) {
  if (view.span === "all") return { min: first - 0.5, max: last + 0.5 };
  const recentStart = last - RECENT_MONTHS + 1;
  const month = monthCount(view.month);
  const start = Math.max(first, month >= recentStart ? recentStart : month - RECENT_MONTHS / 2);
  return { min: start - 0.5, max: Math.min(last, start + RECENT_MONTHS - 1) + 0.5 };
}

function monthTicks(plot, counts) {
  return counts.map((count) => (count % 12 ? MONTH_NAMES[count % 12].slice(0, 3) : String(count / 12)));
}

/** Each month's interval as a bar in the colour of its status, and a rule at the month on the map. */
function drawBackdrop(plot, rowsByCount) {
  const { ctx, bbox } = plot;
  const x = (count) => Math.round(plot.valToPos(count, "x", true));
  const y = (hundredths) => plot.valToPos(hundredths / 100, "y", true);
  const fills = Object.fromEntries(["estimate", "preliminary", "forecast"].map((name) => [name, cssColour(`${name}-band`)]));
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  for (const [count, { month, values }] of rowsByCount) {
    if (!values) continue;
    ctx.fillStyle = fills[monthStatus(month)];
    ctx.fillRect(x(count - 0.5), y(values.upper), x(count + 0.5) - x(count - 0.5), y(values.lower) - y(values.upper));
  }
  ctx.fillStyle = cssColour("muted");
  ctx.fillRect(x(monthCount(view.month)), bbox.top, devicePixelRatio, bbox.height);
  ctx.restore();
}
