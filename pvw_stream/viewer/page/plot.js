// A scene from the server as a Plotly figure: panels of p-values, weights, the prior, windows and genes.

import { LETTER_WIDTH, laidOut, strengthAxis, weightAxis } from "./scales.js";
import { KINDS, count, counted, escaped, number, pValue, position, shortened } from "./text.js";

export const INK = "#22262b";
const GREYS = ["#8f99a4", "#bcc4cc"]; // of alternate chromosomes
export const MARKS = {
  null: { symbol: "circle", color: GREYS[0] },
  both: { symbol: "circle", color: "#2b3540" },
  lost: { symbol: "triangle-down", color: "#d55e00" },
  gained: { symbol: "triangle-up", color: "#1c8fd4" },
};
const LEVEL_COLOURS = ["#073b2a", "#1fae80", "#f0b63c", "#d3bce0", "#cc79a7", "#8c6d31"];
const MARGIN = { l: 66, r: 14, t: 30, b: 42 };
const GAP = 14;
const LANE_HEIGHT = 25;
const WIDEST_WITH_LEADS = 10; // Mb

const largest = (...lists) => lists.flat().reduce((a, b) => Math.max(a, b ?? 0), 0);

class Figure {
  constructor(study, scene, width) {
    Object.assign(this, {
      study,
      scene,
      chromosome: scene.chromosome,
      data: [],
      shapes: [],
      annotations: [],
      panels: [],
    });
    this.pixels = width - MARGIN.l - MARGIN.r;
    this.perPixel = (scene.right - scene.left) / this.pixels;
    this.thinned = scene.crowds.length > 0;
  }

  // Gives the name of the new panel's y axis.
  addPanel(title, height, axis) {
    const name = this.panels.length ? `y${this.panels.length + 1}` : "y";
    this.panels.push({ name, title, height, axis });
    if (axis.knee < Infinity) {
      const shade = { type: "rect", xref: "paper", x0: 0, x1: 1, y0: axis.knee, y1: axis.range[1] };
      this.shapes.push({ ...shade, yref: name, fillcolor: "#f1f4f7", line: { width: 0 }, layer: "below" });
      this.note("log scale", {
        xref: "paper",
        x: 1,
        xanchor: "right",
        yref: name,
        y: axis.knee,
        yanchor: "bottom",
      });
    }
    return name;
  }

  // Null for a position that is not in view.
  xOf(chrom, pos) {
    if (pos == null || chrom == null || (this.chromosome && this.chromosome !== chrom)) return null;
    const x =
      (pos + (this.chromosome ? 0 : this.study.chromosomes.find(({ name }) => name === chrom).shift)) / 1e6;
    return x >= this.scene.left && x <= this.scene.right ? x : null;
  }

  note(text, where) {
    this.annotations.push({ text, showarrow: false, font: { size: 10, color: "#626b75" }, ...where });
  }

  rule(yref, y) {
    this.shapes.push({
      type: "line",
      xref: "paper",
      x0: 0,
      x1: 1,
      yref,
      y0: y,
      y1: y,
      line: { color: INK, width: 1, dash: "3px,4px" },
    });
  }

  colour(kind, x) {
    if (kind !== "null" || this.chromosome) return MARKS[kind].color;
    const index = this.study.chromosomes.findLastIndex(
      (each) => each.shift + each.start <= (x + this.scene.column_width / 2) * 1e6,
    );
    return GREYS[Math.max(index, 0) % 2];
  }

  // One path for each colour keeps the page light, however many strokes there are.
  crowd(strokes, yref, axis, height) {
    const reach = (1.4 * (axis.range[1] - axis.range[0])) / height;
    const paths = new Map(
      [...GREYS, MARKS.both.color, MARKS.lost.color, MARKS.gained.color].map((colour) => [colour, []]),
    );
    strokes.x.forEach((x, i) => {
      const [low, high] = [axis.y(strokes.low[i]) - reach, axis.y(strokes.high[i]) + reach];
      paths
        .get(this.colour(KINDS[strokes.kind[i]], x))
        .push(`M${x.toFixed(7)},${low.toFixed(4)}V${high.toFixed(4)}`);
    });
    const width = this.scene.column_width / this.perPixel + 0.7;
    for (const [color, parts] of paths) {
      if (parts.length)
        this.shapes.push({
          type: "path",
          path: parts.join(""),
          yref,
          line: { color, width },
          layer: "below",
        });
    }
  }

  hover(i) {
    const { points } = this.scene;
    const lines = [
      `<b>${escaped(shortened(points.id[i] ?? "no id", 60))}</b>`,
      escaped(position(points.chrom[i], points.pos[i])),
      `p = ${pValue(points.neg_log10_p[i])}`,
    ];
    if (this.study.weighted)
      lines.push(`weight ${number(points.log10_weight[i] == null ? 0 : 10 ** points.log10_weight[i])}`);
    if (points.neg_log10_prior_p[i] != null) lines.push(`prior p = ${pValue(points.neg_log10_prior_p[i])}`);
    return lines.join("<br>");
  }

