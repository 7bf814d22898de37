// Runs the packed client/ts against a default network.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { before, describe, test } from 'node:test';

import { create, createFileRegistry, fromBinary, getOption, ScalarType } from '@bufbuild/protobuf';
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import { Secp256k1HdWallet } from '@cosmjs/amino';
import { fromBase64, fromBech32, toHex } from '@cosmjs/encoding';
import { DirectSecp256k1HdWallet } from '@cosmjs/proto-signing';
import { SigningStargateClient } from '@cosmjs/stargate';
import { Client, createAminoTypes, createRegistry, message, NotSentError, Options, RefusedError, registryTypes, Wallet } from '@missive-zone/client';
import { scalar } from '@missive-zone/client/cosmos_proto/cosmos';
import { Query as Credit } from '@missive-zone/client/missive/credit/v1/query';
import { MsgMultiSendSchema } from '@missive-zone/client/missive/credit/v1/tx';
import { Status, StatusSchema } from '@missive-zone/client/missive/queue/v1/packet';
import { Query as Token } from '@missive-zone/client/missive/token/v1/query';
import { TxRaw } from 'cosmjs-types/cosmos/tx/v1beta1/tx';

import { exchangeOn } from './example.mjs';
import { accounts, chains, clients, missived, newAddress, until, walletOf } from './network.mjs';

const { 'east-1': east, 'hub-1': hub, 'west-1': west } = clients;
const memo = `<img src=x> & "猫" '`;
const cli = async (chain, ...args) => JSON.parse(await missived(...args, '--home', chains[chain].home, '-o', 'json'));
const rest = async (chain, path) => (await fetch(chains[chain].rest + path)).json();
const pick = (object, ...keys) => keys.map((key) => object[key]);

let wallet;
before(async () => { wallet = await walletOf('alice', 'east-1', Secp256k1HdWallet); });

