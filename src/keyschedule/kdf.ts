import { HASH_LENGTH } from '../crypto/keys.ts';
import type { CryptoProvider } from '../crypto/provider.ts';
import { concat, EMPTY, fromHex, utf8 } from '../wire/bytes.ts';

export type KdfHash = 'sha256' | 'sha384';

const LABEL_PREFIX = 'tls13 ';
const HASH_OF_NOTHING: Readonly<Record<KdfHash, Uint8Array>> = {
  sha256: fromHex('e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855'),
  sha384: fromHex(
    '38b060a751ac96384cd9327eb1b1e36a21fdb71114be07434c0cc7bf63f6e1da274edebfe76f65fbd51ad2f14898b95b',
  ),
};

/** HKDF (RFC 5869) with the labels of RFC 8446 section 7.1, over one hash. */
export class Kdf {
  readonly provider: CryptoProvider;
  readonly hash: KdfHash;
  readonly length: number;

  constructor(provider: CryptoProvider, hash: KdfHash) {
    this.provider = provider;
    this.hash = hash;
    this.length = HASH_LENGTH[hash];
  }

  digest(data: Uint8Array): Uint8Array {
    return this.provider.hash(this.hash, data);
  }

  /** A missing argument is the RFC's "0": a hash's length of zeros. */
  extract(salt: Uint8Array | undefined, input: Uint8Array | undefined): Uint8Array {
    return this.provider.hmac(
      this.hash,
      salt ?? new Uint8Array(this.length),
      input ?? new Uint8Array(this.length),
    );
  }

  expandLabel(
    secret: Uint8Array,
    label: string,
    context: Uint8Array = EMPTY,
    length = this.length,
  ): Uint8Array {
    if (!Number.isInteger(length) || length < 0 || length > 255 * this.length) {
      throw new RangeError(`HKDF with ${this.hash} gives 0 to ${255 * this.length} bytes, not ${length}`);
    }
    const info = labelledInfo(label, context, length);
    if (length <= this.length) {
      info[info.length - 1] = 1;
      return truncated(this.provider.hmac(this.hash, secret, info), length);
    }
    const output = new Uint8Array(length);
    let block = EMPTY;
    for (let offset = 0; offset < length; offset += this.length) {
      info[info.length - 1] = offset / this.length + 1;
      block = this.provider.hmac(this.hash, secret, offset === 0 ? info : concat([block, info]));
      output.set(length - offset < this.length ? block.slice(0, length - offset) : block, offset);
    }
    return output;
  }

  /** Derive-Secret. Without a transcript hash it is taken over no messages. */
  derive(secret: Uint8Array, label: string, transcriptHash?: Uint8Array): Uint8Array {
    return this.expandLabel(secret, label, transcriptHash ?? HASH_OF_NOTHING[this.hash]);
  }

  /** The verify_data of Finished, and a PSK binder (RFC 8446 section 4.4.4). */
  finishedMac(baseKey: Uint8Array, transcriptHash: Uint8Array): Uint8Array {
    const key = this.expandLabel(baseKey, 'finished');
    const mac = this.provider.hmac(this.hash, key, transcriptHash);
    key.fill(0);
    return mac;
  }
}

/** `block` is wiped if only a part of it is wanted. */
function truncated(block: Uint8Array, length: number): Uint8Array {
  if (length === block.length) return block;
  const part = new Uint8Array(length);
  for (let i = 0; i < length; i++) part[i] = block[i] as number;
  block.fill(0);
  return part;
}

const MAX_REMEMBERED_LABELS = 64;
const labels = new Map<string, Uint8Array>();

function encodedLabel(label: string): Uint8Array {
  const known = labels.get(label);
  if (known) return known;
  const encoded = utf8(LABEL_PREFIX + label);
  if (labels.size < MAX_REMEMBERED_LABELS && encoded.length <= 255) labels.set(label, encoded);
  return encoded;
}

/** HkdfLabel, with one byte of room for HKDF's block counter. */
function labelledInfo(label: string, context: Uint8Array, length: number): Uint8Array {
  const name = encodedLabel(label);
  if (name.length > 255 || context.length > 255) {
    throw new RangeError(`a label may have ${255 - LABEL_PREFIX.length} bytes and its context 255`);
  }
  const info = new Uint8Array(5 + name.length + context.length);
  info[0] = length >> 8;
  info[1] = length & 0xff;
  info[2] = name.length;
  info.set(name, 3);
  info[3 + name.length] = context.length;
  info.set(context, 4 + name.length);
  return info;
}
