// The viewer of a metal's relaxed atoms. Lengths are in angstroms, and the boundary lies at x = 0.
// It shows a piece that is `side` wide in y and z, and that reaches `depth` to each side of the boundary.

const PIXELS = 1024, MARGIN = 1.2, MOST_BALLS = 40000, ENERGY_UNIT = 1e-4;
const limits = { side: [6, 160], depth: [0.5, 60], thickness: [0.5, 120], place: [-60, 60] };
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

const phases = new Map(data.phases.map((phase) => [phase.number, {
  ...phase,
  positions: unpacked(phase.positions, Float32Array),
  energies: unpacked(phase.energies, Int16Array),
  grain: unpacked(phase.grain, Uint8Array),
  structure: unpacked(phase.structure, Uint8Array),
}]));
const first = { ...data.view, depth: data.view.side / 3, thickness: limits.thickness[1], place: 0, defects: false };
const view = { ...first };
let balls = [], frame = 0;

// The lattice translations that may bring an atom of the stored cell into the piece.
function translations(periods) {
  let steps = [[0, 0, 0]];
  for (const period of periods) {
    const other = periods.find((each) => each !== period) ?? [0, -period[2], period[1]];
    const area = period[1] * other[2] - period[2] * other[1];
    const dual = [0, other[2] / area, -other[1] / area];
    const middle = dot(dual, view.middle), reach = ((Math.abs(dual[1]) + Math.abs(dual[2])) * view.side) / 2;
    const longer = [];
    for (let n = Math.floor(middle - reach) - 1; n <= middle + reach; n++) {
      for (const step of steps) longer.push(step.map((part, axis) => part + n * period[axis]));
    }
    steps = longer;
  }
  return steps;
}

// The atoms in view, the farthest first, with their places along the picture's axes.
function visible(phase) {
  const found = [], steps = translations(phase.periods), [right, up, out] = view.axes;
  for (let atom = 0; atom < phase.grain.length; atom++) {
    const [x, y, z] = phase.positions.subarray(3 * atom, 3 * atom + 3);
    const isBulk = phase.structure[atom] === data.bulk_structures[phase.grain[atom]];
    if (Math.abs(x) > view.depth || (view.defects && isBulk)) continue;
    // The atoms are stored from the boundary outwards, so this drops the least telling ones.
    if (found.length > MOST_BALLS) break;
    for (const step of steps) {
      const offset = [x - view.middle[0], y + step[1] - view.middle[1], z + step[2] - view.middle[2]];
      if (Math.max(Math.abs(offset[1]), Math.abs(offset[2])) > view.side / 2) continue;
      const height = dot(offset, out);
      if (Math.abs(height - view.place) > view.thickness / 2) continue;
      found.push({ atom, right: dot(offset, right), up: dot(offset, up), height });
    }
  }
  return found.sort((a, b) => a.height - b.height);
}

// The colour of a ball, with the ramp and the words of its key.
function colouring(phase) {
  const classes = data.classes[view.colour], ramp = data.ramps[view.colour];
  if (classes) {
    const numbers = view.colour === "structure" ? phase.structure : phase.grain;
    const entry = (ball) => classes[Math.min(numbers[ball.atom], classes.length - 1)];
    return { of: (ball) => entry(ball)[1], entries: classes.filter((each) => balls.some((ball) => entry(ball) === each)) };
  }
  const at = (share) => ramp[Math.round((ramp.length - 1) * clamp(share, [0, 1]))];
  if (view.colour === "energy") {
    const darkest = phase.range[2];
    const words = [`−${darkest.toFixed(3)}`, "eV above the bulk", `+${darkest.toFixed(3)}`];
    return { of: (ball) => at(0.5 + (ENERGY_UNIT * phase.energies[ball.atom]) / (2 * darkest)), ramp, words };
  }
  const low = balls[0]?.height ?? 0, span = Math.max((balls.at(-1)?.height ?? 0) - low, 1);
  return { of: (ball) => at((ball.height - low) / span), ramp, words: [low.toFixed(1), "Å towards you", (low + span).toFixed(1)] };
}

// Each colour is shaded once, and then stamped.
const sprites = new Map();
function sprite(colour) {
  if (!sprites.has(colour)) {
    const image = Object.assign(document.createElement("canvas"), { width: 96, height: 96 });
    const pen = image.getContext("2d"), shade = pen.createRadialGradient(38, 36, 4, 48, 48, 46);
    shade.addColorStop(0, `rgb(${colour.map((part) => part + 0.4 * (255 - part))})`);
    shade.addColorStop(0.55, `rgb(${colour})`);
    shade.addColorStop(1, `rgb(${colour.map((part) => 0.78 * part)})`);
    Object.assign(pen, { fillStyle: shade, strokeStyle: "#222", lineWidth: 3 });
    pen.arc(48, 48, 46, 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
    sprites.set(colour, image);
  }
  return sprites.get(colour);
}

function draw() {
  const phase = phases.get(view.phase), pen = canvas.getContext("2d"), scale = PIXELS / (MARGIN * view.side);
  balls = visible(phase);
  const colours = colouring(phase);
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, PIXELS, PIXELS);
  for (const ball of balls) {
    const size = scale * data.diameters[phase.grain[ball.atom]];
    const x = PIXELS / 2 + scale * ball.right, y = PIXELS / 2 - scale * ball.up;
    pen.drawImage(sprite(colours.of(ball)), x - size / 2, y - size / 2, size, size);
  }
  drawAxes(pen);
  drawKey(colours);
  const length = [50, 20, 10, 5, 2, 1].find((each) => each <= view.side / 3);
  element("ruler").style.width = `${(100 * length) / (MARGIN * view.side)}%`;
  element("ruler").textContent = `${length} Å`;
  element("readout").textContent = `${balls.length.toLocaleString("en")} atoms are shown. Point at one to read it.`;
}

