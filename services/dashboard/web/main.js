import { get, pause } from './api.js';
import { chart } from './chart.js';
import { duration, show } from './dom.js';
import { alerts, services, verdict } from './health.js';
import { picture } from './picture.js';
import * as tables from './tables.js';
import { startTracing } from './trace.js';

// The page dims when its data is this old.
const staleAfter = 4500;

let state = null;
// When the request for that state was made, by both clocks: one may stop while the machine sleeps, and the other may be set.
let asked = [performance.now(), Date.now()];
// Every report, while the viewer has asked for all.
let allReports = null;

const age = () => Math.max(performance.now() - asked[0], Date.now() - asked[1]);

function renderAge() {
  const silence = age() > staleAfter ? duration(age()) : null;
  const summary = verdict(state, silence);
  document.body.classList.toggle('stale', Boolean(silence));
  document.getElementById('health').className = `wide ${summary.tone}`;
  document.title = summary.title;
  show('verdict', summary.content);
  show('age', state ? `Updated ${duration(age())} ago` : 'Not updated yet');
}

function render() {
  if (!state) return;
  show('alerts', alerts(state));
  show('picture', picture(state, document.getElementById('picture').clientWidth));
  show('services', services(state));
  show('chart', chart(state));
  for (const name of ['queues', 'credit', 'audit', 'tokens', 'routes', 'rounds', 'nodes', 'payers']) show(name, tables[name](state));
  show('reports', tables.reports(state, allReports));
}

async function loadReports() {
  allReports = (await get('api/reports', 10_000))?.reports ?? allReports;
}

async function watch() {
  for (;; await pause()) {
    if (document.hidden) continue;
    const now = [performance.now(), Date.now()];
    const next = await get('api/state', 10_000);
    if (!next?.chains) continue;
    if (allReports && JSON.stringify(next.reports) + next.report_count !== JSON.stringify(state.reports) + state.report_count) await loadReports();
    [state, asked] = [next, now];
    render();
    renderAge();
  }
}

document.getElementById('reports').addEventListener('click', async ({ target }) => {
  if (!target.matches('button')) return;
  if (allReports) allReports = null;
  else await loadReports();
  render();
});
addEventListener('resize', render);
setInterval(renderAge, 250);
renderAge();
startTracing();
watch();
