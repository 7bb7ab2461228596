"use strict";
// What the user has marked as bad. It is kept in the browser, and leaves as the TSV for --exclude.

const MARK_COLUMNS = ["participant_id", "session_id", "run", "bundle", "reason"];
const STORE = `tractrel-marks-${DATA.study}`;
const NO_REASON = "looks wrong";
const SCANS_HERE = Array.isArray(DATA.scans) ? DATA.scans.map(({ id }) => id) : rows(DATA.scans);
const markKey = (mark) => JSON.stringify(MARK_COLUMNS.slice(0, 4).map((name) => mark[name] ?? "n/a"));
const scanName = (scan) => [scan.participant_id, scan.session_id, `run-${scan.run}`].filter((part) => !part.endsWith("n/a")).join(" ");
const keyed = (list) => list.map((mark) => [markKey(mark), mark]);
/** What tractrel left out itself is decided anew in each run, and a mark cannot name a map or nodes. */
const isMark = (row) => row.by !== "tractrel" && [row.labeler, row.scalar, row.nodes].every((part) => (part ?? "n/a") === "n/a");

const marks = {
  all: new Map(),
  /** Exclusions that a run has applied start as marks, so that the next file still has them. */
  known: [],
  redraw: () => {},
  /** The key of the last mark, if it was made before a reason was typed. */
  awaitingReason: null,
  /** Its people and bundles, on a page that knows them all. */
  inStudy: null,
  /** Throws if a loaded file's marks do not belong on this page. */
  vet: (loaded) => loaded,

  load() {
    let stored = {};
    try {
      stored = JSON.parse(localStorage.getItem(STORE)) ?? {};
    } catch {
      byId("mark-note").textContent = "This browser keeps no marks: download them before you leave.";
    }
    const applied = keyed(rows(DATA.excluded ?? {}).filter(isMark)).filter(([key]) => !stored.known?.includes(key));
    this.all = new Map([...applied, ...keyed(stored.marks ?? [])]);
    this.known = [...(stored.known ?? []), ...applied.map(([key]) => key)];
  },

  changed() {
    this.save();
    this.redraw();
  },

  save() {
    try {
      localStorage.setItem(STORE, JSON.stringify({ marks: [...this.all.values()], known: this.known }));
    } catch {
      byId("mark-note").textContent = "This browser keeps no marks: download them before you leave.";
    }
  },

  /** The scan's own mark, or one for its whole session or person. */
  of(scan, bundle = "n/a") {
    const widths = [{}, { run: "n/a" }, { run: "n/a", session_id: "n/a" }];
    return widths.map((wider) => this.all.get(markKey({ ...scan, bundle, ...wider }))).find(Boolean);
  },

  toggle(scan, bundle = "n/a") {
    const markOf = ({ participant_id, session_id, run }, reason) => ({ participant_id, session_id, run, bundle, reason });
    const reason = chosen("reason").trim();
    this.awaitingReason = null;
    if (!this.of(scan, bundle)) {
      const mark = markOf(scan, reason || NO_REASON);
      this.all.set(markKey(mark), mark);
      this.awaitingReason = reason ? null : markKey(mark);
    } else {
      // The person's other scans keep what a wider mark said of them.
      const others = SCANS_HERE.filter((other) => other.participant_id === scan.participant_id && scanName(other) !== scanName(scan));
      const before = others.map((other) => this.of(other, bundle));
      while (this.of(scan, bundle)) this.all.delete(markKey(this.of(scan, bundle)));
      const lost = others.flatMap((other, place) => (before[place] && !this.of(other, bundle) ? [markOf(other, before[place].reason)] : []));
      for (const [key, mark] of keyed(lost)) this.all.set(key, mark);
    }
    this.changed();
  },
};

