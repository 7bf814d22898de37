// Whether anything needs the viewer. The server has judged it: the page has no rule of its own.
import { badge, count, html, note, prose, traceLink } from './dom.js';

const heading = (tone, title, headline, detail) => ({
  tone, title, content: [html('h2', {}, headline), detail && html('p', {}, detail)],
});

// verdict takes how long the server has been silent, or null.
export function verdict(state, silence) {
  if (silence) {
    return heading('muted', '(?) Missive', 'The dashboard’s server does not answer',
      state ? 'What you see is out of date. Check this browser’s connection, and the dashboard’s process.' : 'Nothing is known yet.');
  }
  if (!state) return heading('muted', 'Missive', 'Reading the network…');
  const { length } = state.alerts;
  if (length > 0) {
    return heading(state.alerts[0].tone, `(${length}) Missive`, `${count(length, 'problem')} ${length === 1 ? 'needs' : 'need'} attention`);
  }
  const nodes = state.nodes.filter((node) => node.enabled).length;
  const ready = state.services.filter((service) => service.status.tone === 'good').length;
  const parts = `${count(state.chains.length, 'chain')}, ${count(nodes, 'node')} and ${count(ready, 'service')} are healthy.`;
  return heading('good', 'Missive', 'Everything works', `${parts} No queue is stuck. ${state.audit?.status.text ?? 'The first audit is running'}.`);
}

export function alerts(state) {
  return state.alerts.length > 0 && html('ul', {}, state.alerts.map((alert) => html('li', { class: alert.tone },
    html('p', {}, html('strong', { class: `badge ${alert.tone}` }, alert.title), alert.detail && html('span', { class: 'detail' }, alert.detail)),
    html('p', { class: 'advice' }, prose(alert.advice), alert.trace && [' ', traceLink(alert.trace, 'Trace it')]))));
}

export function services(state) {
  if (state.services.length === 0) return note('No service is watched. Name the relayers and gateways as [[service]] in the dashboard’s file.');
  const ready = ({ status }) => status.tone === 'good';
  return [
    html('h3', {}, 'Services'),
    html('ul', { class: 'chips' }, state.services.map((s) => html('li', {},
      badge({ tone: s.status.tone, text: ready(s) ? s.name : `${s.name}: ${s.status.text}` })))),
  ];
}
