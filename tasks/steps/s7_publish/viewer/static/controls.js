// The time slider, the layer switches and the legend.
"use strict";

const PLAY_STEP_MS = 700;

const sliderSteps = () => (view.day ? release.days : release.months);

function connectTimeline() {
  const slider = byId("month");
  const position = () => (view.day ? daysById.get(view.day) : monthsById.get(view.month)).index;
  const last = () => sliderSteps().length - 1;
  const goTo = (index) => setView({ [view.day ? "day" : "month"]: sliderSteps()[Math.max(0, Math.min(last(), index))].id });
  const atEnd = () => (showsYear() ? shownYear() === release.years.at(-1) : position() === last());
  let player = null;

  function step(by) {
    if (!showsYear()) return goTo(position() + by);
    const year = release.years[release.years.indexOf(shownYear()) + by] ?? shownYear();
    setView({ month: year + view.month.slice(4) });
  }

  function setPlaying(playing) {
    clearInterval(player);
    player = playing ? setInterval(advance, PLAY_STEP_MS) : null;
    byId("play").setAttribute("aria-pressed", playing);
    if (playing && atEnd()) goTo(0);
  }

  function advance() {
    if (byId("map").getAttribute("aria-busy") === "true") return; // wait for a slow connection
    step(1);
    if (atEnd()) setPlaying(false);
  }

  function showMonth() {
    const [name, status] = showsYear()
      ? [shownYear(), yearStatus(shownYear())]
      : [view.day ? dayName(view.day) : monthName(view.month), monthStatus(monthsById.get(view.month))];
    const unit = showsYear() ? "year" : view.day ? "day" : "month";
    byId("earlier").setAttribute("aria-label", `Earlier ${unit}`);
    byId("later").setAttribute("aria-label", `Later ${unit}`);
    byId("play").setAttribute("aria-label", `Play through the ${unit}s`);
    slider.max = last();
    slider.value = position();
    slider.setAttribute("aria-label", view.day ? "Day" : "Month");
    slider.setAttribute("aria-valuetext", `${name}, ${status}`);
    byId("month-name").textContent = name;
    showStatus(byId("month-status"), status);
    const thin = (!showsYear() && release.thinStates[view.month]) || [];
    byId("thin-states").textContent = `Under half of the usual monitors have reported in ${thin.join(", ")}`;
    byId("thin-states").hidden = thin.length === 0;
  }

  slider.addEventListener("input", () => goTo(Number(slider.value)));
  byId("earlier").addEventListener("click", () => step(-1));
  byId("later").addEventListener("click", () => step(1));
  byId("play").addEventListener("click", () => setPlaying(!player));
  onView(["month", "day", "layer"], showMonth);
  onView(["day"], drawTrack);
  onView(["day"], drawTicks);
  showMonth();
  drawTrack();
  new ResizeObserver(drawTicks).observe(byId("years"));
}

function showStatus(badge, status) {
  badge.textContent = status;
  badge.className = `badge ${status}`;
}

/** Where a step, or a point between steps, lies along the slider, from 0 to 100. */
const trackPercent = (index) => Math.max(0, Math.min(100, (100 * index) / Math.max(sliderSteps().length - 1, 1)));

function drawTrack() {
  const stops = sliderSteps().map(({ id }, index, steps) => {
    const month = monthsById.get(id.slice(0, 7));
    const end = index === steps.length - 1 ? 100 : trackPercent(index + 0.5);
    return `var(--${monthStatus(month)}) ${trackPercent(index - 0.5)}% ${end}%`;
  });
  byId("track").style.background = `linear-gradient(to right, ${stops.join(",")})`;
}

function drawTicks() {
  const row = byId("years");
  const labels = sliderSteps().map(({ id }) => (view.day ? String(Number(id.slice(8))) : id.slice(0, 4)));
  let freeFromPx = -Infinity;
  row.replaceChildren();
  for (const [index, label] of labels.entries()) {
    const leftPx = (trackPercent(index) / 100) * row.clientWidth;
    if (label === labels[index - 1] || leftPx < freeFromPx) continue;
    row.append(element("span", { style: `left: ${leftPx}px` }, label));
    freeFromPx = leftPx + 44;
  }
}

/** Tie a group of radio buttons to the part of the view that has its name. */
function connectChoice(part) {
  const buttons = document.getElementsByName(part);
  const showChoice = () => buttons.forEach((button) => (button.checked = button.value === view[part]));
  buttons.forEach((button) => button.addEventListener("change", () => setView({ [part]: button.value })));
  onView([part], showChoice);
  showChoice();
}

function connectLayerSwitches() {
  const monitors = byId("monitors");

  function showLegend() {
    for (const legend of document.querySelectorAll("[data-layer]")) legend.hidden = legend.dataset.layer !== view.layer;
    monitors.checked = view.monitors === "on";
    byId("monitor-key").hidden = !monitors.checked;
    const label = { median: "Monitor’s reading", annual: "Monitor (white: part year)" }[view.layer] ?? "Monitor";
    const isForecast = !showsYear() && monthsById.get(view.month).forecast;
    byId("monitor-key").textContent = isForecast ? `Monitor in ${release.lastObserved}` : label;
  }

  connectChoice("layer");
  monitors.addEventListener("change", () => setView({ monitors: monitors.checked ? "on" : "off" }));
  onView(["layer", "monitors", "month"], showLegend);
  showLegend();
}