function drawAxes(pen) {
  Object.assign(pen, { fillStyle: "#222", strokeStyle: "#222", lineWidth: 3, font: "26px sans-serif" });
  Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
  const corner = PIXELS - 75;
  [..."xyz"].forEach((letter, axis) => {
    const right = view.axes[0][axis], up = view.axes[1][axis];
    if (Math.hypot(right, up) < 0.15) return;
    pen.beginPath();
    pen.moveTo(corner, corner);
    pen.lineTo(corner + 42 * right, corner - 42 * up);
    pen.stroke();
    pen.fillText(letter, corner + 58 * right, corner - 58 * up);
  });
}

function drawKey({ ramp, words, entries }) {
  const stops = ramp?.map((colour) => `rgb(${colour})`)
    ?? entries.map(([, colour], n) => `rgb(${colour}) ${(100 * n) / entries.length}% ${(100 * (n + 1)) / entries.length}%`);
  element("colours").style.background = stops.length ? `linear-gradient(to right, ${stops})` : "none";
  element("key").style.justifyContent = ramp ? "space-between" : "space-around";
  element("key").replaceChildren(...(words ?? entries.map(([name]) => name)).map(
    (word) => Object.assign(document.createElement("span"), { textContent: word }),
  ));
}

function change(changes) {
  for (const [name, value] of Object.entries(changes)) {
    if (!(name in limits)) view[name] = value;
    else if (Number.isFinite(value)) view[name] = clamp(value, limits[name]);
  }
  showNumbers(view, 2);
  element("phase").value = view.phase;
  element("colour").value = view.colour;
  element("defects").checked = view.defects;
  canvas.setAttribute("aria-busy", "true");
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(() => {
    draw();
    canvas.setAttribute("aria-busy", "false");
  });
}

// The near side of the atoms moves to the right and upwards by these angles, in radians.
function turn(rightwards, upwards) {
  const turned = (a, b, angle) => [
    a.map((part, axis) => Math.cos(angle) * part + Math.sin(angle) * b[axis]),
    b.map((part, axis) => Math.cos(angle) * part - Math.sin(angle) * a[axis]),
  ];
  const [right, halfway] = turned(view.axes[0], view.axes[2], rightwards);
  const [up, out] = turned(view.axes[1], halfway, upwards);
  change({ axes: [right, up, out] });
}

// The point of the picture under a pointer, from its middle.
function under(event) {
  const box = canvas.getBoundingClientRect(), width = MARGIN * view.side;
  return [((event.clientX - box.left) / box.width - 0.5) * width, (0.5 - (event.clientY - box.top) / box.height) * width];
}

function hover([right, up]) {
  const phase = phases.get(view.phase);
  const isHit = (ball) => Math.hypot(ball.right - right, ball.up - up) < data.diameters[phase.grain[ball.atom]] / 2;
  const atom = balls.findLast(isHit)?.atom;
  if (atom === undefined) return;
  const facts = [
    `${data.elements[phase.grain[atom]]} of the ${data.classes.grain[phase.grain[atom]][0]}`,
    `x = ${phase.positions[3 * atom].toFixed(2)} Å`,
    `structure: ${data.classes.structure[phase.structure[atom]][0]}`,
  ];
  if (data.has_energies) facts.push(`${(ENERGY_UNIT * phase.energies[atom]).toFixed(3)} eV above the bulk`);
  element("readout").textContent = facts.join("; ");
}

function drag(from, to, event) {
  const right = to[0] - from[0], up = to[1] - from[1];
  if (event.shiftKey) {
    change({ middle: view.middle.map((part, axis) => part - right * view.axes[0][axis] - up * view.axes[1][axis]) });
  } else {
    turn((3 * right) / view.side, (3 * up) / view.side);
  }
  return to;
}

const nudge = (right, up) => turn((right * Math.PI) / 36, (up * Math.PI) / 36);
const zoom = (factor) => change({ side: view.side * factor });

for (const [name, axes] of data.sights) {
  const button = Object.assign(document.createElement("button"), { textContent: name });
  // From above, the upper grain would hide the boundary.
  const depth = Math.abs(axes[2][0]) > 0.99 ? 1.5 * data.diameters[0] : first.depth;
  button.addEventListener("click", () => change({ axes, depth }));
  element("sights").append(button, " ");
}
for (const phase of phases.values()) element("phase").add(new Option(phase.label, phase.number));
for (const name of [...Object.keys(data.ramps), ...Object.keys(data.classes)]) {
  if (name !== "energy" || data.has_energies) element("colour").add(new Option(name));
}
element("phase").addEventListener("change", (event) => change({ phase: Number(event.target.value) }));
element("colour").addEventListener("change", (event) => change({ colour: event.target.value }));
element("defects").addEventListener("change", (event) => change({ defects: event.target.checked }));
canvas.width = canvas.height = PIXELS;
connectControls({ limits, first, change, under, hover, drag, nudge, zoom });
