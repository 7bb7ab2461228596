"use strict";
// What is in sight: on screen, beneath the menus, and on paper.

const PAPER_PX = 700; // the width of A4 and of Letter, within the margins
const WAITING = new Map(); // how to draw each element that is not yet in sight
const WATCHER = new IntersectionObserver((entries) => entries.forEach(({ target, isIntersecting }) => isIntersecting && drawWaiting(target)));
const setLength = (name, value) => document.documentElement.style.setProperty(name, value);

/** WebGL and large charts take longer than all the rest, so they wait until they are in sight. */
function drawInSight(holder, drawIt) {
  WAITING.set(holder, drawIt);
  WATCHER.observe(holder);
}

function drawWaiting(holder) {
  const drawIt = WAITING.get(holder);
  WAITING.delete(holder);
  WATCHER.unobserve(holder);
  drawIt?.();
}

/** Charts have a width in pixels, so paper gets the screen's layout, shrunk to fit. */
function prepareToPrint() {
  [...WAITING.keys()].forEach(drawWaiting);
  const width = document.querySelector("main").offsetWidth;
  setLength("--screen-width", `${width}px`);
  setLength("--paper-zoom", Math.min(PAPER_PX / width, 1));
}

addEventListener("beforeprint", prepareToPrint);
if (byId("menus")) new ResizeObserver(() => setLength("--menus-height", `${byId("menus").offsetHeight}px`)).observe(byId("menus"));
