// One variant in every study: its effects for one allele, and beside them its p-values.

import { INK, MARKS } from "./plot.js";
import { strengthAxis } from "./scales.js";
import { escaped, kindOf, number, pValue, shortened } from "./text.js";

const ROW_HEIGHT = 22;
const MARGIN = { l: 60, r: 14, t: 44, b: 8 };
const GENOME_WIDE = -Math.log10(5e-8);

function hover(row) {
  const effect = row.aligned_beta == null ? "no aligned β" : `β = ${number(row.aligned_beta)}, SE ${number(row.se)}`;
  return `<b>${escaped(row.study)}</b><br>${effect}<br>p = ${pValue(row.neg_log10_p)}`;
}

// Rows of another variant at the same id or position have another allele, and are left to the table.
export function drawForest(target, all, allele, study) {
  const rows = all.filter((row) => !row.problem && (row.aligned_allele ?? allele) === allele);
  const axis = strengthAxis(Math.max(...rows.map((row) => row.neg_log10_p)), GENOME_WIDE, 7);
  const shared = { mode: "markers", y: [...rows.keys()], text: rows.map(hover), hoverinfo: "text" };
  const color = rows.map((row) => MARKS[kindOf(row)].color);
  const direction = (row) => ({ 1: "triangle-right", "-1": "triangle-left" })[Math.sign(row.aligned_z)] ?? "circle-open";
  const data = [
    {
      ...shared,
      x: rows.map((row) => row.aligned_beta),
      error_x: { array: rows.map((row) => 1.96 * row.se), color: "#626b75", thickness: 1.2, width: 0 },
      marker: { symbol: "square", size: 8, color },
    },
    {
      ...shared,
      xaxis: "x2",
      x: rows.map((row) => axis.y(row.neg_log10_p)),
      marker: { symbol: rows.map(direction), size: 10, color },
    },
  ];
  const across = (domain, text) => ({
    domain,
    title: { text, standoff: 4 },
    side: "top",
    fixedrange: true,
    showgrid: false,
    showline: true,
    linecolor: INK,
    ticks: "outside",
    ticklen: 3,
  });
  const name = (row) => escaped(shortened(row.study, 32));
  const copy = allele ? ` for ${escaped(shortened(allele, 12))}` : "";
  const layout = {
    width: Math.min(target.clientWidth, 1100),
    height: rows.length * ROW_HEIGHT + MARGIN.t + MARGIN.b + 10,
    margin: MARGIN,
    font: { family: "system-ui, sans-serif", size: 11, color: INK },
    showlegend: false,
    hovermode: "closest",
    hoverlabel: { bgcolor: "white", bordercolor: "#9aa1a9", font: { color: INK }, align: "left" },
    xaxis: { ...across([0, 0.56], `β${copy}, with its 95% interval`), rangemode: "tozero", zerolinecolor: INK },
    xaxis2: {
      ...across([0.6, 1], `−log₁₀ p${axis.knee < Infinity ? `, log scale above ${axis.knee}` : ""} (▶ raises, ◀ lowers; dotted: 5e-8)`),
      range: axis.range,
      tickvals: axis.ticks.map(([at]) => at),
      ticktext: axis.ticks.map(([, text]) => text),
      zeroline: false,
    },
    yaxis: {
      range: [rows.length - 0.5, -0.7],
      tickvals: [...rows.keys()],
      ticktext: rows.map((row) => (row.study === study ? `<b>${name(row)}</b>` : name(row))),
      automargin: true,
      fixedrange: true,
      zeroline: false,
      gridcolor: "#eef1f4",
    },
    shapes: [
      {
        type: "line",
        xref: "x2",
        x0: GENOME_WIDE,
        x1: GENOME_WIDE,
        yref: "paper",
        y0: 0,
        y1: 1,
        line: { color: INK, width: 1, dash: "3px,4px" },
      },
    ],
  };
  return Plotly.react(target, data, layout, { displayModeBar: false, showTips: false });
}
