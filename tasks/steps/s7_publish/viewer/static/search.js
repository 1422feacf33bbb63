// The search box: counties and cities by name, counties by FIPS code, or a typed latitude and longitude.
"use strict";

const MOST_MATCHES = 8;
const CITY_FRAME_KM = 400;

function searchKey(text) {
  const plain = text.normalize("NFD").replace(/[\u0300-\u036f.'’]/g, "").toLowerCase();
  return plain.replace(/[^a-z0-9]+/g, " ").replace(/\bsaint\b/g, "st").trim();
}

function typedPoint(text) {
  const numbers = text.match(/^\s*(-?\d+(?:\.\d+)?)[\s,]+(-?\d+(?:\.\d+)?)\s*$/)?.slice(1).map(Number);
  const point = numbers && d3.sort(numbers); // in the US the longitude is the negative one, in either order
  return point && point[0] < 0 && point[0] >= -180 && point[1] > 0 && point[1] <= 90 ? point : null;
}

/** Places whose words begin with the typed words: exact names, then names that begin so; larger cities first. */
function findPlaces({ cities, counties }, text) {
  const point = typedPoint(text);
  if (point) return [{ name: formatPoint(point), point }];
  const query = searchKey(text);
  if (!query) return [];
  const words = query.split(" ").map((word) => ` ${word}`);
  const matches = (place) => {
    place.key ??= searchKey(place.name);
    place.words ??= ` ${place.key} ${searchKey(release.states[place.name.slice(-2)] ?? "")} ${place.county ?? ""}`;
    return words.every((word) => place.words.includes(word));
  };
  const rank = ({ key }) => (key === query || key.slice(0, -3) === query ? 0 : key.startsWith(query) ? 1 : 2);
  const best = (places) => d3.sort(places.filter(matches), rank);
  const [someCities, someCounties] = [best(cities), best(counties)];
  const cityCount = MOST_MATCHES - Math.min(someCounties.length, 3); // common names must not crowd counties out
  const found = [...someCities.slice(0, cityCount), ...someCounties].slice(0, MOST_MATCHES);
  return d3.sort(found, rank);
}

function goToPlace({ name, point, county, km }) {
  selectPoint(point, { name, county });
  setView({ frame: [...point, Math.max(CITY_FRAME_KM, 4 * (km ?? 0))] });
}

function connectSearch() {
  const [input, list, status] = [byId("search"), byId("matches"), byId("search-status")];
  let found = [];
  let active = 0;

  function showMatches(places) {
    found = places;
    list.replaceChildren(...found.map(({ name }, index) => element("li", { role: "option", id: `match-${index}` }, name)));
    list.hidden = found.length === 0;
    input.setAttribute("aria-expanded", !list.hidden);
    highlight(0);
  }

  function highlight(index) {
    active = (index + found.length) % found.length;
    [...list.children].forEach((option, at) => option.setAttribute("aria-selected", at === active));
    if (found.length) input.setAttribute("aria-activedescendant", `match-${active}`);
    else input.removeAttribute("aria-activedescendant");
  }

  function choose(place) {
    input.value = place.name;
    showMatches([]);
    goToPlace(place);
  }

  const search = redrawing(list, async (isStale) => {
    const places = await loadPlaces();
    if (isStale() || document.activeElement !== input) return;
    showMatches(findPlaces(places, input.value));
    status.textContent = input.value.trim() && !found.length ? "No county or city of that name in this release." : "";
  });

  let searching;
  input.addEventListener("input", () => (searching = search()));
  input.addEventListener("focus", () => {
    input.select();
    searching = search();
  });
  input.addEventListener("blur", () => showMatches([]));
  input.addEventListener("keydown", async (event) => {
    if (event.key === "ArrowDown" || event.key === "ArrowUp") {
      event.preventDefault();
      highlight(active + (event.key === "ArrowDown" ? 1 : -1));
    } else if (event.key === "Escape") {
      showMatches([]);
    } else if (event.key === "Enter") {
      await searching; // a quick typist is ahead of the list of places
      if (found.length) choose(found[active]);
    }
  });
  list.addEventListener("mousedown", (event) => event.preventDefault()); // keeps the focus, and so the list
  list.addEventListener("click", (event) => {
    const place = found[[...list.children].indexOf(event.target)];
    if (!place) return;
    choose(place);
    input.blur(); // puts a phone's keyboard away
  });
  byId("examples").append(
    ...release.examples.map(([name, lon, lat]) => {
      const button = element("button", { type: "button" }, name);
      button.addEventListener("click", () => {
        goToPlace({ name, point: [lon, lat] });
        byId("panel").focus({ preventScroll: true }); // the button is about to be hidden
      });
      return button;
    }),
  );
}
