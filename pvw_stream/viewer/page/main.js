// Every action changes the address, and every change of the address draws the page.

import { Replaced, ask, currentView, go, url } from "./address.js";
import { drawForest } from "./forest.js";
import { draw } from "./plot.js";
import { aboutSignal, around, corrected, details, showAcross, showSignals, showStudies } from "./tables.js";
import { $, bases, count, counted, element, number, pValue, position } from "./text.js";

const NARROWEST = 20; // bases
const WIDEST_TO_STAY = 5e6; // a click on a variant in a wider view also zooms to it
const MOVES = {
  "#left": { shift: -0.5 },
  "#right": { shift: 0.5 },
  "#in": { scale: 0.5 },
  "#out": { scale: 2 },
};
const KEYS = { ArrowLeft: "#left", ArrowRight: "#right", "+": "#in", "=": "#in", "-": "#out" };
const REPLACED = "Another command has replaced the result. This is the new one.";
const plot = $("#plot");
const list = { sort: "neg_log10_p_weighted", descending: true, first: 0 };
let listed = ""; // which signals `list.first` counts among
const unfolded = new Set(); // the signals whose shadows are listed
let studies = null; // of a folder
let open = null; // {name, version, study}
let drawn = null; // what the plot was drawn from
let drawnAxis = null; // the ends of its x axis
let turn = 0; // answers that come after the view has changed again are dropped
let pendingNote = null;

function say(...texts) {
  const text = texts.filter(Boolean).join(" ");
  $("#message").hidden = !text;
  $("#message").textContent = text;
}

// Every question about a study names the version on the page, so that no answer comes from another.
function about(study) {
  return { study, version: open?.name === study ? open.version : "" };
}

function replaced() {
  open = null;
  pendingNote = REPLACED;
  return show();
}

function failed(error) {
  return error instanceof Replaced ? replaced() : say(error.message);
}

async function openStudy(name) {
  const { answer: study, version } = await ask("description", { study: name });
  return { name, version, study };
}

function showDescription(study) {
  $("#name").textContent = studies ? "" : study.name;
  $("#facts").replaceChildren(
    ...Object.entries(study.facts).map(([label, text]) =>
      element("div", {}, element("dt", {}, label), element("dd", {}, text)),
    ),
  );
  $("#warnings").hidden = !study.warnings.length;
  $("#warnings summary").textContent = counted(study.warnings.length, "warning");
  $("#warnings ul").replaceChildren(...study.warnings.map((text) => element("li", {}, text)));
  $("#chromosome").replaceChildren(
    new Option("Chromosome", ""),
    ...study.chromosomes.slice(0, 500).map(({ name }) => new Option(`Chr ${name}`, name)),
  );
  $("#signals h2").textContent = study.has_independence ? "Independent signals" : "Signals";
  $("#shadows-note").textContent = study.has_independence
    ? "A shadow is no longer significant given the stronger signals. It is listed under the one that explains most of it."
    : "A signal near a strong one may be its shadow, significant only through LD with it.";
  $("#status").hidden = !study.weighted;
  $("#corrected").textContent = corrected(study);
  $("#guide").content.querySelector(".corrected").textContent = study.inflation
    ? `, with every χ² divided by ${number(study.inflation)}`
    : "";
}

function showHmp(row, alpha) {
  if (!row) return $("#hmp").replaceChildren("No variants in view.");
  const value = (id, text) => element("strong", { id }, text);
  $("#hmp").replaceChildren(
    value("hmp-variants", count(row.num_variants)),
    row.num_variants === 1 ? " variant" : " variants",
    row.name === "genome" ? " in all" : " in view",
    ": weighted HMP ",
    value("hmp-value", pValue(row.neg_log10_hmp)),
    ", adjusted p ",
    value("hmp-adjusted", pValue(row.neg_log10_p_adjusted)),
    " · ",
    element(
      "span",
      { className: row.significant ? "both" : "null" },
      `${row.significant ? "" : "not "}significant at α = ${alpha}`,
    ),
  );
}

// The range in view, or null for the genome. The scene's edges lie half a base outside it.
function inView() {
  if (!drawn?.chromosome) return null;
  return {
    chrom: drawn.chromosome,
    start: Math.round(drawn.scene.left * 1e6 + 0.5),
    end: Math.round(drawn.scene.right * 1e6 - 0.5),
  };
}

const fileName = () => `${open.study.name}_${currentView().region}`.replace(/[^\w.-]+/g, "_");

