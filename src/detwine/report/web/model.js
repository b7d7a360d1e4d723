// The result's arrays, and the sum that makes an epoch's model of them. It follows core/epoch_model.py.
"use strict";

const record = JSON.parse(document.getElementById("record").textContent);
const separated = record.terms.filter(term => term.isSpectrum);
const UNUSED = -128, REACH = 0.1;

function remembered(make) {
  const known = new Map();
  return (...keys) => {
    const key = keys.join();
    if (!known.has(key)) known.set(key, make(...keys));
    return known.get(key);
  };
}

function bufferOf(id) {
  const element = document.getElementById(id);
  if (!element) return null;
  const text = atob(element.textContent), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes.buffer;
}

const columnOf = remembered((column, name, order) => {
  const buffer = bufferOf(`${column}-${name}-${order}`);
  return buffer && new Float32Array(buffer);
});

// Per block of pixels a step and a noise, then per pixel a count of steps.
const residualsOf = remembered((epoch, range) => {
  const buffer = bufferOf(`residuals-${epoch}-${range}`), blocks = Math.ceil(record.ranges[range].size / record.block);
  return {
    steps: new Float32Array(buffer, 0, blocks),
    noise: new Float32Array(buffer, 4 * blocks, blocks),
    counts: new Int8Array(buffer, 8 * blocks),
  };
});

const wavelengthAt = (grid, pixel) => Math.exp(grid.start + grid.step * pixel);
const lastOf = grid => grid.start + grid.step * (grid.size - 1);
const spanOf = grids => [Math.exp(Math.min(...grids.map(g => g.start))), Math.exp(Math.max(...grids.map(lastOf)))];

// The first pixel in a span of wavelengths and the one after the last, with one more at each end.
function pixelsIn(grid, span) {
  const [low, high] = span.map(end => (Math.log(Math.max(end, 1e-9)) - grid.start) / grid.step);
  if (high < 0 || low > grid.size - 1) return [0, 0];
  return [Math.max(Math.floor(low), 0), Math.min(Math.ceil(high) + 1, grid.size)];
}

// The line depths of an order, or for degree 3 the coefficients of the B-spline through them, with no curvature at the ends.
const coefficientsOf = remembered((name, order) => {
  const {orders, degree, lightFactors: [knots, factors]} = record.terms.find(term => term.name === name);
  let knot = 0;
  const size = orders[order].size, values = Float64Array.from(columnOf("flux", name, order), (flux, pixel) => {
    const at = wavelengthAt(orders[order], pixel);
    while (knot + 2 < knots.length && at > knots[knot + 1]) knot++;
    const part = knots.length > 1 ? (at - knots[knot]) / (knots[knot + 1] - knots[knot]) : 0;
    return (flux - 1 || 0) * interpolated(factors, knot + part, 1);
  });
  if (degree < 3 || size < 2) return values;
  const upper = new Float64Array(size);
  for (let i = 1; i < size - 1; i++) {
    upper[i] = 1 / (4 - upper[i - 1]);
    values[i] = (6 * values[i] - values[i - 1]) * upper[i];
  }
  for (let i = size - 2; i >= 0; i--) values[i] -= upper[i] * values[i + 1];
  return values;
});

function interpolated(values, position, degree) {
  const last = values.length - 1, at = Math.min(Math.max(position, 0), last);
  if (degree === 0 || last === 0) return values[Math.round(at)];
  const i = Math.min(Math.floor(at), last - 1), t = at - i, u = 1 - t;
  if (degree === 1) return u * values[i] + t * values[i + 1];
  const before = values[i - 1] ?? 2 * values[0] - values[1], after = values[i + 2] ?? 2 * values[last] - values[i];
  return (u * u * u * before + t * t * t * after) / 6
    + (2 / 3 - t * t + t * t * t / 2) * values[i] + (2 / 3 - u * u + u * u * u / 2) * values[i + 1];
}

