// The way of a packet, a message or a round, followed until nothing can change.
import { get, pause } from './api.js';
import { badge, count, digits, duration, html, note, prose, searchHash, show, traceLink } from './dom.js';

const panel = document.getElementById('trace');
const input = document.getElementById('query');

function drawStep({ tone, title, detail, height }) {
  return html('li', { class: tone }, html('strong', {}, title), detail && html('span', {}, detail), height && html('span', {}, `block ${digits(height)}`));
}

function drawJourney({ kind, id, position, status, tone, summary, facts, steps }, total) {
  return html('article', {},
    html('h3', {}, badge({ tone, text: status }), ` ${kind} ${id}`, position && `, number ${digits(position)} of ${digits(total)}`),
    html('p', {}, prose(summary)),
    html('dl', {}, facts.map(({ name, value, traceable }) => html('div', {}, html('dt', {}, name), html('dd', {}, traceable ? traceLink(value) : value)))),
    html('ol', { class: 'steps' }, steps.map(drawStep)));
}

function drawResults({ delivered, open, failed }, total) {
  return html('div', { class: 'results' },
    html('p', {}, html('strong', {}, `${count(total, 'packet')}: ${digits(delivered)} delivered, ${digits(failed.length)} failed, ${digits(open)} with no known result`)),
    html('ul', {}, failed.map((f) => html('li', { class: 'bad' }, `Number ${digits(f.position)}, `, traceLink(f.packet), `: ${f.reason}`))));
}

// draw keeps the last answer on view beside the trouble that has come since.
function draw({ answer, age, trouble, final }) {
  const left = answer ? answer.total - answer.traces.length + (answer.untraced ?? 0) : 0;
  const progress = final ? '' : ' Still trying.';
  return [
    html('h2', {}, 'Trace', html('a', { href: '#' }, 'Close')),
    html('div', { role: 'status' },
      trouble && html('p', { class: final ? 'bad' : 'warn' }, trouble.replace(/\.?$/, '.'), progress),
      answer?.problems?.map((problem) => html('p', { class: 'warn' }, problem))),
    html('div', {}, trouble && answer && note(`What follows was read ${duration(age)} ago.`), !trouble && !answer && note('Searching…')),
    answer && html('div', { class: trouble && 'old' },
      html('div', {}, answer.results && drawResults(answer.results, answer.total)),
      answer.journeys.map((journey) => drawJourney(journey, answer.total)),
      left > 0 && note(`The transaction sent ${digits(left)} more. Search for each by its own name.`)),
  ];
}

function reveal() {
  const { top } = panel.getBoundingClientRect();
  if (top < 0 || top > innerHeight / 2) panel.scrollIntoView();
}

let searches = 0;
// Where the viewer was before the trace opened.
let opener = null;

// follow asks about what the address names, until the answer is final or another search begins.
async function follow() {
  const mine = ++searches;
  const query = new URLSearchParams(location.hash.slice(1)).get('q') ?? '';
  input.value = query;
  if (!query) {
    if (!panel.hidden) (opener?.isConnected ? opener : input).focus();
    panel.hidden = true;
    return;
  }
  if (!panel.contains(document.activeElement)) opener = document.activeElement === document.body ? null : document.activeElement;
  panel.hidden = false;
  show('trace', draw({}));
  panel.focus({ preventScroll: true });
  reveal();

  let answer = null, readAt = 0;
  for (; mine === searches; await pause()) {
    if (document.hidden) continue;
    const result = await get(`api/trace?${new URLSearchParams({ q: query })}`, 35_000) ?? { error: 'The dashboard’s server does not answer' };
    if (mine !== searches) return;
    const first = !answer;
    if (!result.error) [answer, readAt] = [result, performance.now()];
    show('trace', draw({ answer, age: performance.now() - readAt, trouble: result.error, final: result.final }));
    if (first && answer && document.activeElement === panel) reveal();
    if (result.final) return;
  }
}

function open(hash) {
  if (hash !== location.hash) history.pushState(null, '', hash);
  follow();
}

export function startTracing() {
  document.getElementById('search').addEventListener('submit', (event) => {
    event.preventDefault();
    open(searchHash(input.value.trim()));
  });
  // The browser would do nothing for the link that is open already, and would jump to the top on Close.
  addEventListener('click', (event) => {
    const link = event.target.closest?.('a[href^="#"]');
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    open(link.getAttribute('href'));
  });
  addEventListener('keydown', (event) => {
    if (event.key === 'Escape' && !panel.hidden) open('#');
    if (event.key === '/' && event.target !== input) {
      event.preventDefault();
      input.select();
      input.focus();
    }
  });
  addEventListener('hashchange', follow);
  follow();
}
