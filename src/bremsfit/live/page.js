// Shows the states that the server sends. Whatever comes from the data is set as text only.
"use strict";

const SILENCE_MS = 7000;
const PLOT_MS = 500;
const STATUS = {
  waiting: "Waiting",
  collecting: "Collecting",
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
let heardAt = Date.now();
let events = null;
let dragging = false;

function element(tag, className, text) {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

function warning(text) {
  const item = element("li", "", "");
  item.append(...text.split("`").map((part, k) => element(k % 2 ? "code" : "span", "", part)));
  return item;
}

function card(label, value, errors, id) {
  const box = element("div", "card", "");
  const big = element("div", value.length > 6 ? "value long" : "value", value);
  big.id = id;
  box.append(element("div", "label", label), big, element("div", "errors", errors));
  return box;
}

function showStatus() {
  const finished = state?.status === "finished";
  let alarm = "";
  if (!connected && !finished) alarm = "Connection lost. Trying again; these numbers are old.";
  else if (state?.status === "stopped") alarm = `The data have stopped: no shot for ${state.idle_seconds} s.`;
  byId("banner").textContent = alarm;
  byId("banner").hidden = !alarm;
  document.body.classList.toggle("stale", Boolean(alarm));
  const live = connected || finished;
  byId("status").textContent = live ? (STATUS[state?.status] ?? "Connecting") : "Disconnected";
  byId("status").className = live ? (state?.status ?? "") : "";
}

function showText() {
  const ready = Boolean(state.numbers);
  document.title = `bremsfit: ${state.source}`;
  byId("source").textContent = state.source;
  byId("waiting").hidden = ready;
  byId("results").hidden = byId("plots").hidden = !ready;
  byId("waiting").textContent =
    state.status === "waiting"
      ? "Waiting for the data file."
      : state.instrument === "stack"
        ? "Waiting for the first shot."
        : `Too few counts for a temperature: ${count(state.shots)} shots so far. ` +
          `A fit needs ${state.needed_counts} above the threshold.`;
  byId("warnings").hidden = !state.warnings.length;
  byId("warnings").replaceChildren(...state.warnings.map(warning));
  if (!ready) return;
  const minus = (text) => text.replace(/(^| )-/g, "$1−");
  byId("numbers").replaceChildren(
    ...state.numbers.map(([name, value, errors, unit]) =>
      card(unit ? `${name}, ${unit}` : name, minus(value), minus(errors), name),
    ),
  );
  (state.instrument === "stack" ? showStack : showCounter)();
}

function showCounter() {
  byId("numbers").append(
    card("Shots counted", `${Math.round(100 * state.counted_fraction)} %`, `μ = ${state.mu.toFixed(2)}`, "rate"),
    card("Shots", count(state.shots), state.bad_lines ? `${count(state.bad_lines)} bad lines` : "", "shots"),
  );
  byId("advice").textContent = state.advice.join(" ");
  const lag = state.full_fit_shots < state.shots;
  byId("quality").textContent =
    `Intervals are 68 %. Goodness of fit: p = ${state.p_value.toPrecision(2)}.` +
    (lag ? ` This, the warnings and the shape of the intervals lag: they date from shot ${count(state.full_fit_shots)}.` : "");
}

function axis(title, more) {
  return { title: { text: title, standoff: 6 }, gridcolor: colour("line"), zeroline: false, automargin: true, ...more };
}

function draw(id, traces, axes) {
  const size = 0.85 * parseFloat(getComputedStyle(root).fontSize);
  const layout = {
    ...axes,
    uirevision: "keep the zoom",
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { color: colour("text"), size, family: "system-ui, sans-serif" },
    margin: { l: 4.5 * size, r: size, t: 2 * size, b: 3.2 * size },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "closest",
  };
  Plotly.react(id, traces, layout, { responsive: true, displayModeBar: false });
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

function drawTrend() {
  const rows = [...state.numbers.map(([name, , , unit]) => [name, unit ? `${name} (${unit})` : name]), ["mu", "rate μ"]];
  const x = state.trend.map((point) => point.shots);
  const traces = [];
  const axes = { xaxis: axis("shot", { anchor: `y${rows.length}` }) };
  rows.forEach(([name, title], row) => {
    const suffix = row ? row + 1 : "";
    const values = (part, k) => state.trend.map((point) => [point[part]?.[name]].flat()[k] ?? null);
    const line = (y, style, more) => ({ x, y, yaxis: `y${suffix}`, mode: x.length > 1 ? "lines" : "markers", line: style, showlegend: false, ...more });
    const band = { hoverinfo: "skip", connectgaps: true };
    for (const [part, fillcolor] of name === "mu" ? [] : [["window", `${colour("fit")}26`], ["run", `${colour("run")}40`]]) {
      traces.push(line(values(part, 1), { width: 0 }, band), line(values(part, 2), { width: 0 }, { ...band, fill: "tonexty", fillcolor }));
    }
    traces.push(
      line(values("window", 0), { color: colour("fit"), width: 1 }, { name: `last ${count(state.window)} shots`, showlegend: !row }),
      line(values("run", 0), { color: colour("run"), width: 2.5 }, { name: "whole run", showlegend: !row }),
    );
    const height = 1 / rows.length;
    const domain = [1 - (row + 1) * height + (row + 1 < rows.length ? 0.04 : 0), 1 - row * height - (row ? 0.02 : 0)];
    axes[`yaxis${suffix}`] = axis(title, { domain, nticks: 5, rangemode: name === "mu" ? "tozero" : "normal" });
  });
  // The window wanders within its band by chance, so only what the check of the data finds is marked.
  const mark = { type: "line", x0: state.change, x1: state.change, yref: "paper", y0: 0, y1: 1 };
  axes.shapes = state.change ? [{ ...mark, line: { color: colour("text"), dash: "dash", width: 1.5 } }] : [];
  byId("steady").textContent = state.change
    ? `The run is not steady: the dashed line is at shot ${count(state.change)}.`
    : `No drift is found up to shot ${count(state.full_fit_shots)}. The bands are 68 %.`;
  draw("trend", traces, axes);
}

// A banner or a warning takes room from the plots, with no change of the window's size.
const fitter = new ResizeObserver((entries) => {
  for (const { target } of entries) if (target.data && target.clientHeight) Plotly.Plots.resize(target);
});
for (const id of ["spectrum", "trend"]) fitter.observe(byId(id));

function connect() {
  events?.close();
  heardAt = Date.now();
  events = new EventSource("events");
  events.onmessage = (message) => {
    [state, connected, heardAt] = [JSON.parse(message.data), true, Date.now()];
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
  if (Date.now() - heardAt > SILENCE_MS) {
    connected = false;
    showStatus();
    connect();
  }
  if (state?.numbers && state !== plotted && !dragging) {
    plotted = state;
    for (const plot of state.instrument === "stack" ? [drawChannels, drawShots] : [drawSpectrum, drawTrend]) plot();
  }
}, PLOT_MS);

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
