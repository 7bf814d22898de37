// Runs examples/exchange on west-1, and kills it, the relayer and its node.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import { GapError } from '@missive-zone/client';

import { exchangeOn } from './example.mjs';
import { accounts, chains, clients, dir, info, missived, newAddress, until, walletOf } from './network.mjs';

const [rounds, customers, withdrawalsEach] = [20, 100, 10];
const denom = 'uwink', account = accounts.bob.address, west = clients['west-1'];
const { books, kill, launch, remove, request, start, until: untilBooks } = exchangeOn('west-1', denom, '0.001ublink');
const restart = (name) => missived('localnet', 'restart', name, '--dir', dir);
after(remove);

test('2,000 deposits and 200 withdrawals are exact, whatever is killed', async (t) => {
  const payer = await walletOf('alice', 'east-1');
  const blocked = JSON.parse(await missived('query', 'auth', 'module-account', 'fee_collector', '--home', chains['hub-1'].home, '-o', 'json')).account.value.address;
  const owed = {}, paid = new Map();
  const owe = (name, amount) => { owed[name] = (owed[name] ?? 0n) + amount; };
  const deposit = (memo, amount, more) => ({ destination: 'west-1', recipient: account, denom, amount, memo, ...more });
  let lines = 0, refunds = 0;

  function withdraw(n) {
    const customer = `customer-${n * 7 % customers}`, amount = BigInt(100 + n);
    // Some go to the exchange's own address, and a refund then has all the looks of a deposit.
    const [chain, recipient] = [['nowhere-1', account], ['hub-1', blocked], ['hub-1', account], ['east-1', newAddress()]][n % 10] ?? ['hub-1', newAddress()];
    request(JSON.stringify({ customer, chain, recipient, amount: String(amount), memo: 'customer-1' }));
    lines++;
    if (n % 10 < 2) return refunds++;
    owe(customer, -amount);
    return paid.set(`${chain} ${recipient}`, (paid.get(`${chain} ${recipient}`) ?? 0n) + amount);
  }

  start();
  await untilBooks('the books', () => true);
  await t.test('a second copy does not start', async () => {
    const second = launch();
    await second.ended;
    assert.match(second.errors, /EADDRINUSE/);
  });
  await t.test("nor does one that would pay its fees in the customers' token", async () => {
    const spender = launch({ GAS_PRICE: `0.001${denom}` });
    await spender.ended;
    assert.match(spender.errors, /fees would come out of/);
  });
  const strays = [deposit('', 11n), deposit('__proto__', 13n), deposit('customer-1', 17n, { denom: 'uplay' }), deposit('customer-1', 19n, { recipient: newAddress() })];
  await payer.submit(await payer.sign(strays));
  owe('unassigned', 24n);

  const kills = { exchange: 0, relayer: 0, 'west-1/0': 0 };
  for (let round = 0; round < rounds; round++) {
    const deposits = Array.from({ length: customers }, (_, i) => deposit(`customer-${i}`, BigInt(1000 + 31 * round + i)));
    for (const { memo, amount } of deposits) owe(memo, amount);
    await payer.submit(await payer.sign(deposits));
    if (round === 0) await untilBooks('the first deposits', ({ balances }) => balances[`customer-${customers - 1}`]);
    for (let i = 0; i < withdrawalsEach; i++) withdraw(round * withdrawalsEach + i);

    const victim = ['exchange', 'relayer', 'exchange', 'west-1/0', undefined][round % 5];
    if (!victim) continue;
    // The worst moments: a transaction is stored and perhaps not sent, or sent and not booked.
    const { paying } = await untilBooks('a withdrawal', (now) => now.paying ?? now.lines === lines);
    if (paying && (round % 2 === 1 || round % 5 === 2)) {
      await until('its block', async () => books().paying?.signed.hash !== paying.signed.hash || await isSent(paying.signed), 10);
    }
    kills[victim]++;
    if (victim === 'exchange') {
      await kill();
      start();
    } else {
      process.kill(info().processes[victim], 'SIGKILL');
      await restart(victim);
    }
  }
  const good = { customer: 'customer-0', chain: 'hub-1', recipient: newAddress(), amount: '1' };
  const refused = [{ amount: '999999' }, { amount: '-5' }, { amount: '0' }, { amount: 1 }, { recipient: 'msv1typo' }, { memo: 'a\nb' }, { customer: 'unassigned' }];
  for (const line of ['', 'null', '{', ...refused.map((change) => JSON.stringify({ ...good, ...change }))]) {
    request(line);
    lines++;
  }
  paid.set(`hub-1 ${good.recipient}`, 0n);

  const escrow = async () => (await (await fetch(`${chains['east-1'].rest}/missive/credit/v1/escrow/${denom}`)).json()).amount.amount;
  await until('every deposit to settle', async () => await escrow() === '0', 200);
  const { height } = await west.page(account, 'now');
  const { balances } = await untilBooks('every withdrawal to settle', (now) =>
    now.lines === lines && Object.keys(now.open).length === 0 && Number(now.cursor.split(':')[1]) > height);

  assert.deepEqual(balances, Object.fromEntries(Object.entries(owed).map(([name, amount]) => [name, String(amount)])));
  assert.equal(Object.values(balances).reduce((sum, amount) => sum + BigInt(amount), 0n), await west.balance(account, denom));
  for (const [where, amount] of paid) {
    const [chain, recipient] = where.split(' ');
    assert.equal(await clients[chain].balance(recipient, denom), amount, where);
  }
  const steps = {};
  for await (const page of west.follow(account, '')) {
    for (const { state } of page.transfers) steps[state] = (steps[state] ?? 0) + 1;
    if (!page.more) break;
  }
  assert.deepEqual(steps, { received: 2002, sent: 200, delivered: 200 - refunds, refunded: refunds });
  t.diagnostic(`${JSON.stringify(steps)}, with kills ${JSON.stringify(kills)}`);
});

async function isSent({ after: cursor, hash }) {
  return (await west.persist(() => west.page(account, cursor))).transfers.some(({ txHash }) => txHash === hash);
}

test('it stops, rather than pass over blocks that its node has not indexed', async () => {
  await kill();
  const before = books(), home = chains['west-1'].home, local = await walletOf('alice', 'west-1');
  const payment = { destination: 'hub-1', recipient: newAddress(), denom: 'ublink', amount: 1n };
  const [signed, rival] = [await local.sign([payment]), await local.sign([{ ...payment, amount: 2n }])];
  const known = (await west.page(account, '', 1)).transfers[0].id;
  await missived('config', 'set', 'app', 'transfers.index', 'false', '--home', home);
  await restart('west-1/0');
  const payer = await walletOf('alice', 'east-1');
  const missed = await payer.send({ destination: 'west-1', recipient: account, denom, amount: 5n, memo: 'customer-1' });
  assert.equal(missed.state, 'delivered');
  await missived('config', 'set', 'app', 'transfers.index', 'true', '--home', home);
  await restart('west-1/0');

  for (const id of [known, missed.id]) assert.deepEqual(await west.persist(() => west.transfer(id)), { id, state: 'unknown' });
  const running = start();
  assert.deepEqual(await running.ended, [1, null]);
  assert.match(running.errors, /GapError.*are unknown to this node/);
  assert.deepEqual(books(), before);

  // What was signed before the gap is known if it went in after it, and never taken for unsent.
  assert.equal((await local.submit(signed))[0].amount, 1n);
  await assert.rejects(local.submit(rival), GapError);
});