function sharpFlux(term, epoch, grid, first, end) {
  const flux = new Float32Array(end - first).fill(1), {orders, borders} = term, strengths = term.strengths[epoch];
  let order = 0, group = 0, values = null;
  for (let pixel = first; pixel < end && orders.length; pixel++) {
    const rest = grid.start + grid.step * pixel - term.shifts[epoch];
    while (order + 1 < orders.length && 2 * rest > lastOf(orders[order]) + orders[order + 1].start) {
      order++;
      values = null;
    }
    while (group < borders.length && rest > borders[group]) group++;
    const position = (rest - orders[order].start) / orders[order].step;
    if (position <= -REACH || position >= orders[order].size - 1 + REACH) {
      if (term.everywhere && strengths[group]) flux[pixel - first] = NaN;
      continue;
    }
    values ??= coefficientsOf(term.name, order);
    const depth = interpolated(values, position, term.degree), strength = strengths[group];
    flux[pixel - first] = term.role === "absorbing" ? Math.max(1 + depth, 1e-6) ** strength : 1 + strength * depth;
  }
  return flux;
}

function termFlux(term, epoch, grid, first, end) {
  const flux = new Float32Array(end - first).fill(1), kernel = term.kernels[epoch];
  kernel.forEach((weight, tap) => {
    const start = grid.start + (tap - (kernel.length >> 1)) * term.spacing;
    const sharp = sharpFlux(term, epoch, {...grid, start}, first, end);
    for (let i = 0; i < flux.length; i++) flux[i] += weight * (sharp[i] - 1);
  });
  return flux;
}

// Data, model, each term, and the residuals in units of noise, over some pixels of a range.
function epochModel(epoch, range, first, end) {
  const terms = record.terms.map(term => termFlux(term, epoch, record.ranges[range], first, end));
  const [data, model, sigmas] = [0, 1, 2].map(() => new Float32Array(end - first));
  const {steps, noise, counts} = residualsOf(epoch, range), roles = record.terms.map(term => term.role);
  for (let i = 0; i < end - first; i++) {
    const count = counts[first + i], block = Math.floor((first + i) / record.block);
    let transmission = 1, light = 1, sky = 0;
    for (let k = 0; k < terms.length; k++) {
      if (count === UNUSED) terms[k][i] = NaN;
      if (roles[k] === "absorbing") transmission *= terms[k][i];
      else if (roles[k] === "sky") sky += terms[k][i] - 1;
      else light += terms[k][i] - 1;
    }
    model[i] = transmission * light + sky;
    data[i] = model[i] + count * steps[block];
    sigmas[i] = count === UNUSED ? NaN : count * steps[block] / noise[block];
  }
  return {data, model, terms, sigmas};
}

// For columns that are even in wavelength: the sum of the residuals in each, over the noise of that sum.
function trailRow(epoch, span, columns) {
  const sums = new Float64Array(columns), variances = new Float64Array(columns), width = (span[1] - span[0]) / columns;
  record.ranges.forEach((grid, range) => {
    const [first, end] = pixelsIn(grid, span);
    if (first === end) return;
    const {steps, noise, counts} = residualsOf(epoch, range);
    const edge = column => (Math.log(Math.max(span[0] + width * column, 1e-9)) - grid.start) / grid.step;
    for (let column = 0; column < columns; column++) {
      let [low, high] = [edge(column), edge(column + 1)];
      // A column narrower than a pixel shows the nearest one.
      [low, high] = high - low < 1 ? [0, 1].map(i => Math.round((low + high) / 2) + i) : [low, high].map(Math.ceil);
      for (let pixel = Math.max(low, 0); pixel < Math.min(high, grid.size); pixel++) {
        if (counts[pixel] === UNUSED) continue;
        const block = Math.floor(pixel / record.block);
        sums[column] += counts[pixel] * steps[block] / noise[block];
        variances[column]++;
      }
    }
  });
  return Array.from(sums, (sum, column) => variances[column] ? sum / Math.sqrt(variances[column]) : null);
}
