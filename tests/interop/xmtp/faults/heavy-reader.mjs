// One client that asks for much and reads nothing leaves a node and a gateway under their documented 1 GiB,
// and has none of another client's calls refused. `missived bench fairness` measures how long those take.
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import http2 from 'node:http2';
import net from 'node:net';
import { sleep } from './kit.mjs';
import { field, groupTopic, need, newGroup, pid, REPLICATION, request, run, step, stored, varint } from './network.mjs';

const CONNECTIONS = 6, CALLS = 1500, QUERIES = 15, MAX_MIB = 1024;

await run(async ({ gateway, nodes, newClients }) => {
  step('store 20 MB');
  const clients = await newClients(2);
  const [busy] = await newGroup(...clients), [quiet] = await newGroup(...clients);
  await quiet.sendText('hello');
  for (let i = 0; i < 50; i++) await busy.sendText(randomBytes(200_000).toString('hex'));

  const servers = [nodes[0], { name: 'gateway', url: gateway }];
  const peakMiB = (server) => Math.round(readFileSync(`/proc/${pid(server)}/status`, 'utf8').match(/VmHWM:\s*(\d+)/)[1] / 1024);
  const fromTheStart = field(3), logs = field(2, ...nodes.map((n) => varint(n.id)));
  const loads = {
    'subscriptions by originator': ['SubscribeEnvelopes', field(1, logs, fromTheStart)],
    'subscriptions by topic': ['SubscribeEnvelopes', field(1, field(1, groupTopic(busy)), fromTheStart)],
    'log pages': ['QueryEnvelopes', field(1, logs)],
  };

  for (const [name, [method, message]] of Object.entries(loads)) {
    step(`${CALLS} unread ${name}`);
    const links = servers.flatMap(({ url }) => {
      // The heavy client has an address of its own, so that a server can tell the two apart.
      const { hostname: host, port } = new URL(url);
      const createConnection = () => net.connect({ host, port, localAddress: '127.0.0.2' });
      const own = Array.from({ length: CONNECTIONS }, () => http2.connect(url, { createConnection, maxSessionMemory: 200 }).on('error', () => {}));
      for (let i = 0; i < CALLS; i++) request(own[i % CONNECTIONS], `${REPLICATION}/${method}`, message).on('error', () => {});
      return own;
    });
    for (let i = 0; i < QUERIES; i++, await sleep(200)) {
      for (const server of servers) need((await stored(server, quiet)).length > 0, `${server.name} served nothing`);
    }
    await quiet.sendText(`beside unread ${name}`);
    // The heavy client has left no room for a large page, unless it is held to its share.
    for (const server of servers) need((await stored(server, busy)).length > 30, `${server.name} served a short page`);
    for (const link of links) link.destroy();
  }
  step('judge');
  const seen = servers.map((server) => `${server.name} peaked at ${peakMiB(server)} MiB`).join(', ');
  need(servers.every((server) => peakMiB(server) < MAX_MIB), seen);
  return seen;
});
