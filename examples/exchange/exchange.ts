// An exchange for one token, in one account. It may be killed at any moment. See docs/exchange.md.
import { once } from 'node:events';
import { closeSync, existsSync, fsyncSync, openSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';

import { DirectSecp256k1HdWallet } from '@cosmjs/proto-signing';
import { Client, NotSentError, type Payment, RefusedError, type Signed, type Transfer, Wallet } from '@missive-zone/client';

interface Books {
  cursor: string;
  /** By customer. `unassigned` and `disputed` hold what a person must look at. */
  balances: Record<string, string>;
  /** The customer of each withdrawal that has no result yet, by transfer id. */
  open: Record<string, string>;
  /** How many lines of withdrawals.jsonl are dealt with. */
  lines: number;
  paying?: { signed: Signed; customers: string[]; lines: number };
}

const setting = (name: string) => process.env[name] ?? fail(`set ${name}`);
function fail(why: string): never {
  console.error(why);
  process.exit(1);
}

const denom = setting('DENOM');
if (/^[\d.]*[1-9][\d.]*(.*)$/.exec(setting('GAS_PRICE'))?.[1] === denom) fail(`fees would come out of the customers' ${denom}: pay them in another token`);
const isCustomer = (name: string) => /^customer-\d{1,12}$/.test(name);
const client = new Client(setting('RPC'));
const signer = await DirectSecp256k1HdWallet.fromMnemonic(setting('MNEMONIC'), { prefix: 'msv' });
const wallet = await Wallet.open(client, signer, setting('GAS_PRICE'));

// The port shows the books as stored, and keeps a second copy from starting.
const server = createServer((_, response) => response.setHeader('content-type', 'application/json').end(stored));
let stored = 'null';
await once(server.listen(Number(process.env.PORT ?? 8080), '127.0.0.1'), 'listening');
const books = existsSync('books.json') ? JSON.parse(readFileSync('books.json', 'utf8')) as Books : await newBooks();

async function newBooks(): Promise<Books> {
  const { cursor } = await client.page(wallet.address, 'now');
  if (await client.balance(wallet.address, denom) > 0n) fail(`${wallet.address} holds ${denom}, and books.json is missing`);
  return { cursor, balances: {}, open: {}, lines: 0 };
}

/** Stores the balances and the cursor in one step, as a database would in one transaction. */
function save(): void {
  const text = JSON.stringify(books);
  if (text === stored) return;
  writeFileSync('books.new', text, { flush: true });
  renameSync('books.new', 'books.json');
  const folder = openSync('.', 'r');
  fsyncSync(folder);
  closeSync(folder);
  stored = text;
}

const balanceOf = (name: string) => BigInt(books.balances[name] ?? 0);
function add(name: string, amount: bigint): void {
  books.balances[name] = (balanceOf(name) + amount).toString();
}

function book({ id, module, state, amount, memo, reason, refundHeld }: Transfer): void {
  const customer = books.open[id];
  if (state === 'received') add(isCustomer(memo) ? memo : 'unassigned', amount);
  if (state === 'sent' && !customer) add('unassigned', -amount);
  if (state === 'refunded') add(customer ?? 'unassigned', amount);
  if (state === 'disputed') add('disputed', amount);
  if (['delivered', 'refunded', 'disputed'].includes(state) || module === 'token') Reflect.deleteProperty(books.open, id);
  console.log(JSON.stringify({ id, state, amount: amount.toString(), memo, customer, reason, refundHeld }));
}

function parseRequest(line: string): { customer: string; payment: Payment } {
  const request = (JSON.parse(line.trim()) ?? {}) as Record<string, unknown>;
  const text = (key: string, value = request[key]) => {
    if (typeof value !== 'string') throw new SyntaxError(`${key} must be a string`);
    return value;
  };
  if (!isCustomer(text('customer')) || !/^\d{1,39}$/.test(text('amount'))) throw new SyntaxError('the customer or the amount is malformed');
  const payment = { destination: text('chain'), recipient: text('recipient'), amount: BigInt(text('amount')), denom, memo: text('memo', request.memo ?? '') };
  return { customer: text('customer'), payment };
}

/** Signs the next requests as one transaction, and stores that before anything is sent. */
async function signWithdrawals(count = 50): Promise<void> {
  const requests = readFileSync('withdrawals.jsonl', { encoding: 'utf8', flag: 'a+' }).split('\n').slice(0, -1).slice(books.lines, books.lines + count);
  const accepted: { customer: string; payment: Payment }[] = [], refused: object[] = [];
  for (const [i, line] of requests.entries()) {
    try {
      const { customer, payment } = parseRequest(line);
      const wanted = accepted.reduce((sum, earlier) => earlier.customer === customer ? sum + earlier.payment.amount : sum, payment.amount);
      if (wanted > balanceOf(customer)) throw new RefusedError('the balance is too low');
      await wallet.check(payment);
      accepted.push({ customer, payment });
    } catch (error) {
      if (!(error instanceof RefusedError || error instanceof SyntaxError)) throw error;
      refused.push({ line: books.lines + i + 1, state: 'refused', reason: error.message });
    }
  }
  const lines = books.lines + requests.length;
  try {
    if (accepted.length === 0) books.lines = lines;
    else books.paying = { signed: await wallet.sign(accepted.map((w) => w.payment)), customers: accepted.map((w) => w.customer), lines };
  } catch (error) {
    if (!(error instanceof RefusedError)) throw error;
    // Payments that pass one by one can be too much together, as for a rate limit.
    if (count > 1) await signWithdrawals(Math.floor(requests.length / 2) || 1);
    return;
  }
  for (const refusal of refused) console.log(JSON.stringify(refusal));
  save();
}

/** Learns the fate of the stored transaction. Sending it again cannot pay twice. */
async function finishWithdrawals(): Promise<void> {
  if (!books.paying) return;
  const { signed, customers, lines } = books.paying;
  try {
    for (const [i, sent] of (await wallet.submit(signed)).entries()) {
      const customer = customers[i] ?? 'unassigned';
      books.open[sent.id] = customer;
      add(customer, -sent.amount);
    }
    books.lines = lines;
  } catch (error) {
    if (!(error instanceof NotSentError)) throw error;
    console.error(`Signing the withdrawals again: ${error.message}`);
  }
  delete books.paying;
  save();
}

await finishWithdrawals();
for await (const page of client.follow(wallet.address, books.cursor)) {
  for (const transfer of page.transfers) if (transfer.denom === denom) book(transfer);
  books.cursor = page.cursor;
  save();
  await signWithdrawals();
  await finishWithdrawals();
}
