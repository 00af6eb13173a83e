// What the page shows of a stack: one shot's channels against its fit, and each shot's result.
"use strict";

const STATES = { valid: ["run", "circle"], "not valid": ["alarm", "x"], "first look": ["muted", "circle-open"] };
// Plotly reads tags in a text, and the names of shots are the user's.
const literal = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;");

function showStack() {
  byId("numbers").append(card("Shots", count(state.shots), `last: ${duration(state.idle_seconds)} ago`, "shots"));
  byId("advice").textContent = `Shot ${state.shot}` + (state.valid ? "" : ": NOT VALID. Read the warnings.");
  const lag = state.older ? " Newer shots are being fitted." : "";
  byId("quality").textContent = `The numbers and the warnings are those of this shot. Intervals are 68 %.${goodness()}${lag}`;
}

function drawChannels() {
  const column = (key, rows = state.channels) => rows.map((each) => each[key]);
  const [measured, limits] = [false, true].map((flag) => state.channels.filter((each) => each.lower_limit === flag));
  const dots = (rows, key, symbol) => ({ x: column("channel", rows), y: column(key, rows), mode: "markers", marker: { color: colour("text"), size: 7, symbol } });
  const bars = { array: column("error", measured), thickness: 1, width: 0, color: colour("muted") };
  const units = literal([...new Set(column("unit"))].join(" or "));
  const logs = column("expected").map(Math.log10);
  const decades = Math.max(...logs) - Math.min(...logs);
  const dtick = decades > 3 ? 1 : decades > 0.8 ? "D2" : null;
  byId("left").textContent = "Channels";
  draw(
    "spectrum",
    [
      { ...dots(measured, "signal", "circle"), error_y: bars, name: "data" },
      { ...dots(limits, "signal", "triangle-up"), name: "lower limit" },
      { x: column("channel"), y: column("expected"), mode: "lines", line: { color: colour("fit") }, name: "fit" },
      { ...dots(measured, "residual", "circle"), yaxis: "y2", name: "residual", showlegend: false },
    ],
    {
      xaxis: axis("channel", { anchor: "y2", dtick: Math.ceil(state.channels.length / 20) }),
      yaxis: axis(`signal (${units})`, { type: "log", domain: [0.3, 1], dtick, tickformat: "~g", minorloglabels: "complete" }),
      yaxis2: axis("residual (σ)", { domain: [0, 0.24], zeroline: true, zerolinecolor: colour("fit") }),
    },
  );
}

function drawShots() {
  const first = state.shots - state.history.length + 1;
  const points = state.history.map((point, k) => ({ ...point, place: first + k }));
  const axes = { xaxis: axis("shot, in the order of arrival", { anchor: `y${state.numbers.length}`, tickformat: "d", dtick: points.length < 9 ? 1 : null }) };
  const traces = state.numbers.flatMap(([name, , , unit], row) => {
    const [suffix, height] = [row ? row + 1 : "", 1 / state.numbers.length];
    const domain = [1 - (row + 1) * height + (row + 1 < state.numbers.length ? 0.04 : 0), 1 - row * height];
    // One long bar must not flatten all the other shots.
    const highest = Math.max(...points.map((point) => point[name]?.[0] ?? 0));
    const autorangeoptions = highest > 0 ? { clipmax: 2 * highest } : {};
    axes[`yaxis${suffix}`] = axis(unit === "keV" ? `${name} (keV)` : name, { domain, autorangeoptions, nticks: 5, rangemode: name[0] === "N" ? "tozero" : "normal", tickformat: name[0] === "N" ? ".2~e" : "" });
    return Object.entries(STATES).map(([label, [shade, symbol]]) => {
      const own = points.filter((point) => point.state === label && point[name]);
      const part = (k) => own.map((point) => Math.abs(point[name][k] - (k ? point[name][0] : 0)));
      const error_y = { arrayminus: part(1), array: part(2), symmetric: false, thickness: 1, width: 0, color: colour(shade) };
      const look = { mode: "markers", marker: { color: colour(shade), symbol, size: 6 }, name: label, showlegend: !row };
      return { ...look, x: own.map((point) => point.place), y: part(0), error_y, yaxis: `y${suffix}`, text: own.map((point) => literal(point.name)) };
    });
  });
  byId("right").textContent = "Shot by shot";
  byId("steady").textContent =
    "The bars are 68 % intervals. A value that a shot does not bound is left out." +
    (state.behind ? ` ${count(state.behind)} shots have only a first look, with rough errors, and wait for their full fit.` : "");
  draw("trend", traces, axes);
}
