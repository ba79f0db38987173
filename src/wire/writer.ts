import { type Allocator, EMPTY, fresh } from './bytes.ts';
import type { Namer } from './codepoints.ts';
import type { Field, LengthWidth } from './field.ts';

/** Ready bytes, or a function that writes labelled fields. */
export type Body = Uint8Array | ((writer: Writer) => void);

/** Writers take turns with a few buffers, which they hand back wiped. */
const spareScratch: Uint8Array[] = [];
const SCRATCH_LENGTH = 4096;
const MAX_SPARE = 4;

/** Writes the TLS presentation language. A value too large for its field throws; it is never cut. */
export class Writer {
  readonly #fields: Field[] | undefined;
  #buffer: Uint8Array = EMPTY;
  #length = 0;

  constructor(fields?: Field[]) {
    this.#fields = fields;
  }

  u8(label: string, value: number, name?: Namer): void {
    this.#integer(1, label, value, name);
  }

  u16(label: string, value: number, name?: Namer): void {
    this.#integer(2, label, value, name);
  }

  u24(label: string, value: number): void {
    this.#integer(3, label, value);
  }

  u32(label: string, value: number): void {
    this.#integer(4, label, value);
  }

  u64(label: string, value: number): void {
    this.#integer(8, label, value);
  }

  bytes(label: string, body: Body): void {
    const offset = this.#length;
    const place = this.#fields?.length ?? 0;
    if (typeof body === 'function') {
      body(this);
    } else if (body instanceof Uint8Array) {
      this.#extend(body.length);
      this.#buffer.set(body, offset);
    } else {
      throw new TypeError(`${label} must be a Uint8Array or a function that writes it`);
    }
    this.#fields?.splice(place, 0, { label, offset, length: this.#length - offset });
  }

  /** What another writer made, with its labels. */
  paste(bytes: Uint8Array, fields: readonly Field[] = []): void {
    const start = this.#extend(bytes.length);
    this.#buffer.set(bytes, start);
    for (const field of fields) this.#fields?.push({ ...field, offset: start + field.offset });
  }

  /** `body`, after its length. */
  vector(width: LengthWidth, label: string, body: Body): void {
    const start = this.#extend(width);
    this.bytes(label, body);
    this.#put(start, width, this.#length - start - width, label);
  }

  list<T>(width: LengthWidth, label: string, items: Iterable<T>, writeItem: (item: T) => void): void {
    this.vector(width, label, () => {
      for (const item of items) writeItem(item);
    });
  }

  /** Gives what was written, and leaves the writer empty. */
  finish(allocate: Allocator = fresh): Uint8Array {
    const buffer = this.#buffer;
    const bytes = allocate(this.#length);
    if (bytes.length > 64) bytes.set(buffer.subarray(0, bytes.length));
    else for (let i = 0; i < bytes.length; i++) bytes[i] = buffer[i] as number;
    buffer.fill(0, 0, this.#length);
    if (buffer.length === SCRATCH_LENGTH && spareScratch.length < MAX_SPARE) spareScratch.push(buffer);
    this.#buffer = EMPTY;
    this.#length = 0;
    return bytes;
  }

  #integer(width: number, label: string, value: number, name?: Namer): void {
    const offset = this.#extend(width);
    this.#put(offset, width, value, label);
    this.#fields?.push({ label, offset, length: width, value: name?.(value) ?? `${value}` });
  }

  #put(offset: number, width: number, value: number, label: string): void {
    // Most values are these, and need no floating-point arithmetic.
    if (width <= 2 && (value & (width === 1 ? 0xff : 0xffff)) === value) {
      this.#buffer[offset] = value >> 8;
      this.#buffer[offset + width - 1] = value;
      return;
    }
    let rest = value;
    for (let i = offset + width - 1; i >= offset; i--) {
      this.#buffer[i] = rest % 256;
      rest = Math.floor(rest / 256);
    }
    if (rest !== 0 || !Number.isInteger(value)) {
      throw new RangeError(`${label} needs the number ${value}, which does not fit in ${width} bytes`);
    }
  }

  #extend(length: number): number {
    const start = this.#length;
    this.#length += length;
    if (this.#length > this.#buffer.length) {
      const larger =
        this.#length > SCRATCH_LENGTH
          ? new Uint8Array(2 * this.#length)
          : (spareScratch.pop() ?? new Uint8Array(SCRATCH_LENGTH));
      if (start > 0) {
        larger.set(this.#buffer);
        this.#buffer.fill(0);
      }
      this.#buffer = larger;
    }
    return start;
  }
}

export function encode(body: Body): Uint8Array {
  const writer = new Writer();
  writer.bytes('the value', body);
  return writer.finish();
}
