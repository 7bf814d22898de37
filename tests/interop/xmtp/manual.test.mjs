// The manual's examples run as it shows them.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { promisify } from 'node:util';
import { info, newClient, read, until } from './network.mjs';

const root = join(import.meta.dirname, '../../..');
const text = (file) => readFileSync(join(root, file), 'utf8');
const shows = (page, file) => assert.ok(text(page).includes(text(file)), `${page} must show ${file} as it is`);

describe('the manual', { timeout: 600_000, concurrency: true }, () => {
  test("the README's chat runs, in the clear and over TLS", async () => {
    shows('README.md', 'examples/chat/chat.mjs');
    const [, command] = text('README.md').match(/^(cd examples\/chat && .*?) +# Bob reads: hello, Bob$/m);
    for (const line of [`${command} ${info.gateway}`, `SSL_CERT_FILE=${info.ca_file} node examples/chat/chat.mjs ${info.gateway_tls}`]) {
      const { stdout } = await promisify(execFile)('bash', ['-c', line], { cwd: root, env: { ...process.env, SSL_CERT_FILE: undefined } });
      assert.match(stdout, /^Bob reads: hello, Bob$/m);
    }
  });

  test('the echo agent answers in a DM and in a group', async (t) => {
    const file = 'tests/interop/xmtp/echo-agent.mjs';
    shows('docs/app-developers.md', file);
    const folder = mkdtempSync(join(tmpdir(), 'missive-agent-'));
    const agent = spawn(join(import.meta.dirname, 'new-glibc.sh'), [join(root, file), info.gateway], {
      cwd: folder, env: { ...process.env, XMTP_WALLET_KEY: `0x${randomBytes(32).toString('hex')}` }, stdio: ['ignore', 'pipe', 'inherit'],
    });
    t.after(() => { agent.kill('SIGKILL'); rmSync(folder, { recursive: true, maxRetries: 3 }); });
    let output = '';
    agent.stdout.on('data', (data) => { output += data; });
    await until('the agent listens', () => output.includes('\n') || agent.exitCode !== null);
    const [, inboxId] = output.match(/^listening as (\w+)$/m) ?? assert.fail(`the agent said: ${output}`);

    const alice = await newClient();
    for (const chat of [await alice.conversations.createDm(inboxId), await alice.conversations.createGroup([inboxId])]) {
      const expected = [];
      for (const said of ['one', 'two']) {
        await chat.sendText(said);
        expected.push(said, `echo: ${said}`);
        await until('the agent answers', async () => (await read(chat)).length >= expected.length);
      }
      assert.deepEqual(await read(chat), expected);
    }
  });
});
