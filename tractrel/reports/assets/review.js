"use strict";
// One bundle in every scan, the most unusual first.

const TILES_AT_ONCE = 42;
const review = { shown: TILES_AT_ONCE, sheet: new Image() };
const forBundle = (entries) => entries.find(([labeler, name]) => labeler === chosen("labeler") && name === chosen("bundle"));

/** Each scan's standing in the chosen bundle, the most unusual first. */
function standings() {
  return standingsIn(forBundle(DATA.unusual.bundles)).map(({ z, feature, verdict, isWorse, isFar }, place) => {
    const measured = Math.abs(z) >= 3 ? `${feature} ${fixed(Math.abs(z), 1)} SDs ${z < 0 ? "below" : "above"} the others${isFar ? "" : ", which chance can do"}` : "";
    const reason = isWorse ? "nearly all scans do better" : measured || (verdict === "found" ? "like the others" : "");
    return { place, verdict, reason, rank: verdict === "excluded" ? -1 : 100 * isWorse + Math.abs(z), concern: isWorse || isFar };
  }).sort((a, b) => b.rank - a.rank);
}

function drawCohort() {
  const bundle = BUNDLES.get(chosen("bundle"));
  const { side, perRow, pictured, sheets } = DATA.pictures;
  const source = forBundle(sheets)[2];
  if (review.source !== source) {
    Object.assign(review, { source, shown: TILES_AT_ONCE });
    Object.assign(review.sheet, { onload: drawCohort, src: source });
  }
  byId("cohort-title").textContent = `${titled(bundle)} in every scan`;
  const all = standings();
  const tiles = all.slice(0, review.shown).map(({ place, verdict, reason, concern }) => {
    const scan = ANALYSED[place];
    const paint = (pen) => review.sheet.complete && pen.drawImage(review.sheet, (place % perRow) * side, Math.floor(place / perRow) * side, side, side, 0, 0, TILE_PX, TILE_PX);
    const tag = HAS_VERDICTS ? [tagOf(verdict), " "] : [];
    const lines = [[...tag, reason, pictured[place] ? "" : " (no streamlines here)"]];
    const open = () => scan.page && window.open(linkToScan("", scan, { at: "bundle-title" }).href);
    return tile({ scan, bundle: bundle.name, picture: tilePicture(bundle.frame, paint), title: scanName(scan), lines, concern, open });
  });
  drawTiles("cohort", tiles);
  byId("more").hidden = review.shown >= all.length;
  byId("more").textContent = `Show more of the other ${all.length - review.shown}`;
  byId("more").onclick = () => {
    review.shown += 2 * TILES_AT_ONCE;
    drawCohort();
  };
}

function drawReview() {
  drawScans();
  drawCohort();
}

function stepBundle(step) {
  const select = byId("bundle");
  select.selectedIndex = (select.selectedIndex + step + select.length) % select.length;
  choose();
}

byId("previous").onclick = () => stepBundle(-1);
byId("next").onclick = () => stepBundle(1);
addEventListener("keydown", (event) => {
  const step = { n: 1, p: -1 }[event.key?.toLowerCase()];
  if (!step || event.target.matches("input, select") || hasModifier(event)) return;
  stepBundle(step);
});
