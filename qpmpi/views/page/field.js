// The controls and the canvas. Every change draws a quick picture, and a sharp one once the user pauses.

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("series").textContent);
const series = new Series(data);
const canvas = element("canvas");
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
    if (Number.isFinite(value)) view[name] = Math.min(Math.max(value, limits[name][0]), limits[name][1]);
  }
  for (const input of document.querySelectorAll("[data-name]")) {
    input.value = Number(view[input.dataset.name].toFixed(3));
  }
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
  const size = Math.min(Math.max(view.size * factor, data.sizes[0]), data.sizes[1]), ratio = size / view.size;
  change({ size, y: fixed.y + (view.y - fixed.y) * ratio, z: fixed.z + (view.z - fixed.z) * ratio });
}

let grabbed = null;
canvas.addEventListener("pointerdown", (event) => {
  grabbed = under(event);
  canvas.setPointerCapture(event.pointerId);
});
canvas.addEventListener("lostpointercapture", () => (grabbed = null));
canvas.addEventListener("pointermove", (event) => {
  const { y, z } = under(event);
  if (grabbed) return change({ y: view.y + grabbed.y - y, z: view.z + grabbed.z - z });
  const value = series.value(view.x, y, z);
  element("readout").textContent = `y = ${y.toFixed(3)} a, z = ${z.toFixed(3)} a: φ = ${value.toFixed(4)}`;
});
canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
  zoom(Math.exp(Math.min(Math.max(pixels / 500, -0.5), 0.5)), under(event));
}, { passive: false });
canvas.addEventListener("keydown", (event) => {
  const move = (y, z) => change({ y: view.y + (y * view.size) / 10, z: view.z + (z * view.size) / 10 });
  const action = {
    ArrowLeft: () => move(-1, 0), ArrowRight: () => move(1, 0),
    ArrowDown: () => move(0, -1), ArrowUp: () => move(0, 1),
    "+": () => zoom(0.8), "-": () => zoom(1.25),
  }[event.key];
  if (!action || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  action();
});
for (const input of document.querySelectorAll("[data-name]")) {
  const name = input.dataset.name;
  [input.min, input.max] = limits[name];
  // A number that is being typed is left alone until it is complete.
  input.addEventListener(input.type === "range" ? "input" : "change", () => change({ [name]: input.valueAsNumber }));
}
element("threshold").addEventListener("input", () => (element("level-set").checked = true));
element("level-set").addEventListener("change", () => change({}));
element("closer").addEventListener("click", () => zoom(2 / 3));
element("farther").addEventListener("click", () => zoom(3 / 2));
element("reset").addEventListener("click", () => change(data.view));
element("colours").style.background =
  `linear-gradient(to right, ${data.colours.filter((_, i) => i % 17 === 0).map((c) => `rgb(${c})`)})`;
change({});
