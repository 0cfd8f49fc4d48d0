// Text reaches the page only through textContent. A view is [left, top, width, height] in the drawing's units.
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const grouped = (value, digits) => (+value.toFixed(digits) + 0).toLocaleString("en", { maximumFractionDigits: digits });
const wrapped = (angle) => angle - 360 * Math.round(angle / 360);
const RADIANS = Math.PI / 180;

function roundLength(most) {
  const unit = 10 ** Math.floor(Math.log10(most));
  return unit * [5, 2, 1].find((factor) => factor * unit <= most * (1 + 1e-9));
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

function degreeText(angle, sides, digits) {
  const size = Math.abs(wrapped(angle)).toFixed(digits ?? 7);
  return `${digits === undefined ? +size : size}°${size % 180 ? sides[+(wrapped(angle) < 0)] : ""}`;
}

// From the drawing's units to the working system, to degrees and to metres on the ground.
function geography({ corner, unit, limit, globe, metres }) {
  const chebyshev = (t) => globe.series[0].map((_, k) => Math.cos(k * Math.acos(clamp(t, -1, 1))));
  const dot = (a, b) => a.reduce((sum, value, k) => sum + value * b[k], 0);
  const working = (u, v) => [corner[0] + u * unit[0], corner[1] + v * unit[1]];
  const degrees = (u, v) => {
    const across = chebyshev((2 * (u - limit[0])) / limit[2] - 1), up = chebyshev(1 - (2 * (v - limit[1])) / limit[3]);
    const [x, y, z] = globe.series.map((rows) => dot(rows.map((row) => dot(row, up)), across));
    return [Math.atan2(y, x) / RADIANS, Math.atan2(z, Math.hypot(x, y)) / RADIANS];
  };
  const length = (u, v) => {
    if (!globe) return metres;
    const [a, b] = [degrees(u - 1, v), degrees(u + 1, v)], latitude = a[1] * RADIANS;
    const w = 1 - 0.00669438 * Math.sin(latitude) ** 2; // WGS 84's radii of curvature follow from this
    const east = wrapped(b[0] - a[0]) * Math.cos(latitude), north = ((b[1] - a[1]) * (1 - 0.00669438)) / w;
    return (Math.hypot(east, north) * RADIANS * 6378137) / Math.sqrt(w) / 2;
  };
  return { working, degrees, length };
}

// Meridians and parallels, by marching squares. Each has its path, and its end on the top or the right edge.
function graticule([left, top, width, height], degrees) {
  const N = 16, middle = degrees(left + width / 2, top + height / 2)[0], lines = [];
  const nodes = Array.from({ length: (N + 1) ** 2 }, (_, k) => {
    const across = (k % (N + 1)) / N, down = Math.floor(k / (N + 1)) / N;
    const [longitude, latitude] = degrees(left + across * width, top + down * height);
    return [middle + wrapped(longitude - middle), latitude, across, down];
  });
  const squares = nodes.flatMap((node, k) => (node[2] < 1 && node[3] < 1 ? [[0, 1, N + 2, N + 1].map((to) => nodes[k + to])] : []));
  ["EW", "NS"].forEach((sides, axis) => {
    const values = nodes.map((node) => node[axis]), low = Math.min(...values), high = Math.max(...values);
    const step = roundLength((high - low) / 2.5);
    for (const level of multiples(low, high, step < 50 ? step : 30 * (step / 50))) {
      const line = { axis, text: degreeText(level, sides), path: "" };
      for (const corners of squares) {
        const ends = corners.flatMap((a, k) => {
          const b = corners[(k + 1) % 4], share = (level - a[axis]) / (b[axis] - a[axis]);
          const crosses = a[axis] < level !== b[axis] < level && Math.abs(b[axis] - a[axis]) < 180;
          return crosses ? [[a[2] + share * (b[2] - a[2]), a[3] + share * (b[3] - a[3])]] : [];
        });
        if (ends.length === 2) line.path += "M" + ends.map(([x, y]) => `${left + x * width} ${top + y * height}`).join("L");
        line.end ??= ends.find(([x, y]) => (axis ? x === 1 : y === 0));
      }
      lines.push(line);
    }
  });
  return lines;
}

// The scale bar, the coordinates and the towns of a view. They are placed by shares of it, so they hold in print.
function annotate(map, data, earth, view) {
  const [left, top, width, height] = view, names = map.querySelector(".names"), scale = map.querySelector(".scale");
  const across = width * earth.length(left + width / 2, top + height / 2), bar = roundLength(across / 4);
  scale.style.width = `${(100 * bar) / across}%`;
  scale.textContent = bar >= 1000 ? `${grouped(bar / 1000, 0)} km` : `${grouped(bar, 1)} m`;
  map.classList.toggle("coarse", across < data.narrowest);
  names.replaceChildren();
  const frame = names.getBoundingClientRect();
  const taken = [scale, map.querySelector(".buttons")].map((part) => part.getBoundingClientRect());
  const name = (kind, text, x, y) => {
    const label = Object.assign(names.appendChild(document.createElement("span")), { className: kind, textContent: text });
    Object.assign(label.style, { left: `${100 * x}%`, top: `${100 * y}%` });
    const own = label.getBoundingClientRect();
    const meets = (other) => own.left < other.right + 4 && other.left < own.right + 4 && own.top < other.bottom && other.top < own.bottom;
    const within = own.left > frame.left - 1 && own.right < frame.right + 1 && own.top > frame.top - 1 && own.bottom < frame.bottom + 1;
    return within && !taken.some(meets) ? taken.push(own) : label.remove();
  };
  const lines = data.globe ? graticule(view, earth.degrees) : [];
  map.querySelector(".graticule").setAttribute("d", lines.map((line) => line.path).join(""));
  for (const line of lines) if (line.end) name(line.axis ? "latitude" : "longitude", line.text, ...line.end);
  if (!data.inDegrees) {
    const [west, north] = earth.working(left, top), [east, south] = earth.working(left + width, top + height);
    const step = roundLength(((east - west) * 190) / Math.max(frame.width, 400)), km = (metres) => `${grouped(metres / 1000, 4)} km`;
    for (const x of multiples(west, east, step)) name("x", `x ${km(x)}`, (x - west) / (east - west), 1);
    for (const y of multiples(south, north, step)) name("y", `y ${km(y)}`, 0, (north - y) / (north - south));
  }
  for (const [town, u, v, apart] of data.towns) {
    const x = (u - left) / width, y = (v - top) / height;
    if (x < 0 || x > 1 || y < 0 || y > 1 || (apart / width) * frame.width < 30 + frame.width / 20) continue;
    name("town", town, x, y) || name("town west", town, x, y);
  }
}

// What a layer holds at a place. `reach` is how near a site must be.
const pixel = document.createElement("canvas").getContext("2d", { willReadFrequently: true });
const readers = {
  shaded({ box, palette, levels, title }, image, frame, u, v) {
    const x = (u - box[0]) / box[2], y = (v - box[1]) / box[3], picture = image.picture;
    if (x < 0 || x >= 1 || y < 0 || y >= 1 || !picture.naturalWidth) return;
    pixel.clearRect(0, 0, 1, 1);
    pixel.drawImage(picture, -Math.floor(x * picture.naturalWidth), -Math.floor(y * picture.naturalHeight));
    const seen = pixel.getImageData(0, 0, 1, 1).data;
    if (seen[3] < 128) return;
    const gaps = palette.map((shade) => Math.hypot(...[0, 1, 2].map((k) => parseInt(shade.slice(1 + 2 * k, 3 + 2 * k), 16) - seen[k])));
    const k = gaps.indexOf(Math.min(...gaps));
    return `${title}: ${levels[k]} ${k + 1 < levels.length ? `to ${levels[k + 1]}` : "or more"}`;
  },
  sites({ places, names, percents }, group, frame, u, v, reach) {
    const gaps = places.map(([a, b]) => Math.hypot(a - u, b - v)), k = gaps.reduce((best, gap, j) => (gap < gaps[best] ? j : best), 0);
    const percent = percents[frame][k];
    if (gaps[k] < reach) return `${names[k]}: ${percent > 99 ? "over 99" : percent < 1 ? "under 1" : percent}%`;
  },
  areas({ names }, group, frame, u, v) {
    const point = Object.assign(group.ownerSVGElement.createSVGPoint(), { x: u, y: v });
    return names[[...group.children].findIndex((path) => path.isPointInFill(point))];
  },
};

let scrolled = -Infinity;
addEventListener("scroll", () => (scrolled = performance.now()));

for (const map of document.querySelectorAll(".map")) {
  const data = JSON.parse(map.querySelector("script").textContent), { home, limit } = data, earth = geography(data);
  const screen = map.querySelector(".view"), readout = map.querySelector(".readout");
  const chooser = map.querySelector(".time input, .time select"), switches = map.querySelectorAll(".key input");
  const elements = data.layers.map((_, k) => map.querySelector(`[data-layer="${k}"]`));
  const narrowest = Math.min(Math.max(home[2] / 400, 40 / data.metres), home[2] / 2);
  const fingers = new Map();
  let view = home, grabbed = home, frame = 0, pointed = null;

  const read = () => {
    if (!pointed) return (readout.textContent = "Drag to move. Scroll or pinch to zoom. Point or tap to read a place.");
    const u = view[0] + pointed[0] * view[2], v = view[1] + pointed[1] * view[3], dot = view[2] / screen.clientWidth;
    const places = [], digits = Math.max(Math.ceil(-Math.log10((dot * data.metres) / 111000)), 0);
    if (data.globe) {
      const [longitude, latitude] = earth.degrees(u, v), shown = Math.min(digits, data.globe.digits);
      places.push(`${degreeText(latitude, "NS", shown)}, ${degreeText(longitude, "EW", shown)}`);
    }
    const step = 10 ** Math.max(Math.floor(Math.log10(dot * data.unit[0])), 0);
    const metres = (value, k) => `${"xy"[k]}\u00a0${grouped(step * Math.round(value / step), 0)}\u00a0m`;
    if (!data.inDegrees) places.push(earth.working(u, v).map(metres).join(", "));
    const values = data.layers.map((layer, k) => switches[k].checked && readers[layer.kind]?.(layer, elements[k], frame, u, v, 14 * dot));
    readout.textContent = [places.join(" · "), values.filter(Boolean).join(" · ")].join("\n");
  };

  const show = () => {
    frame = +(chooser?.value ?? 0);
    map.querySelector("output").textContent = data.labels[frame];
    map.querySelector("figcaption").textContent = data.captions[frame];
    if (chooser?.type === "range") chooser.setAttribute("aria-valuetext", data.labels[frame]);
    data.layers.forEach(({ kind, frames, palette }, k) => {
      const element = elements[k];
      element.style.display = switches[k].checked ? "" : "none";
      if (kind === "sites") frames[frame].forEach((shade, site) => element.children[site + 1].setAttribute("stroke", palette[shade]));
      else if (kind === "dots") for (const path of element.children) path.setAttribute("d", frames[frame]);
      else if (frames) element.setAttribute("href", frames[frame]);
      if (kind === "shaded") element.picture = Object.assign(new Image(), { onload: read, src: frames[frame] });
    });
    read();
  };

  const look = ([left, top, width, height]) => {
    view = [clamp(left, limit[0], limit[0] + limit[2] - width), clamp(top, limit[1], limit[1] + limit[3] - height), width, height];
    screen.firstElementChild.setAttribute("viewBox", view.join(" "));
    // Until the map is zoomed in, one finger still scrolls the page.
    screen.style.touchAction = width < 0.99 * home[2] ? "none" : "pan-y";
    annotate(map, data, earth, view);
    read();
  };

  // Zoom by a factor, and bring the place at `from` to `to`. Both are shares of the view.
  const move = (factor, from = [0.5, 0.5], to = from) => {
    const width = clamp(view[2] / factor, narrowest, limit[2]), height = (width * home[3]) / home[2];
    look([view[0] + from[0] * view[2] - to[0] * width, view[1] + from[1] * view[3] - to[1] * height, width, height]);
  };
  const at = (event) => {
    const box = screen.getBoundingClientRect();
    return [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
  };
  const grip = () => {
    const [a, b = a] = fingers.values();
    return { centre: [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2], span: Math.hypot((a[0] - b[0]) * home[2], (a[1] - b[1]) * home[3]) || 1 };
  };
  const pan = (x, y) => () => move(1, [0.5 + x / 5, 0.5 + y / 5], [0.5, 0.5]);
  const closer = () => move(2), further = () => move(0.5), reset = () => look(home);
  const keys = { "+": closer, "=": closer, "-": further, _: further, 0: reset, Home: reset };
  Object.assign(keys, { ArrowLeft: pan(-1, 0), ArrowRight: pan(1, 0), ArrowUp: pan(0, -1), ArrowDown: pan(0, 1) });

  const on = (type, act) => screen.addEventListener(type, (event) => event.target.closest("button") || act(event), { passive: false });
  on("pointerdown", (event) => {
    if (event.button) return;
    screen.setPointerCapture(event.pointerId);
    fingers.set(event.pointerId, (pointed = at(event)));
    grabbed = view;
    read();
  });
  on("pointermove", (event) => {
    pointed = at(event);
    if (!fingers.has(event.pointerId)) return read();
    const before = grip(), after = (fingers.set(event.pointerId, pointed), grip());
    move(after.span / before.span, before.centre, after.centre);
  });
  on("pointerup", (event) => fingers.delete(event.pointerId));
  on("pointercancel", (event) => fingers.delete(event.pointerId) && look(grabbed)); // the finger scrolls the page instead
  on("touchmove", (event) => event.touches.length > 1 && event.cancelable && event.preventDefault());
  on("dblclick", (event) => move(event.shiftKey ? 0.5 : 2, at(event)));
  on("wheel", (event) => {
    // A reader who is scrolling down the page goes on past the map.
    if (!event.ctrlKey && (performance.now() - scrolled < 400 || (event.deltaY > 0 && view[2] >= limit[2]))) return;
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : event.ctrlKey ? 4 : 1);
    move(2 ** (-clamp(pixels, -200, 200) / 250), (pointed = at(event)));
  });
  screen.addEventListener("keydown", (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    pointed = [0.5, 0.5];
    keys[event.key]();
  });
  for (const button of map.querySelectorAll("button")) button.onclick = () => ((pointed = null), keys[button.value]());
  map.querySelector(".buttons").hidden = false;
  map.addEventListener("input", show);
  show();
  look(home);
  new ResizeObserver(() => look(view)).observe(screen);
}