  variants(title, height, axis, values, strokes) {
    const { points } = this.scene;
    const first = !this.panels.length;
    const yaxis = this.addPanel(title, height, axis);
    const names = {
      both: this.study.weighted ? "hit either way" : "hit",
      gained: "gained by the weights",
      lost: "lost by the weights",
    };
    if (strokes) this.crowd(strokes, yaxis, axis, height);
    for (const [kind, mark] of Object.entries(MARKS)) {
      if (kind === "null" && this.thinned && !first) continue;
      const at = [...values.keys()].filter((i) => KINDS[points.kind[i]] === kind && values[i] != null);
      const size =
        (this.thinned ? 4 : first ? 6 : 4.5) + (kind === "null" ? 0 : kind === "both" ? 1 : first ? 5 : 3);
      const color = kind === "null" ? at.map((i) => this.colour(kind, points.x[i])) : mark.color;
      const listed = first && (kind === "both" || (kind !== "null" && this.study.weighted));
      this.data.push({
        mode: "markers",
        yaxis,
        x: at.length ? at.map((i) => points.x[i]) : [null], // a lone null keeps the legend's entry
        y: at.length ? at.map((i) => axis.y(values[i])) : [null],
        text: at.map((i) => this.hover(i)),
        customdata: at.map((i) => ({ chrom: points.chrom[i], pos: points.pos[i] })),
        hoverinfo: "text",
        marker: {
          symbol: mark.symbol,
          color,
          size,
          line: { width: kind === "null" ? 0 : 0.5, color: "white" },
        },
        name: names[kind],
        showlegend: listed,
      });
    }
    return yaxis;
  }

  windows(height) {
    const { levels } = this.scene;
    const threshold = -Math.log10(this.study.alpha);
    const axis = strengthAxis(
      largest(levels.flatMap((level) => level.bars.map((bar) => bar.neg_log10_p_adjusted))),
      threshold,
      4,
    );
    const allHmp = levels.every((level) => level.combine === "hmp");
    const yaxis = this.addPanel(`${allHmp ? "HMP windows" : "Windows"}<br>−log₁₀ adj. p`, height, axis);
    this.rule(yaxis, threshold);
    // A window and the larger ones around it often have the same height, so those are wider and lie beneath.
    for (const [index, level] of [...levels.entries()].reverse()) {
      const width = 2 + (4.5 * index) / Math.max(levels.length - 1, 3);
      const name = escaped(shortened(level.name, 24)) + (allHmp ? "" : ` (${level.combine})`);
      const trace = { x: [null], y: [null], text: [""], customdata: [null] };
      // Where there are many, those at the very bottom would only draw the axis again.
      for (const bar of level.bars.filter(
        (bar) => level.bars.length < 200 || bar.neg_log10_p_adjusted > 0.02,
      )) {
        const [middle, y] = [(bar.left + bar.right) / 2, axis.y(bar.neg_log10_p_adjusted)];
        const half = Math.max((bar.right - bar.left) / 2, (0.5 + width / 2) * this.perPixel);
        const where = `${escaped(position(bar.chrom, bar.start_pos))}–${count(bar.end_pos)}`;
        const text = `<b>${name}</b> ${where}<br>${counted(bar.num_variants, "variant")}<br>adjusted p = ${pValue(bar.neg_log10_p_adjusted)}`;
        const target = { region: `${bar.chrom}:${bar.start_pos}-${bar.end_pos}` };
        trace.x.push(middle - half, middle, middle + half, null);
        trace.y.push(y, y, y, null);
        trace.text.push(text, text, text, "");
        trace.customdata.push(target, target, target, null);
      }
      const line = { color: LEVEL_COLOURS[index % LEVEL_COLOURS.length], width };
      this.data.push({
        ...trace,
        mode: "lines",
        yaxis,
        line,
        name,
        hoverinfo: "text",
        showlegend: true,
        legendrank: 1001 + index,
      });
    }
  }

