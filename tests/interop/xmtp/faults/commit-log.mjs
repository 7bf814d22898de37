// A group's admin publishes its commit log, and a member finds by it that the group has not forked.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { throwawayWallet } from '../wallet.mjs';
import { decode, eventually } from './kit.mjs';
import { call, field, newGroup, run, step } from './network.mjs';

const QUERY = '/xmtp.mls.api.v1.MlsApi/BatchQueryCommitLog', PATIENCE = 60_000;
const folder = mkdtempSync(path.join(tmpdir(), 'missive-commit-log-'));
process.on('exit', () => rmSync(folder, { recursive: true }));

await run(async ({ gateway, newClient }) => {
  step('make some commits');
  const devices = ['admin', 'member'].map((name) => ({ wallet: throwawayWallet(), dbPath: path.join(folder, name), v3: true }));
  const [atAdmin, atMember] = await newGroup(...await Promise.all(devices.map(newClient)));
  await atAdmin.updateName('renamed');
  atMember.updateConsentState(1); // allowed
  await atMember.sync();

  // The SDK sees to the log when a client starts, and then every five minutes.
  step('start the admin again');
  await newClient(devices[0]);
  const query = field(1, field(1, Buffer.from(atAdmin.id, 'hex')));
  await eventually('the log has entries', async () => decode(decode(await call(gateway, QUERY, query))[1][0])[2], PATIENCE);

  step('start the member again');
  await newClient(devices[1]);
  await eventually('it has compared its commits with the log', async () => (await atMember.debugInfo()).isCommitLogForked === false, PATIENCE);
  return 'the member found the log to agree with its commits';
});
