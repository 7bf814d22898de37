import { sha256 } from '@cosmjs/crypto';
import { fromBase64, fromHex, toBase64, toHex } from '@cosmjs/encoding';
import { type AccountData, type EncodeObject, encodePubkey, makeAuthInfoBytes, type OfflineSigner } from '@cosmjs/proto-signing';
import { accountFromAny, calculateFee, GasPrice, SigningStargateClient } from '@cosmjs/stargate';
import { QueryAccountRequest, QueryAccountResponse } from 'cosmjs-types/cosmos/auth/v1beta1/query';
import { SimulateRequest, SimulateResponse } from 'cosmjs-types/cosmos/tx/v1beta1/service';
import { TxRaw } from 'cosmjs-types/cosmos/tx/v1beta1/tx';

import { createAminoTypes } from './amino.js';
import type { Client } from './client.js';
import { GapError, isPassing, NotSentError, QueryError, RefusedError, UnreachableError } from './errors.js';
import { MsgSendSchema as CreditSend } from './gen/missive/credit/v1/tx_pb.js';
import { Query as Endpoint } from './gen/missive/endpoint/v1/query_pb.js';
import { Query as Token } from './gen/missive/token/v1/query_pb.js';
import { MsgSendSchema as TokenSend } from './gen/missive/token/v1/tx_pb.js';
import type { Options } from './options.js';
import { createRegistry, message } from './registry.js';
import type { Transfer } from './transfer.js';

/** A transfer to another chain. A `denom` that begins with `token/` goes by x/token, and any other by x/credit. */
export interface Payment {
  destination: string;
  recipient: string;
  amount: bigint;
  denom: string;
  /** Up to 256 bytes of UTF-8, with no control characters. */
  memo?: string;
  /** For x/credit: when to refund it if it has not arrived. An hour from now unless given. */
  deadline?: Date;
  /** For x/token: what to ask of the executor, beyond the delivery. */
  options?: Options;
}

/** A transaction that can take effect at most once. It is plain JSON: store it before you submit it. */
export interface Signed {
  tx: string;
  /** A block may hold an amino-signed one under another hash, which `submit` allows for. */
  hash: string;
  sequence: number;
  /** The last block that may hold it. */
  lastHeight: number;
  /** A cursor from before it was signed. */
  after: string;
}

const hourMs = 3_600_000;
/** Five minutes of blocks, which leaves time to confirm on a device. */
const lifeBlocks = 1500;
const gasMargin = 1.5;
const looksPerBroadcast = 10;
/** The SDK's codes for a transaction that the node may already have: in the mempool, and of a used sequence. */
const repeatCodes = [19, 32];

const isToken = ({ denom }: Payment) => denom.startsWith('token/');
const hashOf = (tx: Uint8Array) => toHex(sha256(tx)).toUpperCase();

function signaturesOf(tx: Uint8Array): string {
  try {
    return TxRaw.decode(tx).signatures.map((signature) => toHex(signature)).join();
  } catch {
    return ''; // A proposer can put any bytes in a block.
  }
}

/** Pays from one account, which nothing else may sign for meanwhile. Its calls wait for a node that is down. */
export class Wallet {
  readonly #client: Client;
  readonly #signing: SigningStargateClient;
  readonly #key: AccountData;
  readonly #gasPrice: GasPrice;
  /** The end of the last `send`'s transaction, since two at once would take the same sequence. */
  #turn: Promise<unknown> = Promise.resolve();

  /** The account's sequence after the last `submit`. A node that shows a lower one is behind. */
  #reached = 0;

  private constructor(client: Client, signing: SigningStargateClient, key: AccountData, gasPrice: GasPrice) {
    this.#client = client;
    this.#signing = signing;
    this.#key = key;
    this.#gasPrice = gasPrice;
  }

  /** Uses the first account of a direct or an amino signer. `gasPrice` is such as `0.001umsv`. */
  static async open(client: Client, signer: OfflineSigner, gasPrice: string): Promise<Wallet> {
    const [key] = await signer.getAccounts();
    if (!key) throw new Error('the signer has no account');
    const signing = await SigningStargateClient.offline(signer, { registry: createRegistry(), aminoTypes: createAminoTypes() });
    return new Wallet(client, signing, key, GasPrice.fromString(gasPrice));
  }

  get address(): string {
    return this.#key.address;
  }

