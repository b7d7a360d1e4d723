// What all plots share: panels one under another on one x axis, and what a finger does to them.
"use strict";

const CONFIG = {displayModeBar: false, doubleClick: false, showTips: false, showAxisRangeEntryBoxes: false};
const AXIS = {showline: true, mirror: true, linecolor: "#6b7480", ticks: "outside", showgrid: false, zeroline: false};
const MARGIN = {r: 12, t: 30, b: 54}, GAP = 14, CAVEAT = "#9a5b00";
const isNarrow = element => element.clientWidth < 600;
const axisName = (stem, index) => `${stem}${index ? index + 1 : ""}`;

// Each panel is {title, height, ...any other key of a y axis}. The x axis is under the last. If `axisUnder` is an
// earlier one, it is there instead, and the later panels have a copy of it, x2.
function stackedLayout(element, xTitle, panels, xAxis = {}, axisUnder = panels.length - 1) {
  const narrow = isNarrow(element), last = panels.length - 1;
  const gapUnder = index => index === last ? 0 : GAP + (index === axisUnder ? MARGIN.b : 0);
  const total = panels.reduce((sum, panel, index) => sum + panel.height + gapUnder(index), 0);
  const titled = (text, standoff) => ({text, standoff, font: {size: narrow ? 11 : 13}});
  const under = index => ({...AXIS, title: titled(xTitle, 8), anchor: axisName("y", index), mirror: "all", ...xAxis});
  const layout = {
    width: element.clientWidth, height: total + MARGIN.t + MARGIN.b, margin: {...MARGIN, l: narrow ? 52 : 70},
    font: {family: "system-ui, sans-serif", size: narrow ? 11 : 13, color: "#1d2733"},
    legend: {orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal", bgcolor: "#fff0", itemdoubleclick: false},
    xaxis: under(axisUnder),
  };
  if (axisUnder < last) layout.xaxis2 = {...under(last), matches: "x"};
  let top = total;
  panels.forEach(({name, title, height, ...axis}, index) => {
    const domain = [Math.max(top - height, 0) / total, top / total], anchor = index > axisUnder ? "x2" : "x";
    layout[axisName("yaxis", index)] = {...AXIS, title: titled(title, 6), automargin: true, domain, anchor, ...axis};
    top -= height + gapUnder(index);
  });
  return layout;
}

// The panels shrunk towards a plot that is `room` pixels high, and the last of them that is then within it.
function fittedPanels(panels, room) {
  const free = room - MARGIN.t - MARGIN.b + GAP;
  // Below 0.55 the panels' titles overlap, which is borne only to bring the first one into the room.
  const leastScale = Math.min(Math.max((free - GAP) / panels[0].height, 0.3), 0.55);
  const wanted = panels.reduce((sum, panel) => sum + panel.height, 0);
  const scale = Math.min(Math.max((free - GAP * panels.length) / wanted, leastScale), 1);
  const fitted = panels.map(panel => ({...panel, height: Math.floor(scale * panel.height)}));
  let bottom = 0;
  const inRoom = fitted.filter(panel => (bottom += panel.height + GAP) <= free).length;
  return {panels: fitted, axisUnder: Math.max(inRoom - 1, 0)};
}

// A browser repeats a tap as a click of the mouse, and plotly would count the two as a double click. Without the
// touch it sees one click, which reads a value, and a finger that moves still scrolls the page.
addEventListener("touchstart", event => {
  if (event.target.closest(".plot")) event.stopPropagation();
}, {capture: true, passive: true});