  genes({ rows, total }) {
    const shown = laidOut(rows, this.scene.left, this.scene.right, this.perPixel);
    const lanes = largest(
      shown.map((each) => each.lane + 1),
      2,
    );
    const yaxis = this.addPanel("Genes", lanes * LANE_HEIGHT + 6, { range: [lanes - 0.6, -0.8], ticks: [] });
    const colour = ({ gene }) => (gene.protein_coding === false ? "#9aa1a9" : "#28507a");
    for (const each of shown) {
      this.shapes.push({
        type: "line",
        yref: yaxis,
        x0: each.from,
        x1: each.to,
        y0: each.lane,
        y1: each.lane,
        line: { color: colour(each), width: 4 },
      });
    }
    this.data.push({
      mode: "text",
      yaxis,
      x: shown.map((each) => each.middle),
      y: shown.map((each) => each.lane - 0.38),
      text: shown.map(
        ({ gene, name }) =>
          `${gene.strand === "-" ? "←" : ""}<i>${escaped(name)}</i>${gene.strand === "+" ? "→" : ""}`,
      ),
      hovertext: shown.map(
        ({ gene }) =>
          `<b>${escaped(gene.name)}</b><br>${escaped(position(gene.chrom, gene.start_pos))}–${count(gene.end_pos)}`,
      ),
      customdata: shown.map(({ gene }) => ({ region: `${gene.chrom}:${gene.start_pos}-${gene.end_pos}` })),
      hoverinfo: "text",
      textfont: { size: 11, color: shown.map(colour) },
      showlegend: false,
    });
    const corner = {
      xref: "paper",
      x: 1,
      xanchor: "right",
      yref: "paper",
      y: 0,
      yanchor: "top",
      yshift: -22,
    };
    if (total > shown.length)
      this.note(`${counted(total - shown.length, "gene")} not shown; zoom in`, corner);
  }

  // The nearest genes of the strongest signals, as far as their names have room.
  labels(signals, axis) {
    const taken = [];
    for (const signal of signals.filter((each) => each.nearest_gene != null)) {
      const text = shortened(signal.nearest_gene, 16);
      const x = this.xOf(signal.chrom, signal.lead_pos);
      const y = axis.y(signal.neg_log10_p);
      const half = ((text.length + 1) * LETTER_WIDTH * this.perPixel) / 2;
      const clear = (other) => Math.abs(other.x - x) > other.half + half;
      if (x !== null && taken.length < 20 && taken.every(clear)) {
        taken.push({ x, half });
        const color = MARKS[signal.status].color;
        this.note(`<i>${escaped(text)}</i>`, {
          x,
          y,
          yanchor: "bottom",
          yshift: 4,
          font: { size: 10, color },
        });
      }
    }
  }

  chosen(row, axis) {
    const x = this.xOf(row.chrom, row.pos);
    if (x === null) return;
    this.shapes.push({
      type: "line",
      x0: x,
      x1: x,
      yref: "paper",
      y0: 0,
      y1: 1,
      line: { color: "#9632b8", width: 0.7 },
      opacity: 0.5,
      layer: "below",
    });
    const marker = { symbol: "diamond-open", size: 14, color: "#9632b8", line: { width: 2 } };
    this.data.push({
      mode: "markers",
      x: [x],
      y: [axis.y(row.neg_log10_p)],
      marker,
      hoverinfo: "skip",
      showlegend: false,
      cliponaxis: false,
    });
    // Above the highest point, where it hides none.
    const leftward = x > (this.scene.left + 3 * this.scene.right) / 4;
    this.note(escaped(shortened(row.id ?? "", 30)), {
      x,
      y: axis.range[1],
      yanchor: "top",
      xanchor: leftward ? "right" : "left",
      font: { size: 11, color: "#9632b8" },
    });
  }

  // A ring around each signal's lead.
  leads(signals, axis) {
    const shown = signals.filter((each) => this.xOf(each.chrom, each.lead_pos) !== null);
    if (!shown.length) return;
    this.data.push({
      mode: "markers",
      x: shown.map((each) => this.xOf(each.chrom, each.lead_pos)),
      y: shown.map((each) => axis.y(each.neg_log10_p)),
      marker: { symbol: "circle-open", size: 15, color: INK, line: { width: 1 } },
      hoverinfo: "skip",
      name: "lead",
    });
  }

  // A square around each variant of the opened signal's credible set, and a cross on those of its set with the prior.
  credibleSet(members, axis) {
    const sets = [
      ["in_set", "credible set", { symbol: "square-open", size: 11, color: "#00875f", line: { width: 1.5 } }],
      ["in_set_with_prior", "with the prior", { symbol: "x-thin-open", size: 8, color: "#00875f", line: { width: 1.5 } }],
    ];
    for (const [key, name, marker] of sets) {
      const shown = members.filter((each) => each[key] && this.xOf(each.chrom, each.pos) !== null);
      if (!shown.length) continue;
      const [x, y] = [shown.map((each) => this.xOf(each.chrom, each.pos)), shown.map((each) => axis.y(each.neg_log10_p))];
      this.data.push({ mode: "markers", x, y, marker, name, hoverinfo: "skip" });
    }
  }