/** As tractrel writes a cell: an apostrophe keeps a spreadsheet from running it as a formula. */
function tsvCell(value) {
  const text = String(value ?? "n/a").replace(/\s+/g, " ").replace(/^(?='*[-=+@])/, "'");
  return text.includes('"') ? `"${text.replaceAll('"', '""')}"` : text;
}

function parseMarks(text) {
  const cellsOf = (line) => line.split("\t").map((cell) => cell.trim().replace(/^"(.*)"$/, (_, inner) => inner.replaceAll('""', '"')).replace(/^'(?='*[-=+@])/, ""));
  const [header, ...lines] = text.replace(/^\ufeff/, "").split(/\r\n?|\n/).filter((line) => line.trim()).map(cellsOf);
  if (!header?.includes("participant_id")) throw new Error("it has no participant_id column, or no tabs between its columns");
  const other = header.find((name) => name && !MARK_COLUMNS.includes(name));
  if (other) throw new Error(`it is no table of marks, since it has the column ${other}`);
  return lines.map((cells) => {
    const mark = Object.fromEntries(MARK_COLUMNS.map((name) => [name, cells[header.indexOf(name)] || "n/a"]));
    mark.participant_id = mark.participant_id.replace(/^([^:]*:)?(sub-)?/, "$1sub-");
    if (mark.session_id !== "n/a") mark.session_id = mark.session_id.replace(/^(ses-)?/, "ses-");
    const { people, bundles } = marks.inStudy ?? {};
    const isKnown = (person) => people.has(person) || [...people].some((own) => own.endsWith(`:${person}`));
    if (people && !isKnown(mark.participant_id)) throw new Error(`this study has no ${mark.participant_id}`);
    if (bundles && mark.bundle !== "n/a" && !bundles.has(mark.bundle)) throw new Error(`this study has no bundle ${mark.bundle}`);
    return mark;
  });
}

function button(text, title, action, pressed) {
  const node = Object.assign(element("button", text), { type: "button", title });
  if (pressed !== undefined) node.setAttribute("aria-pressed", Boolean(pressed));
  node.onclick = (event) => {
    event.stopPropagation();
    action();
  };
  return node;
}

function drawMarks() {
  byId("mark-count").textContent = `${marks.all.size} marked`;
  const editable = (reason, mark) => {
    const field = Object.assign(element("input"), { value: reason });
    // Drawing the table again would swallow the click that ends the edit.
    field.oninput = () => {
      mark.reason = field.value;
      marks.save();
    };
    return field;
  };
  const undo = (_, mark) => button("Undo", "Take this mark back", () => marks.all.delete(markKey(mark)) && marks.changed());
  const columns = [
    ["Scan", scanName],
    ["Bundle", ({ bundle }) => (bundle === "n/a" ? "the whole scan" : bundle)],
    ["Reason", ({ reason }) => reason, editable],
    ["", () => "", undo],
  ];
  drawTable("marks", columns, [...marks.all.values()], null, "Nothing is marked.");
}

function startMarks(redraw) {
  marks.load();
  marks.redraw = () => {
    drawMarks();
    redraw();
  };
  // Another page of this study may be open beside this one.
  addEventListener("storage", () => {
    marks.load();
    marks.redraw();
  });
  byId("reason").oninput = () => {
    const mark = marks.all.get(marks.awaitingReason);
    if (!mark) return;
    mark.reason = chosen("reason").trim() || NO_REASON;
    marks.save();
    drawMarks();
  };
  byId("reason").onchange = () => (marks.awaitingReason = null);
  byId("download-marks").onclick = () => {
    const lines = [MARK_COLUMNS, ...[...marks.all.values()].map((mark) => MARK_COLUMNS.map((name) => tsvCell(mark[name])))];
    const file = new Blob([lines.map((cells) => `${cells.join("\t")}\n`).join("")], { type: "text/tab-separated-values" });
    Object.assign(element("a"), { href: URL.createObjectURL(file), download: "exclude.tsv" }).click();
  };
  byId("load-marks").onchange = async ({ target }) => {
    const [file] = target.files;
    try {
      for (const [key, mark] of keyed(marks.vet(parseMarks(await file.text())))) marks.all.set(key, marks.all.get(key) ?? mark);
      byId("mark-note").textContent = "";
      marks.changed();
    } catch (error) {
      byId("mark-note").textContent = `${file.name} was not loaded: ${error.message}. Choose a file that was downloaded here.`;
    }
    target.value = "";
  };
  drawMarks();
}
