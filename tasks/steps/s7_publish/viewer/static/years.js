// The annual layers. They show the whole year that is nearest to the month on the slider.
"use strict";

const showsYear = () => ANNUAL_LAYERS.includes(view.layer);
const shownYear = () => d3.least(release.years, (year) => Math.abs(year - view.month.slice(0, 4)));
const shownFile = () => (showsYear() ? `years/${shownYear()}` : view.day ? `days/${view.day}` : `months/${view.month}`);

function yearStatus(year) {
  return release.months.some(({ id, preliminary }) => preliminary && id.startsWith(year)) ? "preliminary" : "estimate";
}

/** One cell of a year's block (see map_files.py), in hundredths of a µg/m³ or of a percent; null where missing. */
function annualValuesAt(block, index) {
  const values = valuesAt(block, index);
  const percent = block[(3 * block.length) / 4 + index];
  return values && { annual: values.median, lower: values.lower, upper: values.upper, above: 100 * percent };
}

/** The model is never certain. */
const formatChance = ({ above }) => (above === 0 ? "under 1%" : above === 10000 ? "over 99%" : `${above / 100}%`);

/** Returns `show(cell)`, which puts that cell's year in the panel while an annual layer is on the map. */
function createYearPanel() {
  let cell = null;
  const draw = redrawing(byId("place-year"), async (isStale) => {
    byId("place-year").hidden = !(cell && showsYear());
    if (byId("place-year").hidden) return;
    const { numbers } = await loadData(shownFile());
    if (isStale()) return;
    const values = annualValuesAt(numbers, cell.index);
    byId("year-name").textContent = shownYear();
    showStatus(byId("year-status"), yearStatus(shownYear()));
    byId("value-annual").textContent = values ? formatValue(values.annual) : "No value";
    byId("value-annual-interval").textContent = values ? formatInterval(values) : "–";
    byId("value-above").textContent = values ? formatChance(values) : "–";
  }, () => (byId("place-year").hidden = true));
  onView(["month", "layer"], draw);
  return (chosen) => {
    cell = chosen;
    draw();
  };
}
