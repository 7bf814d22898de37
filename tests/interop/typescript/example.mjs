// Runs examples/exchange on bob's account, in a folder of its own.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

import { accounts, chains, until } from './network.mjs';

const program = fileURLToPath(new URL('../../../examples/exchange/dist/exchange.js', import.meta.url));

export function exchangeOn(chain, DENOM, GAS_PRICE) {
  const folder = mkdtempSync(join(tmpdir(), 'exchange-')), file = join(folder, 'books.json');
  // A network leaves this port free.
  const PORT = String(Number(new URL(chains['hub-1'].rpc).port) + 599);
  const env = { RPC: chains[chain].rpc, DENOM, GAS_PRICE, MNEMONIC: accounts.bob.mnemonic, PORT };
  let running;

  function launch(changes) {
    const child = spawn(process.execPath, [program], { cwd: folder, env: { ...env, ...changes }, stdio: ['ignore', 'ignore', 'pipe'] });
    const run = { child, errors: '', ended: once(child, 'close') };
    child.stderr.on('data', (text) => { run.errors += text; });
    return run;
  }
  async function kill() {
    running?.child.kill('SIGKILL');
    await running?.ended;
  }
  const books = () => existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : undefined;
  return {
    books, launch, kill,
    start: () => running = launch(),
    request: (...lines) => appendFileSync(join(folder, 'withdrawals.jsonl'), lines.map((line) => `${line}\r\n`).join('')),
    until: (what, check) => until(what, () => {
      assert.equal(running.child.exitCode, null, running.errors);
      const now = books();
      return now && check(now) && now;
    }, 3),
    async remove() {
      await kill();
      rmSync(folder, { recursive: true });
    },
  };
}