async function showPlot(view, parts) {
  const first = !drawn;
  drawn = { ...parts, chromosome: parts.scene.chromosome, study: open.study };
  const range = inView();
  $("#where").textContent = range
    ? `${position(range.chrom, range.start)}–${count(range.end)} (${bases(range.end - range.start + 1)})`
    : "";
  $("#chromosome").value = range?.chrom ?? "";
  for (const id of Object.keys(MOVES)) $(id).disabled = !range;
  $("#to-genome").disabled = view.region === "genome";
  Object.assign($("#save-tsv"), {
    href: url("/variants.tsv", { ...about(view.study), region: view.region }),
    download: `${fileName()}.tsv`,
  });
  const thinned = parts.scene.crowds.length ? " Variants that overlap are drawn as one." : "";
  $("#hint").textContent =
    `Drag to zoom in${range ? ", Shift-drag to move, Ctrl-scroll to zoom" : ""}. Click a variant, window or gene.${thinned}`;
  await draw(plot, drawn);
  drawnAxis = [...plot.layout.xaxis.range];
  if (first) plot.on("plotly_relayout", dragged).on("plotly_click", clicked);
}

async function showSignalList(view) {
  const mine = turn;
  const which = { region: view.signals ? view.region : "genome", status: open.study.weighted ? view.found : "" };
  const key = JSON.stringify([about(view.study), which]);
  if (key !== listed) list.first = 0;
  listed = key;
  const { answer: page } = await ask("signals", { ...about(view.study), ...which, ...list });
  if (mine !== turn) return;
  $("#signals").hidden = false;
  $("#status").value = view.found;
  $("#scope").value = view.signals;
  const choose = ({ key, numeric }) =>
    changeList({ sort: key, descending: key === list.sort ? !list.descending : Boolean(numeric), first: 0 });
  showSignals(
    $("#signals table"),
    page.rows,
    open.study,
    { key: list.sort, descending: list.descending, choose },
    view.variant,
    unfolded,
  );
  const last = list.first + page.rows.length;
  $("#page").textContent = page.total
    ? `${count(list.first + 1)}–${count(last)} of ${count(page.total)}`
    : "none";
  Object.assign($("#previous"), {
    disabled: !list.first,
    onclick: () => changeList({ first: Math.max(0, list.first - page.size) }),
  });
  Object.assign($("#next"), { disabled: last >= page.total, onclick: () => changeList({ first: last }) });
}

function changeList(changes) {
  Object.assign(list, changes);
  if (open) showSignalList(currentView()).catch(failed);
}

async function showOthers(view, row) {
  const mine = turn;
  const at = row?.pos == null ? "" : `${row.chrom}:${row.pos}`;
  const allele = [row?.effect_allele, row?.other_allele].filter(Boolean);
  const term = row?.id ?? view.variant;
  $("#across").hidden = false;
  $("#across-notes").hidden = $("#forest").hidden = true;
  $("#across h2").textContent = `${term} across the studies`;
  $("#across table").replaceChildren(element("caption", {}, "Looking…"));
  const { answer } = await ask("across", { ...about(view.study), term, position: at, allele });
  if (mine !== turn) return;
  showAcross($("#across table"), answer.rows, view.study);
  Object.assign($("#across-notes"), { hidden: !answer.notes.length, textContent: answer.notes.join(" ") });
  $("#forest").hidden = answer.allele === null;
  if (answer.allele !== null) await drawForest($("#forest"), answer.rows, answer.allele, view.study);
}

function showDetails(view, chosen, signal) {
  let hint = "";
  if (view.variant) hint = `This result has no variant ${view.variant}.`;
  else if (!open.study.chromosomes.length)
    hint = "This result has no positions to plot. Search for a variant by its id; the hits are in hits.tsv.";
  $("#details").replaceChildren(
    ...(chosen.length
      ? chosen.map((each) => details(each, open.study))
      : [hint ? element("p", { className: "null" }, hint) : $("#guide").content.cloneNode(true)]),
  );
  if (signal) $("#details dl").before(aboutSignal(signal, chosen[0].row));
}

async function showRegion(view, chosen, members) {
  const mine = turn;
  const here = { ...about(view.study), region: view.region };
  const answers = await Promise.all([
    ask("scene", here),
    ask("genes", here),
    ask("signals", { ...here, sort: "neg_log10_p", descending: true }),
  ]).catch((error) => {
    if (mine === turn) $("#view").hidden = true; // or the last view would pass for this one
    throw error;
  });
  if (mine !== turn) return;
  const [scene, genes, strongest] = answers.map(({ answer }) => answer);
  $("#view").hidden = false;
  $("#hmp").replaceChildren();
  const tested = ask("hmp", here).then(({ answer }) => {
    if (mine === turn) showHmp(answer, open.study.alpha);
  });
  await Promise.all([tested, showPlot(view, { scene, genes, strongest: strongest.rows, chosen, members })]);
}