  xAxis() {
    const { left, right } = this.scene;
    const pad = 0.006 * (right - left);
    const axis = {
      range: [left - pad, right + pad],
      anchor: this.panels.at(-1).name,
      showgrid: false,
      zeroline: false,
      showline: true,
      linecolor: INK,
      ticks: "outside",
      ticklen: 3,
    };
    if (this.chromosome)
      return {
        ...axis,
        tickformat: "~f",
        title: { text: `Chromosome ${escaped(this.chromosome)} (Mb)`, standoff: 6 },
      };
    const named = this.study.chromosomes.filter((each) => (each.end - each.start) / 1e6 > 9 * this.perPixel);
    const tickvals = named.map((each) => (each.shift + (each.start + each.end) / 2) / 1e6);
    const ticktext = named.map((each) => escaped(shortened(each.name, 12)));
    return {
      ...axis,
      tickvals,
      ticktext,
      tickangle: 0,
      tickfont: { size: 10 },
      title: { text: "Chromosome", standoff: 6 },
    };
  }

  layout() {
    const inner = this.panels.reduce((sum, panel) => sum + panel.height + GAP, -GAP);
    const layout = {
      width: this.pixels + MARGIN.l + MARGIN.r,
      height: inner + MARGIN.t + MARGIN.b,
      margin: MARGIN,
      font: { family: "system-ui, sans-serif", size: 11, color: INK },
      xaxis: this.xAxis(),
      shapes: this.shapes,
      annotations: this.annotations,
      dragmode: "zoom",
      hovermode: "closest",
      hoverlabel: { bgcolor: "white", bordercolor: "#9aa1a9", font: { color: INK }, align: "left" },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
    };
    let top = inner;
    for (const { name, title, height, axis } of this.panels) {
      layout[name.replace("y", "yaxis")] = {
        domain: [Math.max(0, (top - height) / inner), top / inner],
        range: axis.range,
        tickvals: axis.ticks.map(([at]) => at),
        ticktext: axis.ticks.map(([, text]) => text),
        fixedrange: true,
        showgrid: false,
        zeroline: false,
        showline: true,
        linecolor: INK,
        ticks: "outside",
        ticklen: 3,
      };
      this.note(title, {
        xref: "paper",
        x: 0,
        xanchor: "center",
        xshift: -48,
        yref: "paper",
        y: (top - height / 2) / inner,
        yanchor: "middle",
        textangle: -90,
        font: { size: 11 },
      });
      top -= height + GAP;
    }
    return layout;
  }
}

// `strongest` are the signals in view, and `chosen` are the rows of the variants whose details are shown.
// `members` are the variants in the credible sets of their signal.
export function draw(target, { study, scene, genes, strongest, chosen, members }) {
  const figure = new Figure(study, scene, target.clientWidth);
  const { points } = scene;
  const [pCrowd, weightCrowd, priorCrowd] = scene.crowds;
  const pAxis = strengthAxis(largest(points.neg_log10_p), study.neg_log10_threshold, 7);
  const pTitle = `−log₁₀ p${study.inflation ? ` (χ² ÷ ${number(study.inflation)})` : ""}`;
  figure.rule(figure.variants(pTitle, 240, pAxis, points.neg_log10_p, pCrowd), study.neg_log10_threshold);
  figure.data.push({
    mode: "lines",
    x: [null],
    y: [null],
    line: { color: INK, width: 1, dash: "3px,4px" },
    name: study.threshold_name,
  });
  if (study.weighted) {
    const weights = points.log10_weight.map((value) => value ?? study.log10_weight_range[0]);
    figure.rule(
      figure.variants(
        "Weight",
        85,
        weightAxis(study.log10_weight_range, study.weights_floored),
        weights,
        weightCrowd,
      ),
      0,
    );
  }
  if (study.priors) {
    const axis = strengthAxis(largest(points.neg_log10_prior_p, priorCrowd?.high ?? []), 0, 4);
    figure.variants(
      `${study.priors > 1 ? "Best prior" : "Prior"}<br>−log₁₀ p`,
      85,
      axis,
      points.neg_log10_prior_p,
      priorCrowd,
    );
  }
  if (scene.levels.length) figure.windows(100);
  const wide = !scene.chromosome || genes.rows.length < genes.total;
  if (wide) figure.labels(strongest, pAxis);
  else if (study.has_genes) figure.genes(genes);
  if (scene.chromosome && scene.right - scene.left <= WIDEST_WITH_LEADS) figure.leads(strongest, pAxis);
  if (scene.chromosome) figure.credibleSet(members, pAxis);
  for (const row of chosen) figure.chosen(row, pAxis);
  return Plotly.react(target, figure.data, figure.layout(), {
    displayModeBar: false,
    doubleClick: false,
    showTips: false,
    showAxisRangeEntryBoxes: false,
  });
}
