/** Memory for outgoing records. A large buffer is costly to get from the system, so a few are used again and again. */
const LARGE = 64 * 1024;
/** A piece of 256 KiB, with what its records add. */
const RECYCLED_LENGTH = 260 * 1024;
const MAX_SPARE = 4;

const spare: ArrayBuffer[] = [];
const lent = new WeakSet<ArrayBufferLike>();

export function isWorthRecycling(length: number): boolean {
  return length >= LARGE && length <= RECYCLED_LENGTH;
}

/** For a transport that has done with the bytes when it calls back. They must then go to `recycle`. */
export function borrowOutput(length: number): Uint8Array {
  const memory = spare.pop() ?? new ArrayBuffer(RECYCLED_LENGTH);
  lent.add(memory);
  return Buffer.from(memory, 0, length);
}

export function isBorrowed(bytes: Uint8Array): boolean {
  return bytes.length >= LARGE && lent.has(bytes.buffer);
}

export function recycle({ buffer }: Uint8Array): void {
  if (lent.delete(buffer) && spare.length < MAX_SPARE) spare.push(buffer as ArrayBuffer);
}
