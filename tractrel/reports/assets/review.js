"use strict";
// The group page's first screen: the scans to look at, and one bundle in every scan.

const SCANS = rows(DATA.scans);
const ANALYSED = SCANS.filter(({ state }) => state === "done");
const BUNDLES = new Map(DATA.bundles.map((bundle) => [bundle.name, bundle]));
const VERDICTS = ["found", "doubtful", "absent", "excluded"];
const TILES_AT_ONCE = 42;
const review = { shown: TILES_AT_ONCE, sheet: new Image() };
const forBundle = (entries) => entries.find(([labeler, name]) => labeler === chosen("labeler") && name === chosen("bundle"));

const USUALLY_FOUND = median(ANALYSED.map((scan) => scan.n_found));
const UNUSABLE = new Set(rows(DATA.excluded ?? {}).filter(({ by }) => by === "tractrel").map(scanName));

function concernsOf(scan) {
  if (scan.state === "excluded") return UNUSABLE.has(scanName(scan)) ? ["unusable"] : [];
  if (scan.state !== "done") return [scan.state];
  return [
    scan.registration_failed && "poor registration",
    scan.n_found < 0.7 * USUALLY_FOUND && `only ${scan.n_found} bundles found`,
    scan.outlier && "outlier",
  ].filter(Boolean);
}

const pageLink = (scan, bundle) => `${encodeURIComponent(scan.page)}#${new URLSearchParams({ scan: scanName(scan).split(" ").slice(1).join("_"), bundle: bundle ?? "" })}`;

function drawScans() {
  const link = (name, scan) => (scan.page ? Object.assign(element("a", name), { href: pageLink(scan) }) : name);
  const tags = (_, scan) => [
    ...concernsOf(scan).map((text) => element("span", text, "tag failed")),
    ...(scan.n_unusual ? [element("span", `${scan.n_unusual} unusual`, "tag doubtful")] : []),
    ...(scan.state === "excluded" ? [element("span", "excluded", "tag")] : []),
    ` ${scan.note ?? ""}${scan.outside_view ? ` ${scan.outside_view.split(", ").length} bundles leave the field of view` : ""}`,
  ];
  const columns = [
    ["Scan", scanName, link],
    ["Concern", (scan) => 1e5 * (scan.state !== "done" && concernsOf(scan).length) + 1e4 * concernsOf(scan).length + (scan.n_unusual ?? 0) + (scan.outlier_score ?? 0) / 1e3, tags],
    column("Unusual bundles", "n_unusual"),
    column("Found", "n_found"),
    column("Doubtful", "n_doubtful"),
    column("Absent", "n_absent"),
    ...(distinct(ANALYSED.map(({ protocol }) => protocol)).length > 1 ? [column("Protocol", "protocol")] : []),
    column("Registered from", "registered_from", (source, scan) => (source ?? "n/a") + (scan.warp_shared ? ", shared" : "")),
    column("Registration", "registration_score", two),
    column("Outlier score", "outlier_score", (value) => fixed(value, 1)),
    column("Warnings", "n_warnings"),
    ["", () => "", (_, scan) => button("Bad scan", "Mark the whole scan", () => marks.toggle(scan), marks.of(scan))],
  ];
  byId("scans").order ??= { by: 1, sign: -1 };
  drawTable("scans", columns, SCANS);
}

/** Each scan's standing in the chosen bundle, the most unusual first. */
function standings() {
  const [, , packedScores, packedCodes] = forBundle(DATA.unusual.bundles) ?? [];
  const [scores, codes] = [packedScores, packedCodes].map((packed) => (packed ? unpack(packed) : []));
  return codes.map(Math.round).map((code, place) => {
    const [z, verdict, isWorse] = [scores[place], VERDICTS[(code >> 3) & 3], code >= 32];
    const isFar = Math.abs(z) > DATA.unusual.limit;
    const measured = Math.abs(z) >= 3 ? `${DATA.unusual.features[code & 7]} ${fixed(Math.abs(z), 1)} SDs ${z < 0 ? "below" : "above"} the others${isFar ? "" : ", which chance can do"}` : "";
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
    const tag = DATA.scans.n_found?.some(Number.isFinite) ? [element("span", verdict, `tag ${verdict}`), " "] : [];
    const lines = [[...tag, reason, pictured[place] ? "" : " (no streamlines here)"]];
    const open = () => scan.page && window.open(pageLink(scan, bundle.name));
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
  select.onchange();
}

byId("previous").onclick = () => stepBundle(-1);
byId("next").onclick = () => stepBundle(1);
addEventListener("keydown", (event) => {
  const step = { n: 1, p: -1 }[event.key?.toLowerCase()];
  if (!step || event.target.matches("input") || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault(); // or a menu would jump to the entry that begins with this letter
  stepBundle(step);
});