describe('the package', { concurrency: true }, () => {
  test('send resolves with the result, which every front gives alike', async () => {
    const recipient = newAddress();
    const { cursor } = await west.page(recipient, 'now');
    const payment = { destination: 'west-1', recipient, denom: 'uwink', memo };
    const [first, refund, second] = await Promise.all([{ amount: 30n }, { amount: 7n, denom: 'uplay' }, { amount: 4n }].map((change) => wallet.send({ ...payment, ...change })));
    assert.deepEqual([first, refund, second].map(({ state }) => state), ['delivered', 'refunded', 'delivered']);
    assert.match(refund.reason, /too little credit/);

    const arrived = (await west.deposits(recipient, cursor).next()).value;
    assert.deepEqual(pick(arrived, 'id', 'sourceChain', 'sender', 'amount', 'memo'), [first.id, 'east-1', wallet.address, 30n, memo]);
    assert.equal((await west.deposits(recipient, arrived.cursor).next()).value.id, second.id);
    assert.deepEqual(await west.transfer(refund.id), { id: refund.id, state: 'unknown' });

    assert.equal((await rest('east-1', `/missive/transfers/v1/by_id/${refund.id}`)).state, 'STATE_REFUNDED');
    assert.deepEqual(pick(await rest('west-1', `/missive/transfers/v1/by_account/${recipient}?limit=1&after=${cursor}`), 'cursor', 'more'), [arrived.cursor, true]);
    assert.equal((await cli('east-1', 'query', 'transfers', 'show', first.id)).state, 'STATE_DELIVERED');
    assert.deepEqual((await cli('west-1', 'query', 'transfers', 'list', recipient)).transfers.map((record) => record.memo), [memo, memo]);
    const old = await east.query(Credit.method.transfer, { chainId: 'hub-1', sequence: BigInt(refund.id.split('/')[2]) });
    assert.deepEqual([old.id, old.result.code, old.result.chainId], [refund.id, 6, 'hub-1']);
    for (const [key, value] of [['id', second.id], ['recipient', recipient]]) {
      const query = `missive.credit.v1.EventTransferReceived.${key}='"${value}"'`;
      await until(query, async () => (await west.rpc((comet) => comet.txSearch({ query }))).totalCount > 0);
    }
  });

  test('a transaction takes effect once, and one that cannot says so', async () => {
    const own = await walletOf('bob', 'west-1');
    const payment = { destination: 'hub-1', recipient: newAddress(), denom: 'ublink', amount: 5n };
    await assert.rejects(own.send({ ...payment, memo: 'x'.repeat(257) }), (error) => error instanceof RefusedError && /limit is 256/.test(error.message));
    const [signed, rival] = [await own.sign([payment]), await own.sign([{ ...payment, amount: 6n }])];
    const sent = await own.submit(signed);
    assert.deepEqual(await own.submit(JSON.parse(JSON.stringify(signed))), sent);
    await assert.rejects(own.submit(rival), NotSentError);

    const deadline = new Date(Date.now() + 2000);
    const late = await own.sign([{ ...payment, deadline }]);
    await until('the deadline', async () => (await west.rpc((comet) => comet.status())).syncInfo.latestBlockTime > deadline, 200);
    await assert.rejects(own.submit(late), NotSentError);
    await until('the delivery', async () => (await west.transfer(sent[0].id)).state === 'delivered', 100);
    assert.equal(await hub.balance(payment.recipient, 'ublink'), 5n);
  });

  test('a transaction that went in under another hash is not called unsent', async () => {
    const own = await walletOf('alice', 'west-1', Secp256k1HdWallet);
    const signed = await own.sign([{ destination: 'hub-1', recipient: newAddress(), denom: 'ublink', amount: 5n }]);
    // Anyone who sees it can add an empty note to its body, and the amino signature still holds.
    const raw = TxRaw.decode(fromBase64(signed.tx));
    const tx = TxRaw.encode({ ...raw, bodyBytes: Uint8Array.of(...raw.bodyBytes, 0x12, 0) }).finish();
    const { code, log, hash } = await west.rpc((comet) => comet.broadcastTxSync({ tx }));
    assert.equal(code, 0, log);
    assert.deepEqual((await own.submit(signed)).map(({ amount, txHash }) => [amount, txHash]), [[5n, toHex(hash).toUpperCase()]]);
  });

  test('a payment that cannot be made as asked is refused at once', { timeout: 60_000 }, async () => {
    const payment = { destination: 'hub-1', recipient: newAddress(), denom: 'uwink', amount: 1n };
    const refused = (pattern) => ({ name: 'RefusedError', message: pattern });
    const unfunded = await Wallet.open(east, await DirectSecp256k1HdWallet.generate(12, { prefix: 'msv' }), '0uwink');
    await assert.rejects(unfunded.check(payment), refused(/not found/));
    await assert.rejects(wallet.check({ ...payment, options: new Options() }), refused(/takes no options/));
    await assert.rejects(wallet.check({ ...payment, denom: 'token/1/a/b', deadline: new Date() }), refused(/has no deadline/));
    await assert.rejects(wallet.check({ ...payment, memo: 'x'.repeat(3 << 20) }), refused(/bytes, and the limit is/));
  });

  test("x/token's transfers have memos, ids and results too", async (t) => {
    const tx = (chain, ...args) => missived('tx', 'token', ...args, '--from', 'admin', '--home', chains[chain].home, '-y');
    await tx('hub-1', 'create', 'tsgold');
    await tx('hub-1', 'spread', 'tsgold', 'east-1', '--limit-in', '100/24h');
    await tx('hub-1', 'mint', '1000tsgold');
    const own = await walletOf('admin', 'hub-1', Secp256k1HdWallet), recipient = newAddress();
    const payment = { destination: 'east-1', recipient, denom: `token/101/${own.address}/tsgold`, memo };
    await assert.rejects(own.send({ ...payment, amount: 1n }), /needs a client of east-1/);
    const elsewhere = new Client(chains['west-1'].rpc, { signal: AbortSignal.timeout(20_000) });
    await assert.rejects(own.send({ ...payment, amount: 1n }, elsewhere), /needs a client of east-1/);
    const paid = await own.send({ ...payment, amount: 60n, options: new Options().drop(9n, recipient) }, east);
    assert.deepEqual(pick(paid, 'state', 'module', 'sender', 'amount', 'memo'), ['received', 'token', own.address, 60n, memo]);
    assert.equal((await hub.transfer(paid.id)).state, 'sent');
    await until('the drop', async () => await east.balance(recipient, 'uwink') === 9n);

    const held = await own.send({ ...payment, amount: 500n }, east);
    assert.equal(held.state, 'claimable');
    await tx('east-1', 'claim', held.id);
    assert.equal((await east.transfer(held.id)).state, 'claimable', 'a part is no deposit');
    await tx('east-1', 'set-peer', payment.denom, 'hub-1', '--limit-in', 'none');
    await tx('east-1', 'claim', held.id);
    assert.deepEqual(pick((await east.deposits(recipient, paid.cursor).next()).value, 'id', 'amount'), [held.id, 500n]);
    assert.deepEqual((await east.query(Token.method.claims, { recipient })).claims, []);

    await t.test('the exchange goes on after withdrawals that are refused only together', async (sub) => {
      await tx('east-1', 'set-peer', payment.denom, 'hub-1', '--limit-out', '100/24h');
      const exchange = exchangeOn('east-1', payment.denom, '0.001uwink');
      sub.after(exchange.remove);
      exchange.start();
      await exchange.until('the books', () => true);
      await own.send({ ...payment, recipient: accounts.bob.address, amount: 200n, memo: 'customer-1' }, east);
      await exchange.until('the deposit', ({ balances }) => balances['customer-1']);
      exchange.request(...['60', '60', '30'].map((amount) => JSON.stringify({ customer: 'customer-1', chain: 'hub-1', recipient, amount })));
      const { balances } = await exchange.until('the withdrawals', ({ lines, open }) => lines === 3 && Object.keys(open).length === 0);
      assert.deepEqual([balances, await east.balance(accounts.bob.address, payment.denom)], [{ 'customer-1': '110' }, 110n]);
    });
  });
});

