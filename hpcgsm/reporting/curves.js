// Draws the return-period curve of the site that the reader picks. Users' text enters the page only as text nodes.
(() => {
  const { periods, label, sites } = JSON.parse(document.getElementById("curves").textContent);
  const picker = document.getElementById("site"), svg = document.getElementById("curve");

  function add(name, attributes, text = "") {
    const element = document.createElementNS(svg.namespaceURI, name);
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    element.textContent = text;
    svg.append(element);
  }

  function ticks(low, high) {
    const unit = 10 ** Math.floor(Math.log10((high - low) / 6));
    const step = unit * [1, 2, 5, 10].find(own => own * unit >= (high - low) / 6);
    const found = [];
    for (let count = Math.ceil(low / step); count * step <= high; count++) found.push(+(count * step).toPrecision(10));
    return found;
  }

  function draw() {
    const site = sites[picker.value], width = Math.max(svg.clientWidth, 300), height = 360;
    const left = 62, right = width - 16, top = 10, bottom = height - 46;
    const levels = [...site.lower, ...site.upper, ...site.record.map(point => point[1])];
    const margin = 0.04 * (Math.max(...levels) - Math.min(...levels)) || 1;
    const low = Math.min(...levels) - margin, high = Math.max(...levels) + margin;
    const x = period => left + (right - left) * Math.log(period / periods[0]) / Math.log(periods.at(-1) / periods[0]);
    const y = level => bottom - (bottom - top) * (level - low) / (high - low);
    const line = values => values.map((level, index) => `${x(periods[index])},${y(level)}`);
    svg.replaceChildren();
    svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    for (const period of periods) {
      add("line", { x1: x(period), x2: x(period), y1: top, y2: bottom, stroke: "#e4e4e4" });
      add("text", { x: x(period), y: bottom + 18, "text-anchor": "middle" }, period);
    }
    for (const level of ticks(low, high)) {
      add("line", { x1: left, x2: right, y1: y(level), y2: y(level), stroke: "#e4e4e4" });
      add("text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, level);
    }
    add("text", { x: (left + right) / 2, y: height - 6, "text-anchor": "middle" }, "return period (years)");
    add("text", { transform: `translate(14 ${bottom / 2}) rotate(-90)`, "text-anchor": "middle" }, label);
    add("polygon", { points: [...line(site.lower), ...line(site.upper).reverse()].join(" "), fill: "#56B4E9", opacity: 0.35 });
    add("polyline", { points: line(site.estimate).join(" "), fill: "none", stroke: "#0072B2", "stroke-width": 2 });
    for (const [period, level] of site.record) add("circle", { cx: x(period), cy: y(level), r: 3 });
    document.getElementById("flag").textContent = site.flag && `Take care here: ${site.flag}.`;
  }

  sites.forEach((site, index) => picker.add(new Option(site.name, index)));
  picker.addEventListener("change", draw);
  addEventListener("resize", draw);
  draw();
})();
