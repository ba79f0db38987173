import { AEAD_TAG_LENGTH } from '../crypto/provider.ts';
import { ByteQueue } from '../wire/byte-queue.ts';
import { ContentType, contentTypeName } from '../wire/codepoints.ts';
import { fail } from '../wire/errors.ts';
import { pooledCopy } from '../wire/pool.ts';
import { MAX_FRAGMENT, RECORD_HEADER_LENGTH } from './limits.ts';
import { notTlsError } from './not-tls.ts';
import type { PlainRecord, Protection } from './protection.ts';

/** Cuts the incoming bytes into records and removes their protection (RFC 8446 section 5). */
export class RecordReader {
  readonly input: ByteQueue = new ByteQueue();
  protection: Protection | undefined;
  /** A client that rejects the ServerHello has no keys for its alert. Lasts until a record is decrypted. */
  allowPlainAlert = false;
  /** Early data was sent before any limit was agreed. */
  exemptFromLimit = false;
  #limit: number = MAX_FRAGMENT;
  #longest = 0;
  #started = false;
  #skippable: number | undefined;

  /** Drops up to `limit` bytes of rejected early data, which cannot be decrypted (section 4.2.10). */
  skipEarlyData(limit: number): void {
    this.#skippable = limit;
  }

  /** Bounds the content and padding of protected records, the one that brought the agreement included (RFC 8449). */
  setLimit(limit: number): void {
    this.#limit = limit;
    this.#checkLimit();
  }

  #checkLimit(): void {
    if (this.#longest <= this.#limit) return;
    fail(
      'record_overflow',
      'DATA_LENGTH_TOO_LONG',
      `a record holds ${this.#longest} bytes; the agreed limit is ${this.#limit}`,
    );
  }

  /** The next record, in memory that will not be reused, or `undefined` if it has not all arrived. */
  next(): PlainRecord | undefined {
    while (this.input.length >= RECORD_HEADER_LENGTH) {
      const length = this.#checkHeader();
      if (this.input.length < RECORD_HEADER_LENGTH + length) break;
      const header = this.input.take(RECORD_HEADER_LENGTH);
      const plain = this.#unprotect(header, this.input.take(length));
      if (plain) return plain;
    }
    return undefined;
  }

  #checkHeader(): number {
    const { input } = this;
    const type = input.at(0);
    const knownType = type >= ContentType.change_cipher_spec && type <= ContentType.application_data;
    if (input.at(1) !== 3) {
      if (!this.#started) throw notTlsError(input.take(Math.min(input.length, 80)));
      fail('unexpected_message', 'WRONG_VERSION_NUMBER', 'the peer sent bytes that are not a TLS record');
    }
    if (!knownType)
      fail('unexpected_message', 'UNEXPECTED_RECORD', `the peer sent a record of unknown type ${type}`);
    this.#started = true;

    const length = input.at(3) * 256 + input.at(4);
    const limit = this.#lengthLimit(type);
    if (length > limit) {
      fail(
        'record_overflow',
        'ENCRYPTED_LENGTH_TOO_LONG',
        `a record claims ${length} bytes; the limit is ${limit}`,
      );
    }
    return length;
  }

  #lengthLimit(type: number): number {
    if (this.protection?.carries(type)) return this.protection.maxCiphertextLength;
    return type === ContentType.application_data ? MAX_FRAGMENT + 256 : MAX_FRAGMENT;
  }

  #unprotect(header: Uint8Array, body: Uint8Array): PlainRecord | undefined {
    const type = header[0] as number;
    if (!this.protection?.carries(type)) return this.#acceptPlain(type, body);
    const plain = this.protection.open(header, body);
    if (plain) {
      if (!this.exemptFromLimit)
        this.#longest = Math.max(this.#longest, body.length - this.protection.overhead);
      this.#checkLimit();
      this.#skippable = undefined;
      this.allowPlainAlert = false;
    } else if (!this.#skip(body)) {
      fail(
        'bad_record_mac',
        'DECRYPTION_FAILED_OR_BAD_RECORD_MAC',
        'a record failed its integrity check; it was changed on the way, or the two ends hold different secrets',
      );
    }
    return plain;
  }

  #acceptPlain(type: number, body: Uint8Array): PlainRecord | undefined {
    if (type === ContentType.application_data) {
      if (this.#skip(body)) return undefined;
      fail(
        'unexpected_message',
        'UNEXPECTED_RECORD',
        'the peer sent application data before there were keys',
      );
    }
    const mayBePlain =
      type === ContentType.change_cipher_spec || (type === ContentType.alert && this.allowPlainAlert);
    if (this.protection && !mayBePlain) {
      fail(
        'unexpected_message',
        'UNEXPECTED_RECORD',
        `the peer sent an unencrypted ${contentTypeName(type)} record`,
      );
    }
    if (type === ContentType.handshake) this.#skippable = undefined;
    return { type, data: pooledCopy(body) };
  }

  #skip(body: Uint8Array): boolean {
    if (this.#skippable === undefined) return false;
    // An empty record counts too, or a peer could send them without end.
    this.#skippable -= Math.max(1, body.length - AEAD_TAG_LENGTH - 1);
    if (this.#skippable < 0) {
      fail(
        'unexpected_message',
        'TOO_MUCH_SKIPPED_EARLY_DATA',
        'the client sent more early data than is allowed',
      );
    }
    return true;
  }
}
