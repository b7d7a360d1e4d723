// The plots against wavelength. Only what the screen can show goes to plotly, and each zoom draws them anew.
"use strict";

const GLARE = 1.02;  // the flux above which hidden light keeps a pixel off the scale

// One line through pieces {grid, first, values}. Of each bin it keeps the lowest and the highest pixel.
function thinned(pieces, bin) {
  const x = [], y = [];
  for (const {grid, first, values} of pieces) {
    for (let start = 0; start < values.length; start += bin) {
      let low = -1, high = -1;
      for (let i = start; i < Math.min(start + bin, values.length); i++) {
        if (Number.isNaN(values[i])) continue;
        if (low < 0 || values[i] < values[low]) low = i;
        if (high < 0 || values[i] > values[high]) high = i;
      }
      for (const i of low === high ? [low] : [Math.min(low, high), Math.max(low, high)]) {
        x.push(wavelengthAt(grid, first + Math.max(i, start)));
        y.push(i < 0 ? null : values[i]);
      }
    }
    x.push(null);
    y.push(null);
  }
  return {x, y};
}

function inView(grids, span, element) {
  const parts = grids.map((grid, index) => [grid, index, ...pixelsIn(grid, span)]).filter(part => part[3] > part[2]);
  const pixels = parts.reduce((sum, part) => sum + part[3] - part[2], 0);
  const bin = Math.ceil(pixels / element.clientWidth);
  return {parts, bin: bin > 3 ? bin : 1};
}

function line(points, name, colour, panel, more = {}) {
  const look = {color: colour, width: more.width ?? 1, simplify: false};
  return {...points, name, uid: `${name}${more.fill ?? ""}`.replace(/\W/g, ""), type: "scatter", mode: "lines",
          line: look, yaxis: `y${panel + 1}`, yhoverformat: ".4f", ...more};
}

