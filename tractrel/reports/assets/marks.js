"use strict";
// What the user has marked as bad. It is kept in the browser, and leaves as the TSV for --exclude.

const MARK_COLUMNS = ["participant_id", "session_id", "run", "bundle", "reason"];
const STORE = `tractrel-marks-${DATA.study}`;
const NO_REASON = "looks wrong";
const markKey = (mark) => JSON.stringify(MARK_COLUMNS.slice(0, 4).map((name) => mark[name] ?? "n/a"));
const keyed = (list) => list.map((mark) => [markKey(mark), mark]);
/** What tractrel left out itself is decided anew in each run, and a mark cannot name a map or nodes. */
const isMark = (row) => row.by !== "tractrel" && [row.labeler, row.scalar, row.nodes].every((part) => (part ?? "n/a") === "n/a");

const marks = {
  all: new Map(),
  /** Exclusions that a run has applied start as marks, so that the next file still has them. */
  known: [],
  redraw: () => {},
  /** The `scans` and `bundles` that this page knows, and whether they are those of the whole study. */
  here: null,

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
    if (!this.of(scan, bundle)) {
      const mark = markOf(scan, NO_REASON);
      this.all.set(markKey(mark), mark);
    } else {
      // The person's other scans keep what a wider mark said of them.
      const others = this.here.scans.filter((other) => other.participant_id === scan.participant_id && scanName(other) !== scanName(scan));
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
    return mark;
  });
}

/** At a study's page, people of other folders have a prefix, which a file may leave out. */
const isOfPerson = (mark, scan) => `:${scan.participant_id}`.endsWith(`:${mark.participant_id}`);

/** The mark, with its run as the scan spells it. Throws if it names something that is not there. */
function vetted(mark) {
  const plainRun = (run) => run.replace(/^(run-)?0*(?=.)/, "");
  const scan = marks.here.scans.find((own) => (
    isOfPerson(mark, own) && ["n/a", own.session_id].includes(mark.session_id) && ["n/a", plainRun(own.run)].includes(plainRun(mark.run))
  ));
  if (!scan) throw new Error(`this study has no ${scanName({ ...mark, run: plainRun(mark.run) })}`);
  if (mark.bundle !== "n/a" && !marks.here.bundles.includes(mark.bundle)) throw new Error(`this study has no bundle ${mark.bundle}`);
  return mark.run === "n/a" ? mark : { ...mark, run: scan.run };
}

/** Gives a note for the reader. A person's page cannot vet other people's marks, so it takes none. */
function loadMarks(text) {
  const { scans, isWholeStudy } = marks.here;
  const all = parseMarks(text);
  const own = all.filter((mark) => isWholeStudy || isOfPerson(mark, scans[0]));
  for (const [key, mark] of keyed(own.map(vetted))) marks.all.set(key, marks.all.get(key) ?? mark);
  marks.changed();
  return own.length < all.length ? `Passed over: ${counted(all.length - own.length, "mark")} of other people. Load those on the study's page.` : "";
}

/** A mark may have several fields on a page. Drawing them anew would swallow the click that ends an edit. */
function reasonField(mark) {
  const field = Object.assign(element("input", "", "reason"), { mark, value: mark.reason === NO_REASON ? "" : mark.reason, placeholder: NO_REASON, ariaLabel: "Reason for this mark" });
  field.setAttribute("list", "reasons");
  field.oninput = () => {
    mark.reason = field.value.trim() || NO_REASON;
    marks.save();
    for (const other of document.querySelectorAll(".reason")) if (other.mark === mark && other !== field) other.value = field.value;
  };
  return field;
}

/** Buttons for a scan and perhaps one of its bundles, and beside them the reason of each mark. */
function markControls(scan, bundle) {
  const kinds = [...(bundle ? [["Bad bundle", "Mark this bundle in this scan", bundle]] : []), ["Bad scan", "Mark the whole scan", "n/a"]];
  const buttons = kinds.map(([text, title, part]) => button(text, title, () => marks.toggle(scan, part), Boolean(marks.of(scan, part))));
  return [...buttons, ...kinds.map(([, , part]) => marks.of(scan, part)).filter(Boolean).map(reasonField)];
}

function drawMarks() {
  byId("mark-count").textContent = `${marks.all.size} marked`;
  const undo = (_, mark) => button("Undo", "Take this mark back", () => marks.all.delete(markKey(mark)) && marks.changed());
  const columns = [
    ["Scan", scanName],
    ["Bundle", ({ bundle }) => (bundle === "n/a" ? "the whole scan" : bundle)],
    ["Reason", ({ reason }) => reason, (_, mark) => reasonField(mark)],
    ["", () => "", undo],
  ];
  drawTable("marks", columns, [...marks.all.values()], null, "Nothing is marked.");
}

function startMarks(here, redraw) {
  marks.here = here;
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
  byId("download-marks").onclick = () => {
    const lines = [MARK_COLUMNS, ...[...marks.all.values()].map((mark) => MARK_COLUMNS.map((name) => tsvCell(mark[name])))];
    const file = new Blob([lines.map((cells) => `${cells.join("\t")}\n`).join("")], { type: "text/tab-separated-values" });
    Object.assign(element("a"), { href: URL.createObjectURL(file), download: "exclude.tsv" }).click();
  };
  byId("load-marks").onchange = async ({ target }) => {
    const [file] = target.files;
    try {
      byId("mark-note").textContent = loadMarks(await file.text());
    } catch (error) {
      byId("mark-note").textContent = `${file.name} was not loaded: ${error.message}. Choose a file that was downloaded here.`;
    }
    target.value = "";
  };
  drawMarks();
}
