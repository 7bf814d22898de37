// The last hour, a bar for each minute. A minute in which nothing was read has no baseline.
import { digits, duration, html, note, svg } from './dom.js';

const minutes = 60;
const bar = 5;
const height = 44;

const delayText = (ms) => (ms < 10_000 ? `${(ms / 1000).toFixed(1)} s` : duration(ms));

function bars(name, summary, points, value) {
  const most = Math.max(1, ...points.map(value));
  return html('figure', {},
    html('figcaption', {}, name, html('strong', {}, summary)),
    svg('svg', { viewBox: `0 0 ${minutes * bar} ${height}`, preserveAspectRatio: 'none', role: 'img', 'aria-label': `${name}: ${summary}` },
      points.map((point) => {
        const tall = 1.5 + ((height - 1.5) * value(point)) / most;
        return svg('rect', { class: value(point) ? '' : 'zero', x: `${point.place * bar}`, y: `${height - tall}`, width: bar - 1, height: tall });
      })));
}

export function chart(state) {
  const points = state.history.map((point) => ({
    ...point, place: minutes - 1 - Math.floor((Date.parse(state.time) - Date.parse(point.start)) / 60_000),
  }));
  if (points.length === 0) return note('Nothing has been read yet.');
  const total = (key) => digits(points.reduce((sum, point) => sum + point[key], 0));
  const delay = (point) => point.delay_ns / 1e6;
  const longest = Math.max(...points.map(delay));
  return [
    bars('Packets between chains', total('packets'), points, (point) => point.packets),
    bars('Chat envelopes', total('envelopes'), points, (point) => point.envelopes),
    bars('Longest wait on one hop', longest ? delayText(longest) : 'none seen', points, delay),
    html('p', { class: 'note axis' }, html('span', {}, '60 min ago'), points[0].place > 0 && html('span', {}, `watched for ${minutes - points[0].place} min`), html('span', {}, 'now')),
  ];
}