  /**
   * Makes a transfer and resolves with its final result: `delivered`, `refunded` or `disputed`. Only the destination
   * knows that of an x/token transfer, `received` or `claimable`, so for one give a client of that chain too.
   * A program that must outlive its own crash uses `sign` and `submit`.
   */
  async send(payment: Payment, destination?: Client): Promise<Transfer> {
    const far = isToken(payment) ? await this.#requireClientOf(payment, destination) : undefined;
    const before = await far?.persist(() => far.page(payment.recipient, 'now'));
    const sending = this.#turn.then(async () => {
      const signed = await this.sign([payment]);
      const refusal = await this.#broadcast(signed);
      if (refusal) throw new NotSentError(refusal);
      return this.submit(signed);
    });
    this.#turn = sending.catch(() => undefined);
    const [sent] = await sending;
    const pages = far && before ? far.follow(sent.recipient, before.cursor) : this.#client.follow(this.address, sent.cursor);
    for (;;) {
      const result = (await pages.next()).value.transfers.find(({ id }) => id === sent.id);
      if (result) return result;
    }
  }

  /** Throws a RefusedError if this chain would not send the payment now, by itself. A later chain may still refund it. */
  async check(payment: Payment): Promise<void> {
    await this.#prepare([payment]);
  }

  /** Signs one transaction for all the payments, and sends nothing. Finish `submit` before you sign the next. */
  async sign(payments: readonly Payment[]): Promise<Signed> {
    const client = this.#client;
    const { cursor: after } = await client.persist(() => client.page(this.address, 'now'));
    const { nodeInfo } = await client.persist(() => client.rpc((comet) => comet.status()));
    const { messages, gas, accountNumber, sequence, height } = await this.#prepare(payments);
    const fee = calculateFee(Math.ceil(gas * gasMargin), this.#gasPrice);
    const lastHeight = height + lifeBlocks;
    const raw = await this.#signing.sign(this.address, messages, { ...fee, amount: fee.amount.filter(({ amount }) => amount !== '0') }, '',
      { accountNumber, sequence, chainId: nodeInfo.network }, BigInt(lastHeight));
    const tx = TxRaw.encode(raw).finish();
    return { tx: toBase64(tx), hash: hashOf(tx), sequence, lastHeight, after };
  }

  /**
   * Sends a transaction until its fate is certain, and resolves with a `sent` step for each payment, in order.
   * Calling it again, also from another process, gives the same answer. Only a NotSentError means that nothing was paid.
   */
  async submit(signed: Signed): Promise<[Transfer, ...Transfer[]]> {
    const client = this.#client;
    let refusal = '';
    for (let looks = 0; ; looks++) {
      const { sequence, height } = await client.persist(() => this.#account());
      if (sequence > signed.sequence || height >= signed.lastHeight) {
        this.#reached = Math.max(this.#reached, sequence);
        const [first, ...others] = await this.#sentBy(signed, height);
        if (first) return [first, ...others];
        const failed = await client.rpc((comet) => comet.tx({ hash: fromHex(signed.hash) })).catch(() => undefined);
        throw new NotSentError(failed?.result.log ?? (refusal || 'the transaction expired, or another took its sequence'));
      }
      if (looks % looksPerBroadcast === 0) refusal = await this.#broadcast(signed);
      if (refusal) client.warn(new Error(refusal));
      await client.pause();
    }
  }

  /** Another chain's client would wait for the result for ever. */
  async #requireClientOf(payment: Payment, far?: Client): Promise<Client> {
    const eid = await far?.persist(async () => (await far.query(Endpoint.method.info, {})).eid);
    if (far && eid === await this.#client.persist(() => this.#eidOf(payment.destination))) return far;
    throw new TypeError(`the result of sending ${payment.denom} needs a client of ${payment.destination}`);
  }

  /** Reads the node's transfer index, which unlike CometBFT's loses nothing when the node is killed. */
  async #sentBy(signed: Signed, height: number): Promise<Transfer[]> {
    try {
      return await this.#sentAfter(signed.after, signed, height);
    } catch (error) {
      // A node has all of a block's records or none. What it still has can show that the transaction went in, but not that it did not.
      const sent = error instanceof GapError ? await this.#sentAfter('oldest', signed, height) : [];
      if (sent.length === 0) throw error;
      return sent;
    }
  }

  async #sentAfter(cursor: string, signed: Signed, height: number): Promise<Transfer[]> {
    const sent: Transfer[] = [];
    for await (const page of this.#client.follow(this.address, cursor)) {
      sent.push(...page.transfers.filter((step) => step.state === 'sent' && step.height <= signed.lastHeight));
      if (!page.more && page.height >= height) break;
    }
    const hash = sent.some(({ txHash }) => txHash === signed.hash) ? signed.hash : await this.#otherHash(signed, new Set(sent.map((step) => step.height)));
    return sent.filter(({ txHash }) => txHash === hash);
  }

  /** Anyone can give an amino-signed transaction other bytes, and so another hash. Nobody can change its signature. */
  async #otherHash(signed: Signed, heights: Iterable<number>): Promise<string | undefined> {
    const client = this.#client, signature = signaturesOf(fromBase64(signed.tx));
    for (const height of heights) {
      const { block } = await client.persist(() => client.rpc((comet) => comet.block(height)).catch((error: unknown) => {
        throw String(error).includes('is not available, lowest height is') ? new GapError(0, `the node has pruned block ${height}, which may hold the transaction`) : error;
      }));
      const tx = block.txs.find((other) => signaturesOf(other) === signature);
      if (tx) return hashOf(tx);
    }
    return undefined;
  }

  /** Returns why the node refused the transaction, or '' if it may have it. */
  async #broadcast(signed: Signed): Promise<string> {
    try {
      const { code, codespace, log } = await this.#client.rpc((comet) => comet.broadcastTxSync({ tx: fromBase64(signed.tx) }));
      return code === 0 || codespace === 'sdk' && repeatCodes.includes(code) ? '' : `the node refused the transaction: ${log ?? code}`;
    } catch (error) {
      if (error instanceof UnreachableError && !error.message.includes('already exists in cache')) this.#client.warn(error);
      return '';
    }
  }

  async #account() {
    const { value, height } = await this.#client.abci('/cosmos.auth.v1beta1.Query/Account', QueryAccountRequest.encode({ address: this.address }).finish());
    const { account } = QueryAccountResponse.decode(value);
    if (!account) throw new Error(`${this.address} has no account`);
    return { ...accountFromAny(account), height };
  }

  /** Builds the messages and simulates them. */
  async #prepare(payments: readonly Payment[]) {
    if (payments.length === 0) throw new RefusedError('there is no payment');
    return this.#client.persist(async () => {
      try {
        const account = await this.#account();
        if (account.sequence < this.#reached) throw new UnreachableError("the node has not reached this account's last transaction");
        const messages = await Promise.all(payments.map((payment) => this.#message(payment)));
        return { ...account, messages, gas: await this.#simulate(messages, account.sequence) };
      } catch (error) {
        if (!(error instanceof QueryError) || isPassing(error)) throw error;
        // That says nothing about the payment.
        if (error.message.startsWith('unknown query path')) throw new UnreachableError('the node is starting, or has both grpc and api off in its app.toml');
        throw new RefusedError(error.message, { cause: error });
      }
    });
  }

  async #simulate(messages: EncodeObject[], sequence: number): Promise<number> {
    const pubkey = encodePubkey({ type: 'tendermint/PubKeySecp256k1', value: toBase64(this.#key.pubkey) });
    // The least fee has the simulation count the gas of paying one.
    const fee = calculateFee(1, this.#gasPrice).amount.filter(({ amount }) => amount !== '0');
    const txBytes = TxRaw.encode({
      bodyBytes: this.#signing.registry.encodeTxBody({ messages }),
      authInfoBytes: makeAuthInfoBytes([{ pubkey, sequence }], fee, 0, undefined, undefined),
      signatures: [new Uint8Array()],
    }).finish();
    const { value } = await this.#client.abci('/cosmos.tx.v1beta1.Service/Simulate', SimulateRequest.encode({ txBytes }).finish());
    return Number(SimulateResponse.decode(value).gasInfo?.gasUsed);
  }

  async #message(payment: Payment): Promise<EncodeObject> {
    const { destination, recipient, denom, memo } = payment;
    if (typeof payment.amount !== 'bigint') throw new TypeError('an amount is a bigint, such as 30n');
    const [sender, amount] = [this.address, payment.amount.toString()];
    if (!isToken(payment)) {
      if (payment.options) throw new RefusedError(`${denom} goes by x/credit, which takes no options`);
      const timeoutTimestamp = BigInt(payment.deadline?.getTime() ?? Date.now() + hourMs) * 1_000_000n;
      return message(CreditSend, { sender, destination, recipient, amount: { denom, amount }, memo, timeoutTimestamp });
    }
    if (payment.deadline) throw new RefusedError(`${denom} goes by x/token, which has no deadline and no refund`);
    const terms = { denom, dstEid: await this.#eidOf(destination), amount, memo, nameSender: true, options: payment.options?.toBytes() };
    const { fee } = await this.#client.query(Token.method.quote, terms);
    return message(TokenSend, { ...terms, sender, recipient, minAmount: '0', maxFee: fee });
  }

  async #eidOf(destination: string): Promise<number> {
    const remote = (await this.#client.query(Endpoint.method.info, {})).remotes.find(({ chainId }) => chainId === destination);
    if (!remote) throw new RefusedError(`this chain's endpoint does not know ${destination}`);
    return remote.eid;
  }
}
