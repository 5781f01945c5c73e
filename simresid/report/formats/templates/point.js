const picture = this.firstElementChild, [ring, tip] = this.querySelectorAll('span');
const chart = this.chart ??= JSON.parse(this.dataset.points), box = picture.getBoundingClientRect();
let nearest = null, least = event.pointerType == 'touch' ? 24 : 12;
for (const point of chart.points) {
  const gap = Math.hypot(box.left + point[0] * box.width / 1000 - event.clientX, box.top + point[1] * box.height / 1000 - event.clientY);
  if (gap < least) [nearest, least] = [point, gap];
}
ring.hidden = tip.hidden = !nearest;
if (nearest) {
  const [x, y, row, ...values] = nearest;
  tip.textContent = ['Row ' + row, ...values.map((value, j) => chart.names[j] + ': ' + value)].join('\n');
  ring.style.cssText = `left:${x / 10}%;top:${y / 10}%`;
  tip.style.cssText = `left:${x / 10}%;top:${y / 10}%;transform:translate(-${x / 10}%,${y < 350 ? '16px' : 'calc(-100% - 16px)'})`;
}
