import { AEAD_NONCE_LENGTH, AEAD_TAG_LENGTH, type Aead, type CryptoProvider } from '../crypto/provider.ts';
import { concat, copy, equal, utf8 } from '../wire/bytes.ts';
import { invalidOption } from '../wire/errors.ts';

/** As in Node: a public name of 16 bytes, then 32 secret ones. */
const KEY_LENGTH = 48;
const NAME_LENGTH = 16;
const SALT_LENGTH = 16;
const FORMAT_VERSION = 1;
const HEADER_LENGTH = NAME_LENGTH + 1 + SALT_LENGTH;
const ROTATION_INTERVAL_MS = 6 * 60 * 60 * 1000;
/** Each sealed value has a key of its own, so the nonce can be fixed. */
const NONCE = new Uint8Array(AEAD_NONCE_LENGTH);

export const SEAL_OVERHEAD: number = HEADER_LENGTH + AEAD_TAG_LENGTH;

/** A value sealed for one purpose does not open for the other. */
export type SealPurpose = 'ticket' | 'cookie';

const LABELS: Readonly<Record<SealPurpose, Uint8Array>> = {
  ticket: utf8('glasstls ticket'),
  cookie: utf8('glasstls cookie'),
};

interface TicketKey {
  readonly material: Uint8Array;
  /** When the last value that this key may have sealed expires. */
  neededUntil: number;
}

/** The keys that seal tickets and cookies: `name(16) version(1) salt(16) ciphertext tag(16)`. */
export class TicketKeys {
  /** The first one seals. */
  #keys: TicketKey[] = [];
  /** Absent once the user manages the keys. */
  #rotateAt: number | undefined = Number.NEGATIVE_INFINITY;

  /** Without `keys`, random ones are made, replaced every six hours, and forgotten when their tickets have expired. */
  constructor(keys?: Uint8Array | readonly Uint8Array[]) {
    if (keys) this.set(keys);
  }

  /** Replaces all keys. The first seals and all open, so a fleet rotates by passing `[new, old]`. */
  set(keys: Uint8Array | readonly Uint8Array[]): void {
    const list = keys instanceof Uint8Array ? [keys] : keys;
    if (list.length === 0 || list.some((key) => !(key instanceof Uint8Array) || key.length !== KEY_LENGTH)) {
      invalidOption(`each ticket key must be exactly ${KEY_LENGTH} bytes, and one at least is needed`);
    }
    this.#keys = list.map((key) => ({ material: copy(key), neededUntil: Number.POSITIVE_INFINITY }));
    this.#rotateAt = undefined;
  }

  /** The sealing key, to share with other servers. Rotation stops, or they would drift apart. */
  export(provider: CryptoProvider): Uint8Array {
    const key = this.#keys[0] ?? this.#generate(provider);
    this.#rotateAt = undefined;
    return copy(key.material);
  }

  seal(
    provider: CryptoProvider,
    purpose: SealPurpose,
    value: Uint8Array,
    now: number,
    expiresAt: number,
  ): Uint8Array {
    if (this.#rotateAt !== undefined && now >= this.#rotateAt) {
      this.#generate(provider);
      this.#rotateAt = now + ROTATION_INTERVAL_MS;
    }
    this.#forgetExpired(now);
    const key = this.#keys[0] as TicketKey;
    key.neededUntil = Math.max(key.neededUntil, expiresAt);
    const header = concat([
      key.material.subarray(0, NAME_LENGTH),
      Uint8Array.of(FORMAT_VERSION),
      provider.randomBytes(SALT_LENGTH),
    ]);
    return concat([header, ...aeadFor(provider, key, purpose, header).seal(NONCE, value, header)]);
  }

  /** Gives `undefined` for anything that these keys did not seal. */
  open(
    provider: CryptoProvider,
    purpose: SealPurpose,
    sealed: Uint8Array,
    now: number,
  ): Uint8Array | undefined {
    this.#forgetExpired(now);
    if (sealed.length < SEAL_OVERHEAD || sealed[NAME_LENGTH] !== FORMAT_VERSION) return undefined;
    const header = sealed.subarray(0, HEADER_LENGTH);
    for (const key of this.#keys) {
      if (!equal(key.material.subarray(0, NAME_LENGTH), header.subarray(0, NAME_LENGTH))) continue;
      const value = aeadFor(provider, key, purpose, header).open(
        NONCE,
        sealed.subarray(HEADER_LENGTH),
        header,
      );
      if (value) return value;
    }
    return undefined;
  }

  #generate(provider: CryptoProvider): TicketKey {
    const key = { material: provider.randomBytes(KEY_LENGTH), neededUntil: 0 };
    this.#keys.unshift(key);
    return key;
  }

  #forgetExpired(now: number): void {
    while (this.#keys.length > 1 && (this.#keys.at(-1) as TicketKey).neededUntil < now) {
      this.#keys.pop()?.material.fill(0);
    }
  }
}

function aeadFor(provider: CryptoProvider, key: TicketKey, purpose: SealPurpose, header: Uint8Array): Aead {
  const input = concat([LABELS[purpose], header]);
  return provider.aead('aes-256-gcm', provider.hmac('sha256', key.material.subarray(NAME_LENGTH), input));
}
