import { EMPTY } from './bytes.ts';

/**
 * Bytes that arrive in pieces and leave in other pieces. A pushed chunk is only borrowed, and read in place
 * where possible; `retain` copies what is left of it. An empty queue holds no memory.
 */
export class ByteQueue {
  #owned = EMPTY;
  #start = 0;
  #end = 0;
  #borrowed = EMPTY;
  /** How much of the borrowed chunk has been taken. */
  #used = 0;

  get length(): number {
    return this.#end - this.#start + this.#borrowed.length - this.#used;
  }

  push(chunk: Uint8Array): void {
    this.retain();
    this.#borrowed = chunk;
  }

  /** Call before the owner of the last chunk may reuse it. */
  retain(): void {
    if (this.#borrowed.length > 0) this.#own(this.#borrowed.length - this.#used);
  }

  /** `index` must be below `length`. */
  at(index: number): number {
    const owned = this.#end - this.#start;
    return (
      index < owned ? this.#owned[this.#start + index] : this.#borrowed[this.#used + index - owned]
    ) as number;
  }

  /** `length` bytes must be there. The result may be a view of the borrowed chunk. */
  take(length: number): Uint8Array {
    const owned = this.#end - this.#start;
    if (owned === 0) return this.#takeBorrowed(length);
    if (owned < length) this.#own(length - owned);
    const taken = this.#owned.subarray(this.#start, this.#start + length);
    this.#start += length;
    if (this.#start === this.#end) this.#dropOwned();
    return taken;
  }

  clear(): void {
    this.#dropOwned();
    this.#dropBorrowed();
  }

  #dropBorrowed(): void {
    this.#borrowed = EMPTY;
    this.#used = 0;
  }

  #dropOwned(): void {
    this.#owned = EMPTY;
    this.#start = 0;
    this.#end = 0;
  }

  #takeBorrowed(length: number): Uint8Array {
    const chunk = this.#borrowed;
    const start = this.#used;
    this.#used += length;
    if (this.#used === chunk.length) this.#dropBorrowed();
    return length === chunk.length ? chunk : chunk.subarray(start, start + length);
  }

  /** Grows by doubling, so that input one byte at a time still costs linear time. */
  #own(length: number): void {
    if (this.#end + length > this.#owned.length) {
      const live = this.#owned.subarray(this.#start, this.#end);
      this.#owned = new Uint8Array(capacityFor(live.length, length));
      this.#owned.set(live);
      this.#start = 0;
      this.#end = live.length;
    }
    this.#owned.set(this.#takeBorrowed(length), this.#end);
    this.#end += length;
  }
}

/** A large piece is the start of a full record, most likely, so it gets room for the rest at once. */
function capacityFor(live: number, added: number): number {
  return Math.max(2 * live, live + added, added > 1024 ? 17 * 1024 : 0);
}
