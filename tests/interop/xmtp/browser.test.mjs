// The unmodified browser SDK, in Chromium, chats with the node SDK.
import assert from 'node:assert/strict';
import { createHash, randomBytes, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import { after, afterEach, before, describe, test } from 'node:test';
import { build } from 'esbuild';
import puppeteer from 'puppeteer-core';
import { holds, info, newClient, newDevice, read, syncDevice, until } from './network.mjs';
import { throwawayWallet } from './wallet.mjs';

const STREAMS = 10;
const secure = { env: 'local', apiUrl: info.gateway_tls, dbPath: null };
const packages = path.join(import.meta.dirname, 'node_modules', '@xmtp');
let site, browser, tabs = [];

async function serveApp() {
  const { outputFiles } = await build({
    entryPoints: { page: path.join(import.meta.dirname, 'page.mjs'), 'workers/client': path.join(packages, 'browser-sdk/dist/workers/client.js') },
    bundle: true, format: 'esm', write: false, outdir: '/', logLevel: 'error',
  });
  const script = (name) => ['text/javascript', outputFiles.find((file) => file.path === `${name}.js`).contents];
  const wasm = ['application/wasm', readFileSync(path.join(packages, 'wasm-bindings/dist/bindings_wasm_bg.wasm'))];
  const files = {
    '/': ['text/html', '<script type="module" src="page"></script>'],
    '/page': script('/page'), '/workers/client': script('/workers/client'), '/workers/bindings_wasm_bg.wasm': wasm,
  };
  const server = http.createServer(({ url }, response) => {
    if (files[url]) response.writeHead(200, { 'content-type': files[url][0] }).end(files[url][1]);
    else response.writeHead(404).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

// Opens a tab whose `client` is a new installation of the user with that key.
async function newTab(options, key = randomBytes(32)) {
  const tab = await browser.newPage();
  tabs.push(tab);
  await tab.goto(site, { timeout: 120_000 });
  tab.inboxId = await tab.evaluate(async (options, key) => {
    window.client = await window.Client.create(window.createEOASigner(key), options);
    return window.client.inboxId;
  }, options, `0x${key.toString('hex')}`);
  return tab;
}

const send = (tab, { id }, text) => tab.evaluate(async (id, text) => {
  await window.client.conversations.sync();
  await (await window.client.conversations.getConversationById(id)).sendText(text);
}, id, text);

describe('XMTP browser SDK', { timeout: 900_000 }, () => {
  before(async () => {
    site = await serveApp();
    const { publicKey } = new X509Certificate(readFileSync(path.join(info.dir, 'tls', 'gateway.pem')));
    browser = await puppeteer.launch({
      executablePath: process.env.CHROMIUM,
      timeout: 120_000,
      args: [
        // It trusts the gateway's key, and can reach only loopback.
        `--ignore-certificate-errors-spki-list=${createHash('sha256').update(publicKey.export({ type: 'spki', format: 'der' })).digest('base64')}`,
        '--no-proxy-server', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost',
        ...process.getuid?.() === 0 ? ['--no-sandbox'] : [], // Chromium has none for root.
      ],
    });
  });
  afterEach(async () => {
    await Promise.all(tabs.map((tab) => tab.close()));
    tabs = [];
  });
  after(() => browser?.close());

  test(`${STREAMS} streams in two tabs deliver over TLS, and calls still go through`, async () => {
    const [alice, ...members] = await Promise.all([newClient(), newTab(secure), newTab(secure)]);
    const groups = await Promise.all(Array.from({ length: STREAMS }, () => alice.conversations.createGroup(members.map((tab) => tab.inboxId))));
    for (const tab of members) {
      await tab.evaluate(async (ids) => {
        window.streamed = [];
        await window.client.conversations.sync();
        for (const id of ids) {
          const group = await window.client.conversations.getConversationById(id);
          await group.stream({ retryOnFail: false, onValue: (m) => window.streamed.push(m.content), onError: (e) => window.streamed.push(`failed: ${e}`) });
        }
      }, groups.map((group) => group.id));
    }
    const sent = groups.map((_, i) => `in group ${i}`);
    await Promise.all(groups.map((group, i) => group.sendText(sent[i])));
    for (const tab of members) {
      const streamed = () => tab.evaluate(() => window.streamed.filter((content) => typeof content === 'string'));
      await until('every stream has delivered', async () => (await streamed()).length >= STREAMS);
      assert.deepEqual((await streamed()).sort(), sent);
    }
    await send(members[0], groups[0], 'from the browser');
    assert.deepEqual(await read(groups[0]), [sent[0], 'from the browser']);
  });

  test('history goes from a browser to Node, and from Node to a browser', async () => {
    const key = randomBytes(32);
    const [alice, first] = await Promise.all([newClient(), newTab(secure, key)]);
    const dm = await alice.conversations.createDm(first.inboxId);
    await send(first, dm, 'long ago');
    const syncTab = (tab) => tab.evaluate(async () => { await window.client.syncAllDeviceSyncGroups(); });

    const laptop = await newDevice(throwawayWallet(key));
    await laptop.sendSyncRequest();
    await until('Node has the history', async () => {
      await syncTab(first);
      await syncDevice(laptop);
      return (await holds(laptop, dm)).includes('long ago');
    }, 300);
    await tabs.pop().close();

    const second = await newTab(secure, key);
    await second.evaluate((url) => window.client.sendSyncRequest(undefined, url), info.gateway_tls);
    await until('the new tab has the history', async () => {
      await syncDevice(laptop);
      await syncTab(second);
      return second.evaluate(async (id) => {
        const view = await window.client.conversations.getConversationById(id);
        return (await view?.messages())?.some((m) => m.content === 'long ago');
      }, dm.id);
    }, 300);
  });

  test('env "local" is the only option needed with --sdk-ports', async () => {
    const [alice, tab] = await Promise.all([newClient(), newTab({ env: 'local' })]);
    const dm = await alice.conversations.createDm(tab.inboxId);
    await send(tab, dm, 'in the clear');
    assert.deepEqual(await read(dm), ['in the clear']);
  });
});
