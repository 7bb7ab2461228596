"use strict";
// One person against the controls. A click chooses the person, and another the bundle.

const held = { person: null, bundle: null, scalar: null };

function drawPersons() {
  if (!DATA.persons) return;
  const people = ofLabeler(DATA.persons.scores).sort((a, b) => b.score - a.score);
  offer("person", people.map((row) => row.participant_id));
  const person = people.find((row) => row.participant_id === chosen("person"));
  const bundles = ofLabeler(DATA.persons.bundles).filter((row) => row.participant_id === person.participant_id);
  const bundle = bundles.find((row) => row.participant_id === held.person && row.bundle === held.bundle && row.scalar === held.scalar) ?? bundles[0];
  const flagged = (p, row) => (p === null ? row.note ?? "n/a" : p <= 0.05 ? tagOf(pValue(p), "poor") : pValue(p));
  drawTable("persons", [
    column("Person", "participant_id"),
    column("Control", "control", (value) => (value ? "yes" : "no")),
    column("Score", "score", two),
    column("p", "p", flagged),
    column("Missing bundles", "n_missing_bundles"),
  ], people, (row) => choose({ person: row.participant_id }));
  byId("person-title").textContent = bundle ? `${person.participant_id}: ${bundle.bundle}` : person.participant_id;
  drawTable("person-bundles", [
    column("Bundle", "bundle"),
    column("Scalar", "scalar"),
    ...(HAS_NODES ? [column("Nodes", "first_node", (first, row) => `${first} to ${row.last_node}`)] : []),
    column("z", "z", (z) => fixed(z, 1)),
    column("Corrected p", "p_fwe", flagged),
    ...(DATA.persons.bundles.centile ? [column("Centile of its mean", "centile", (centile) => fixed(centile, 1))] : []),
  ], bundles, (row) => Object.assign(held, { person: row.participant_id, bundle: row.bundle, scalar: row.scalar }) && drawPersons());
  if (!shown("person-profile", HAS_NODES && bundle)) return;
  const band = withBand(bundle.profile, person.participant_id, colour(0)).slice(0, -1);
  const line = withBand(bundle.profile, person.participant_id, colour(5)).at(-1);
  const traces = [...band.map((part, place) => ({ ...part, name: "95% of controls", showlegend: !place })), line];
  const title = DATA.analysis.Asymmetry ? "(left − right) / (left + right)" : scalarTitle(bundle.scalar);
  drawChart("person-profile", [person.participant_id, bundle.bundle, bundle.scalar, chosen("labeler"), DATA.analysis.Stage], traces, nodeAxis({}), title, { showlegend: true });
}