async function showStudy(view) {
  const mine = turn;
  const opened = open ?? (await openStudy(view.study));
  if (mine !== turn) return;
  const question = { study: view.study, version: opened.version, term: view.variant };
  const { answer: chosen } = await ask("details", question);
  const { chrom, pos } = chosen[0]?.row ?? {};
  const hasSignal = opened.study.has_independence && chrom != null && pos != null;
  const signal = hasSignal ? (await ask("opened", { ...question, chrom, pos })).answer : null;
  if (mine !== turn) return;
  if (opened !== open) {
    $("#view").hidden = true;
    unfolded.clear();
  }
  if (signal?.explained_by) unfolded.add(signal.explained_by.order);
  open = opened;
  showDescription(open.study);
  showDetails(view, chosen, signal);
  $("#result").hidden = false;
  const rows = chosen.map(({ row }) => row);
  const parts = studies && view.variant ? [showOthers(view, rows[0])] : [];
  if (open.study.chromosomes.length) parts.push(showSignalList(view), showRegion(view, rows, signal?.members ?? []));
  // Each part is drawn even if another fails.
  const errors = (await Promise.allSettled(parts)).flatMap(({ reason }) => reason ?? []);
  if (errors.length) throw errors.find((error) => error instanceof Replaced) ?? errors[0];
}

// The server finds the same variant in the other study, which may be on another genome build.
async function changeStudy(study) {
  const { study: source, region, variant } = currentView();
  const unknown = { answer: { region: "", variant: "" } };
  document.body.ariaBusy = "true";
  const { answer } = await ask("follow", { source, target: study, region, variant }).catch(() => unknown);
  if ($("#study").value !== study) return;
  const before = location.href;
  pendingNote = answer.note;
  go({ study, region: answer.region, variant: answer.variant });
  if (location.href === before) await show();
}

async function show() {
  const mine = ++turn;
  const view = currentView();
  document.body.ariaBusy = "true";
  const note = pendingNote;
  say(note);
  pendingNote = null;
  try {
    if (mine === 1 || (studies && !view.study)) studies = (await ask("studies")).answer;
    if (mine !== turn) return;
    const listing = studies && !view.study;
    $("#term").placeholder = listing
      ? "In all studies: rs7412, APOE, 19:44900000-45000000"
      : "rs7412, APOE, 19:44900000-45000000";
    $("#studies").hidden = !listing;
    $("#study").hidden = !studies;
    $("#across").hidden = true;
    // Nothing of one study may stand under the name of another, even if that fails to open.
    if (open?.name !== view.study) {
      $("#result").hidden = $("#signals").hidden = true;
      open = null;
    }
    if (studies) {
      $("#study").replaceChildren(
        new Option("All studies", ""),
        ...studies.map(({ study }) => new Option(study, study)),
      );
      $("#study").value = view.study;
    }
    if (listing) {
      showStudies($("#studies table"), studies);
      if (view.variant) await showOthers(view, null);
    } else {
      await showStudy(view);
    }
    const title = [
      view.variant,
      view.region !== "genome" && view.region,
      listing ? "All studies" : open?.study.name,
      "pvw",
    ];
    if (mine === turn) document.title = title.filter(Boolean).join(" · ");
  } catch (error) {
    if (mine !== turn) return;
    if (error instanceof Replaced) return await replaced();
    say(note, error.message);
    if ($("#across caption")) $("#across").hidden = true; // it was still looking
  } finally {
    if (mine === turn) document.body.ariaBusy = "false";
  }
}

function goToRange(chrom, start, end) {
  const last = open.study.chromosomes.find(({ name }) => name === chrom).end;
  const size = Math.max(Math.round(end - start), NARROWEST);
  const first = Math.max(1, Math.min(Math.round((start + end - size) / 2), last - Math.round(size / 2)));
  go({ region: size >= last ? chrom : `${chrom}:${first}-${first + size}` });
}

// The range of the address, which is ahead of the plot while quick steps follow each other.
function addressed() {
  const { region } = currentView();
  const [, chrom, start, end] = /^(.+):(\d+)-(\d+)$/.exec(region) ?? [null, region];
  const whole = open?.study.chromosomes.find(({ name }) => name === chrom);
  if (whole) return { chrom, start: Number(start ?? whole.start), end: Number(end ?? whole.end) };
  return region === "genome" && open?.study.chromosomes.length !== 1 ? null : inView();
}

// Keeps the point at `anchor`, from 0 at the left edge to 1 at the right, where it is.
function move({ scale = 1, shift = 0, anchor = 0.5 }) {
  const range = addressed();
  if (!range) return;
  const size = range.end - range.start;
  const start = range.start + size * (shift + anchor * (1 - scale));
  const whole = [range.chrom, "genome"].includes(currentView().region);
  if (whole && scale > 1) go({ region: "genome" });
  else goToRange(range.chrom, start, start + size * scale);
}

