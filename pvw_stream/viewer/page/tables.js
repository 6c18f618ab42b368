// The tables of signals and studies, and a variant's details.

import { go, link } from "./address.js";
import { MISSING, alleles, count, counted, element, kindOf, number, pValue, position, verdict } from "./text.js";

const AROUND_A_LEAD = 250_000;
const AROUND_A_SET = 20_000;

export const corrected = (study) =>
  study.inflation ? `z, SE and p are after every χ² was divided by ${number(study.inflation)}.` : "";

export function around(chrom, pos) {
  if (chrom == null || pos == null) return {};
  return {
    region: `${chrom}:${Math.max(1, pos - AROUND_A_LEAD)}-${pos + AROUND_A_LEAD}`,
    variant: `${chrom}:${pos}`,
  };
}

// A column has a title, a cell(row), and optionally `numeric` and the `key` by which it sorts.
function fill(table, columns, rows, { target, sorting, chosen, kind } = {}) {
  const style = (column) => ({ className: column.numeric ? "number" : "" });
  const heading = (column) => {
    if (!sorting || !column.key) return element("th", style(column), column.title);
    const cell = element(
      "th",
      style(column),
      element("button", { onclick: () => sorting.choose(column) }, column.title),
    );
    // A larger −log10 p is a smaller p.
    const descending = sorting.descending !== column.key.startsWith("neg_log10");
    if (column.key === sorting.key) cell.setAttribute("aria-sort", descending ? "descending" : "ascending");
    return cell;
  };
  const line = (row) => {
    const [first, ...rest] = columns.map((column) =>
      element("td", style(column), row.problem && column !== columns[0] ? "" : column.cell(row)),
    );
    if (row.problem)
      return element(
        "tr",
        {},
        first,
        element("td", { colSpan: rest.length, className: "null" }, row.problem),
      );
    first.replaceChildren(element("a", { href: link(target(row)) }, ...first.childNodes));
    const made = element("tr", { className: chosen?.(row) ? "link chosen" : "link" }, first, ...rest);
    if (kind?.(row)) made.classList.add(kind(row));
    made.onclick = (event) => {
      if (event.ctrlKey || event.metaKey || event.target.closest("button")) return;
      go(target(row));
      window.scrollTo({ top: 0, behavior: "smooth" });
    };
    return made;
  };
  table.replaceChildren(
    element("thead", {}, element("tr", {}, ...columns.map(heading))),
    element("tbody", {}, ...rows.map(line)),
  );
}

const numeric = (title, key, format = number) => ({
  title,
  key,
  numeric: true,
  cell: (row) => format(row[key]),
});
// A narrow cell would otherwise break it at its minus.
const unbrokenP = (value) => element("span", { className: "unbroken" }, pValue(value));
const plain = (title, key) => ({ title, key, cell: (row) => row[key] ?? MISSING });
const sign = (row) => ({ true: "same", false: "opposite" })[row.replication_same_sign] ?? MISSING;
const short = (value) => number(value == null ? null : Number(value.toPrecision(3)));
const effect = (beta, se) => short(beta) + (beta == null || se == null ? "" : ` (${number(Number(se.toPrecision(2)))})`);
const replicated = (row) => effect(row.replication_beta, row.replication_se);

// Where the replication study lacks the lead, another of the signal's hits stands for it.
function replicationP(row) {
  const p = unbrokenP(row.neg_log10_replication_p);
  if (row.replication_id == null || row.replication_id === row.lead_id) return p;
  return element("span", {}, p, element("br"), element("span", { className: "quiet" }, `at ${row.replication_id}`));
}

