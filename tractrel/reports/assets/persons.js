"use strict";
// One person against the controls. A click chooses the person, and another the bundle.

const held = { person: null, bundle: null };

function drawPersons() {
  if (!DATA.persons) return;
  const ofLabeler = (table) => rows(table).filter((row) => row.labeler === chosen("labeler"));
  const people = ofLabeler(DATA.persons.scores).sort((a, b) => b.score - a.score);
  const person = people.find((row) => row.participant_id === held.person) ?? people[0];
  const bundles = ofLabeler(DATA.persons.bundles).filter((row) => row.participant_id === person.participant_id);
  const bundle = bundles.find((row) => row.bundle === held.bundle) ?? bundles[0];
  const choose = (choice) => Object.assign(held, choice) && drawPersons();
  const flagged = (p, row) => (p === null ? row.note ?? "n/a" : element("span", pValue(p), p <= 0.05 ? "tag poor" : ""));
  drawTable("persons", [
    column("Person", "participant_id"),
    column("Control", "control", (value) => (value ? "yes" : "no")),
    column("Score", "score", two),
    column("p", "p", flagged),
    column("Missing bundles", "n_missing_bundles"),
  ], people, (row) => choose({ person: row.participant_id, bundle: null }));
  byId("person-title").textContent = bundle ? `${person.participant_id}: ${bundle.bundle}` : person.participant_id;
  drawTable("person-bundles", [
    column("Bundle", "bundle"),
    column("Scalar", "scalar"),
    ...(HAS_NODES ? [column("Nodes", "first_node", (first, row) => `${first} to ${row.last_node}`)] : []),
    column("z", "z", (z) => fixed(z, 1)),
    column("Corrected p", "p_fwe", flagged),
  ], bundles, (row) => choose({ person: person.participant_id, bundle: row.bundle }));
  if (!shown("person-profile", HAS_NODES && bundle)) return;
  const band = withBand(bundle.profile, person.participant_id, colour(0)).slice(0, -1);
  const line = withBand(bundle.profile, person.participant_id, colour(5)).at(-1);
  const traces = [...band.map((part, place) => ({ ...part, name: "95% of controls", showlegend: !place })), line];
  const title = DATA.analysis.Asymmetry ? "(left − right) / (left + right)" : scalarTitle(bundle.scalar);
  drawChart("person-profile", traces, nodeAxis({}), title, { showlegend: true });
}