function limitsOf(lines, least = 0.005) {
  let [low, high] = [1 - least, 1 + least];
  for (const value of lines.flatMap(points => points.y)) {
    if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return [low - 0.05 * (high - low), high + 0.05 * (high - low)];
}

let trail = {key: ""};

function trailTrace(element, span, panel) {
  const rows = record.byPhase, columns = Math.round(Math.min(element.clientWidth / 2, 300000 / rows.length));
  const key = [span, columns].join(), dx = (span[1] - span[0]) / columns;
  if (trail.key !== key) {
    // Where neighbouring pixels are correlated, their means scatter more than white noise would.
    const z = rows.map(epoch => trailRow(epoch, span, columns));
    const sizes = Float32Array.from(z.flat().filter(value => value !== null), Math.abs).sort();
    trail = {key, z, limit: Math.max(4, Math.round(5 * (sizes[sizes.length >> 1] ?? 0)))};
  }
  return {
    type: "heatmap", name: "All epochs", z: trail.z, x0: span[0] + dx / 2, dx, y0: 0, dy: 1, yaxis: `y${panel + 1}`,
    zmin: -trail.limit, zmax: trail.limit,
    colorscale: [[0, "#2166ac"], [0.5, "#f7f7f7"], [1, "#b2182b"]], showscale: false,
    hovertemplate: "%{z:.1f} σ<extra></extra>",
  };
}

// A triangle beside the row of each flagged epoch, and else a half disc beside one in eclipse.
function trailFlags(panel) {
  return record.byPhase.flatMap((epoch, row) => {
    const flag = record.epochNotes[epoch], notes = [record.eclipseNotes[epoch], flag].filter(Boolean).join(", ");
    return notes ? [{
      text: flag ? "◀" : "◐", hovertext: `Epoch ${epoch + 1}, ${notes.replace(": ", "<br>")}`, showarrow: false,
      xref: "paper", x: 1, xanchor: "left", yref: `y${panel + 1}`, y: row, borderpad: 0,
      font: {size: 9, color: flag ? CAVEAT : "#1d2733"},
    }] : [];
  });
}

// `hidden` has the names of the lines that the reader has switched off.
function epochTraces(element, span, epoch, apart, hidden) {
  const {parts, bin} = inView(record.ranges, span, element);
  const models = parts.map(([grid, range, first, end]) => ({grid, first, ...epochModel(epoch, range, first, end)}));
  const points = pick => thinned(models.map(model => ({...model, values: pick(model)})), bin);
  const [data, model, sigmas] = ["data", "model", "sigmas"].map(name => points(one => one[name]));
  const terms = record.terms.map((_, k) => points(one => one.terms[k]));
  // The data and the model still hold a hidden sky line, so they set the scale only away from it.
  const glaring = record.terms.flatMap((term, k) => !term.isStar && hidden.has(term.label) ? [k] : []);
  const clear = (name, all) => glaring.length
    ? points(one => one[name].map((value, i) => glaring.some(k => one.terms[k][i] > GLARE) ? NaN : value)) : all;
  const sums = [["Data", clear("data", data)], ["Model", clear("model", model)]].filter(([name]) => !hidden.has(name));
  const [shownSums, shownTerms] = [sums.map(sum => sum[1]), terms.filter((_, k) => !hidden.has(record.terms[k].label))];
  const below = apart ? 2 : 1, rows = record.byPhase, every = Math.ceil(rows.length / 8);
  const reach = 1.05 * clear("sigmas", sigmas).y.reduce((most, value) => Math.max(most, Math.abs(value)), 4);
  const ticks = rows.map((_, row) => row).filter(row => row % every === 0), row = rows.indexOf(epoch);
  const dots = data.x.length < element.clientWidth / 4 ? {mode: "lines+markers", marker: {size: 4}} : {};
  return {
    traces: [
      line(data, "Data", "#9aa3ad", 0, dots),
      ...record.terms.map((term, k) => line(terms[k], term.label, term.colour, below - 1)),
      line(model, "Model", "#111111", 0, {width: bin > 1 ? 0.6 : 1.3}),
      line(sigmas, "(O − C) / σ", "#6b7480", below, {showlegend: false, yhoverformat: ".2f"}),
      trailTrace(element, span, below + 1),
    ],
    panels: [
      {name: "flux", title: "Normalised flux", height: apart ? 230 : 340,
       range: limitsOf(apart ? shownSums : [...shownSums, ...shownTerms])},
      ...(apart ? [{name: "terms", title: "Terms", height: 150, range: limitsOf(shownTerms)}] : []),
      {name: "residuals", title: "(O − C) / σ", height: 110, range: [-reach, reach], zeroline: true},
      {name: "trail", title: `By phase, ±${trail.limit} σ`, height: 170, range: [-0.5, rows.length - 0.5],
       tickfont: {size: 10}, fixedrange: true, tickvals: ticks, ticktext: ticks.map(at => rows[at] + 1)},
    ],
    annotations: trailFlags(below + 1),
    shapes: [{type: "rect", xref: "paper", x0: 0, x1: 1, yref: `y${below + 2}`, y0: row - 0.5, y1: row + 0.5,
              line: {color: "#111111", width: 1}}],
  };
}

const smoothedOf = remembered((name, order, width) => {
  const flux = columnOf("flux", name, order), half = width >> 1, means = new Float32Array(flux.length);
  for (let i = 0; i < flux.length; i++) {
    let sum = 0, count = 0;
    for (let j = Math.max(i - half, 0); j <= Math.min(i + half, flux.length - 1); j++, count++) sum += flux[j];
    means[i] = sum / count;
  }
  return means;
});

function spectrumTraces(element, span) {
  const traces = [], panels = [], annotations = [];
  separated.forEach((term, panel) => {
    const {parts, bin} = inView(term.orders, span, element);
    const points = change => thinned(parts.map(([grid, order, first, end]) => {
      const errors = columnOf("error", term.name, order), flux = columnOf("flux", term.name, order);
      const values = flux.slice(first, end).map((value, i) => change(value, errors?.[first + i] ?? 0, order, first + i));
      return {grid, first, values};
    }), bin);
    const quiet = {showlegend: false, hoverinfo: "skip"};
    if (bin === 1 && columnOf("error", term.name, 0)) {
      const [low, high] = [-1, 1].map(sign => points((flux, error) => flux + sign * error));
      const band = {x: [], y: []};  // one closed outline for each unbroken interval
      for (let start = 0, i = 0; i < low.y.length; i++) {
        if (low.y[i] !== null) continue;
        for (const key of "xy") band[key].push(...low[key].slice(start, i), ...high[key].slice(start, i).reverse(), null);
        start = i + 1;
      }
      traces.push(line(band, term.label, term.colour, panel, {...quiet, width: 0, fill: "toself", fillcolor: `${term.colour}30`}));
    }
    traces.push(line(points(flux => flux), term.label, term.colour, panel, {showlegend: false, opacity: term.smoothing ? 0.5 : 1}));
    if (term.smoothing) {
      const smooth = points((_, __, order, pixel) => smoothedOf(term.name, order, term.smoothing)[pixel]);
      traces.push(line(smooth, `${term.label}, smoothed`, "#3a2a20", panel, {showlegend: false}));
    }
    // The ends that few epochs reach can be far off, and ripples within the errors are no lines.
    const sound = points((flux, error) => error > term.largestError && flux - 1 < 10 * error ? NaN : flux);
    const least = term.largestError < 1e3 ? 2 / 3 * term.largestError : undefined;
    const height = separated.length > 3 ? 130 : 190;
    panels.push({name: term.name, title: term.label, height, range: limitsOf([sound], least)});
    if (term.note) {
      annotations.push({
        text: isNarrow(element) ? term.note.replace(", ", ",<br>") : term.note, showarrow: false, align: "left",
        font: {color: CAVEAT}, bgcolor: "#ffffffd9",
        xref: "paper", x: 0.01, xanchor: "left", yref: `${axisName("y", panel)} domain`, y: 0.97, yanchor: "top",
      });
    }
  });
  return {traces, panels, annotations};
}
