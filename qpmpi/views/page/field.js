// The viewer of a field. Every change draws a quick picture, and a sharp one once the user pauses.

const series = new Series(data);
const view = { ...data.view };
const limits = {
  x: [-data.half_width, data.half_width],
  y: [-1e9, 1e9],
  z: [-1e9, 1e9],
  size: data.sizes,
  threshold: [0.05, 0.99],
};
const shown = { key: "", values: null, n: 0, low: 0, high: 0 };
let frame = 0, pause = 0;

function change(changes) {
  for (const [name, value] of Object.entries(changes)) {
    if (Number.isFinite(value)) view[name] = clamp(value, limits[name]);
  }
  showNumbers(view, 3);
  canvas.setAttribute("aria-busy", "true");
  cancelAnimationFrame(frame);
  clearTimeout(pause);
  frame = requestAnimationFrame(() => {
    draw(view.size < data.sizes[1] / 8 ? 256 : 512);
    pause = setTimeout(() => {
      draw(1024);
      canvas.setAttribute("aria-busy", "false");
    }, 200);
  });
}

function draw(pixels) {
  const key = [view.x, view.y, view.z, view.size].join();
  if (key !== shown.key || pixels > shown.n) {
    const values = series.plane(view.x, view.y, view.z, view.size, pixels);
    let low = Infinity, high = -Infinity;
    for (let i = 0; i < values.length; i++) {
      if (values[i] < low) low = values[i];
      if (values[i] > high) high = values[i];
    }
    // Round-off must not be stretched into a pattern on a uniform plane.
    const slack = Math.max(0, 1e-3 - (high - low)) / 2;
    Object.assign(shown, { key, values, n: pixels, low: low - slack, high: high + slack });
  }
  const { values, n, low, high } = shown;
  const share = data.atom_sign > 0 ? view.threshold : 1 - view.threshold;
  const level = low + share * (high - low);
  const marked = element("level-set").checked;
  const image = new ImageData(n, n), out = image.data;
  for (let i = 0; i < n * n; i++) {
    const colour = data.colours[Math.round((255 * (values[i] - low)) / (high - low))];
    const veil = marked && data.atom_sign * (values[i] - level) <= 0 ? 0.75 : 0;
    for (let c = 0; c < 3; c++) out[4 * i + c] = colour[c] + veil * (255 - colour[c]);
    out[4 * i + 3] = 255;
  }
  canvas.width = canvas.height = n;
  canvas.getContext("2d").putImageData(image, 0, 0);

  element("low").textContent = low.toFixed(3);
  element("high").textContent = high.toFixed(3);
  element("level").style.left = `${100 * share}%`;
  const decade = 10 ** Math.floor(Math.log10(view.size / 4));
  const length = decade * [5, 2, 1].find((factor) => factor * decade <= view.size / 3.99);
  element("ruler").style.width = `${(100 * length) / view.size}%`;
  element("ruler").textContent = `${Number(length.toPrecision(1))} a`;
}

// The point of the plane under a pointer.
function under(event) {
  const box = canvas.getBoundingClientRect();
  return {
    y: view.y + ((event.clientX - box.left) / box.width - 0.5) * view.size,
    z: view.z - ((event.clientY - box.top) / box.height - 0.5) * view.size,
  };
}

function zoom(factor, fixed = view) {
  const size = clamp(view.size * factor, data.sizes), ratio = size / view.size;
  change({ size, y: fixed.y + (view.y - fixed.y) * ratio, z: fixed.z + (view.z - fixed.z) * ratio });
}

// The point that is held stays under the pointer.
function drag(from, to) {
  change({ y: view.y + from.y - to.y, z: view.z + from.z - to.z });
  return from;
}

function hover({ y, z }) {
  const value = series.value(view.x, y, z);
  element("readout").textContent = `y = ${y.toFixed(3)} a, z = ${z.toFixed(3)} a: φ = ${value.toFixed(4)}`;
}

const nudge = (y, z) => change({ y: view.y + (y * view.size) / 10, z: view.z + (z * view.size) / 10 });

element("threshold").addEventListener("input", () => (element("level-set").checked = true));
element("level-set").addEventListener("change", () => change({}));
element("colours").style.background =
  `linear-gradient(to right, ${data.colours.filter((_, i) => i % 17 === 0).map((c) => `rgb(${c})`)})`;
connectControls({ limits, first: data.view, change, under, hover, drag, nudge, zoom });
