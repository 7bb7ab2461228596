"use strict";
// A page's state is its menus. The address mirrors them, so that Back, a reload and a link all show
// the same. An address may also have `at`, the id of the element that it leads to.

const SHARED_MENUS = ["labeler", "stage", "bundle", "scalar"]; // these pass from page to page
const PLACE_STORE = `tractrel-place-${location.pathname}`;
const page = { asked: new URLSearchParams(), draw: () => {} };

const address = (choices) => `#${new URLSearchParams(choices)}`;
const choicesOf = (ids) => Object.fromEntries(ids.map((id) => [id, chosen(id)]));

/** Fills a menu. It takes what was asked for, or else keeps its value. */
function offer(id, values, preferred, label = (value) => value) {
  const select = byId(id);
  const before = select.value;
  select.replaceChildren(...values.map((value) => new Option(label(value), value)));
  select.value = [page.asked.get(id), before, preferred].find((value) => values.includes(value)) ?? values[0];
  select.parentElement.hidden = values.length < (id === "bundle" || id === "scalar" ? 1 : 2);
}

/** A link within the page, which also sets these menus. */
const linkTo = (text, at, choices = {}) => Object.assign(element("a", text), { href: address({ ...choices, at }) });

/** A link to another page of the study, which opens with this one's bundle, stage and scalar. */
function linkToPage(text, file, choices = {}) {
  const link = element("a", text, "to-page");
  link.aim = () => (link.href = encodeURIComponent(file) + address({ ...choicesOf(SHARED_MENUS), ...choices }));
  link.aim();
  return link;
}

/** Draws the page with these menus changed. */
function choose(choices = {}) {
  page.asked = new URLSearchParams(choices);
  page.draw();
  page.asked = new URLSearchParams();
  fitCharts();
  const menus = [...document.querySelectorAll("nav select")].filter((select) => select.length > 1);
  history.replaceState(null, "", address(choicesOf(menus.map(({ id }) => id))));
  for (const link of document.querySelectorAll(".to-page")) link.aim();
}

function followAddress() {
  const asked = new URLSearchParams(location.hash.slice(1));
  choose(asked);
  const target = byId(asked.get("at"));
  if (!target) return;
  target.tabIndex = -1;
  target.focus({ preventScroll: true });
  target.scrollIntoView();
}

/** As a link does, so Back returns to where the reader was. */
function goTo(at, choices) {
  history.pushState(null, "", address({ ...choices, at }));
  followAddress();
}

const showBundle = (choices) => goTo("bundle-title", choices);

/** Browsers restore neither a table's order and scroll, nor the scroll of a page that draws itself. */
function storePlace() {
  const tables = [...document.querySelectorAll(".scroll")].map(({ id, order, scrollTop }) => ({ id, order, scrollTop }));
  try {
    sessionStorage.setItem(PLACE_STORE, JSON.stringify({ tables, scrollY }));
  } catch {
    // Such a browser opens the page at its top.
  }
}

function storedPlace() {
  try {
    return performance.getEntriesByType("navigation")[0]?.type === "navigate" ? null : JSON.parse(sessionStorage.getItem(PLACE_STORE));
  } catch {
    return null;
  }
}

function start(draw) {
  page.draw = draw;
  for (const select of document.querySelectorAll("nav select")) select.onchange = () => choose();
  addEventListener("popstate", followAddress);
  addEventListener("pagehide", storePlace);
  const place = storedPlace();
  const tables = place?.tables.filter(({ id }) => byId(id)) ?? [];
  for (const { id, order } of tables) byId(id).order = order;
  followAddress();
  for (const { id, scrollTop } of tables) byId(id).scrollTop = scrollTop;
  if (place) scrollTo(0, place.scrollY);
  document.body.dataset.ready = "true";
}
