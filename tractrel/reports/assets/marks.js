"use strict";
// What the user has marked as bad. It is kept in the browser, and leaves as the TSV for --exclude.

const MARK_COLUMNS = ["participant_id", "session_id", "run", "bundle", "reason"];
const STORE = `tractrel-marks-${DATA.study}`;
const markKey = (mark) => JSON.stringify(MARK_COLUMNS.slice(0, 4).map((name) => mark[name] ?? "n/a"));
const scanName = (scan) => [scan.participant_id, scan.session_id, `run-${scan.run}`].filter((part) => !part.endsWith("n/a")).join(" ");
const keyed = (list) => list.map((mark) => [markKey(mark), mark]);

const marks = {
  all: new Map(),
  /** Exclusions that a run has applied start as marks, so that the next file still has them. */
  known: [],
  redraw: () => {},

  load() {
    let stored = {};
    try {
      stored = JSON.parse(localStorage.getItem(STORE)) ?? {};
    } catch {
      byId("mark-note").textContent = "This browser keeps no marks: download them before you leave.";
    }
    const applied = keyed(rows(DATA.excluded ?? {})).filter(([key]) => !stored.known?.includes(key));
    this.all = new Map([...applied, ...keyed(stored.marks ?? [])]);
    this.known = [...(stored.known ?? []), ...applied.map(([key]) => key)];
  },

  changed() {
    try {
      localStorage.setItem(STORE, JSON.stringify({ marks: [...this.all.values()], known: this.known }));
    } catch {
      byId("mark-note").textContent = "This browser keeps no marks: download them before you leave.";
    }
    this.redraw();
  },

  of(scan, bundle = "n/a") {
    const whole = (wider) => bundle === "n/a" && this.all.get(markKey({ ...scan, bundle, ...wider }));
    return this.all.get(markKey({ ...scan, bundle })) || whole({ run: "n/a" }) || whole({ run: "n/a", session_id: "n/a" });
  },

  toggle(scan, bundle = "n/a") {
    const { participant_id, session_id, run } = scan;
    const mark = { participant_id, session_id, run, bundle, reason: chosen("reason").trim() || "looks wrong" };
    const earlier = this.of(scan, bundle);
    if (earlier) this.all.delete(markKey(earlier));
    else this.all.set(markKey(mark), mark);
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
  return lines.map((cells) => {
    const mark = Object.fromEntries(MARK_COLUMNS.map((name) => [name, cells[header.indexOf(name)] || "n/a"]));
    mark.participant_id = mark.participant_id.replace(/^([^:]*:)?(sub-)?/, "$1sub-");
    if (mark.session_id !== "n/a") mark.session_id = mark.session_id.replace(/^(ses-)?/, "ses-");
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
    field.onchange = () => {
      mark.reason = field.value;
      marks.changed();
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
  byId("download-marks").onclick = () => {
    const lines = [MARK_COLUMNS, ...[...marks.all.values()].map((mark) => MARK_COLUMNS.map((name) => tsvCell(mark[name])))];
    const file = new Blob([lines.map((cells) => `${cells.join("\t")}\n`).join("")], { type: "text/tab-separated-values" });
    Object.assign(element("a"), { href: URL.createObjectURL(file), download: "exclude.tsv" }).click();
  };
  byId("load-marks").onchange = async ({ target }) => {
    const [file] = target.files;
    try {
      for (const [key, mark] of keyed(parseMarks(await file.text()))) marks.all.set(key, mark);
      byId("mark-note").textContent = "";
      marks.changed();
    } catch (error) {
      byId("mark-note").textContent = `${file.name} was not loaded: ${error.message}. Choose a file that was downloaded here.`;
    }
    target.value = "";
  };
  drawMarks();
}