test('options have the bytes of type 3', () => {
  const address = newAddress(), number = (n) => n.toString(16).padStart(32, '0');
  const built = new Options().receive(200_000n).compose(1, 7n, 8n).drop(9n, address).ordered().dvn(0, 1, Uint8Array.of(0xab));
  assert.equal(toHex(built.toBytes()), [
    '0003', '01001101', number(200_000), '010023030001', number(7), number(8),
    '01003102', number(9), toHex(fromBech32(address, 90).data).padStart(64, '0'), '01000104', '0200030001ab',
  ].join(''));
  for (const gas of [-1n, 1n << 128n]) assert.throws(() => new Options().receive(gas), RangeError);
});

/** Fills every field of a message, or only its addresses. */
function sample(schema, whole) {
  const valueOf = (field) => {
    if (field.message) return sample(field.message, whole);
    if (field.enum) return field.enum.typeName === StatusSchema.typeName ? Status.ERROR : 1;
    const special = { 'cosmos.AddressString': accounts.bob.address, 'cosmos.Int': '7', 'cosmos.Dec': '1500000000000000000' }[getOption(field, scalar)];
    return special ?? { [ScalarType.STRING]: 'a-1', [ScalarType.BYTES]: Uint8Array.of(1), [ScalarType.BOOL]: true, [ScalarType.INT64]: 1n, [ScalarType.UINT64]: 1n }[field.scalar] ?? 1;
  };
  const needed = (field) => field.fieldKind === 'scalar' && getOption(field, scalar) === 'cosmos.AddressString';
  return create(schema, Object.fromEntries(schema.fields.filter((field) => whole || needed(field))
    .map((field) => [field.localName, field.fieldKind === 'list' ? [valueOf(field)] : valueOf(field)])));
}

test('the chain takes an amino signature of every message, full or empty', async () => {
  const schemas = createFileRegistry(fromBinary(FileDescriptorSetSchema, readFileSync(new URL(import.meta.resolve('@missive-zone/client/schemas.binpb')))));
  const signer = await Secp256k1HdWallet.fromMnemonic(accounts.bob.mnemonic, { prefix: 'msv' }), bob = accounts.bob.address;
  const cosmjs = await SigningStargateClient.connectWithSigner(chains['east-1'].rpc, signer, { registry: createRegistry(), aminoTypes: createAminoTypes() });
  // The chain checks the form of these before it looks at a signature, so they cannot be empty.
  const proven = { chainId: 'a-1', proof: Uint8Array.of(1) }, deposit = { chainId: 'a-1', amount: { denom: 'uwink', amount: '7' } };
  const least = {
    'queue.v1.MsgReceive': { ...proven, packets: [{ sequence: 1n }] },
    'queue.v1.MsgAcknowledge': { ...proven, receipts: [{ sequence: 1n, result: { status: Status.OK } }] },
    'queue.v1.MsgTimeout': { ...proven, sequences: [1n] },
    'queue.v1.MsgCleanup': { ...proven, sequence: 1n },
    'queue.v1.MsgIntroduceChain': { chainId: 'a-1', hubChainId: 'b-1' },
    'queue.v1.MsgProvePeer': { chainId: 'a-1', connection: { proof: proven.proof } },
    'queue.v1.MsgClaimFees': { chainId: 'a-1', couriers: [{}] },
    'queue.v1.MsgFundDeposit': deposit,
    'queue.v1.MsgWithdrawDeposit': deposit,
    'ordering.v1.MsgSubmit': { batches: [{ payloads: [{}] }] },
  };
  assert.ok(registryTypes.length > 80, `${registryTypes.length} messages`);
  const messages = registryTypes.flatMap(([url]) => {
    const schema = schemas.getMessage(url.slice(1)), { $typeName, ...addresses } = sample(schema, false);
    return [message(schema, sample(schema, true)), message(schema, { ...addresses, ...least[$typeName.replace('missive.', '')] })];
  });
  // Its block refuses the first message, and so changes nothing.
  messages.unshift(message(MsgMultiSendSchema, { sender: bob }));
  const raw = await cosmjs.sign(bob, messages, { amount: [], gas: '100000000' }, '');
  const { code, log } = await east.rpc((comet) => comet.broadcastTxSync({ tx: TxRaw.encode(raw).finish() }));
  assert.equal(code, 0, log);
});
