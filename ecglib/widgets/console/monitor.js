// A sweeping ECG monitor. Python sends rows of the leads and any X, Y, Z as float32, in mV.
// Only the newest millimetres are drawn in each frame, on a clear canvas over the paper.

const MM = 3.2; // pixels
const WIDTH = 250 * MM;
const HEIGHT = 145 * MM;
const PER_S = 25 * MM;
const LOOP_SIZE = 150;
const LOOP_S = 1.5;
const BUFFER_S = 0.15; // held back, so that uneven arrival does not show
const GAP = 4 * MM; // blank paper ahead of the pen
const MARGIN = 10 * MM; // left of each column: it holds the leads' names, and no trace
const FOOT = 5 * MM; // below the paper, for the line that gives the scales

function element(parent, tag, className, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.className = className;
  child.textContent = text;
  return child;
}

function canvas(parent, className, width, height) {
  const node = element(parent, "canvas", className);
  const ratio = window.devicePixelRatio || 1;
  node.width = width * ratio;
  node.height = height * ratio;
  const pen = node.getContext("2d");
  pen.scale(ratio, ratio);
  pen.lineJoin = "round";
  return pen;
}

function line(pen, x0, y0, x1, y1) {
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
}

// Where each chosen lead is drawn: one column of up to six, or two.
function layOut(names, played) {
  const columns = names.length > 6 ? 2 : 1;
  const rows = Math.ceil(names.length / columns);
  return names.map((name, index) => ({
    name,
    channel: played.indexOf(name),
    left: (Math.floor(index / rows) * WIDTH) / columns + MARGIN,
    width: WIDTH / columns - MARGIN,
    zero: (((index % rows) + 0.6) * (HEIGHT - FOOT - 3 * MM)) / rows,
  }));
}

function drawPaper(pen, lanes, scale) {
  pen.fillStyle = "#fffafa";
  pen.fillRect(0, 0, WIDTH, HEIGHT);
  for (const [step, colour] of [[MM, "#fbe6e6"], [5 * MM, "#f0b8b8"]]) {
    pen.beginPath();
    for (let x = 0; x <= WIDTH; x += step) line(pen, x, 0, x, HEIGHT);
    for (let y = 0; y <= HEIGHT; y += step) line(pen, 0, y, WIDTH, y);
    pen.strokeStyle = colour;
    pen.stroke();
  }
  pen.fillStyle = "#fff";
  pen.fillRect(0, HEIGHT - FOOT, WIDTH, FOOT);
  for (const lane of lanes) pen.fillRect(lane.left - MARGIN, 0, MARGIN, HEIGHT);
  pen.fillStyle = "#0072b2";
  pen.font = "bold 12px sans-serif";
  pen.textAlign = "right";
  for (const lane of lanes) pen.fillText(lane.name, lane.left - 3, lane.zero + 4, MARGIN - 4);
  pen.textAlign = "left";
  pen.fillStyle = "#444";
  pen.font = "11px sans-serif";
  pen.fillText(`Simulated · 25 mm/s · ${scale}`, MARGIN, HEIGHT - 4);
}

function drawLoop(pen, rows, title, down, sign, [across, upright]) {
  const reach = Math.max(1.2, ...rows.map((row) => Math.hypot(row[12], row[13], row[14])));
  const scale = (0.46 * LOOP_SIZE) / reach;
  const middle = LOOP_SIZE / 2;
  pen.fillStyle = "#fffafa";
  pen.fillRect(0, 0, LOOP_SIZE, LOOP_SIZE);
  pen.beginPath();
  line(pen, 0, middle, LOOP_SIZE, middle);
  line(pen, middle, 0, middle, LOOP_SIZE);
  pen.moveTo(middle + scale, middle);
  pen.arc(middle, middle, scale, 0, 2 * Math.PI);
  pen.strokeStyle = "#f0b8b8";
  pen.stroke();
  pen.beginPath();
  for (const row of rows) pen.lineTo(middle + scale * row[12], middle + sign * scale * row[down]);
  pen.strokeStyle = "#0072b2";
  pen.stroke();
  pen.fillStyle = "#444";
  pen.font = "10px sans-serif";
  pen.fillText(title, 4, 12);
  pen.fillText("ring: 1 mV", 4, LOOP_SIZE - 4);
  pen.fillText(across, LOOP_SIZE - 20, middle - 3);
  pen.fillText(upright, middle + 3, sign > 0 ? LOOP_SIZE - 4 : 12);
}

function readout(parent, name, label) {
  const box = element(parent, "div", "ecg-readout");
  element(box, "div", "ecg-caption", label);
  return element(box, "div", `ecg-number ecg-${name}`);
}

