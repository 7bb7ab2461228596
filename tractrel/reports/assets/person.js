"use strict";
// What the parts of a person's page share: the chosen scan, and the verdicts of its bundles.

const KINDS = { generated: "#f0e442", kept: "#56b4e9", removed: "#d55e00" };
const NO_NODE = "none";
const UNJUDGED = "n/a";
const ALL_VERDICTS = ["found", "doubtful", UNJUDGED, "absent"];

const chosenScan = () => DATA.scans[byId("scan").selectedIndex];
const chosenNode = () => (chosen("node") === NO_NODE ? null : Number(chosen("node")));
const imageIn = (scan) => scan.images[chosen("image")];
const resultsOf = (scan) => scan.labelers[chosen("labeler")] ?? Object.values(scan.labelers)[0];
const bundleOf = (scan) => scan.labelers[chosen("labeler")]?.bundles.find(({ name }) => name === chosen("bundle"));
const scansWithBundle = () => DATA.scans.filter((each) => bundleOf(each) && chosen("stage") in bundleOf(each).counts);
const kindsAt = (stage) => ({ labelled: ["kept", "removed"], cleaned: ["kept"], filled: ["generated", "kept"] })[stage];
const linesOf = (bundle) => kindsAt(chosen("stage")).flatMap((kind) => unpackLines(bundle.lines[kind]));
const thinned = (lines, most) => lines.filter((_, index) => index % Math.ceil(lines.length / most) === 0);
/** The words that say what a chart of this scan holds. */
const heldBy = (scan, ...menus) => [scanName(scan.id), ...menus.map(chosen)];

const verdictOf = (bundle) => (bundle.judged ? (bundle.judged.Verdict ?? UNJUDGED) : "found");
const verdictTag = (bundle) => (bundle.judged ? [tagOf(verdictOf(bundle)), ` ${bundle.judged.Reason}`] : ["none given"]);
const withVerdict = (bundles, verdict) => bundles.filter((bundle) => bundle.judged && verdictOf(bundle) === verdict);
const countOf = (scan, verdict) => withVerdict(resultsOf(scan).bundles, verdict).length;
/** A bundle without a verdict left the field of view, which has nothing to do with its width. */
const isFolded = (bundle) => bundle.thin && ["doubtful", "absent"].includes(verdictOf(bundle));
const linkToBundle = (name, text = name) => linkTo(text, "bundle-title", { bundle: name });

/** Found bundles first and folded ones last, and within each verdict the major ones first. */
function inOrder(bundles) {
  const rank = (bundle) => 8 * isFolded(bundle) + 2 * ALL_VERDICTS.indexOf(verdictOf(bundle)) + !bundle.major;
  return [...bundles].sort((a, b) => rank(a) - rank(b));
}

/** Of the figures that the page holds for each scan, shows the chosen scan's. */
function showOwn(selector, scan) {
  document.querySelectorAll(selector).forEach((figure, index) => (figure.hidden = DATA.scans[index] !== scan));
}
