import { create, type DescMessage, type DescMethodUnary, fromBinary, type MessageInitShape, type MessageShape, toBinary } from '@bufbuild/protobuf';
import { Comet38Client, HttpClient } from '@cosmjs/tendermint-rpc';
import { QueryBalanceRequest, QueryBalanceResponse } from 'cosmjs-types/cosmos/bank/v1beta1/query';

import { GapError, isPassing, QueryError, UnreachableError } from './errors.js';
import { Query as Index } from './gen/missive/transfers/v1/query_pb.js';
import { type Transfer, transferOf } from './transfer.js';

export interface ClientOptions {
  /** The wait between two looks at the chain. 200 unless given. */
  pollMs?: number;
  /** Hears of each failure that a stream or a wallet waits out. The default writes to the console, once for each run of them. */
  onRetry?: (error: Error) => void;
  /** Ends every wait. A transaction that was sent goes on. */
  signal?: AbortSignal;
}

/** Part of an account's history. */
export interface Page {
  transfers: Transfer[];
  /** Where the next page begins. Store it in the same write as what you made of this one. */
  cursor: string;
  /** Whether the node has more already. If not, the history is whole up to `height`. */
  more: boolean;
  height: number;
}

const callTimeoutMs = 30_000;
const pageRows = 1000;
/** A node drops a larger request with no answer, which would pass for a node that is down. */
const maxQueryBytes = 1_000_000;
/** The SDK's code for a transaction that is too large. */
const tooLarge = 21;

/** Reads one chain through a node's RPC. It believes the node, so use your own. */
export class Client {
  readonly #comet: Comet38Client;
  readonly #options: ClientOptions;
  #lastWarning = '';

  constructor(rpc: string, options: ClientOptions = {}) {
    this.#comet = Comet38Client.create(new HttpClient(rpc, callTimeoutMs));
    this.#options = options;
  }

  /** Runs any of Missive's queries, such as `Query.method.escrow` of `missive/credit/v1/query`. */
  async query<I extends DescMessage, O extends DescMessage>(method: DescMethodUnary<I, O>, request: MessageInitShape<I>): Promise<MessageShape<O>> {
    const { value } = await this.abci(`/${method.parent.typeName}/${method.name}`, toBinary(method.input, create(method.input, request)));
    return fromBinary(method.output, value);
  }

  async balance(address: string, denom: string): Promise<bigint> {
    const { value } = await this.abci('/cosmos.bank.v1beta1.Query/Balance', QueryBalanceRequest.encode({ address, denom }).finish());
    return BigInt(QueryBalanceResponse.decode(value).balance?.amount ?? 0);
  }

  /** Returns the last thing that happened to a transfer on this chain. `unknown` says only that the node has no record. */
  async transfer(id: string): Promise<Transfer | { id: string; state: 'unknown' }> {
    const { transfer } = await this.query(Index.method.transfer, { id });
    return transfer ? transferOf(transfer) : { id, state: 'unknown' };
  }

  /**
   * Returns what happened to an account's transfers after a cursor, oldest first. `after` may also be `''` for the
   * chain's first block, `'oldest'` for all that the node has, or `'now'`. It throws a GapError if the node lacks any of it.
   */
  async page(address: string, after: string, limit = pageRows): Promise<Page> {
    try {
      const { transfers, cursor, more, height } = await this.query(Index.method.transfers, { address, after, limit });
      return { transfers: transfers.map(transferOf), cursor, more, height: Number(height) };
    } catch (error) {
      throw error instanceof QueryError && error.message.startsWith('rpc error: code = FailedPrecondition') ? new GapError(error.code, error.message) : error;
    }
  }

  /** Yields an account's pages for ever, empty ones too. It waits for a node that is down or behind. */
  async *follow(address: string, after: string): AsyncGenerator<Page, never> {
    for (let cursor = after; ;) {
      const page = await this.persist(() => this.page(address, cursor));
      cursor = page.cursor;
      yield page;
      if (!page.more) await this.pause();
    }
  }

  /**
   * Yields each deposit to an account once, in order, and never a refund. Resume from the `cursor` of the last one
   * that you handled. An account that may see none for the node's whole retention needs `follow`, whose cursor always moves.
   */
  async *deposits(address: string, after: string): AsyncGenerator<Transfer, void> {
    for await (const { transfers } of this.follow(address, after)) yield* transfers.filter(({ state }) => state === 'received');
  }

  /** Runs a query that is already encoded, and says at which height. */
  async abci(path: string, data: Uint8Array): Promise<{ value: Uint8Array; height: number }> {
    if (data.length > maxQueryBytes) throw new QueryError(tooLarge, `the request has ${data.length} bytes, and the limit is ${maxQueryBytes}`);
    const { code, log, value, height } = await this.rpc((comet) => comet.abciQuery({ path, data }));
    if (code) throw new QueryError(code, log ?? '');
    return { value, height: height ?? 0 };
  }

  /** Makes any call of CometBFT's. */
  async rpc<T>(call: (comet: Comet38Client) => Promise<T>): Promise<T> {
    try {
      return await call(this.#comet);
    } catch (cause) {
      throw new UnreachableError(`the node did not answer: ${String(cause)}`, { cause });
    }
  }

  /** Repeats a call for as long as the node is down or behind. */
  async persist<T>(call: () => Promise<T>): Promise<T> {
    for (;;) {
      this.#options.signal?.throwIfAborted();
      try {
        const result = await call();
        this.#lastWarning = '';
        return result;
      } catch (error) {
        if (!isPassing(error)) throw error;
        this.warn(error as Error);
      }
      await this.pause();
    }
  }

  /** @internal */
  warn(error: Error): void {
    if (this.#options.onRetry) this.#options.onRetry(error);
    else if (error.message !== this.#lastWarning) console.warn(`Trying again: ${error.message}`);
    this.#lastWarning = error.message;
  }

  /** @internal */
  pause(): Promise<void> {
    return new Promise((resolve) => setTimeout(resolve, this.#options.pollMs ?? 200));
  }
}
