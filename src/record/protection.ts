import { ProtocolVersion } from '../wire/codepoints.ts';
import { fail } from '../wire/errors.ts';
import { RECORD_HEADER_LENGTH } from './limits.ts';

export interface PlainRecord {
  readonly type: number;
  readonly data: Uint8Array;
}

/** The keys of one direction, with their sequence number. */
export interface Protection {
  /** How many records these keys have protected. */
  readonly maxCiphertextLength: number;
  /** What protection adds to the content and its padding. */
  readonly overhead: number;
  /** Whether a protected record may show this content type in its header. */
  carries(outerType: number): boolean;
  /** Appends a whole record to `output`. */
  seal(type: number, data: Uint8Array, padding: number, output: Uint8Array[]): void;
  /** Gives `undefined`, and leaves the sequence number alone, if the tag is wrong. */
  open(header: Uint8Array, body: Uint8Array): PlainRecord | undefined;
}

export function recordHeader(
  type: number,
  length: number,
  version: number = ProtocolVersion['TLSv1.2'],
): Uint8Array {
  const header = new Uint8Array(RECORD_HEADER_LENGTH);
  header[0] = type;
  header[1] = version >> 8;
  header[2] = version;
  header[3] = length >> 8;
  header[4] = length;
  return header;
}

/** `base` with the sequence number XORed into its last eight bytes (RFC 8446 section 5.3). */
export function mixSequence(
  base: Uint8Array,
  sequence: number,
  mixed: Uint8Array = new Uint8Array(base.length),
): Uint8Array {
  // Past this a number no longer counts by ones, and a nonce would repeat.
  if (sequence >= Number.MAX_SAFE_INTEGER) {
    fail('internal_error', 'SEQUENCE_CTR_WRAPPED', 'the record sequence number is used up');
  }
  for (let i = base.length - 1, rest = sequence; i >= 0; i--, rest = Math.floor(rest / 256)) {
    mixed[i] = (base[i] as number) ^ (rest % 256);
  }
  return mixed;
}
