// One commit, too large for the chain to hold, adds members who have ten installations each, and they can talk.
// MEMBERS sets how many.
import { throwawayWallet } from '../wallet.mjs';
import { decode } from './kit.mjs';
import { joined, missing, need, run, step, stored } from './network.mjs';

const MEMBERS = Number(process.env.MEMBERS ?? 16), INSTALLATIONS = 10, AT_ONCE = 25, CHAIN_BYTES = 262_144;

await run(async ({ nodes, newClient }) => {
  step(`register ${MEMBERS} users, with ${INSTALLATIONS} installations each`);
  const [owner, early] = await Promise.all([newClient(), newClient()]);
  async function newUser() {
    const wallet = throwawayWallet();
    let last;
    for (let i = 0; i < INSTALLATIONS; i++) last = await newClient({ wallet });
    return last;
  }
  const members = [];
  while (members.length < MEMBERS) members.push(...await Promise.all(Array.from({ length: Math.min(AT_ONCE, MEMBERS - members.length) }, newUser)));

  step('add them in one commit');
  const group = await owner.conversations.createGroup([early.inboxId]), witness = await joined(early, group);
  await group.addMembers(members.map((m) => m.inboxId));
  const largest = Math.max(...(await stored(nodes[0], group)).map((e) => decode(e)[1][0].length));
  need(largest > CHAIN_BYTES, `the commit has only ${largest} bytes`);

  step('talk');
  await group.sendText('welcome');
  // The witness applies the commit, and the others start from its welcome.
  const views = [witness, ...await Promise.all([0, -1].map((i) => joined(members.at(i), group)))];
  await views.at(-1).sendText('thank you');
  for (const view of [group, ...views]) {
    const lost = await missing(view, ['welcome', 'thank you'], 60_000);
    need(lost.length === 0, `a member lacks ${JSON.stringify(lost)}`);
  }
  const added = (await witness.members()).flatMap((m) => m.installationIds).length - 2;
  need(added === members.length * INSTALLATIONS, `the commit added ${added} installations`);
  return `a commit of ${largest} bytes added ${added} installations, and they talk`;
}, { seconds: 120 + 8 * MEMBERS });
