import { createHmac, hash as oneShot } from 'node:crypto';
import { copy } from '../../wire/bytes.ts';
import { HASH_LENGTH, type HashName } from '../keys.ts';

/** A digest comes back three times faster as a string than as a Buffer, which needs memory off the heap. */
function digestInto(name: HashName, data: Uint8Array, target: Uint8Array, offset: number): Uint8Array {
  const digest = oneShot(name, data, 'binary');
  for (let i = 0; i < digest.length; i++) target[offset + i] = digest.charCodeAt(i);
  return target;
}

export function hash(name: HashName, data: Uint8Array): Uint8Array {
  return digestInto(name, data, new Uint8Array(HASH_LENGTH[name]), 0);
}

const scratch = new Uint8Array(512);
const scratchWords = new Int32Array(scratch.buffer);
const prefixes: (Uint8Array | undefined)[] = new Array(scratch.length + 1).fill(undefined);

function scratchUpTo(length: number): Uint8Array {
  prefixes[length] ??= scratch.subarray(0, length);
  return prefixes[length];
}

const INNER_PAD = 0x36363636;
const OUTER_PAD = 0x5c5c5c5c;

function xorBlock(blockLength: number, pad: number): void {
  for (let i = 0; i < blockLength >> 2; i++) scratchWords[i] = (scratchWords[i] as number) ^ pad;
}

/**
 * A handshake takes dozens of short HMACs. For those, the two hashes of RFC 2104 section 2 cost less
 * than making and collecting Node's Hmac object.
 */
export function hmac(name: HashName, key: Uint8Array, data: Uint8Array): Uint8Array {
  const blockLength = name === 'sha384' || name === 'sha512' ? 128 : 64;
  const innerLength = blockLength + data.length;
  if (key.length > blockLength || innerLength > scratch.length) {
    return copy(createHmac(name, key).update(data).digest());
  }
  const outerLength = blockLength + HASH_LENGTH[name];
  try {
    scratch.set(key);
    scratch.set(data, blockLength);
    xorBlock(blockLength, INNER_PAD);
    digestInto(name, scratchUpTo(innerLength), scratch, blockLength);
    xorBlock(blockLength, INNER_PAD ^ OUTER_PAD);
    return hash(name, scratchUpTo(outerLength));
  } finally {
    // The zeros also pad the next key.
    scratch.fill(0, 0, Math.max(innerLength, outerLength));
  }
}
