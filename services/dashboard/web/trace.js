// A packet's way, hop by hop: out to its destination, and its result back.
import { digits, html, toned } from './dom.js';

function step(tone, title, ...details) {
  return html('li', { class: tone }, html('strong', {}, title), details.map((text) => text && html('span', { class: 'muted' }, text)));
}

function recorded(title, record, missing) {
  if (!record) return step('muted', title, missing);
  return step(record.failed ? 'bad' : 'good', title, record.outcome, record.height && `block ${digits(record.height)}`);
}

function describe(packet) {
  if (!packet.amount) return `A “${packet.type}” packet from ${packet.source} to ${packet.destination}`;
  return `${packet.amount} from ${packet.sender} on ${packet.source} to ${packet.recipient} on ${packet.destination}`;
}

function drawTrace({ ref, packet, hops, settled, failed, summary }) {
  return html('article', {},
    html('p', {}, html('strong', {}, `${ref.from}/${ref.to}/${ref.sequence}`), ' ', toned(failed ? 'bad' : settled ? 'good' : 'warn', summary)),
    packet && html('p', { class: 'muted' }, describe(packet)),
    html('ol', { class: 'steps' },
      hops.map((hop) => [
        step('good', `Queued on ${hop.from}`, `number ${digits(hop.sequence)} for ${hop.to}`),
        recorded(`Received on ${hop.to}`, hop.received, hop.problem ?? 'not yet'),
      ]),
      hops.toReversed().map((hop) => recorded(`Settled on ${hop.from}`, hop.settled, 'not yet'))));
}

export function traces({ error, traces: found = [], total = 0 }) {
  return [
    html('h2', {}, 'Trace', html('a', { href: '#' }, 'Close')),
    error && html('p', { class: 'bad' }, error),
    !error && found.length === 0 && html('p', { class: 'muted' }, 'Searching…'),
    found.map(drawTrace),
    total > found.length && html('p', { class: 'muted' }, `These are the first ${found.length} of the transaction’s ${digits(total)} packets.`),
  ];
}
