// Numbers as people write them, and elements that hold a user's text as text.

export const $ = (selector) => document.querySelector(selector);
export const MISSING = "–";
// In the order of the server's `kind`: significant, plus twice significant without weights.
export const KINDS = ["null", "gained", "lost", "both"];

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Plotly reads some tags in its labels.
export const escaped = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
export const shortened = (text, limit) => (text.length > limit ? `${text.slice(0, limit - 1)}…` : text);
export const count = (value) => (value == null ? MISSING : Math.round(value).toLocaleString("en-US"));
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const position = (chrom, pos) => (chrom == null || pos == null ? MISSING : `${chrom}:${count(pos)}`);
export const alleles = (row) => `${row.effect_allele ?? "?"} / ${row.other_allele ?? "?"}`;

export function number(value) {
  if (value == null) return MISSING;
  return value !== 0 && Math.abs(value) < 1e-4
    ? value.toExponential(2)
    : String(Number(value.toPrecision(4)));
}

// From −log10 p, so also below the smallest double: 3.10e-2134.
export function pValue(negLog10) {
  if (negLog10 == null) return MISSING;
  if (Math.abs(negLog10) < 3) return String(Number((10 ** -negLog10).toPrecision(3)));
  const exponent = Math.floor(-negLog10);
  const [mantissa, carry] = (10 ** (-negLog10 - exponent)).toExponential(2).split("e");
  return `${mantissa}e${exponent + Number(carry)}`;
}

export function bases(size) {
  const [unit, length] = size >= 1e6 ? ["Mb", 1e6] : size >= 1e3 ? ["kb", 1e3] : ["bp", 1];
  return `${Number((size / length).toPrecision(3))} ${unit}`;
}

export const kindOf = (row) => KINDS[row.significant + 2 * row.significant_unweighted];

export function verdict(kind, weighted = true) {
  const words = {
    null: "not significant",
    gained: "▲ gained",
    lost: "▼ lost",
    both: weighted ? "● either way" : "● significant",
  };
  return element("span", { className: kind }, words[kind]);
}