function render({ model, el }) {
  const root = element(el, "div", "ecg-monitor");
  const sheet = element(root, "div", "ecg-sheet");
  const paper = canvas(sheet, "ecg-paper", WIDTH, HEIGHT);
  const ink = canvas(sheet, "ecg-ink", WIDTH, HEIGHT);
  ink.canvas.setAttribute("role", "img");
  ink.canvas.setAttribute("aria-label", "Live simulated ECG");
  const side = element(root, "div", "ecg-side");
  const rates = {
    commanded: readout(side, "commanded", "Commanded (bpm)"),
    detected: readout(side, "detected", "Detected (bpm)"),
  };
  const frontal = canvas(side, "ecg-loop", LOOP_SIZE, LOOP_SIZE);
  const horizontal = canvas(side, "ecg-loop", LOOP_SIZE, LOOP_SIZE);

  let fs = 500;
  let dipoles = true;
  let lanes = [];
  let queue = [];
  let recent = [];
  let drawn = 0; // samples since the sweep was cleared
  let owed = 0;
  let frames = 0;
  let before = 0;
  let request = 0;

  function drawLoops() {
    drawLoop(frontal, recent, "Frontal", 13, 1, ["left", "feet"]);
    drawLoop(horizontal, recent, "Horizontal", 14, -1, ["left", "back"]);
  }

  function clear() {
    lanes = layOut(model.get("leads"), model.get("names"));
    drawPaper(paper, lanes, model.get("calibrated") ? `${model.get("gain")} mm/mV` : "uncalibrated");
    ink.clearRect(0, 0, WIDTH, HEIGHT);
    drawn = 0;
    recent = [];
    drawLoops();
  }

  function sweep(rows) {
    const step = PER_S / fs;
    const perMv = model.get("gain") * MM;
    ink.beginPath();
    for (const lane of lanes) {
      const from = ((drawn * step) % lane.width) + 1;
      const length = rows.length * step + GAP;
      ink.clearRect(lane.left + from, 0, Math.min(length, lane.width - from), HEIGHT);
      ink.clearRect(lane.left, 0, Math.max(from + length - lane.width, 0), HEIGHT);
      let last = Infinity;
      const joined = recent.length ? [recent.at(-1), ...rows] : rows;
      joined.forEach((row, index) => {
        const x = ((drawn + index + rows.length - joined.length) * step) % lane.width;
        const y = lane.zero - perMv * row[lane.channel];
        if (x < last) ink.moveTo(lane.left + x, y);
        else ink.lineTo(lane.left + x, y);
        last = x;
      });
    }
    ink.strokeStyle = "#111";
    ink.lineWidth = 1.2;
    ink.stroke();
    ink.clearRect(0, HEIGHT - FOOT, WIDTH, FOOT);
    for (const lane of lanes) ink.clearRect(lane.left - MARGIN, 0, MARGIN, HEIGHT);
    drawn += rows.length;
    recent = recent.concat(rows).slice(-Math.round(LOOP_S * fs));
  }

  function frame(now) {
    // Run a little fast or slow, so that the buffer settles at its length.
    const pace = Math.min(Math.max(queue.length / (BUFFER_S * fs), 0.25), 4);
    owed += Math.min((now - before) / 1000, 0.25) * fs * pace;
    before = now;
    const rows = queue.splice(0, Math.floor(owed));
    owed %= 1;
    if (rows.length) {
      sweep(rows);
      if (dipoles && frames % 3 === 0) drawLoops();
      root.dataset.frames = ++frames; // only frames that drew new samples
    }
    request = queue.length ? requestAnimationFrame(frame) : 0;
  }

  function receive(message, buffers) {
    if (message.fresh) {
      queue = [];
      clear();
    }
    fs = message.fs;
    dipoles = message.channels > model.get("names").length;
    for (const pen of [frontal, horizontal]) pen.canvas.style.visibility = dipoles ? "" : "hidden";
    const { buffer, byteOffset, byteLength } = buffers[0];
    const values = new Float32Array(buffer.slice(byteOffset, byteOffset + byteLength));
    for (let at = 0; at < values.length; at += message.channels) {
      queue.push(values.subarray(at, at + message.channels));
    }
    if (queue.length > 2 * fs) queue = queue.slice(-Math.round(fs)); // the tab was hidden
    if (!request) {
      before = performance.now() - 16;
      request = requestAnimationFrame(frame);
    }
  }

  function showRates() {
    for (const [name, node] of Object.entries(rates)) {
      const rate = model.get(name);
      node.textContent = rate === null ? "–" : Math.round(rate);
    }
  }

  const handlers = {
    "msg:custom": receive,
    "change:names": clear,
    "change:leads": clear,
    "change:calibrated": clear,
    "change:gain": clear,
    "change:commanded": showRates,
    "change:detected": showRates,
  };
  for (const [event, handler] of Object.entries(handlers)) model.on(event, handler);
  clear();
  showRates();
  return () => {
    cancelAnimationFrame(request);
    for (const [event, handler] of Object.entries(handlers)) model.off(event, handler);
  };
}
