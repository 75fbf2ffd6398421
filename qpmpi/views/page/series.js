// The Fourier-Bohr series: phi(x, y, z) = Re sum_k w_k(x) exp(i (qy_k y + qz_k z)), with lengths in units of a.

class Series {
  // `data` comes from `_series` in views/report.py.
  constructor(data) {
    this.halfWidth = data.half_width;
    this.terms = data.terms;
    this.vectors = unpacked(data.vectors, Float64Array);
    this.scales = unpacked(data.scales, Float64Array);
    this.digits = unpacked(data.digits, Int16Array);
    this.count = this.scales.length;
    this.weights = new Float64Array(2 * this.count);
    this.x = NaN;
  }

  // Sum each mode's Legendre series at x.
  moveTo(x) {
    if (x === this.x) return;
    this.x = x;
    const t = x / this.halfWidth;
    const legendre = [1, t];
    for (let j = 1; j < this.terms; j++) {
      legendre.push(((2 * j + 1) * t * legendre[j] - j * legendre[j - 1]) / (j + 1));
    }
    for (let k = 0, at = 0; k < this.count; k++) {
      let re = 0, im = 0;
      for (let j = 0; j < this.terms; j++) {
        re += this.digits[at++] * legendre[j];
        im += this.digits[at++] * legendre[j];
      }
      this.weights[2 * k] = re * this.scales[k];
      this.weights[2 * k + 1] = im * this.scales[k];
    }
  }

  value(x, y, z) {
    this.moveTo(x);
    let sum = 0;
    for (let k = 0; k < 2 * this.count; k += 2) {
      const phase = this.vectors[k] * y + this.vectors[k + 1] * z;
      sum += this.weights[k] * Math.cos(phase) - this.weights[k + 1] * Math.sin(phase);
    }
    return sum;
  }

  // n x n values (n a power of two), in rows from the top, at the pixels' centres of a square about (y, z).
  // A non-uniform FFT: each wave is spread over a finer grid of frequencies by a Gaussian, whose transform
  // is divided out afterwards. The cost hardly depends on the number of waves.
  plane(x, y, z, size, n) {
    this.moveTo(x);
    const m = 2 * n, mask = m - 1, reach = 6, sharpness = (0.75 * Math.PI) / reach, step = size / n;
    const grid = new Float64Array(2 * m * m), used = new Uint8Array(m);
    const bell = (offset) => Math.exp(-sharpness * offset * offset);
    const across = new Float64Array(2 * reach);
    for (let k = 0; k < 2 * this.count; k += 2) {
      const qy = this.vectors[k], qz = this.vectors[k + 1];
      const phase = qy * (y + step / 2) + qz * (z - step / 2), cos = Math.cos(phase), sin = Math.sin(phase);
      const re = this.weights[k] * cos - this.weights[k + 1] * sin;
      const im = this.weights[k] * sin + this.weights[k + 1] * cos;
      const u = (qy * step * m) / (2 * Math.PI), v = (-qz * step * m) / (2 * Math.PI);
      const firstU = Math.floor(u) - reach + 1, firstV = Math.floor(v) - reach + 1;
      for (let i = 0; i < 2 * reach; i++) across[i] = bell(firstU + i - u);
      for (let j = 0; j < 2 * reach; j++) {
        const row = (firstV + j) & mask, weight = bell(firstV + j - v);
        used[row] = 1;
        for (let i = 0; i < 2 * reach; i++) {
          const at = 2 * (row * m + ((firstU + i) & mask));
          grid[at] += re * weight * across[i];
          grid[at + 1] += im * weight * across[i];
        }
      }
    }
    const transform = inverseFourier(m), rows = [];
    for (let row = 0; row < m; row++) if (used[row]) rows.push(row);
    for (const row of rows) transform(grid.subarray(2 * row * m, 2 * (row + 1) * m));
    const undo = Float64Array.from({ length: n }, (_, i) =>
      Math.sqrt(sharpness / Math.PI) * Math.exp(((Math.PI * (i - n / 2)) / m) ** 2 / sharpness));
    const values = new Float32Array(n * n), line = new Float64Array(2 * m);
    for (let i = 0; i < n; i++) {
      const column = (i - n / 2) & mask;
      line.fill(0);
      for (const row of rows) {
        line[2 * row] = grid[2 * (row * m + column)];
        line[2 * row + 1] = grid[2 * (row * m + column) + 1];
      }
      transform(line);
      for (let j = 0; j < n; j++) values[j * n + i] = line[2 * ((j - n / 2) & mask)] * undo[i] * undo[j];
    }
    return values;
  }
}

// The function that replaces m interleaved complex numbers a_j by sum_j a_j exp(2 pi i j l / m).
function inverseFourier(m) {
  const cos = Float64Array.from({ length: m / 2 }, (_, j) => Math.cos((2 * Math.PI * j) / m));
  const sin = Float64Array.from({ length: m / 2 }, (_, j) => Math.sin((2 * Math.PI * j) / m));
  const reversed = new Uint32Array(m);
  for (let j = 1; j < m; j++) reversed[j] = (reversed[j >> 1] >> 1) | (j & 1 ? m >> 1 : 0);
  return (a) => {
    for (let j = 0; j < m; j++) {
      const p = 2 * j, q = 2 * reversed[j];
      if (p < q) {
        const re = a[p], im = a[p + 1];
        a[p] = a[q], a[p + 1] = a[q + 1], a[q] = re, a[q + 1] = im;
      }
    }
    for (let half = 1, stride = m >> 1; half < m; half *= 2, stride >>= 1) {
      for (let start = 0; start < m; start += 2 * half) {
        for (let j = 0; j < half; j++) {
          const p = 2 * (start + j), q = p + 2 * half, c = cos[j * stride], s = sin[j * stride];
          const re = a[q] * c - a[q + 1] * s, im = a[q] * s + a[q + 1] * c;
          a[q] = a[p] - re, a[q + 1] = a[p + 1] - im;
          a[p] += re, a[p + 1] += im;
        }
      }
    }
  };
}
