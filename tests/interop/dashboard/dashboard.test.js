import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { after, afterEach, before, beforeEach, test } from 'node:test';
import puppeteer from 'puppeteer-core';

const { LOCALNET, MISSIVE_BINARY, CHROMIUM, SCREENSHOTS } = process.env;
const network = JSON.parse(readFileSync(`${LOCALNET}/localnet.json`, 'utf8'));
const markup = '<img src=x onerror="document.title=1"><b id=injected>';

let browser, page, requested, errors;

before(async () => {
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
  page.setDefaultTimeout(120_000);
  page.on('request', (request) => requested.push(request.url()));
  page.on('pageerror', (error) => errors.push(error.message));
  await page.setViewport({ width: 1360, height: 700 });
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
    .waitForFunction((s, p) => new RegExp(p, 's').test(document.querySelector(s).innerText), { polling: 100 }, selector, pattern.source)
    .catch(async () => assert.match(await textOf(selector), pattern));
}

const screenshot = (name) => SCREENSHOTS && page.screenshot({ path: `${SCREENSHOTS}/${name}.png`, fullPage: true });

async function search(query) {
  await page.$eval('#query', (input) => input.select());
  await page.keyboard.type(query);
  await page.keyboard.press('Enter');
}

// send returns the hash of a transfer from alice on east-1 to bob.
function send(chain, coin) {
  const args = ['tx', 'credit', 'send', chain, network.accounts.bob.address, coin, '--from', 'alice', '--home', network.chains['east-1'].home, '-y', '-o', 'json'];
  return JSON.parse(execFileSync(MISSIVE_BINARY, args)).txhash;
}

async function whilePaused(name, body) {
  const pid = JSON.parse(readFileSync(`${LOCALNET}/localnet.json`, 'utf8')).processes[name];
  process.kill(pid, 'SIGSTOP');
  try {
    await body();
  } finally {
    process.kill(pid, 'SIGCONT');
  }
}

test('shows the network, live', async () => {
  await shows('#audit', /Every token adds up/);
  await shows('#health', /3 chains and 3 nodes are healthy/);
  await shows('#queues', /east-1 → hub-1\s+open.*in \d+ d \d+ h/);
  await shows('#credit', /hub-1\s+east-1\s+uwink\s+[\d,]+/);
  await shows('#nodes', /100.*in step.*200.*in step.*300.*in step/);
  const height = async () => (await textOf('#picture svg')).match(/hub-1block ([\d,]+)/)?.[1];
  const first = await height();
  assert.ok(first);
  await page.waitForFunction((old) => !document.querySelector('#picture').textContent.includes(`hub-1block ${old}1 validator`), {}, first);
});

test('follows a transfer hop by hop, through an outage', async () => {
  await whilePaused('west-1/0', async () => {
    await search(send('west-1', '42uwink'));
    await shows('#trace', /waiting on hub-1.*42uwink.*Received on hub-1\s+forwarded/);
    await shows('#health', /west-1: not answering/);
    await shows('#credit', /east-1\s+hub-1\s+uwink[^\n]*\b42\b/);
    await screenshot('outage');
  });
  await shows('#trace', /delivered and settled.*Received on west-1\s+delivered.*Settled on hub-1.*Settled on east-1/);
  await shows('#health', /healthy/);
  await screenshot('trace');
});

test('traces a refund from the table of queues', async () => {
  const link = () => page.$$eval('#queues tr', (rows) => rows.find((row) => row.innerText.startsWith('east-1 → hub-1'))?.querySelector('a')?.hash);
  await shows('#queues', /east-1 → hub-1/);
  const old = await link();
  send('hub-1', '5uplay');
  const selector = `#queues a[href^="#q=east-1%2Fhub-1"]:not([href="${old}"])`;
  await page.locator(selector).click();
  await shows('#trace', /failed: .*credit/);
  await page.emulateMediaFeatures([{ name: 'prefers-color-scheme', value: 'dark' }]);
  await page.setViewport({ width: 420, height: 800 });
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), 'the page fits a phone');
  await screenshot('phone-dark');
});

test('shows a node that does not answer', async () => {
  await whilePaused('node-300', () => shows('#nodes', /300[^\n]*not answering/));
  await shows('#nodes', /300[^\n]*in step/);
});

test('explains a search that finds nothing', async () => {
  await search('0'.repeat(64));
  await shows('#trace', /no packet found/);
  await search(markup);
  await shows('#trace', /<img src=x.*expected a transaction hash/);
  assert.equal(await page.$('#injected'), null);
});

test('keeps text from chains and nodes as text', async () => {
  const state = await (await fetch(`${network.dashboard}/api/state`)).json();
  state.reports.push({ time: state.time, accused: 100, host: 200, kind: '' });
  const poisoned = JSON.stringify(state, (key, value) => (typeof value === 'string' && !/time|_at/.test(key) ? markup + value : value));
  await page.setRequestInterception(true);
  page.on('request', (request) => (request.url().endsWith('/api/state') ? request.respond({ body: poisoned }) : request.continue()));
  for (const section of ['#health', '#queues', '#credit', '#nodes', '#reports']) await shows(section, /<img src=x onerror/);
  assert.equal(await page.$('#injected, main img'), null);
  assert.equal(await page.title(), 'Missive');
});

test('is read-only', async () => {
  const response = await fetch(`${network.dashboard}/api/state`, { method: 'POST' });
  assert.equal(response.status, 405);
});