// `unfolded` holds the `order` of each signal whose shadows are shown.
export function showSignals(table, signals, study, sorting, variant, unfolded) {
  const rows = signals.flatMap((row) => [row, ...(unfolded.has(row.order) ? row.shadows : [])]);
  const fold = (row) => {
    if (row.independent === false) return "shadow";
    if (!row.num_shadows) return MISSING;
    const open = unfolded.has(row.order);
    const onclick = () => {
      if (!unfolded.delete(row.order)) unfolded.add(row.order);
      showSignals(table, signals, study, sorting, variant, unfolded);
      table.querySelector(`#fold-${row.order}`).focus();
    };
    const button = { id: `fold-${row.order}`, className: "fold", ariaExpanded: String(open), onclick };
    return element("button", button, `${open ? "▾" : "▸"} ${count(row.num_shadows)}`);
  };
  const known = (key) => rows.some((row) => row[key] != null);
  const columns = [
    plain("Lead", "lead_id"),
    study.has_independence && { ...numeric("Shadows", "num_shadows"), cell: fold },
    { title: "Position", key: "order", cell: (row) => position(row.chrom, row.lead_pos) },
    known("nearest_gene") && plain("Nearest gene", "nearest_gene"),
    known("effect_allele") && { title: "Effect / other", cell: alleles },
    known("freq") && numeric("Freq.", "freq", short),
    known("beta") && {
      ...numeric(study.ratio ? `β, log ${study.ratio} (SE)` : "β (SE)", "beta"),
      cell: (row) => effect(row.beta, row.se),
    },
    known("beta_shrunk") && numeric("Shrunk β", "beta_shrunk", short),
    numeric("p", "neg_log10_p", unbrokenP),
    study.priors && numeric("Prior p", "neg_log10_prior_p", unbrokenP),
    study.weighted && numeric("Weight", "weight", short),
    study.weighted && numeric("Weighted p", "neg_log10_p_weighted", unbrokenP),
    known("replication_beta") && { ...numeric("Replication β (SE)", "replication_beta"), cell: replicated },
    known("replication_same_sign") && { title: "Sign", key: "replication_same_sign", cell: sign },
    known("replication_id") && { ...numeric("Replication p", "neg_log10_replication_p"), cell: replicationP },
    study.has_independence ? numeric("Credible set", "set_size", count) : numeric("Hits", "num_hits", count),
    study.weighted && {
      title: "Found",
      key: "status",
      cell: (row) => (row.independent === false ? MISSING : verdict(row.status)),
    },
  ];
  const target = (row) => around(row.chrom, row.lead_pos);
  fill(table, columns.filter(Boolean), rows, {
    target,
    sorting,
    chosen: (row) => target(row).variant === variant,
    kind: (row) => row.independent === false && "shadow",
  });
}

// What the conditional analysis says of the signal that a chosen variant leads, or in whose set it is.
export function aboutSignal({ row, explained_by: head, members }, variant) {
  const to = (signal) =>
    element("a", { href: link(around(signal.chrom, signal.lead_pos)) }, signal.lead_id ?? position(signal.chrom, signal.lead_pos));
  const said = (...parts) => element("p", { id: "signal-note" }, ...parts);
  if (head) {
    const given = row.neg_log10_p_conditional;
    const why = given == null ? "The LD panel lacks its hits." : `Given the stronger signals, its p is ${pValue(given)}.`;
    return said("Not shown to be independent: it may be a shadow of ", to(head), `. ${why}`);
  }
  const own = members.find((each) => each.pos === variant.pos && each.id === variant.id);
  const parts = variant.pos === row.lead_pos ? ["It leads an independent signal."] : ["It is in a set of the signal ", to(row), "."];
  if (!members.length) return said(...parts);
  const places = members.map((each) => each.pos);
  const [first, last] = [Math.min(...places), Math.max(...places)];
  const region = `${row.chrom}:${Math.max(1, first - AROUND_A_SET)}-${last + AROUND_A_SET}`;
  const withPrior = (value, format) => (value == null ? "" : ` (${format(value)} with the prior)`);
  parts.push(
    " Its ",
    element("a", { href: link({ region }), title: "Show the whole set" }, "95% credible set"),
    ` has ${counted(row.set_size, "variant")}${withPrior(row.set_size_with_prior, count)}.`,
    own ? ` This one's probability is ${short(own.probability)}${withPrior(own.probability_with_prior, short)}.` : " This one is not in it.",
  );
  return said(...parts);
}

export function showStudies(table, studies) {
  // A study's own count is of independent signals, where those are known.
  const judged = studies.some((row) => row.independent_signals != null);
  const shown = (title, ending) => ({
    ...numeric(title),
    cell: (row) => count(row[`independent_signals${ending}`] ?? row[`signals${ending}`]),
  });
  const columns = [
    plain("Study", "study"),
    plain("Build", "build"),
    numeric("Variants", "variants", count),
    numeric("Effective size", "n", count),
    plain("Method", "method"),
    numeric("Hits", "hits", count),
    numeric("Hits without weights", "hits_unweighted", count),
    shown("Signals", ""),
    shown("Gained", "_gained"),
    shown("Lost", "_lost"),
    judged && {
      ...numeric("Shadows left out"),
      cell: (row) => (row.independent_signals == null ? "not checked" : count(row.signals - row.independent_signals)),
    },
  ];
  fill(table, columns.filter(Boolean), studies, { target: (row) => ({ study: row.study, region: "", variant: "" }) });
}

