// Shows the states that the server sends. Whatever comes from the data is set as text only.
"use strict";

const TICK_MS = 500;
// Silence is counted in ticks, so that a browser that was kept busy does not take it for a lost server.
const SILENT_TICKS = 14;
const STATUS = {
  waiting: "Waiting",
  collecting: "Collecting",
  reading: "Reading",
  fitting: "Fitting",
  running: "Live",
  stopped: "No new data",
  finished: "Finished",
};
const root = document.documentElement;
const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(root).getPropertyValue(`--${name}`).trim();
const count = (number) => number.toLocaleString("en-GB");
let state = null;
let plotted = null;
let connected = true;
let silence = 0;
let events = null;
let dragging = false;
// On a touch screen a finger scrolls the page, unless a plot's button has turned zooming on.
const touch = matchMedia("(pointer: coarse)");
const zooms = { spectrum: { on: false, resets: 0 }, trend: { on: false, resets: 0 } };

function duration(seconds) {
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}

function element(tag, className, text) {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

function warning(text) {
  const item = element("li", "", "");
  // A flag must not be broken across two lines.
  const words = (part) => part.split(/(--[a-z][\w-]{0,24})/).map((each, k) => element("span", k % 2 ? "flag" : "", each));
  item.append(...text.split("`").flatMap((part, k) => (k % 2 ? element("code", "", part) : words(part))));
  return item;
}

function card(label, value, errors, id, marks = []) {
  const box = element("div", "card", "");
  const big = element("div", value.length > 6 ? "value long" : "value", value);
  big.id = id;
  box.append(element("div", "label", label), big, element("div", "errors", errors));
  if (marks.length) box.append(element("div", "mark", marks.join(", ")));
  return box;
}

function showStatus() {
  const lost = !connected && state?.status !== "finished";
  let alarm = "";
  if (lost) alarm = "Connection lost. Trying again; these numbers are old.";
  else if (state?.status === "stopped") alarm = `The data have stopped: no shot for ${duration(state.idle_seconds)}.`;
  byId("banner").textContent = alarm;
  byId("banner").hidden = !alarm;
  document.body.classList.toggle("stale", Boolean(alarm || state?.older));
  const status = state?.status === "idle" ? `No shot for ${duration(state.idle_seconds)}` : STATUS[state?.status];
  byId("status").textContent = lost ? "Disconnected" : (status ?? "Connecting");
  byId("status").className = lost ? "" : (state?.status ?? "");
}

function whyNoNumbers() {
  if (state.status === "waiting") return "Waiting for the data file.";
  if (state.instrument === "stack") return state.shots ? "Fitting the newest shot…" : "Waiting for the first shot.";
  const shots = `${count(state.shots)} shots`;
  if (state.fitting) return `Fitting ${shots}…`;
  if (state.counted >= state.needed_counts) return `The ${shots} so far cannot be fitted. Read the warning below.`;
  return (
    `Too few counts for a temperature: ${shots} so far, of which ${state.counted} are above the threshold. ` +
    `A fit needs ${state.needed_counts} of those.`
  );
}

function showText() {
  const ready = Boolean(state.numbers);
  document.title = `bremsfit: ${state.source}`;
  document.body.dataset.instrument = state.instrument ?? "counter";
  byId("source").textContent = state.source;
  byId("waiting").hidden = ready;
  byId("results").hidden = byId("plots").hidden = byId("help").hidden = !ready;
  byId("waiting").textContent = ready ? "" : whyNoNumbers();
  byId("warnings").hidden = !state.warnings.length;
  byId("warnings").replaceChildren(...state.warnings.map(warning));
  if (!ready) return;
  const minus = (text) => text.replace(/(^| )-/g, "$1−");
  const older = state.older ? ["older"] : [];
  const marks = state.valid ? older : [...older, "not valid"];
  byId("numbers").replaceChildren(
    ...state.numbers.map(([name, value, errors, unit]) =>
      card(unit ? `${name}, ${unit}` : name, minus(value), minus(errors), name, marks),
    ),
  );
  byId("trend").style.minHeight = `${Math.max(24, 4 + 7 * state.numbers.length)}rem`;
  (state.instrument === "stack" ? showStack : showCounter)(older);
}

const goodness = () => (state.p_value === null ? "" : ` Goodness of fit: p = ${state.p_value.toPrecision(2)}.`);

function showCounter(older) {
  const aside = [state.older && `${count(state.fit_shots)} fitted`, state.bad_lines && `${count(state.bad_lines)} bad rows`];
  byId("numbers").append(
    card("Shots counted", `${Math.round(100 * state.counted_fraction)} %`, `μ = ${state.mu.toPrecision(2)}`, "rate", older),
    card("Shots", count(state.shots), aside.filter(Boolean).join(", "), "shots"),
  );
  byId("advice").textContent = state.advice.join(" ");
  byId("threshold").textContent = Math.round(state.threshold);
  const when = `shot ${count(state.older ? state.fit_shots : state.full_fit_shots)}`;
  let lag = "";
  if (state.older) lag = ` The numbers, the advice and the plots are older: they date from ${when}. The newer shots are being fitted.`;
  else if (state.full_fit_shots < state.shots) lag = ` The p-value, the warnings and the shape of the intervals are older: they date from ${when}.`;
  byId("quality").textContent = `Intervals are 68 %.${goodness()}${lag}`;
}

function axis(title, more) {
  return { title: { text: title, standoff: 6 }, gridcolor: colour("line"), zeroline: false, automargin: true, ...more };
}

function draw(id, traces, axes) {
  const size = 0.85 * parseFloat(getComputedStyle(root).fontSize);
  // A panel with no values must not show the ticks that Plotly makes up for it.
  const empty = Object.keys(axes)
    .filter((key) => key.startsWith("yaxis"))
    .map((key) => [key, key.replace("axis", "")])
    .filter(([, y]) => !traces.some((trace) => (trace.yaxis ?? "y") === y && trace.y.length));
  const layout = {
    ...axes,
    ...Object.fromEntries(empty.map(([key]) => [key, { ...axes[key], showticklabels: false, showgrid: false }])),
    annotations: empty.map(([, y]) => ({ text: "no value yet", showarrow: false, xref: "paper", yref: `${y} domain`, x: 0.5, y: 0.5 })),
    uirevision: `keep the zoom until reset ${zooms[id].resets}`,
    dragmode: touch.matches && !zooms[id].on ? false : "zoom",
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { color: colour("text"), size, family: "system-ui, sans-serif" },
    margin: { l: 4.5 * size, r: size, t: 2 * size, b: 3.2 * size },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "closest",
  };
  Plotly.react(id, traces, layout, { responsive: true, displayModeBar: false, showTips: false, doubleClickDelay: 800 });
}

function drawSpectrum() {
  const { energy, data, error, fit, residual } = state.spectrum;
  const dots = { x: energy, mode: "markers", marker: { color: colour("text"), size: 5 } };
  const bars = { array: error, thickness: 1, width: 0, color: colour("muted") };
  const dtick = byId("spectrum").clientWidth > 600 ? "D2" : 1;
  const hovertemplate = "%{x:.0f} keV: %{y:.3g}";
  draw(
    "spectrum",
    [
      { ...dots, y: data, error_y: bars, name: "data", hovertemplate },
      { x: energy, y: fit, mode: "lines", line: { color: colour("fit") }, name: "fit", hovertemplate },
      { ...dots, y: residual, yaxis: "y2", name: "residual", showlegend: false, hovertemplate },
    ],
    {
      xaxis: axis("amplitude (keV)", { type: "log", anchor: "y2", dtick, minorloglabels: "complete", tickformat: "d", tickangle: 0 }),
      yaxis: axis("counts per keV", { type: "log", domain: [0.3, 1], dtick: 1, tickformat: "~g" }),
      yaxis2: axis("residual (σ)", { domain: [0, 0.24], zeroline: true, zerolinecolor: colour("fit") }),
    },
  );
}

// Returns the stretches of the trend that have values, as lists of [shot, value, low, high].
function stretches(part, name) {
  const found = [[]];
  for (const point of state.trend) {
    const values = point[part]?.[name];
    if (values === undefined) found.push([]);
    else found.at(-1).push([point.shots, values].flat());
  }
  return found.filter((stretch) => stretch.length);
}

// A line and its band, which both break where there is no value. A lone point gets an error bar.
function course(part, name, color, width, label) {
  const all = stretches(part, name);
  const columns = (lists, k) => ({
    x: lists.flatMap((rows) => [...rows.map((row) => row[0]), null]),
    y: lists.flatMap((rows) => [...rows.map((row) => row[k]), null]),
  });
  const outline = (rows) => [...rows.map(([x, , low]) => [x, low]), ...rows.map(([x, , , high]) => [x, high]).reverse()];
  const bands = name === "mu" ? [] : all.filter((rows) => rows.length > 1).map(outline);
  const lone = all.filter((rows) => rows.length === 1).flat();
  const reach = (k) => lone.map((row) => Math.abs(row[k] - row[1]));
  const error_y = { visible: name !== "mu", symmetric: false, arrayminus: reach(2), array: reach(3), thickness: 1, width: 0, color };
  const hovertemplate = "shot %{x:,}: %{y}<extra></extra>";
  return [
    { ...columns(bands, 1), mode: "none", fill: "toself", fillcolor: `${color}33`, hoverinfo: "skip", meta: `${part} ${name} band` },
    { ...columns(all, 1), mode: "lines", line: { color, width }, name: label, hovertemplate, meta: `${part} ${name}` },
    { x: lone.map((row) => row[0]), y: lone.map((row) => row[1]), mode: "markers", marker: { color, size: 2 + 2 * width }, error_y, hovertemplate },
  ];
}

function drawTrend() {
  const rows = [...state.numbers.map(([name, , , unit]) => [name, unit ? `${name} (${unit})` : name]), ["mu", "μ"]];
  const traces = [];
  const axes = { xaxis: axis("shot", { anchor: `y${rows.length}`, rangemode: "tozero" }) };
  rows.forEach(([name, title], row) => {
    const suffix = row ? row + 1 : "";
    const own = [
      ...course("window", name, colour("fit"), 1, `last ${count(state.window)} shots`),
      ...course("run", name, colour("run"), 2.5, "whole run"),
    ];
    traces.push(...own.map((trace) => ({ ...trace, yaxis: `y${suffix}`, showlegend: name === "mu" && "name" in trace })));
    const height = 1 / rows.length;
    const domain = [1 - (row + 1) * height + (row + 1 < rows.length ? 0.04 : 0), 1 - row * height - (row ? 0.02 : 0)];
    axes[`yaxis${suffix}`] = axis(title, { domain, nticks: 5, rangemode: name === "mu" ? "tozero" : "normal" });
  });
  // The window wanders within its band by chance, so only what the check of the data finds is marked.
  const mark = { type: "line", x0: state.change, x1: state.change, yref: "paper", y0: 0, y1: 1 };
  axes.shapes = state.change ? [{ ...mark, line: { color: colour("text"), dash: "dash", width: 1.5 } }] : [];
  const drift = state.change
    ? `The run is not steady: the dashed line is at shot ${count(state.change)}.`
    : `No drift is found up to shot ${count(state.full_fit_shots)}.`;
  const waiting = state.trend_waiting > 1 ? ` ${state.trend_waiting} points are still being fitted.` : "";
  byId("steady").textContent = `${drift} The bands are 68 %. The orange band is the counting error alone.${waiting}`;
  draw("trend", traces, axes);
}

// A banner or a warning takes room from the plots, with no change of the window's size.
const fitter = new ResizeObserver((entries) => {
  for (const { target } of entries) if (target.data && target.clientHeight) Plotly.Plots.resize(target);
});
for (const id of ["spectrum", "trend"]) fitter.observe(byId(id));

function connect() {
  events?.close();
  silence = 0;
  events = new EventSource("events");
  events.onmessage = (message) => {
    [state, connected, silence] = [JSON.parse(message.data), true, 0];
    showText();
    showStatus();
  };
  events.onerror = () => {
    connected = false;
    showStatus();
  };
}

// Plots are slower than numbers, so they take the latest state at their own pace.
setInterval(() => {
  if (++silence > SILENT_TICKS) {
    connected = false;
    showStatus();
    connect();
  }
  showZoomButtons();
  if (!state?.numbers || dragging || !window.Plotly) return;
  const { idle_seconds, status, advice, ...drawn } = state;
  if (plotted === (plotted = JSON.stringify(drawn))) return;
  for (const plot of state.instrument === "stack" ? [drawChannels, drawShots] : [drawSpectrum, drawTrend]) plot();
}, TICK_MS);

const isZoomed = (id) => zooms[id].on || Object.values(byId(id).layout ?? {}).some((own) => own?.autorange === false);

// With a mouse, a plot has its button only while it is zoomed.
function showZoomButtons() {
  for (const id of Object.keys(zooms)) {
    byId(`zoom-${id}`).textContent = isZoomed(id) ? "Reset" : "Zoom";
    byId(`zoom-${id}`).className = isZoomed(id) ? "" : "touch";
  }
}

for (const [id, zoom] of Object.entries(zooms)) {
  byId(`zoom-${id}`).onclick = () => {
    zoom.resets += isZoomed(id);
    zoom.on = !isZoomed(id);
    plotted = null;
  };
}

function setDark(dark) {
  root.classList.toggle("dark", dark);
  plotted = null;
}
const prefersDark = matchMedia("(prefers-color-scheme: dark)");
prefersDark.onchange = () => setDark(prefersDark.matches);
byId("theme").onclick = () => setDark(!root.classList.contains("dark"));
addEventListener("pointerdown", () => (dragging = true), true);
for (const name of ["pointerup", "pointercancel"]) addEventListener(name, () => (dragging = false), true);
setDark(prefersDark.matches);
connect();
