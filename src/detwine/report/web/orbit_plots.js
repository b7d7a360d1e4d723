// Velocities, the scan, the limit and the convergence.
"use strict";

const SYMBOLS = ["circle", "square", "diamond", "triangle-up"];
const OWN_ZOOM = {...CONFIG, doubleClick: "reset"};

// An entry of the legend with no points. A star's own would take the look of its first epoch.
const legendKey = (name, marker) => ({x: [null], y: [null], mode: "markers", name, legendgroup: name, marker});

function drawVelocities(element, curve) {
  const traces = [], panels = [{title: "Radial velocity (km s<sup>−1</sup>)", height: 300}];
  const notes = record.epochNotes, eclipses = record.eclipseNotes.map(note => note && `<br>${note}`);
  const flagged = notes.map((note, i) => eclipses[i] + (note && `<br>${note.replace(": ", "<br>")}`));
  curve.stars.forEach((star, index) => {
    const look = {symbol: SYMBOLS[index], size: 7, line: {color: star.colour, width: 1.2}};
    const points = {
      x: curve.x, mode: "markers", name: star.label, legendgroup: star.label, customdata: curve.x.map((_, i) => i + 1),
      marker: {...look, color: notes.map(note => note ? "#ffffff" : star.colour)}, showlegend: false,
      error_y: {array: star.errors, color: star.colour, thickness: 1, width: 0},
      text: star.errors.map((error, i) => `${error === null ? "" : ` ± ${error.toPrecision(2)}`} km/s${flagged[i]}`),
      hovertemplate: `${star.label}, epoch %{customdata}: %{y:.3f}%{text}<extra></extra>`,
    };
    const orbit = {x: curve.lineX, y: star.line, mode: "lines", line: {color: star.colour, width: 1}};
    traces.push({...orbit, legendgroup: star.label, showlegend: false, hoverinfo: "skip"}, {...points, y: star.velocities});
    traces.push(legendKey(star.label, {...look, color: star.colour}));
    if (star.misses) {
      panels.push({title: `(O − C)<sub>${star.label.at(-1)}</sub>`, height: 90, zeroline: true});
      traces.push({...points, y: star.misses, yaxis: `y${panels.length}`});
    }
  });
  if (notes.some(Boolean)) {
    traces.push(legendKey(record.labels.flagged, {size: 7, color: "#ffffff", line: {color: "#6b7480", width: 1.2}}));
  }
  const layout = stackedLayout(element, curve.label, panels, curve.lineX.length ? {range: [-0.01, 1.01]} : {});
  return Plotly.react(element, traces, {...layout, showlegend: true, hovermode: "closest"}, OWN_ZOOM);
}

function drawScan(element, {labels, x, y, rise, levels, fitted}) {
  const lowest = Math.min(0, ...rise.map(row => Math.min(...row))), colour = "#d55e00";
  const shades = rise.map(row => row.map(value => Math.log10(1 + value - lowest)));
  const map = {
    type: "heatmap", x, y, z: shades, customdata: rise, colorscale: [[0, "#f7fbff"], [1, "#4a90c4"]], showscale: false,
    hovertemplate: "%{x:.10~g}, %{y:.10~g}: Δχ² = %{customdata:.2f}<extra></extra>",
  };
  const contours = levels.map((level, index) => ({
    type: "contour", x, y, z: rise, name: `${index + 1}σ`, showscale: false, showlegend: true, hoverinfo: "skip",
    contours: {start: level, end: level, size: 1, coloring: "none"},
    line: {color: "#111111", width: 1, dash: ["solid", "dash", "dot"][index]},
  }));
  const [across, up] = fitted.map(([, error]) => ({array: [error], color: colour, width: 0}));
  const fit = {x: [fitted[0][0]], y: [fitted[1][0]], error_x: across, error_y: up, name: "Fit", mode: "markers", marker: {color: colour}};
  const [xAxis, yAxis] = [x, y].map(values => ({range: [values[0], values.at(-1)], tickformat: ".12~g"}));
  const layout = stackedLayout(element, labels[0], [{title: labels[1], height: 380, ...yAxis}], xAxis);
  return Plotly.react(element, [map, ...contours, fit], layout, OWN_ZOOM);
}

function drawLimit(element, {labels, k, curves, search: [x, y], threshold}) {
  const limits = curves.map(([name, color, y]) => ({
    x: k, y, name, mode: "lines+markers", line: {color}, hovertemplate: "%{x} km/s: %{y:.3~r}%",
  }));
  const below = {yaxis: "y2", mode: "lines", showlegend: false};
  const search = [
    {...below, x, y, name: "Detection statistic", line: {color: "#111111", width: 1}},
    {...below, x: [x[0], x.at(-1)], y: [threshold, threshold], name: "Threshold", line: {color: "#6b7480", dash: "dash"}},
  ];
  // A narrower axis might hold no tick.
  const logs = curves.flatMap(curve => curve[2]).filter(value => value > 0).map(Math.log10);
  const range = logs.length ? [Math.min(...logs) - 0.4, Math.max(...logs) + 0.4] : [0, 2];
  const light = {title: labels[1], height: 300, type: "log", range, dtick: "D2", minorloglabels: "complete"};
  const panels = [light, {title: "Detection", height: 100}];
  return Plotly.react(element, [...limits, ...search], {...stackedLayout(element, labels[0], panels), showlegend: true}, OWN_ZOOM);
}

function drawConvergence(element, lines) {
  const traces = Object.entries(lines).map(([name, [x, y]], index) => ({
    x, y, name, mode: x.length < 60 ? "lines+markers" : "lines", line: {color: ["#0072b2", "#d55e00"][index]},
  }));
  const panel = {title: "Objective", height: 170, type: "log", exponentformat: "power", dtick: 1, tickmode: "auto"};
  return Plotly.react(element, traces, {...stackedLayout(element, "Iteration", [panel]), showlegend: true}, OWN_ZOOM);
}