// A drag across the genome goes to the chromosome of which it covers most.
function dragged(change) {
  if (!("xaxis.range[0]" in change || "xaxis.range[1]" in change)) return;
  const [from, to] = plot.layout.xaxis.range.map((x) => x * 1e6);
  const [left, right] = drawnAxis;
  const moved = Math.abs((to - from) / 1e6 / (right - left) - 1) < 1e-6;
  if (moved && drawn.chromosome) return move({ shift: (from / 1e6 - left) / (right - left) });
  if (drawn.chromosome) return goToRange(drawn.chromosome, from, to);
  const parts = open.study.chromosomes.map(({ name, start, end, shift }) => [
    name,
    Math.max(from - shift, start),
    Math.min(to - shift, end),
  ]);
  goToRange(...parts.reduce((best, part) => (part[2] - part[1] > best[2] - best[1] ? part : best)));
}

function clicked({ points: [{ customdata: target }] }) {
  if (!target) return;
  if (target.region) return go(target);
  const { region, variant } = around(target.chrom, target.pos);
  const range = inView();
  go(range && range.end - range.start <= WIDEST_TO_STAY ? { variant } : { region, variant });
}

let wheeled = 0;
let wheelTimer;
function wheel(event) {
  if (!(event.ctrlKey || event.metaKey) || !inView()) return;
  event.preventDefault();
  const area = plot.querySelector(".nsewdrag").getBoundingClientRect();
  wheeled += event.deltaY;
  clearTimeout(wheelTimer);
  wheelTimer = setTimeout(() => {
    const doublings = Math.sign(wheeled) * Math.min(Math.max(Math.abs(wheeled) / 150, 0.5), 3);
    move({ scale: 2 ** doublings, anchor: (event.clientX - area.left) / area.width });
    wheeled = 0;
  }, 120);
}

async function search(event) {
  event.preventDefault();
  const [term, { study }] = [$("#term").value.trim(), currentView()];
  if (!term) return;
  if (studies && !study) return go({ variant: term });
  document.body.ariaBusy = "true";
  let note = null;
  const askAgain = async (error) => {
    if (!(error instanceof Replaced)) throw error;
    note = REPLACED;
    await replaced();
    document.body.ariaBusy = "true";
    return ask("search", { ...about(study), term }).catch(askAgain);
  };
  try {
    const { answer } = await ask("search", { ...about(study), term }).catch(askAgain);
    const before = location.href;
    pendingNote = [note, answer.note].filter(Boolean).join(" ");
    $("#term").blur();
    const signals = answer.lists_signals ? "view" : "";
    go({ region: answer.region ?? currentView().region, variant: answer.variant, signals });
    if (location.href === before) await show();
  } catch (error) {
    say(note, error.message);
    document.body.ariaBusy = "false";
  }
}

async function suggest() {
  const term = $("#term").value;
  if (term.length < 2 || $("#result").hidden || !open?.study.has_genes)
    return $("#suggestions").replaceChildren();
  // A replaced result suggests nothing. The search then shows the new one, with a note that stays.
  const question = ask("suggestions", { ...about(open.name), term });
  const { answer } = await question.catch(() => ({ answer: [] }));
  if (term === $("#term").value) $("#suggestions").replaceChildren(...answer.map((name) => new Option(name)));
}

// What is saved must be of the result as it is now.
const unlessReplaced = (save) => ask("description", about(currentView().study)).then(save, failed);

function saveVariants(event) {
  event.preventDefault();
  const { href, download } = $("#save-tsv");
  unlessReplaced(() => element("a", { href, download }).click());
}

for (const [id, how] of Object.entries(MOVES)) $(id).onclick = () => move(how);
for (const format of ["png", "svg"]) {
  const size = () => ({
    width: plot.clientWidth,
    height: plot.layout.height,
    scale: format === "png" ? 3 : 1,
  });
  $(`#save-${format}`).onclick = () =>
    unlessReplaced(() => Plotly.downloadImage(plot, { format, filename: fileName(), ...size() }));
}
$("#save-tsv").onclick = saveVariants;
$("#to-genome").onclick = () => go({ region: "genome" });
$("#chromosome").onchange = ({ target }) => go({ region: target.value });
$("#study").onchange = ({ target }) => changeStudy(target.value);
$("#status").onchange = ({ target }) => go({ found: target.value });
$("#scope").onchange = ({ target }) => go({ signals: target.value });
$("#search").onsubmit = search;
$("#term").oninput = suggest;
plot.addEventListener("wheel", wheel, { passive: false });
document.onkeydown = (event) => {
  if (event.target.matches("input, select") || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key in KEYS && !$("#result").hidden) $(KEYS[event.key]).click();
};
let resizeTimer;
window.onresize = () => {
  clearTimeout(resizeTimer);
  resizeTimer = setTimeout(() => drawn && plot.clientWidth && draw(plot, drawn), 150);
};
window.onhashchange = show;
show();
