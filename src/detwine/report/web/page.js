// Puts the plots on the page, and ties them to its controls.
"use strict";

const byId = id => document.getElementById(id);
const chooser = byId("epoch"), apart = byId("apart"), redraws = [];

const epochPlot = wavelengthPlot("epoch", spanOf(record.ranges), record.detail, "Wavelength (Å)", (element, span, hidden) => {
  const [option] = chooser.selectedOptions;
  byId("about").textContent = option.dataset.about;
  byId("about").classList.toggle("caveat", option.matches(".flagged"));
  return epochTraces(element, span, Number(chooser.value), apart.checked, hidden);
});
const restSpan = spanOf(separated.flatMap(term => term.orders));
redraws.push(epochPlot.draw, wavelengthPlot("spectra", restSpan, null, "Rest wavelength (Å)", spectrumTraces).draw);

function showEpoch(epoch) {
  if (!record.byPhase.includes(epoch)) return;
  chooser.value = epoch;
  epochPlot.draw();
}

function step(by) {
  showEpoch(Number(chooser.options[(chooser.selectedIndex + by + chooser.length) % chooser.length].value));
}

for (const control of [chooser, apart]) control.addEventListener("change", epochPlot.draw);
byId("previous").addEventListener("click", () => step(-1));
byId("next").addEventListener("click", () => step(1));
document.addEventListener("keydown", event => {
  const by = {ArrowLeft: -1, ArrowRight: 1}[event.key];
  if (by && !event.altKey && !event.metaKey && !event.target.matches("input[type=number], select, .grid")) step(by);
});
epochPlot.element.on("plotly_click", ({points}) => {
  const cell = points.find(point => point.data.type === "heatmap");
  if (cell) showEpoch(record.byPhase[Math.round(cell.y)]);
});

function addPlot(element, draw, data) {
  redraws.push(() => draw(element, data));
  draw(element, data);
  return element;
}

for (const curve of record.curves) {
  const element = byId("velocity-plots").appendChild(document.createElement("div"));
  addPlot(element, drawVelocities, curve).on("plotly_click", ({points}) => {
    showEpoch(points[0].customdata - 1);
    chooser.closest("section").scrollIntoView({behavior: "smooth"});
  });
}
if (record.scan) addPlot(byId("scan-plot"), drawScan, record.scan);
if (record.limit) addPlot(byId("limit-plot"), drawLimit, record.limit);
if (byId("convergence-plot")) addPlot(byId("convergence-plot"), drawConvergence, record.convergence);

document.querySelector("nav").addEventListener("click", ({target}) => {
  const folded = target.hash && document.querySelector(`${target.hash} > details`);
  if (folded) folded.open = true;
});

// Unlike innerHeight, this does not change while a phone's address bar slides away.
const windowSize = () => [document.documentElement.clientWidth, document.documentElement.clientHeight].join();
let size = windowSize();
addEventListener("resize", () => {
  if (size !== windowSize()) redraws.forEach(redraw => redraw());
  size = windowSize();
});
