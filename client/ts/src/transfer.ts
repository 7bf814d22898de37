import { timestampDate } from '@bufbuild/protobuf/wkt';

import { type Record as Stored, State as Wire } from './gen/missive/transfers/v1/query_pb.js';

/**
 * What happened to a transfer on one chain. Only `received` is a deposit. After `refunded` and
 * `disputed` the tokens are the sender's again, but a disputed transfer may also have arrived.
 */
export type State = 'sent' | 'delivered' | 'refunded' | 'disputed' | 'claimable' | 'received';

/** One step of one transfer. */
export interface Transfer {
  /** The same on every chain. */
  id: string;
  state: State;
  /** `credit` or `token`. */
  module: string;
  sourceChain: string;
  destinationChain: string;
  /** Empty on the destination of an x/token transfer that does not name it. */
  sender: string;
  recipient: string;
  amount: bigint;
  /** The coin that this chain's bank holds. */
  denom: string;
  /** Anybody's text: escape it as you would any other. */
  memo: string;
  /** Why it is refunded, disputed or claimable. */
  reason: string;
  /** The bank refused the refund, which waits for x/credit's `MsgClaim`. */
  refundHeld: boolean;
  height: number;
  time: Date;
  /** Empty for what a block hook did. */
  txHash: string;
  /** Resumes just after this step, on any node of the chain. */
  cursor: string;
}

const states: Partial<Record<Wire, State>> = {
  [Wire.SENT]: 'sent',
  [Wire.DELIVERED]: 'delivered',
  [Wire.REFUNDED]: 'refunded',
  [Wire.DISPUTED]: 'disputed',
  [Wire.CLAIMABLE]: 'claimable',
  [Wire.RECEIVED]: 'received',
};

export function transferOf(record: Stored): Transfer {
  const { id, module, sourceChain, destinationChain, sender, recipient, amount, memo, reason, refundHeld, time, txHash, cursor } = record;
  const state = states[record.state];
  if (!state || !amount || !time) throw new Error(`the record of ${id} is of a kind that this version of the package cannot read`);
  return {
    id, state, module, sourceChain, destinationChain, sender, recipient, amount: BigInt(amount.amount), denom: amount.denom,
    memo, reason, refundHeld, height: Number(record.height), time: timestampDate(time), txHash, cursor,
  };
}
