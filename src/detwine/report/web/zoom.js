// A plot against wavelength with its controls: what is in view, what is hidden, and how high the plot may be.
"use strict";

// Bands over the intervals that were left out of K, with a label where there is room for one.
function leftOutMarks(element, span, panelCount) {
  const bands = record.leftOut.map(([low, high]) => [Math.max(low, span[0]), Math.min(high, span[1])])
    .filter(([low, high]) => high > low);
  const isWide = ([low, high]) => (high - low) / (span[1] - span[0]) * (element.clientWidth - 80) > 70;
  return {
    shapes: bands.flatMap(([x0, x1]) => Array.from({length: panelCount}, (_, panel) => ({
      type: "rect", name: "left out", xref: "x", x0, x1, yref: `${axisName("y", panel)} domain`, y0: 0, y1: 1,
      fillcolor: "#e6c16a", opacity: 0.25, layer: "below", line: {width: 0},
    }))),
    annotations: bands.filter(isWide).map(([low, high]) => ({
      text: record.labels.leftOut, showarrow: false, font: {size: 11, color: CAVEAT},
      xref: "x", x: (low + high) / 2, yref: "y domain", y: 0, yanchor: "bottom",
    })),
  };
}

// `make(element, span, hidden)` gives the traces, and the panels, each with a name that lasts.
function wavelengthPlot(name, whole, start, xTitle, make) {
  const element = document.getElementById(`${name}-plot`), controls = document.getElementById(`${name}-zoom`);
  const inputs = [...controls.querySelectorAll("input")], hidden = new Set(), leastWidth = 1e-5 * whole[0];
  let span = start ?? whole, panelNames = [], legendExcess = 0;
  let heights = {};  // by the panel's name, where the reader has zoomed in flux too

  function draw(again = false) {
    const {traces, panels: wanted, shapes = [], annotations = []} = make(element, span, hidden);
    // The section's title, its controls and the wavelength axis must fit on one screen.
    const above = element.getBoundingClientRect().top - element.closest("section").getBoundingClientRect().top;
    const {panels, axisUnder} = fittedPanels(wanted, document.documentElement.clientHeight - above - legendExcess);
    panelNames = panels.map(panel => panel.name);
    for (const panel of panels) panel.range = [...heights[panel.name] ?? panel.range];
    for (const trace of traces) {
      trace.visible = hidden.has(trace.name) ? "legendonly" : true;
      trace.xaxis = Number(trace.yaxis.slice(1)) - 1 > axisUnder ? "x2" : "x";
    }
    const xAxis = {range: [...span], hoverformat: ".3f", tickformat: "~f", spikethickness: 1};
    const marks = leftOutMarks(element, span, panels.length);
    inputs.forEach((input, end) => { input.value = span[end].toFixed(2); });
    const layout = stackedLayout(element, xTitle, panels, xAxis, axisUnder);
    layout.margin.t += legendExcess;
    layout.height += legendExcess;
    Plotly.react(element, traces, {
      ...layout, hovermode: "x unified", hoverdistance: 30,
      shapes: [...shapes, ...marks.shapes], annotations: [...annotations, ...marks.annotations],
    }, CONFIG);
    // How many lines the legend takes is known only once it is drawn.
    const legend = Number(element.querySelector(".infolayer .legend .bg")?.getAttribute("height") ?? 0);
    const excess = Math.max(Math.ceil(legend) - MARGIN.t, 0);
    if (excess !== legendExcess && !again) {
      legendExcess = excess;
      draw(true);
    }
  }

  // A span that reaches beyond the data keeps its width, and is moved back.
  function show(low, high, zoomed = {}) {
    heights = zoomed;
    const width = Math.min(Math.max(high - low, leastWidth), whole[1] - whole[0]);
    const first = Math.min(Math.max(low, whole[0]), whole[1] - width);
    if (high > low) span = [first, first + width];
    draw();
  }

  // A typed end stays where it was typed. If that is beyond the other end, it takes that along as far as the data go.
  function typeEnd(end, typed) {
    const value = Math.min(Math.max(typed, whole[0]), whole[1]), width = span[1] - span[0];
    if (Number.isNaN(value)) draw();
    else if (value === whole[1 - end]) show(value, value + width);  // nothing would be in view
    else if (end) show(value > span[0] ? span[0] : Math.max(value - width, whole[0]), value);
    else show(value, value < span[1] ? span[1] : Math.min(value + width, whole[1]));
  }

  const moves = {left: [-0.5, -0.5], right: [0.5, 0.5], in: [0.3, -0.3], out: [-0.75, 0.75]};
  controls.addEventListener("click", ({target}) => {
    const move = target.dataset.move, width = span[1] - span[0];
    if (move) show(...(move === "all" ? whole : span.map((end, i) => end + moves[move][i] * width)));
  });
  inputs.forEach((input, end) => input.addEventListener("change", () => typeEnd(end, input.valueAsNumber)));
  draw();
  element.on("plotly_relayout", change => {
    const moved = axis => Object.keys(change).some(key => key.startsWith(`${axis}.range[`));
    const zoomed = panelNames.map((panel, index) => [panel, axisName("yaxis", index)]).filter(([, axis]) => moved(axis))
      .map(([panel, axis]) => [panel, [...element.layout[axis].range]]);
    const xAxis = ["xaxis", "xaxis2"].find(moved);
    if (xAxis || zoomed.length) show(...(xAxis ? element.layout[xAxis].range : span), Object.fromEntries(zoomed));
  });
  element.on("plotly_doubleclick", () => show(...whole));
  element.on("plotly_legendclick", ({data, curveNumber}) => {
    if (!hidden.delete(data[curveNumber].name)) hidden.add(data[curveNumber].name);
    draw();
    return false;  // plotly would hide the line and leave the scale
  });
  return {element, draw: () => draw()};
}
