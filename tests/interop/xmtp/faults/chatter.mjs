// A group that talks, is renamed, and gains and loses members, while the fault suite breaks its network.
// It prints "round N" whenever all its kinds of work have succeeded again. On SIGUSR2 it stops, and
// checks that each member shows exactly once every message that was acknowledged while it was one.
import { once } from 'node:events';
import { sleep, texts } from './kit.mjs';
import { keepTrying, need, newGroup, reason, run, step } from './network.mjs';

const PATIENCE = 120_000;

await run(async ({ nodes, newClient }) => {
  step('make a group');
  const gateway = { name: 'the gateway' }, v3 = { name: 'the v3 API', v3: true };
  const places = [v3, gateway, ...nodes.map((node) => ({ name: node.name, readsFrom: node }))];
  let now = 0; // orders events
  const enrol = async ({ name, ...options }, role) => ({ name: `the ${role} on ${name}`, client: await newClient(options), from: 0, until: Infinity });
  const [admin, ...writers] = await Promise.all([enrol(gateway, 'admin'), enrol(gateway, 'writer'), enrol(v3, 'writer')]);
  // An eager reader is there while a node is in doubt. A lazy one gets many commits in one page.
  const eager = await Promise.all(places.map((place) => enrol(place, 'eager reader')));
  const lazy = await Promise.all(places.map((place) => enrol(place, 'lazy reader')));
  const members = [admin, ...writers, ...eager, ...lazy];
  (await newGroup(...members.map((m) => m.client))).forEach((view, i) => { members[i].view = view; });
  const { id } = admin.view;

  const read = async (member) => {
    if (!member.view) {
      await member.client.conversations.sync();
      member.view = await member.client.conversations.getConversationById(id);
    }
    await member.view?.sync();
  };

  let stopping = false, round = 0;
  const workers = [], due = new Set(), kinds = [];
  function repeat(pause, attempt, kind) {
    if (kind) kinds.push(kind), due.add(kind);
    workers.push((async () => {
      for (; !stopping; await sleep(pause)) {
        if (await attempt().then(() => true, () => false) && due.delete(kind) && due.size === 0) {
          console.log(`round ${++round}`);
          for (const k of kinds) due.add(k);
        }
      }
    })());
  }

  const acknowledged = [];
  for (const writer of writers) {
    // A send syncs afterwards and not before, so a message is for the members that the send before it has seen.
    let count = 0, knows = 0.5;
    repeat(200, async () => {
      const text = `${writer.name}, ${++count}`, began = ++now;
      await writer.view.sendText(text);
      acknowledged.push({ text, knows, ended: ++now });
      knows = began;
    }, writer.name);
  }
  let names = 0;
  repeat(400, () => admin.view.updateName(`name ${++names}`), 'renaming');
  for (const member of eager) repeat(400, () => read(member), member.name);
  for (const member of lazy) repeat(6000, () => read(member));

  // One guest at a time. A change that failed may still be made, so it is tried until it has succeeded.
  let guest, guests = 0;
  repeat(2000, async () => {
    if (!guest) {
      guest = { ...await enrol(places[guests % places.length], `guest ${guests + 1}`), from: Infinity };
      guests++;
    }
    if (guest.from === Infinity) {
      await admin.view.addMembers([guest.client.inboxId]);
      guest.from = ++now;
      members.push(guest);
    } else {
      need(acknowledged.some((m) => m.knows > guest.from), 'the guest stays until it is owed a message');
      guest.until = Math.min(guest.until, ++now);
      await admin.view.removeMembers([guest.client.inboxId]);
      guest = undefined;
    }
  }, 'joining and leaving');
  repeat(1000, async () => guest && read(guest));

  step('talk');
  await once(process, 'SIGUSR2');
  stopping = true;
  await Promise.all(workers);

  step('read');
  const faults = [], deadline = Date.now() + PATIENCE;
  let owed = 0;
  for (const member of members) {
    const wanted = acknowledged.filter((m) => m.knows > member.from && m.ended < member.until).map((m) => m.text);
    let shown = [], failure;
    const lacking = () => wanted.filter((text) => !shown.includes(text));
    await keepTrying(Math.max(deadline - Date.now(), 5000), async () => {
      failure = await read(member).then(() => null, reason); // a member that has left may fail here
      shown = member.view ? await texts(member.view) : [];
      return lacking().length === 0;
    });
    const twice = shown.filter((text, i) => shown.indexOf(text) < i), lost = lacking();
    if (lost.length > 0) faults.push(`${member.name} lacks ${lost.length} of ${wanted.length}, first "${lost[0]}"${failure ? ` (${failure})` : ''}`);
    if (twice.length > 0) faults.push(`${member.name} shows "${twice[0]}" twice`);
    if (member.until < Infinity) owed += wanted.length;
  }
  for (const fault of faults) console.log(`  ${fault}`);
  need(faults.length === 0, `${faults.length} of ${members.length} members lost or repeated messages`);
  need(owed > 0, 'no guest that left was owed a message');
  return `${acknowledged.length} messages, ${names} renamings and ${guests} guests`;
}, { seconds: 24 * 3600 });
