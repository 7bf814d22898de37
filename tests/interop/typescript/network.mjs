// The local network in $MISSIVE_DIR, and the binary $MISSIVED.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

import { toBech32 } from '@cosmjs/encoding';
import { DirectSecp256k1HdWallet } from '@cosmjs/proto-signing';
import { Client, Wallet } from '@missive-zone/client';

export const dir = process.env.MISSIVE_DIR;
export const info = () => JSON.parse(readFileSync(join(dir, 'localnet.json'), 'utf8'));
export const { chains, accounts } = info();
export const clients = Object.fromEntries(Object.entries(chains).map(([id, { rpc }]) => [id, new Client(rpc, { pollMs: 100, onRetry() {} })]));

export const newAddress = () => toBech32('msv', randomBytes(20));

export async function missived(...args) {
  return (await promisify(execFile)(process.env.MISSIVED, args)).stdout;
}

export async function walletOf(name, chain, kind = DirectSecp256k1HdWallet) {
  return Wallet.open(clients[chain], await kind.fromMnemonic(accounts[name].mnemonic, { prefix: 'msv' }), `0.001${chains[chain].denom}`);
}

/** Waits until check returns something. */
export async function until(what, check, everyMs = 20) {
  for (const deadline = Date.now() + 180_000; ; await sleep(everyMs)) {
    const found = await check();
    if (found) return found;
    assert.ok(Date.now() < deadline, `waited in vain for ${what}`);
  }
}
