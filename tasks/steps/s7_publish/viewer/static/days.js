// The newest month, day by day. While `view.day` is set, the slider runs over that month's days.
"use strict";

const dayName = (id) => `${Number(id.slice(8))} ${monthName(id.slice(0, 7))}`;

function connectDaySwitch() {
  const box = byId("by-day");
  if (!box) return;
  box.addEventListener("change", () => {
    const layer = showsYear() ? "median" : view.layer;
    setView(box.checked ? { day: release.days[0].id, layer } : { day: null });
  });
  const show = () => (box.checked = view.day !== null);
  onView(["day"], show);
  show();
}

/** Returns `show(cell)`, which puts that cell's day in the panel while a day is on the map. */
function createDayPanel() {
  let cell = null;
  const draw = redrawing(byId("place-day"), async (isStale) => {
    byId("place-day").hidden = !(cell && view.day);
    if (byId("place-day").hidden) return;
    const { numbers } = await loadData(shownFile());
    if (isStale()) return;
    const values = valuesAt(numbers, cell.index);
    byId("day-name").textContent = dayName(view.day);
    byId("value-day").textContent = values ? formatValue(values.median) : "No value";
    byId("value-day-interval").textContent = values ? formatInterval(values) : "–";
    byId("value-day-monitors").textContent = daysById.get(view.day).monitors.toLocaleString("en-US");
  }, () => (byId("place-day").hidden = true));
  onView(["day"], draw);
  return (chosen) => {
    cell = chosen;
    draw();
  };
}
