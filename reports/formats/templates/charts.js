// Values for every chart, by pointer or by keyboard, and zoom for those over time. The first drawing is already in the page.
const DAY = 86400000;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

const written = (value, decimals) =>
  (Number(value.toFixed(decimals)) || 0)
    .toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals })
    .replace("-", "−");

function dayName(days, withYear = true) {
  const date = new Date(days * DAY);
  return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}${withYear ? ` ${date.getUTCFullYear()}` : ""}`;
}

function element(tag, className, parent, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

function roundLevels(low, high, most) {
  const size = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = size * [1, 2, 5, 10, 20].find((factor) => size * factor * most >= high - low);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function dateTicks(left, right) {
  const ticks = [];
  if (right - left < 75) {
    for (let day = Math.ceil(left); day <= right; day += Math.ceil((right - left) / 5)) ticks.push([day, dayName(day, !ticks.length)]);
    return ticks;
  }
  const [start, stop] = [left, right].map((day) => new Date(day * DAY)).map((d) => 12 * d.getUTCFullYear() + d.getUTCMonth());
  const step = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600].find((months) => stop - start <= 6 * months) ?? 1200;
  for (let months = Math.ceil(start / step) * step; months <= stop; months += step) {
    const [year, month] = [Math.floor(months / 12), months % 12];
    const day = Date.UTC(year, month) / DAY;
    const name = !month ? String(year) : ticks.length ? MONTHS[month] : `${MONTHS[month]} ${year}`;
    if (day >= left) ticks.push([day, name]);
  }
  return ticks;
}

class Chart {
  constructor(root) {
    Object.assign(this, JSON.parse(root.querySelector("script").textContent));
    if (this.isDated) for (let i = 1; i < this.x.length; i++) this.x[i] += this.x[i - 1];
    for (const series of this.series) series.y = series.y.map((y) => (y === null ? null : y / 10 ** this.decimals));
    [this.plot, this.axes, this.svg] = [".plot", ".axes", ".plot > svg"].map((name) => root.querySelector(name));
    this.unzoomed = { axes: this.axes.innerHTML, marks: this.svg.innerHTML };
    [this.left, this.right] = this.range;
    this.cursor = element("div", "cursor", this.plot);
    this.tooltip = element("div", "tooltip", this.plot);
    this.leave();
    this.tooltip.ariaLive = "polite";
    for (const name of ["pointermove", "pointerdown"]) this.plot.addEventListener(name, (event) => this.show(this.pointedAt(event)));
    this.plot.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && this.leave());
    for (const name of ["pointercancel", "blur"]) this.plot.addEventListener(name, () => this.leave());
    document.addEventListener("pointerdown", (event) => this.plot.contains(event.target) || this.leave());
    this.plot.addEventListener("keydown", (event) => this.press(event));
    if (this.isDated) this.offerZoom(root.querySelector(".heading"));
  }

  offerZoom(heading) {
    const [first, last] = [this.x[0], this.x.at(-1)];
    const buttons = element("span", "ranges", heading);
    element("span", "hint", buttons, "Drag to zoom");
    for (const years of [1, 5].filter((years) => last - first > 400 * years)) {
      element("button", "", buttons, `${years}y`).addEventListener("click", () => this.zoom(last - 365.25 * years, last + 1));
    }
    element("button", "", buttons, "All").addEventListener("click", () => this.reset());
    this.plot.addEventListener("dblclick", () => this.reset());
    this.plot.addEventListener("pointerdown", (event) => {
      if (event.pointerType !== "mouse") return; // a finger that slides reads values instead
      this.dragFrom = this.pointedAt(event);
      this.plot.setPointerCapture(event.pointerId);
    });
    this.plot.addEventListener("pointerup", (event) => {
      if (this.dragFrom === null) return;
      const [left, right] = [this.dragFrom, this.pointedAt(event)].sort((a, b) => a - b);
      this.leave();
      if (this.share(right) - this.share(left) > 0.01) this.zoom(left, right);
    });
  }

  share(x) {
    return (x - this.left) / (this.right - this.left);
  }

  pointedAt(event) {
    const box = this.plot.getBoundingClientRect();
    return this.left + (this.right - this.left) * Math.min(1, Math.max(0, (event.clientX - box.left) / box.width));
  }

  leave() {
    this.cursor.hidden = this.tooltip.hidden = true;
    this.dragFrom = null;
  }

  press(event) {
    if (event.key === "Escape") return this.leave();
    const steps = { ArrowLeft: -1, ArrowRight: 1, PageUp: -20, PageDown: 20, Home: -Infinity, End: Infinity };
    if (!(event.key in steps) || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    const [first, last] = [this.x.findIndex((x) => x >= this.left), this.x.findLastIndex((x) => x <= this.right)];
    const from = this.tooltip.hidden ? last + 1 : this.shown;
    this.show(this.x[Math.max(first, Math.min(last, from + steps[event.key]))]);
  }

  show(at) {
    const i = this.x.reduce((best, x, j) => (Math.abs(x - at) < Math.abs(this.x[best] - at) ? j : best), 0);
    this.shown = i;
    const ends = (this.dragFrom === null ? [this.x[i], this.x[i]] : [this.dragFrom, at]).map((x) => 100 * this.share(x));
    Object.assign(this.cursor.style, { left: `${Math.min(...ends)}%`, width: `${Math.abs(ends[1] - ends[0])}%` });
    const name = this.isDated ? dayName(this.x[i]) : `${this.xTitle}: ${written(this.x[i], Number.isInteger(this.x[i]) ? 0 : 2)}${this.xUnit}`;
    this.tooltip.replaceChildren();
    element("b", "", this.tooltip, this.xNames[i] ?? name);
    for (const { name, colour, y } of this.series.filter(({ y }) => y[i] !== null)) {
      element("div", "", this.tooltip, `${name}: ${written(y[i], this.decimals)}${this.unit}`).style.borderColor = colour;
    }
    this.cursor.hidden = this.tooltip.hidden = false;
    const [room, own] = [this.plot.clientWidth, this.tooltip.offsetWidth];
    const x = room * this.share(at);
    this.tooltip.style.left = `${x > room / 2 ? Math.max(0, x - own - 12) : Math.min(room - own, x + 12)}px`;
  }

  reset() {
    [this.left, this.right] = this.range;
    this.axes.innerHTML = this.unzoomed.axes;
    this.svg.innerHTML = this.unzoomed.marks;
  }

  zoom(left, right) {
    const shown = [...this.x.keys()].filter((i) => this.x[i] >= left && this.x[i] <= right);
    const values = this.series.flatMap(({ y }) => shown.map((i) => y[i]).filter((value) => value !== null));
    if (shown.length < 2 || !values.length) return;
    [this.left, this.right] = [left, right];
    let [low, high] = [Math.min, Math.max].map((pick) => [...values, ...this.rules].reduce((a, b) => pick(a, b)));
    if (low === high) [low, high] = [low - 1, high + 1];
    const levels = roundLevels(low, high, this.steps);
    const margin = 0.05 * (levels.at(-1) - levels[0]);
    const [bottom, top] = [Math.max(levels[0], low - margin), Math.min(levels.at(-1), high + margin)];
    const down = (y) => (top - y) / (top - bottom);
    const decimals = Math.max(0, -Math.floor(Math.log10(levels[1] - levels[0]) + 1e-9));
    const tick = (kind, side, share, name) => {
      const line = element("div", kind, this.axes);
      line.style[side] = `${100 * share}%`;
      element("span", "", line, name);
    };
    this.axes.replaceChildren();
    for (const level of levels.filter((level) => level >= bottom && level <= top)) {
      tick("y", "top", down(level), written(level, decimals) + this.unit);
    }
    for (const level of this.rules) tick("rule", "top", down(level), "");
    for (const [day, name] of dateTicks(left, right)) tick("x", "left", this.share(day), name);

    const { width, height } = this.svg.viewBox.baseVal;
    this.series.forEach(({ y, mark }, n) => {
      const points = shown.filter((i) => y[i] !== null).map((i) => {
        const point = `${(width * this.share(this.x[i])).toFixed(1)},${(height * down(y[i])).toFixed(1)}`;
        return mark === "dots" || i === shown[0] || y[i - 1] === null ? `M${point}h.01` : `L${point}`;
      });
      this.svg.children[n].setAttribute("d", points.join(""));
    });
  }
}

for (const root of document.querySelectorAll(".chart")) new Chart(root);
