import { fromBech32 } from '@cosmjs/encoding';

const [executor, dvn] = [1, 2];
const [receive, drop, compose, ordered] = [1, 2, 3, 4];
const addressBytes = 32;
const maxAddressLength = 90;

function bigEndian(what: string, value: bigint | number, size: number): number[] {
  const whole = BigInt(value);
  if (whole < 0n || whole >> BigInt(8 * size) > 0n) throw new RangeError(`${what} is ${whole}, and must be from 0 to below 2^${8 * size}`);
  return Array.from({ length: size }, (_, i) => Number(whole >> BigInt(8 * (size - 1 - i)) & 0xffn));
}

function allowance(gas: bigint, value: bigint): number[] {
  return [...bigEndian('the gas', gas, 16), ...value === 0n ? [] : bigEndian('the value', value, 16)];
}

/** Builds the type 3 options of an endpoint packet: what its sender asks of the executor and the DVNs. */
export class Options {
  #bytes = [0, 3];

  /** Gives the receiving app this much gas and value. */
  receive(gas: bigint, value = 0n): this {
    return this.#add(executor, [receive, ...allowance(gas, value)]);
  }

  /** Pays an account on the destination, in that chain's own token. */
  drop(amount: bigint, address: string): this {
    const { data } = fromBech32(address, maxAddressLength);
    if (data.length > addressBytes) throw new RangeError(`${address} is longer than ${addressBytes} bytes`);
    return this.#add(executor, [drop, ...bigEndian('the amount', amount, 16), ...new Uint8Array(addressBytes - data.length), ...data]);
  }

  /** Delivers the composed message of this index. */
  compose(index: number, gas: bigint, value = 0n): this {
    return this.#add(executor, [compose, ...bigEndian('the index', index, 2), ...allowance(gas, value)]);
  }

  /** Delivers the packet only after all earlier ones. */
  ordered(): this {
    return this.#add(executor, [ordered]);
  }

  /** Adds an entry for the DVN at this position in the required and then the optional list. */
  dvn(index: number, kind: number, parameters = new Uint8Array()): this {
    if (index === 255) throw new RangeError('no DVN has the index 255');
    return this.#add(dvn, [...bigEndian('the index', index, 1), ...bigEndian('the kind', kind, 1), ...parameters]);
  }

  toBytes(): Uint8Array {
    return Uint8Array.from(this.#bytes);
  }

  #add(worker: number, body: number[]): this {
    this.#bytes = [...this.#bytes, worker, ...bigEndian("an entry's size", body.length, 2), ...body];
    return this;
  }
}
