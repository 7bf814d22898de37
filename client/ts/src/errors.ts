/** The node gave no answer. What was asked may or may not have happened. */
export class UnreachableError extends Error {
  override name = 'UnreachableError';
}

/** The node answered with an error. */
export class QueryError extends Error {
  override name = 'QueryError';

  constructor(readonly code: number, log: string) {
    super(log);
  }
}

/** The node lacks some of the records that were asked for. Another node may have them. */
export class GapError extends QueryError {
  override name = 'GapError';
}

/** The chain would not make a payment. Nothing was signed. */
export class RefusedError extends Error {
  override name = 'RefusedError';
}

/** A signed transaction made no transfer, and never will. It is safe to sign its payments again. */
export class NotSentError extends Error {
  override name = 'NotSentError';
}

/** The SDK's code for a node that has no block yet. */
const invalidHeight = 26;

/** Only the start of a message counts, since the rest may quote a user. */
const passingMessage = /^(rpc error: code = Unavailable|(rpc error: code = Unknown desc = )*account sequence mismatch)/;

/** Whether the same call may succeed later, with nothing changed but the node. */
export function isPassing(error: unknown): boolean {
  return error instanceof UnreachableError || error instanceof QueryError && (error.code === invalidHeight || passingMessage.test(error.message));
}
