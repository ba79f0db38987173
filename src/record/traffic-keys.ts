import { AEAD_NONCE_LENGTH, AEAD_TAG_LENGTH, type Aead, type AeadName } from '../crypto/provider.ts';
import type { Kdf } from '../keyschedule/kdf.ts';
import { copy, EMPTY } from '../wire/bytes.ts';
import { ContentType } from '../wire/codepoints.ts';
import { fail } from '../wire/errors.ts';
import { MAX_FRAGMENT } from './limits.ts';
import { mixSequence, type PlainRecord, type Protection, recordHeader } from './protection.ts';

export function aeadKeyLength(aead: AeadName): number {
  return aead === 'aes-128-gcm' ? 16 : 32;
}

// Sealing is synchronous, so all connections can build their TLSInnerPlaintext in one place.
const scratch = new Uint8Array(MAX_FRAGMENT + 1);
const nonceScratch = new Uint8Array(AEAD_NONCE_LENGTH);

/** TLS 1.3 record protection under one traffic secret (RFC 8446 sections 5.2 to 5.4 and 7.3). */
export class TrafficKeys implements Protection {
  readonly maxCiphertextLength: number = MAX_FRAGMENT + 256;
  readonly overhead: number = 1 + AEAD_TAG_LENGTH;
  readonly #kdf: Kdf;
  readonly #aeadName: AeadName;
  readonly #secret: Uint8Array;
  readonly #aead: Aead;
  readonly #iv: Uint8Array;
  #sequence = 0;

  constructor(kdf: Kdf, aead: AeadName, secret: Uint8Array) {
    this.#kdf = kdf;
    this.#aeadName = aead;
    this.#secret = copy(secret);
    const key = kdf.expandLabel(secret, 'key', EMPTY, aeadKeyLength(aead));
    this.#aead = kdf.provider.aead(aead, key);
    key.fill(0);
    this.#iv = kdf.expandLabel(secret, 'iv', EMPTY, AEAD_NONCE_LENGTH);
  }

  get sequence(): number {
    return this.#sequence;
  }

  /** The next generation (section 7.2). This one's secret is wiped. */
  next(): TrafficKeys {
    const secret = this.#kdf.expandLabel(this.#secret, 'traffic upd');
    const keys = new TrafficKeys(this.#kdf, this.#aeadName, secret);
    secret.fill(0);
    this.#secret.fill(0);
    return keys;
  }

  /** The Finished of the side that writes with these keys (section 4.4). */
  finishedMac(transcriptHash: Uint8Array): Uint8Array {
    return this.#kdf.finishedMac(this.#secret, transcriptHash);
  }

  carries(outerType: number): boolean {
    return outerType === ContentType.application_data;
  }

  seal(type: number, data: Uint8Array, padding: number, output: Uint8Array[]): void {
    const length = data.length + 1 + padding;
    const inner = length === scratch.length ? scratch : scratch.subarray(0, length);
    const header = recordHeader(ContentType.application_data, inner.length + AEAD_TAG_LENGTH);
    const nonce = mixSequence(this.#iv, this.#sequence++, nonceScratch);
    inner.set(data);
    inner[data.length] = type;
    try {
      const sealed = this.#aead.seal(nonce, inner, header);
      output.push(header);
      for (const piece of sealed) output.push(piece);
    } finally {
      // This also makes the padding of the next record.
      inner.fill(0);
    }
  }

  open(header: Uint8Array, body: Uint8Array): PlainRecord | undefined {
    if (body.length < AEAD_TAG_LENGTH) return undefined;
    const inner = this.#aead.open(mixSequence(this.#iv, this.#sequence, nonceScratch), body, header);
    if (!inner) return undefined;
    this.#sequence++;
    if (inner.length > MAX_FRAGMENT + 1) {
      fail(
        'record_overflow',
        'DATA_LENGTH_TOO_LONG',
        `a record holds ${inner.length - 1} bytes; the limit is 2^14`,
      );
    }
    let end = inner.length - 1;
    while (end >= 0 && inner[end] === 0) end--;
    if (end < 0)
      fail('unexpected_message', 'BAD_RECORD_TYPE', 'a record holds only padding and no content type');
    const type = inner[end] as number;
    if (type === ContentType.change_cipher_spec) {
      fail('unexpected_message', 'UNEXPECTED_RECORD', 'the peer encrypted a change_cipher_spec record');
    }
    return { type, data: inner.subarray(0, end) };
  }
}
