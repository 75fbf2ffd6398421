// What the two viewers share: the page's data, and the pointer, the wheel, the keys and the inputs.
"use strict";

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const canvas = element("canvas");
const numberInputs = document.querySelectorAll("[data-name]");
const clamp = (value, [low, high]) => Math.min(Math.max(value, low), high);
const unpacked = (text, Kind) => new Kind(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);

function showNumbers(view, decimals) {
  for (const input of numberInputs) input.value = Number(view[input.dataset.name].toFixed(decimals));
}

// A viewer gives the `limits` of its numbers, its `first` view, and these functions:
//   change(entries) alters the view, and under(event) is the point under a pointer;
//   hover(point), and drag(from, to, event), which returns the point that is held from then on;
//   nudge(right, up) is for an arrow key, and zoom(factor, point) has no point for a key or a button.
function connectControls({ limits, first, change, under, hover, drag, nudge, zoom }) {
  let held = null;
  canvas.addEventListener("pointerdown", (event) => {
    held = under(event);
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("lostpointercapture", () => (held = null));
  canvas.addEventListener("pointermove", (event) => {
    if (held) held = drag(held, under(event), event);
    else hover(under(event));
  });
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    zoom(Math.exp(clamp(pixels / 500, [-0.5, 0.5])), under(event));
  }, { passive: false });
  canvas.addEventListener("keydown", (event) => {
    const action = {
      ArrowLeft: () => nudge(-1, 0), ArrowRight: () => nudge(1, 0),
      ArrowDown: () => nudge(0, -1), ArrowUp: () => nudge(0, 1),
      "+": () => zoom(0.8), "-": () => zoom(1.25),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    action();
  });
  for (const input of numberInputs) {
    const name = input.dataset.name;
    [input.min, input.max] = limits[name];
    // A number that is being typed is left alone until it is complete.
    input.addEventListener(input.type === "range" ? "input" : "change", () => change({ [name]: input.valueAsNumber }));
  }
  element("closer").addEventListener("click", () => zoom(2 / 3));
  element("farther").addEventListener("click", () => zoom(3 / 2));
  element("reset").addEventListener("click", () => change(first));
  change(first);
}
