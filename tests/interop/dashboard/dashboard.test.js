// The tests share one network and run in order. The last ones break it for good.
import assert from 'node:assert/strict';
import { after, afterEach, before, beforeEach, test } from 'node:test';
import puppeteer from 'puppeteer-core';
import { freezeClient } from './fork.js';
import { api, demo, file, kill, missived, network, recipient, reportSlow, restart, send, sender, shortenClient, signed, tx, whilePaused } from './network.js';

const { LOCALNET, CHROMIUM, SCREENSHOTS } = process.env;
const markup = '<img src=x onerror="document.title=1"><b id=injected>';
const [desktop, phone] = [{ width: 1360, height: 800 }, { width: 390, height: 740 }];

let browser, page, requested, errors, demos;

before(async () => {
  // They use other accounts than the first tests, and run beside those.
  demos = demo('token');
  demos.catch(() => {}); // The test that needs it reports a failure.
  browser = await puppeteer.launch({
    executablePath: CHROMIUM,
    timeout: 120_000,
    // CI runs as root, where Chromium has no sandbox. The browser can reach only loopback.
    args: ['--no-sandbox', '--no-proxy-server', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  });
});
after(() => browser.close());

beforeEach(async () => {
  [page, requested, errors] = [await browser.newPage(), [], []];
  page.setDefaultTimeout(90_000);
  page.on('request', (request) => requested.push(request.url()));
  page.on('pageerror', (error) => errors.push(error.message));
  await page.setViewport(desktop);
  await page.goto(network.dashboard);
});
afterEach(async () => {
  await page.close();
  assert.deepEqual(errors, []);
  assert.deepEqual(requested.filter((url) => !url.startsWith(`${network.dashboard}/`)), []);
});

const textOf = (selector) => page.$eval(selector, (element) => element.innerText ?? element.textContent);

async function shows(selector, pattern) {
  await page
    .waitForFunction((s, p) => new RegExp(p, 'si').test(document.querySelector(s).innerText), { polling: 100 }, selector, pattern.source)
    .catch(async () => assert.match(await textOf(selector), new RegExp(pattern.source, 'si')));
}

const isHealthy = () => shows('#health', /^Everything works/);

// screenshots saves the page on a desktop and a phone, light and dark.
async function screenshots(name) {
  if (!SCREENSHOTS) return;
  for (const [device, viewport] of Object.entries({ phone, desktop })) {
    await page.setViewport(viewport);
    for (const scheme of ['dark', 'light']) {
      await page.emulateMediaFeatures([{ name: 'prefers-color-scheme', value: scheme }]);
      await page.waitForFunction(() => /Updated [01] s/.test(document.querySelector('#age').innerText));
      await page.screenshot({ path: `${SCREENSHOTS}/${name}-${device}-${scheme}.png`, fullPage: true });
    }
  }
}

const finalAnswer = async (query) => (await page.waitForFunction(async (q) => {
  const answer = await (await fetch(`api/trace?q=${q}`)).json();
  return answer.final && answer;
}, { polling: 500 }, query)).jsonValue();

async function search(query) {
  await page.$eval('#query', (input, text) => { input.value = text; input.focus(); }, query);
  await page.keyboard.press('Enter');
}

test('shows a healthy network, live', async () => {
  await shows('#health', /Everything works\s+3 chains, 3 nodes and 8 services are healthy.*Every token adds up/);
  await shows('#queues', /Waiting\s+Oldest\s+Ever sent.*east-1 → hub-1\s+open.*expires in \d+ d \d+ h/);
  await shows('#credit', /Ever received\s+Ever sent\s+In escrow.*east-1 on hub-1\s+uwink\s+[\d,]+/);
  await shows('#nodes', /node 100.*answering.*node 200.*answering.*node 300.*answering/);
  const first = (await textOf('#picture svg')).match(/hub-1block [\d,]+4 validators/)[0];
  await page.waitForFunction((old) => !document.querySelector('#picture').textContent.includes(old), {}, first);
});

test('follows a hash from before its block, through a time offline, and tells what was paid', async () => {
  const [hash, broadcast] = await signed('west-1', '42uwink', markup);
  await search(hash);
  await shows('#trace', /no packet found.*Still trying/);
  await page.setOfflineMode(true);
  await shows('#trace', /server does not answer.*Still trying/);
  await broadcast();
  await page.setOfflineMode(false);
  await shows('#trace', new RegExp(`delivered and settled.*42uwink.*${sender} on east-1.*${recipient} on west-1\\s+Memo\\s+<img src=x.*Received on west-1\\s+delivered.*Settled on east-1`));
  assert.equal(await page.$('#injected'), null);

  const packet = (await textOf('#trace h3')).match(/east-1\/hub-1\/(\d+)/);
  await search(`east-1/west-1/${packet[1]}`);
  await shows('#trace', new RegExp(`through hub-1, so name that first hop, as in ${packet[0]}`));
});

test('says which payment of a multi-send was refunded', async () => {
  const rows = Array.from({ length: 14 }, (_, i) => `${recipient},${i + 1}${i === 12 ? 'uplay' : 'uwink'}`);
  const hash = await tx('east-1', 'credit', 'multi-send', 'hub-1', file('payees.csv', rows.join('\n')));
  await search(hash);
  await shows('#trace', /14 packets: 13 delivered, 1 failed.*Number 13, .*credit.*refunded\s*packet \S+ number 13 of 14.*13uplay.*Refunded on east-1/);
  const { traces } = JSON.parse(await missived('trace', hash, '--dir', LOCALNET, '-o', 'json'));
  assert.deepEqual(traces.filter((t) => t.failed !== false).map((t) => [t.status, t.failed, t.packet.amount]), [['refunded', true, '13uplay']]);
});

test('explains a bad search, and keeps text from chains and nodes as text', async () => {
  await search(markup);
  await shows('#trace', /<img src=x.*expected a transaction hash/);
  await demos;
  await shows('#rounds', /freeze/);
  await shows('#routes', /→/);
  const [state, answer] = [await api('state'), await api('trace?q=east-1/hub-1/1')];
  state.reports.push({ time: state.time, accused: 100, host: 200, kind: '' });
  state.alerts.push({ tone: '', title: '', detail: '', advice: '`', trace: '' });
  const poison = (body) => JSON.stringify(body, (key, value) => (typeof value === 'string' && !/time|_at|start|since|finished/.test(key) ? markup + value : value));
  await page.setRequestInterception(true);
  page.on('request', (request) => (request.url().includes('/api/') ? request.respond({ body: poison(request.url().includes('trace') ? answer : state) }) : request.continue()));
  await search('east-1/hub-1/1');
  for (const section of ['alerts', 'services', 'queues', 'credit', 'audit', 'tokens', 'routes', 'rounds', 'nodes', 'payers', 'reports', 'trace article']) {
    await page.waitForSelector(`#${section}`);
    await shows(`#${section}`, /<img src=x onerror/);
  }
  assert.equal(await page.$('#injected, main img'), null);
  assert.equal(await page.title(), '(1) Missive');
  assert.equal((await fetch(`${network.dashboard}/api/state`, { method: 'POST' })).status, 405);
});

test('shows tokens, freezes, messages, rounds, payers and the last hour, and traces each', async () => {
  await demos;
  await shows('#tokens', /demo\d+.*hub-1\s+67\s+3 to be claimed\s+frozen for 1 holder.*west-1\s+60\s+frozen for 1 holder.*uyield.*not frozen/);
  await shows('#audit', /Every token adds up.*demo\d+\s+\S+\s+east-1\s+997/);
  await page.locator('#rounds a').click();
  await shows('#trace', /completed\s*round.*in force on every chain.*freeze.*west-1: finalize\s+done/);
  const { last } = (await api('state')).routes.find((route) => route.chain === 'east-1');
  await page.locator(`#routes a[href$="${last}"]`).click();
  await shows('#trace', /claimable\s*message 0x.*3token\/.*from east-1.*Sent on east-1.*Held on hub-1/);
  assert.match(await missived('trace', await page.$eval('#query', (input) => input.value), '--dir', LOCALNET), /memo +from east-1.*claimable: /s);

  // Among the hub's packets to east-1 is the result of the first transfer.
  const { chains: [{ connections: [{ sent }] }] } = await api('state');
  const answers = await Promise.all(Array.from({ length: sent }, (_, i) => finalAnswer(`hub-1/east-1/${i + 1}`)));
  await search(answers.find(({ traces }) => traces[0].packet?.type === 'queue.result').journeys[0].id);
  await shows('#trace', /hub-1 tells east-1 the results of packets that it forwarded.*Result of\s+east-1\/hub-1\/\d+/);

  await missived('message', 'publish', 'lobby', 'hello', '--dir', LOCALNET);
  await shows('#payers', /gateway\s+0x\w+\s+999,999,999,\d+ umsv\s+(over )?[\d,]+\s+funded/);
  await shows('#chart', /Packets between chains\s+\d\d.*Chat envelopes\s+[1-9].*Longest wait on one hop\s+\d/);
  await search('east-1/hub-1/1');
  await shows('#trace', /delivered and settled/);
  await isHealthy();
  assert.deepEqual((await api('state')).problems, []);
  await screenshots('healthy');
});

test('keeps the reason for a disabled node ahead of liveness reports, by keyboard alone', async () => {
  await demo('censorship');
  for (let i = 1; i <= 12; i++) await reportSlow(i);
  await shows('#nodes', /State\s+Envelopes behind.*node 400\s+\S+\s+disabled\s+it signed two envelopes/);
  await shows('#reports', /Show all \d\d reports.*When\s+node 400\s+duplicate-sequence-id\s+safety/);
  const focused = () => page.evaluate(() => `${document.activeElement.closest('[id]')?.id} ${document.activeElement.tagName}`);
  const tabTo = async (wanted) => {
    for (let presses = 0; await focused() !== wanted; presses++) {
      assert.ok(presses < 100, `Tab never reaches ${wanted}`);
      await page.keyboard.press('Tab');
    }
  };
  await tabTo('queues A');
  await page.keyboard.press('Enter');
  await shows('#trace', /Queued on/);
  assert.equal(await focused(), 'trace SECTION');
  await page.keyboard.press('Escape');
  assert.equal(await focused(), 'queues A');
  await tabTo('reports BUTTON');
  await page.keyboard.press('Enter');
  await shows('#reports', /Show fewer(.*?slow-node){12}/);
  assert.equal(await focused(), 'reports BUTTON');
  await page.keyboard.press('/');
  assert.equal(await focused(), 'query INPUT');
});

test('dims, and gives the age of its data, while its own server is paused', async () => {
  await isHealthy();
  // The page's clocks stand still, and then move on by just under five seconds.
  await page.evaluate(() => {
    window.now = Date.now();
    Date.now = performance.now = () => window.now;
  });
  await page.waitForRequest(`${network.dashboard}/api/state`);
  await page.waitForRequest(`${network.dashboard}/api/state`);
  await whilePaused('dashboard', async () => {
    await page.evaluate(() => { window.now += 4700; });
    await shows('#age', /Updated 4 s ago/);
    assert.match(await textOf('#health'), /^The dashboard’s server does not answer/);
    assert.equal(await page.$eval('#queues', (list) => getComputedStyle(list.parentElement).opacity), '0.45');
  });
  await isHealthy();
});

test('names a dead gateway, executor, validator and node, and a message that waits', async () => {
  const dead = ['gateway', 'executor', 'hub-1/3'];
  dead.forEach(kill);
  await whilePaused('node-300', async () => {
    const { denom } = (await api('state')).tokens[0];
    await missived('tx', 'token', 'send', 'west-1', 'alice', `1${denom}`, '--from', 'alice', '--home', network.chains['east-1'].home, '-y');
    for (const problem of [/gateway does not answer/, /executor does not answer/, /hub-1 is missing 1 of its 4 validators\s+"hub-1.3"/, /node 300 of hub-1 does not answer/]) {
      await shows('#alerts', problem);
    }
    await shows('#alerts', /endpoint east-1 → west-1 is behind by 1 message\s+the oldest has waited \d+/);
    await shows('#nodes', /node 300\s+\S+\s+not answering\s+[^\n]+\s+unknown/);
    assert.match((await api('state')).problems.join('\n'), /gateway.*executor.*hub-1.3/s);
  });
  await page.locator('#alerts a[href*="0x"]').click();
  await shows('#trace', /waiting\s*message.*Not yet delivered on west-1/);
  await Promise.all(dead.map(restart));
  await shows('#trace', /delivered\s*message.*Delivered on west-1/);
  await isHealthy();
});

test('keeps the last figures of chains that are down, and a trace goes on through it', async () => {
  await whilePaused('west-1/0', async () => {
    const hash = await send('west-1', '77uwink');
    await search(hash);
    await shows('#trace', /waiting on hub-1.*77uwink.*Received on hub-1\s+forwarded.*Unknown on west-1/);
    // Many more viewers than searches that run at once, and none waits for west-1.
    const others = await Promise.all(Array.from({ length: 12 }, (_, i) => api(`trace?q=east-1/hub-1/${i + 1}`)));
    assert.deepEqual(others.filter((answer) => answer.error), []);
    await shows('#credit', /hub-1 on east-1\s+uwink\s+\S+\s+\S+\s+\S+\s+77\b/);

    kill('east-1/0');
    await whilePaused('hub-1/0', async () => {
      await shows('#alerts', /hub-1 does not answer.*east-1 does not answer.*west-1 does not answer/);
      await shows('#credit', /east-1 was last read \d+ s ago.*hub-1 on east-1\s+uwink\s+\S+\s+\S+\s+\S+\s+77\b/);
      await shows('#nodes', /hub-1 was last read.*node 100.*node 300/);
      await shows('#trace', /east-1 does not answer. Still trying.*What follows was read.*77uwink/);
      await shows('#audit', /Not everything could be checked.*These totals are from.*uwink/);
    });
    await shows('#trace', /the result is unknown: east-1 does not answer.*Received on hub-1/);
    await screenshots('outage');
  });
  await restart('east-1/0');
  await shows('#trace', /delivered and settled.*Received on west-1\s+delivered.*Settled on hub-1.*Settled on east-1/);
  await isHealthy();
});

let stuck;

test('warns of a queue that no relayer serves, on a phone too', async () => {
  kill('relayer');
  await shortenClient('15s');
  [stuck] = [await send('hub-1', '1uwink'), await send('hub-1', '2uwink'), await send('hub-1', '3uwink', '--deadline', '5s')];
  await page.setViewport(phone);
  await shows('#alerts', /queue east-1 → hub-1 is stuck with 3 packets\s+the oldest has waited \d+.*deadline of 1 has passed\s+Start a relayer/);
  await shows('#queues', /east-1 → hub-1\s+stuck\s+3\s+1 past the deadline\s+\d+/);
  assert.match((await api('state')).problems.join('\n'), /east-1 → hub-1 is stuck with 3 packets.*relayer/);
  assert.ok(await page.$('#picture path.bad'));

  const hidden = await page.$$eval('html, #picture g, th, td, [title], main title', (all) => all
    .filter((e) => e.matches('[title], title') || e.getBoundingClientRect().right > innerWidth || (e.matches('html, td') && e.scrollWidth > e.clientWidth))
    .map((e) => e.outerHTML.slice(0, 200)));
  assert.deepEqual(hidden, [], 'nothing is cut off, or left to a hover tip');
  await page.locator('#alerts a[href*="east-1%2Fhub-1"]').click();
  await shows('#trace', /waiting on east-1.*\b1uwink/);
  await page.locator('#rounds a').click();
  await shows('#trace', /round/);
  await page.waitForFunction(() => {
    const { top, bottom } = document.querySelector('#trace h3').getBoundingClientRect();
    return top >= 0 && bottom <= innerHeight;
  });
});

test('warns of a frozen and an expired client, as the doctor does', async () => {
  await freezeClient('hub-1', 'west-1');
  await shows('#alerts', /client of west-1 on hub-1 is frozen.*client of hub-1 on west-1 is expired/);
  await shows('#queues', /hub-1 → west-1.*frozen.*west-1 → hub-1.*expired/);
  const doctor = await missived('doctor', `${LOCALNET}/services/dashboard/config.toml`, '-o', 'json').catch((failure) => failure.stdout);
  const found = JSON.parse(doctor).findings.filter((f) => !f.ok && f.check === 'clients').map((f) => [f.text, f.advice]);
  const shown = (await api('state')).alerts.filter((a) => a.rule.startsWith('Client')).map((a) => [a.title.replace('The', 'the'), a.advice]);
  assert.equal(found.length, 2);
  assert.deepEqual(shown, found);
});

test('warns of a shutdown, and never shows its packet as received', async () => {
  await tx('east-1', 'queue', 'shutdown', 'hub-1');
  await shows('#alerts', /connection of east-1 to hub-1 is shut down\s+sends over it are refused.*6uwink is disputed/);
  await search(stuck);
  await shows('#trace', /refunded.*shut down.*Did not reach hub-1/);
  await screenshots('broken');

  // The relayer brings the shutdown to the hub, whose queue then skips the three transfers.
  await restart('relayer');
  await shows('#queues', /hub-1 → east-1\s+clos/);
  await shows('#trace', /refunded.*1uwink.*Did not reach hub-1\s+hub-1 has no record.*Refunded on east-1/);
  assert.doesNotMatch(await textOf('#trace'), /Received/);
});

test('names a chain’s node that has lost every peer', async () => {
  assert.doesNotMatch((await api('state')).problems.join('\n'), /no peer/);
  ['hub-1/1', 'hub-1/2', 'hub-1/3'].forEach(kill);
  await shows('#alerts', /node of hub-1 has no peer/);
});
