export { aminoConverters, createAminoTypes } from './amino.js';
export { Client, type ClientOptions, type Page } from './client.js';
export { GapError, NotSentError, QueryError, RefusedError, UnreachableError } from './errors.js';
export { Options } from './options.js';
export { createRegistry, message, registryTypes } from './registry.js';
export type { State, Transfer } from './transfer.js';
export { Wallet, type Payment, type Signed } from './wallet.js';