export function showAcross(table, rows, study) {
  const columns = [
    plain("Study", "study"),
    plain("Variant", "id"),
    { title: "Position", cell: (row) => position(row.chrom, row.pos) },
    { title: "Study's effect / other", cell: alleles },
    plain("Aligned allele", "aligned_allele"),
    numeric("β", "aligned_beta"),
    numeric("SE", "se"),
    numeric("z", "aligned_z"),
    numeric("p", "neg_log10_p", pValue),
    numeric("Weight", "weight"),
    numeric("Weighted p", "neg_log10_p_weighted", pValue),
    { title: "Found", cell: (row) => verdict(kindOf(row)) },
  ];
  const target = (row) => ({ study: row.study, region: "", variant: row.id, ...around(row.chrom, row.pos) });
  fill(table, columns, rows, { target, chosen: (row) => row.study === study });
}

// The columns of `variants` that have a place of their own in the details. All others follow under their names.
const FIELDS = [
  ["freq", "Frequency", number],
  ["beta", "β", number],
  ["se", "SE", number],
  ["z", "z", number],
  ["n", "Effective size", count],
  ["neg_log10_p", "p", pValue],
  ["prior_beta", "Prior β", number],
  ["prior_se", "Prior SE", number],
  ["prior_z", "Prior z", number],
  ["prior_n", "Prior size", count],
  ["match", "Alleles in the prior", (text) => text.replaceAll("_", " ")],
  ["eta", "Expected z (η)", number],
  ["sigma", "Its spread (σ)", number],
  ["weight", "Weight", number],
  ["neg_log10_p_test", "Tested p", pValue],
  ["neg_log10_p_weighted", "Weighted p", pValue],
  ["neg_log10_p_adjusted", "Adjusted p", pValue],
];
const inReplication = ({ beta, se, neg_log10_p }) => [
  ...(beta == null ? [] : [["Replication β (SE)", effect(beta, se)]]),
  ["Replication p", pValue(neg_log10_p)],
];
const ETA_AND_SIGMA = "η is the z that the prior leads one to expect in this study, and σ how far the true mean may be from it.";
const IN_THE_HEADING = [
  "id",
  "chrom",
  "pos",
  "effect_allele",
  "other_allele",
  "significant",
  "significant_unweighted",
];

export function details({ row, neg_log10_prior_p, replication }, study) {
  const fields = FIELDS.map(([key, title, format]) => [
    study.added_columns[key] ?? key,
    key === "beta" && study.ratio ? `β (log ${study.ratio})` : title,
    format,
  ]);
  const shown = new Set([...IN_THE_HEADING, ...fields.map(([key]) => key)]);
  const others = Object.keys(row).filter((key) => !shown.has(key));
  const entries = [
    ...fields,
    ...others.map((key) => [key, key, typeof row[key] === "number" ? number : String]),
  ]
    .filter(([key]) => row[key] != null && (study.priors || key !== "match"))
    .flatMap(([key, title, format]) => [
      [title, format(row[key])],
      ...(key === "prior_z" ? [["Prior p", pValue(neg_log10_prior_p)]] : []),
      ...(key === "neg_log10_p" && replication ? inReplication(replication) : []),
    ]);
  const list = [["Effect / other", alleles(row)], ...entries].flatMap(([title, value]) => [
    element("dt", {}, title),
    element("dd", {}, value),
  ]);
  const where = element(
    "a",
    { href: link(around(row.chrom, row.pos)), title: "Centre the plot here" },
    position(row.chrom, row.pos),
  );
  return element(
    "article",
    {},
    element("h2", {}, row.id ?? "Variant"),
    element("p", {}, ...(row.pos == null ? [] : [where, " · "]), verdict(kindOf(row), study.weighted)),
    element("dl", {}, ...list),
    ...(row.eta == null ? [] : [element("p", { className: "quiet" }, ETA_AND_SIGMA)]),
    ...(study.inflation ? [element("p", { className: "quiet" }, corrected(study))] : []),
  );
}
