// Amino JSON, which hardware wallets sign. The schemas' own options say how each field is written.
import { create, type DescField, type DescMessage, fromJson, getOption, hasOption, type JsonObject, type JsonValue, type MessageInitShape, ScalarType, toJson } from '@bufbuild/protobuf';
import { type AminoConverters, AminoTypes, createDefaultAminoConverters } from '@cosmjs/stargate';

import { dont_omitempty, encoding, field_name, name } from './gen/amino/amino_pb.js';
import { scalar } from './gen/cosmos_proto/cosmos_pb.js';
import { customtype, nullable } from './gen/gogoproto/gogo_pb.js';
import { messageSchemas, typeUrlOf } from './registry.js';

const decimals = 18;
const duration = 'google.protobuf.Duration';

const keyOf = (field: DescField) => getOption(field, field_name) || field.name;

/** Writes a whole number with a point before its last digits. */
function withPoint(whole: string, places: number): string {
  const digits = whole.replace('-', '').padStart(places + 1, '0');
  return `${whole.startsWith('-') ? '-' : ''}${digits.slice(0, -places)}.${digits.slice(-places)}`;
}

function withoutPoint(number: string, places: number): string {
  const [whole = '', fraction = ''] = number.split('.');
  return BigInt(whole + fraction.padEnd(places, '0')).toString();
}

/** Whether the chain writes a field that is not set. It encodes a message again first, which fills in what Go cannot leave out. */
function isAlwaysWritten(field: DescField): boolean {
  const required = hasOption(field, nullable) && !getOption(field, nullable);
  return getOption(field, dont_omitempty) || required && (field.fieldKind === 'message' || field.fieldKind === 'scalar' && hasOption(field, customtype));
}

/** The proto JSON of such a field. */
function emptyOf(field: DescField): JsonValue {
  if (field.fieldKind === 'list') return getOption(field, encoding) === 'legacy_coins' ? [] : null;
  switch (field.scalar) {
    case undefined: return field.enum ? 0 : field.message.typeName === duration ? '0s' : {};
    case ScalarType.STRING: return ['cosmos.Int', 'cosmos.Dec'].includes(getOption(field, scalar)) ? '0' : '';
    case ScalarType.BYTES: return null;
    case ScalarType.BOOL: return false;
    case ScalarType.INT64: case ScalarType.UINT64: return '0';
    default: return 0;
  }
}

function each(value: JsonValue, convert: (item: JsonValue) => JsonValue): JsonValue {
  return Array.isArray(value) ? value.map(convert) : value === null ? null : convert(value);
}

/** Turns a message's proto JSON into amino JSON. */
function toAmino(schema: DescMessage, json: JsonValue): JsonValue {
  if (schema.typeName === duration) return withoutPoint((json as string).slice(0, -1), 9);
  const amino: JsonObject = {};
  for (const field of schema.fields) {
    const value = (json as JsonObject)[field.name] ?? (isAlwaysWritten(field) ? emptyOf(field) : undefined);
    if (value === undefined) continue;
    amino[keyOf(field)] = each(value, (item) => {
      if (field.message) return toAmino(field.message, item);
      return getOption(field, scalar) === 'cosmos.Dec' ? withPoint(BigInt(item as string).toString(), decimals) : item;
    });
  }
  return amino;
}

function fromAmino(schema: DescMessage, amino: JsonValue): JsonValue {
  if (schema.typeName === duration) return `${withPoint(amino as string, 9)}s`;
  const json: JsonObject = {};
  for (const field of schema.fields) {
    json[field.name] = each((amino as JsonObject)[keyOf(field)] ?? null, (item) => {
      if (field.message) return fromAmino(field.message, item);
      return getOption(field, scalar) === 'cosmos.Dec' ? withoutPoint(item as string, decimals) : item;
    });
  }
  return json;
}

/** Missive's messages, for CosmJS's AminoTypes. */
export const aminoConverters: AminoConverters = Object.fromEntries(messageSchemas.map((schema) => [typeUrlOf(schema), {
  aminoType: getOption(schema, name) || typeUrlOf(schema),
  toAmino: (fields: MessageInitShape<DescMessage>) => toAmino(schema, toJson(schema, create(schema, fields), { useProtoFieldName: true, enumAsInteger: true })),
  fromAmino: (amino: JsonValue) => fromJson(schema, fromAmino(schema, amino)),
}]));

/** Returns the converters of the stock messages and Missive's. */
export function createAminoTypes(): AminoTypes {
  return new AminoTypes({ ...createDefaultAminoConverters(), ...aminoConverters });
}
