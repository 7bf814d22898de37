import { create, type DescMessage, fromBinary, type MessageInitShape, type MessageShape, toBinary } from '@bufbuild/protobuf';
import { BinaryWriter } from '@bufbuild/protobuf/wire';
import { type GeneratedType, Registry } from '@cosmjs/proto-signing';
import { defaultRegistryTypes } from '@cosmjs/stargate';

import { msgServices } from './gen/services.js';

/** Every message of Missive's own modules. */
export const messageSchemas: readonly DescMessage[] = msgServices.flatMap(({ methods }) => methods.map(({ input }) => input));

export const typeUrlOf = (schema: DescMessage): string => `/${schema.typeName}`;

/** Returns a message, with its fields checked, as CosmJS signs it. */
export function message<S extends DescMessage>(schema: S, fields: MessageInitShape<S>): { typeUrl: string; value: MessageShape<S> } {
  return { typeUrl: typeUrlOf(schema), value: create(schema, fields) };
}

/** Missive's messages, for a CosmJS Registry. */
export const registryTypes: readonly [string, GeneratedType][] = messageSchemas.map((schema) => [typeUrlOf(schema), {
  fromPartial: (fields: MessageInitShape<DescMessage>) => create(schema, fields),
  encode: (fields: MessageInitShape<DescMessage>) => new BinaryWriter().raw(toBinary(schema, create(schema, fields))),
  decode: (bytes: Uint8Array) => fromBinary(schema, bytes),
}]);

/** Returns a registry of the stock messages and Missive's. */
export function createRegistry(): Registry {
  return new Registry([...defaultRegistryTypes, ...registryTypes]);
}
