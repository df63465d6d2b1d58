const [play, strategy, slider, clock, canvas] = ["play", "strategy", "time", "clock", "scene"].map((id) =>
  document.getElementById(id));
const pen = canvas.getContext("2d");
const [left, bottom, right, top_] = film.box;
const scale = Math.min((canvas.width - 60) / (right - left), (canvas.height - 60) / (top_ - bottom));
const place = (x, y) => [
  canvas.width / 2 + (x - (left + right) / 2) * scale,
  canvas.height / 2 - (y - (bottom + top_) / 2) * scale,
];
const TRAIL = 12;

function drawObjects(frames, now, colourOf, radius, filled) {
  const trails = new Map(frames[now].map(([id]) => [id, []]));
  for (const frame of frames.slice(Math.max(now - TRAIL, 0), now + 1))
    for (const [id, x, y] of frame) trails.get(id)?.push(place(x, y));
  for (const [id, trail] of trails) {
    pen.strokeStyle = pen.fillStyle = colourOf(id);
    pen.beginPath();
    trail.forEach((point) => pen.lineTo(...point));
    pen.stroke();
    const [x, y] = trail.at(-1);
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    filled ? pen.fill() : pen.stroke();
    if (filled && trails.size <= 40) pen.fillText(id, x + 11, y - 9);
  }
}

function draw() {
  const now = Number(slider.value);
  pen.fillStyle = "#f7f8fa";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.lineWidth = 1.6;
  pen.font = "14px sans-serif";
  pen.fillStyle = "#9aa2ad";
  const sites = [...film.sites, ...film.platforms.map((route) => route[now])];
  for (const site of sites) pen.fillRect(...place(...site).map((value) => value - 4), 8, 8);
  drawObjects(film.truth, now, () => "#222", 9, false);
  drawObjects(film.strategies[strategy.selectedIndex].frames, now, (id) => film.colours[Math.abs(id) % film.colours.length], 4, true);
  clock.textContent = `${film.times[now]} s`;
}

let timer = null;
play.onclick = () => {
  timer = timer ? clearInterval(timer) : setInterval(() => {
    slider.value = (Number(slider.value) + 1) % film.times.length;
    draw();
  }, 90);
  play.textContent = timer ? "Pause" : "Play";
};
film.strategies.forEach((each) => strategy.add(new Option(each.name)));
slider.max = film.times.length - 1;
slider.value = Math.floor(film.times.length / 2);
slider.oninput = strategy.onchange = draw;
draw();
