// As much of Protocol Buffers as the tests write. What is zero or empty is left out.

export const bytes = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const varint = (n) => (n < 128n ? [Number(n)] : [Number(n & 127n) | 128, ...varint(n >> 7n)]);
export const number = (field, n) => (BigInt(n) ? bytes([field << 3], varint(BigInt(n))) : bytes());
export const sized = (data) => bytes(varint(BigInt(data.length)), data);
export const nested = (field, ...parts) => (bytes(...parts).length ? bytes([(field << 3) | 2], sized(bytes(...parts))) : bytes());
export const fixed = (field, n) => (BigInt(n) ? bytes([(field << 3) | 1], new BigInt64Array([BigInt(n)]).buffer) : bytes());
